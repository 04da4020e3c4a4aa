"""Coordinates of the affine hull of a problem's equality rows and fixed columns."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Bools, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import NOISE, ROOM

_LARGEST_CORE = 1 << 20  # entries of the equations that are solved by dense algebra
_SMALLEST_PIVOT = 1e-3  # relative to the largest entry of its row
_RANK_TOLERANCE = 1e-11


class Hull(NamedTuple):
    """``x = origin + basis @ y``. The columns of ``basis`` are orthonormal.

    Equations that contradict each other are not noticed: a linear program must tell.
    """

    origin: Floats
    basis: Floats

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.basis.shape[1]

    def point(self, y: Floats) -> Floats:
        """The problem's columns at the coordinates ``y``."""
        return self.origin + self.basis @ y

    def coordinates(self, x: Floats) -> Floats:
        """The coordinates of the point of the hull that is nearest to ``x``."""
        return (x - self.origin) @ self.basis

    def restrict(self, function: Affine) -> tuple[Floats, Floats]:
        """``slopes`` and ``offset`` with ``function(point(y)) = slopes @ y + offset``."""
        return np.asarray(function.block @ self.basis[function.columns]), function(self.origin)


def has_faint_terms(rows: sparse.csr_array, problem: Problem) -> Bools:
    """The rows with a term that matters, though its coefficient is lost beside the others."""
    entries, reach = abs(rows).tocoo(), np.maximum(-problem.lower, problem.upper)
    is_lost = entries.data < 100 * NOISE * entries.sum(axis=1)[entries.row]
    with np.errstate(divide="ignore", over="ignore"):
        matters = reach[entries.col] > ROOM / entries.data
    return np.bincount(entries.row[is_lost & matters], minlength=rows.shape[0]) > 0


def faint_limit(problem: Problem) -> str | None:
    """Why a limit's margins cannot be trusted in coordinates that mix the columns, or None."""
    for limit in problem.chances:
        block, sizes = abs(limit.margins.block).max(axis=0), np.zeros((1, problem.width))
        sizes[:, limit.margins.columns] = block.toarray() if sparse.issparse(block) else block
        if has_faint_terms(sparse.csr_array(sizes), problem)[0]:
            return f"the coefficients of {limit.name} differ too much in size"
    return None


def least_dimension(problem: Problem) -> int:
    """A lower bound on the hull's dimension, by counting alone."""
    equations = np.count_nonzero(problem.row_lower == problem.row_upper)
    return max(int(np.count_nonzero(problem.lower != problem.upper) - equations), 0)


def affine_hull(problem: Problem, most: int) -> Hull | None:
    """The hull, or None if it has more than ``most`` dimensions or is too costly to find.

    Rows that define a column of their own are substituted, so there may be any number of them.
    """
    if least_dimension(problem) > most:
        return None
    is_free = problem.lower != problem.upper
    is_equation = problem.row_lower == problem.row_upper
    origin = np.where(is_free, 0.0, problem.lower)
    equations = sparse.csr_array(problem.matrix[is_equation])
    sides = problem.row_lower[is_equation] - equations @ origin
    equations = sparse.csr_array(equations[:, is_free])
    equations.eliminate_zeros()

    definitions, rows, columns = _peel(equations)
    if len(rows) * len(columns) > _LARGEST_CORE or len(columns) - len(rows) > most:
        return None
    core = _solutions(equations[rows][:, columns].toarray(), sides[rows])
    if core.shape[1] - 1 > most:
        return None
    span = np.zeros((equations.shape[1], core.shape[1]))  # a point, then the directions
    span[columns] = core
    for rows, columns, pivots in reversed(definitions):
        rest = -(equations[rows] @ span)
        rest[:, 0] += sides[rows]
        span[columns] = rest / pivots[:, None]

    basis = np.zeros((problem.width, span.shape[1] - 1))
    basis[is_free] = np.linalg.qr(span[:, 1:])[0]
    origin[is_free] = span[:, 0]
    return Hull(origin - basis @ (origin @ basis), basis)


def _peel(equations: sparse.csr_array) -> tuple[list[tuple[Ints, Ints, Floats]], Ints, Ints]:
    """Rounds of rows, each with a column that no later row has and its entry; then what is left."""
    entries = equations.tocoo()
    row, column, data = entries.row, entries.col, entries.data
    largest = np.zeros(equations.shape[0])
    np.maximum.at(largest, row, np.abs(data))
    is_left = np.ones(equations.shape[1], dtype=bool)
    definitions = []
    while len(row):
        is_alone = np.bincount(column)[column] == 1
        pivots = np.flatnonzero(is_alone & (np.abs(data) >= _SMALLEST_PIVOT * largest[row]))
        if not len(pivots):
            break
        pivots = pivots[np.argsort(-np.abs(data[pivots]), kind="stable")]
        pivots = pivots[np.unique(row[pivots], return_index=True)[1]]
        definitions.append((row[pivots], column[pivots], data[pivots]))
        is_left[column[pivots]] = False
        kept = ~np.isin(row, row[pivots])
        row, column, data = row[kept], column[kept], data[kept]
    return definitions, np.unique(row), np.flatnonzero(is_left)


def _solutions(matrix: Floats, sides: Floats) -> Floats:
    """As columns: a solution of ``matrix @ z = sides``, then a basis of the null space."""
    count, width = matrix.shape
    if not count:
        return np.eye(width, width + 1, 1)
    sizes = np.abs(matrix).max(axis=1)
    left, values, right = np.linalg.svd(matrix / sizes[:, None], full_matrices=count < width)
    rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
    solution = ((sides / sizes) @ left[:, :rank] / values[:rank]) @ right[:rank]
    return np.column_stack([solution, right[rank:].T])

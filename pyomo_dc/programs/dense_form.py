"""A small problem as the dense arrays that the kernels take, on as few columns as it needs."""

from dataclasses import dataclass

import numpy as np

from pyomo_dc.problem import Affine, Bools, Floats, Ints, Problem
from pyomo_dc.problem.affine import row_ranges
from pyomo_dc.programs.dense_squares import Squares, squares_in_objective

MOST_COLUMNS = 700
_MOST_ENTRIES = 12_000_000  # each takes 24 bytes, here and in the kernel
#: The owner of a row that always holds. Scenario ``s`` owns its rows, and ``-2 - s`` its fallback.
HARD = -1


@dataclass(frozen=True, eq=False)
class DenseForm:
    """Minimise ``cost @ u + u @ hessian @ u / 2 + constant`` with ``rows @ u + offsets >= 0``.

    A point of the problem is ``origin + basis @ u``, and ``u`` is its entries at ``columns``. Fixed
    columns, those that one equation defines, and squares in the objective are gone. The last entry
    of ``u`` is an addition: it relaxes every scenario at a high cost, and its bounds fix it at 0.
    """

    squares: Squares
    columns: Ints
    basis: Floats
    origin: Floats
    cost: Floats
    hessian: Floats | None
    constant: float
    bounds: Floats
    rows: Floats
    offsets: Floats
    owners: Ints
    is_equation: Bools

    def expanded(self, u: Floats) -> Floats:
        """The problem's point."""
        return self.squares.completed(self.origin + self.basis @ u)


def fits(problem: Problem) -> bool:
    """A quick guess whether there is a dense form, which errs towards yes."""
    squares = sum(len(graph.outputs) for graph in problem.epigraphs)
    equations = np.count_nonzero(problem.row_lower == problem.row_upper)
    width = np.count_nonzero(problem.lower < problem.upper) - equations - squares
    rows = len(problem.row_lower) + sum(len(limit.margins) for limit in problem.chances)
    is_small = width <= MOST_COLUMNS and width * rows <= _MOST_ENTRIES
    return bool(is_small) and not problem.hypographs


def dense_form(problem: Problem) -> DenseForm | None:
    """The dense form of a problem without hypographs, or None if it would be too large."""
    if not fits(problem) or (problem.lower > problem.upper).any():
        return None
    squares = squares_in_objective(problem)
    problem = squares.rest
    defined, definitions = _defined_columns(problem, squares.inputs)
    is_kept = problem.lower < problem.upper
    is_kept[defined] = False
    columns = np.flatnonzero(is_kept)
    is_used = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    height = problem.width + 2 * len(is_used) + sum(len(c.margins) for c in problem.chances)
    if len(columns) > MOST_COLUMNS or height * len(columns) > _MOST_ENTRIES:
        return None

    basis = np.zeros((problem.width, len(columns) + 1))
    basis[columns, np.arange(len(columns))] = 1.0
    origin = np.where(problem.lower == problem.upper, problem.lower, 0.0)
    bounds = np.zeros((2, len(columns) + 1))
    bounds[:, :-1] = problem.lower[columns], problem.upper[columns]
    if len(defined):
        equations = problem.matrix[definitions]
        pivots = np.asarray(equations[np.arange(len(defined)), defined]).ravel()
        basis[defined] = -(equations @ basis) / pivots[:, None]
        origin[defined] = (problem.row_lower[definitions] - equations @ origin) / pivots
        is_used[definitions] = False

    ends = problem.row_lower[is_used], problem.row_upper[is_used]
    parts = _sides((problem.matrix @ basis)[is_used], (problem.matrix @ origin)[is_used], *ends)
    if len(defined):
        least, greatest = np.array(row_ranges(basis[defined], *bounds)) + origin[defined]
        lower, upper = problem.lower[defined], problem.upper[defined]
        ends = np.where(least < lower, lower, -np.inf), np.where(greatest > upper, upper, np.inf)
        parts += _sides(basis[defined], origin[defined], *ends)
    parts += _scenario_rows(problem, basis, origin)
    table = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return DenseForm(
        squares, columns, basis, origin, *_objective(squares, basis, origin), bounds, *table
    )


def _objective(
    squares: Squares, basis: Floats, origin: Floats
) -> tuple[Floats, Floats | None, float]:
    cost, hessian, constant = squares.rest.cost @ basis, None, squares.rest.value(origin)
    if len(squares.inputs):
        slopes, levels = basis[squares.inputs], origin[squares.inputs]
        hessian = 2 * (slopes.T * squares.factors) @ slopes
        cost += 2 * (squares.factors * levels) @ slopes
        constant += float(squares.factors @ levels**2)
    cost[-1] = 100 * max(np.abs(cost).sum() + (0 if hessian is None else hessian.trace()), 1.0)
    return cost, hessian, constant


_Part = tuple[Floats, Floats, Ints, Bools]


def _sides(rows: Floats, levels: Floats, lower: Floats, upper: Floats) -> list[_Part]:
    parts = []
    for sign, end in ((1.0, lower), (-1.0, upper)):
        which = np.flatnonzero(np.isfinite(end))
        owners, is_equation = np.full(len(which), HARD), (lower == upper)[which]
        parts.append((sign * rows[which], sign * (levels - end)[which], owners, is_equation))
    return parts


def _scenario_rows(problem: Problem, basis: Floats, origin: Floats) -> list[_Part]:
    def part(rows: Affine, owners: Ints) -> _Part:
        block = rows.block @ basis[rows.columns]
        block[:, -1] = 1.0
        return block, rows(origin), owners, np.zeros(len(rows), dtype=bool)

    parts, first = [], 0
    for limit in problem.chances:
        scenarios = first + np.arange(len(limit.weights))
        parts.append(part(limit.margins, np.tile(scenarios, limit.members)))
        if limit.fallback is not None:
            parts.append(part(limit.fallback, -2 - scenarios))
        first += len(scenarios)
    return parts


def _defined_columns(problem: Problem, preferred: Ints) -> tuple[Ints, Ints]:
    """Columns that stand in one equation and in no other row, and their equations.

    An equation with several such columns, like a budget, defines only a ``preferred`` one.
    """
    matrix = problem.matrix
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    is_alone = np.bincount(matrix.indices, minlength=problem.width) == 1
    is_alone &= ~problem.integer & (problem.lower < problem.upper)
    is_candidate = is_alone[matrix.indices] & (problem.row_lower == problem.row_upper)[rows]
    is_candidate &= np.abs(matrix.data) > 1e-3
    columns, rows = matrix.indices[is_candidate], rows[is_candidate]
    is_preferred = np.zeros(problem.width, dtype=bool)
    is_preferred[preferred] = True
    is_taken = np.bincount(rows)[rows] == 1
    is_taken |= is_preferred[columns] & (np.bincount(rows, is_preferred[columns])[rows] == 1)
    return columns[is_taken], rows[is_taken]

"""Finding a scenario tree in a problem: siblings depend on the same few columns, their parent's."""

from collections import Counter
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pyomo_dc.problem import ChanceLimit, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import EPSILON

_MOST_COLUMNS = 40  # of one parent
_MOST_CHILDREN = 200
_LEAST_PARENTS = 3
_OVERLAP = 2  # families that a column is in, on average
_COVERED = 0.7  # of a limit's rows, for it to count as a limit on a tree


class Family(NamedTuple):
    """The ``rows`` of one limit that are ``block @ x[columns] + offset`` at each feasible point.

    ``children`` numbers the rows that hold or fail together. Scenarios with the same rows here, as
    the paths through one node, are one child, and ``weights`` has the total for each child.
    """

    limit: int
    rows: Ints
    columns: Ints
    block: Floats
    offset: Floats
    children: Ints
    weights: Floats


_FOUND: WeakKeyDictionary[Problem, list[Family]] = WeakKeyDictionary()


def families_of(problem: Problem) -> list[Family]:
    """The families of all limits; none unless the problem is plainly on a tree."""
    if (found := _FOUND.get(problem)) is None:
        found = _FOUND[problem] = _search(problem)
    return found


def _search(problem: Problem) -> list[Family]:
    limits = {
        number: limit
        for number, limit in enumerate(problem.chances)
        if limit.mass is not None and limit.fallback is None
    }
    is_by_node = _are_apart([limit.margins.columns for limit in limits.values()])
    if not (is_by_node or any(map(_looks_sparse, limits.values()))):
        return []
    found = [(limit, _families(problem, number, limit)) for number, limit in limits.items()]
    everything = [family for _, families in found for family in families]
    if is_by_node and _are_apart([family.columns for family in everything]):
        return everything
    return everything if any(_is_on_tree(*pair) for pair in found) else []


def _looks_sparse(limit: ChanceLimit) -> bool:
    matrix = limit.margins.matrix
    return sparse.issparse(matrix) or 2 * np.count_nonzero(matrix[:8]) < matrix[:8].size


def _is_on_tree(limit: ChanceLimit, families: list[Family]) -> bool:
    small = [family for family in families if 2 * family.weights.sum() < limit.weights.sum()]
    is_covered = sum(len(family.rows) for family in families) >= _COVERED * len(limit.margins)
    return is_covered and _are_apart([family.columns for family in small])


def _are_apart(sets: list[Ints]) -> bool:
    """Whether these are the columns of several parents."""
    if len(sets) < _LEAST_PARENTS:
        return False
    columns = np.concatenate(sets)
    return len(columns) <= _OVERLAP * len(np.unique(columns))


def _families(problem: Problem, number: int, limit: ChanceLimit) -> list[Family]:
    matrix, offset = limit.margins.csr(problem.width), limit.margins.offset
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    groups = _by_columns(matrix, len(limit.weights))
    if sum(map(len, groups)) < _COVERED * len(offset):
        matrix, offset = _through_equations(problem, matrix, offset, groups)
        groups = _by_columns(matrix, len(limit.weights))
    families = []
    for rows in groups:
        if len(np.unique(offset[rows])) > _MOST_CHILDREN:
            continue
        places = matrix.indptr[rows, None] + np.arange(np.diff(matrix.indptr[rows[0] :][:2])[0])
        columns, block = matrix.indices[places], matrix.data[places]
        children, weights = _children(limit, rows, np.column_stack([block, offset[rows]]))
        if (columns == columns[0]).all() and 2 <= len(weights) <= _MOST_CHILDREN:
            parts = columns[0].astype(np.intp), block, offset[rows], children, weights
            families.append(Family(number, rows, *parts))
    return families


def _by_columns(matrix: sparse.csr_array, count: int) -> list[Ints]:
    """The sets of rows that have the same columns, and belong to more than one scenario."""
    marks = np.random.default_rng(0).integers(1 << 45, size=matrix.shape[1])[matrix.indices]
    keys = np.diff(np.append(0, marks.cumsum())[matrix.indptr])
    lengths = np.diff(matrix.indptr)
    rows = np.flatnonzero((lengths > 0) & (lengths <= _MOST_COLUMNS))
    if not len(rows):
        return []
    rows = rows[np.argsort(keys[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(keys[rows], prepend=-1))
    ends = np.append(starts[1:], len(rows))
    first, last = (f.reduceat(rows % count, starts) for f in (np.minimum, np.maximum))
    return [rows[i:j] for i, j in zip(starts[first < last], ends[first < last], strict=True)]


def _children(limit: ChanceLimit, rows: Ints, lines: Floats) -> tuple[Ints, Floats]:
    """The child of each row, and the weight of each child."""
    scenarios = (rows % len(limit.weights)).tolist()
    if limit.members == 1:
        return np.arange(len(rows)), limit.weights[scenarios]
    own: dict[int, set[bytes]] = {}
    for scenario, line in zip(scenarios, lines, strict=True):
        own.setdefault(scenario, set()).add(line.tobytes())
    numbers: dict[frozenset[bytes], int] = {}
    child = {s: numbers.setdefault(frozenset(some), len(numbers)) for s, some in own.items()}
    weights = np.bincount(list(child.values()), limit.weights[list(child)]).astype(float)
    return np.array([child[scenario] for scenario in scenarios]), weights


def _through_equations(
    problem: Problem, matrix: sparse.csr_array, offset: Floats, groups: list[Ints]
) -> tuple[sparse.csr_array, Floats]:
    """The rows, with a node's own columns replaced by its parent's where an equation links them.

    A row may be part of several equations. That one is taken whose other columns most rows share.
    """
    is_equation = problem.row_lower == problem.row_upper
    equations, sides = problem.matrix[is_equation], problem.row_lower[is_equation]
    is_alone = np.ones(len(offset), dtype=bool)
    is_alone[np.concatenate([np.zeros(0, dtype=np.intp), *groups])] = False
    shared = (sparse.diags_array(1.0 * is_alone) @ (matrix != 0) @ (equations != 0).T).tocoo()
    is_own = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
    own = matrix.multiply(is_own).tocsr()
    own.eliminate_zeros()
    counts = np.diff(own.indptr)
    is_part = (counts[shared.row] > 0) & (shared.data >= counts[shared.row])
    rows, which = shared.row[is_part], shared.col[is_part]
    if not len(rows):
        return matrix, offset
    pivots = equations[which, own.indices[own.indptr[rows]]]
    rows, which, pivots = (part[pivots != 0] for part in (rows, which, pivots))
    factors = own.data[own.indptr[rows]] / pivots
    rest = _difference(matrix[rows], sparse.diags_array(factors) @ equations[which])
    keys = [rest.indices[i:j].tobytes() for i, j in zip(rest.indptr, rest.indptr[1:], strict=False)]
    votes = Counter(keys)
    order = np.argsort([-votes[key] for key in keys], kind="stable")
    changed, firsts = np.unique(rows[order], return_index=True)
    places, best = np.arange(len(offset)), order[firsts]
    places[changed] = len(offset) + best
    offsets = np.concatenate([offset, offset[rows] + factors * sides[which]])
    return sparse.vstack([matrix, rest], format="csr")[places], offsets[places]


def _difference(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """``first - second`` without what is left by rounding alone."""
    rest = first - second
    rest = rest.multiply(abs(rest) > 8 * EPSILON * abs(first)).tocsr()
    rest.eliminate_zeros()
    rest.sort_indices()
    return rest

"""The rows on the way from a node to the root, read off the pattern of the matrix.

A wrong guess costs time or strength, never a right answer: any subset of the rows is a relaxation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dc.problem import Floats, Ints, Problem, Rows

_LONGEST = 250  # a row or column with more entries belongs to the whole tree, and to no node


def marks(sets: Sequence[Ints], width: int) -> sparse.csr_array:
    """A row for each set of columns, with ones in them."""
    ends, columns = np.cumsum([0, *map(len, sets)]), np.concatenate(sets)
    return Rows(ends, columns, np.ones(len(columns))).csr(width)


def own_rows(problem: Problem, sets: Sequence[Ints]) -> list[Ints]:
    """For each set of columns, the rows that have no others."""
    pattern = 1.0 * (problem.matrix != 0)
    shared = sparse.csr_array(marks(sets, problem.width) @ pattern.T)
    shared.data = 1.0 * (shared.data == np.diff(pattern.indptr)[shared.indices])
    shared.eliminate_zeros()
    return np.split(shared.indices, shared.indptr[1:-1])


def block_of(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> Floats:
    """Some rows, whose entries all lie in the increasing ``columns``, as a dense array.

    SciPy's indexing would take time in proportion to the whole matrix.
    """
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    owners = np.arange(len(rows)).repeat(lengths)
    places = (matrix.indptr[rows] - lengths.cumsum() + lengths)[owners] + np.arange(len(owners))
    owners, places = (part[matrix.data[places] != 0] for part in (owners, places))
    block = np.zeros((len(rows), len(columns)))
    np.add.at(block, (owners, columns.searchsorted(matrix.indices[places])), matrix.data[places])
    return block


class Heights:
    """How far each row and column is from the lowest of the nodes whose columns are ``sets``."""

    def __init__(self, problem: Problem, sets: Sequence[Ints]) -> None:
        pattern = 1.0 * (problem.matrix != 0)
        is_own = np.bincount(np.concatenate(sets), minlength=problem.width) <= 1
        is_short = [pattern.sum(axis=axis) <= _LONGEST for axis in (0, 1)]
        self._pattern = sparse.csr_array(pattern * is_short[0] * is_short[1][:, None])
        self._pattern.eliminate_zeros()
        self._graph = sparse.block_array([[None, self._pattern.T], [self._pattern, None]]).tocsr()
        self._sets = [some[is_own[some]] if is_own[some].any() else some for some in sets]
        remoteness = self._remoteness()
        lowest = np.flatnonzero(remoteness >= remoteness.max() - 1)
        heights = self._distances(np.concatenate([self._sets[node] for node in lowest])) // 2
        self.columns, self.rows = heights[: problem.width], heights[problem.width :]

    def _distances(self, sources: Ints) -> Floats:
        found = csgraph.dijkstra(self._graph, indices=sources, unweighted=True, min_only=True)
        return np.where(np.isinf(found), -2.0, found)

    def _remoteness(self) -> Floats:
        """Each node's distance to the farthest one, which is an end of a longest path."""
        columns = np.concatenate(self._sets)
        starts = np.cumsum([0, *map(len, self._sets[:-1])])
        sweeps = [np.zeros(len(starts))]
        for _ in range(3):
            distances = self._distances(self._sets[sweeps[-1].argmax()])
            sweeps.append(np.minimum.reduceat(distances[columns], starts))
        return np.maximum(sweeps[-1], sweeps[-2])

    def paths(self) -> list[Ints]:
        """For each node, the columns that can be reached from it without going down."""
        entries = self._pattern.tocoo()
        is_level = 1.0 * (self.rows[entries.row] == self.columns[entries.col])
        upward = sparse.csr_array((is_level, (entries.col, entries.row)), entries.shape[::-1])
        upward.eliminate_zeros()
        rows = sparse.csr_array(marks(self._sets, len(self.columns)) @ upward)
        while (more := sparse.csr_array(rows @ self._pattern @ upward).sign()).nnz > rows.nnz:
            rows = more
        columns = sparse.csr_array(rows @ self._pattern)
        return np.split(columns.indices, columns.indptr[1:-1])

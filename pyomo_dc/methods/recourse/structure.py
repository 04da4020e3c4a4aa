"""Finding the first stage: the few columns without which the scenarios fall apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Bools, ChanceLimit, Epigraph, Ints, Problem, TailLimit

MOST_FIRST = 200  # columns; cuts describe a function of more too slowly
_FEW_FIRST = 24  # and more than these pay only if there are as many scenarios
_FEWEST_SCENARIOS = 8
_FEWEST_OWNED = 40  # columns; a smaller problem is searched faster as it is
FIRST, UNUSED = -1, -2


class ScenarioLimit(NamedTuple):
    """A chance limit on the recourse, and the block of each of its scenarios."""

    limit: ChanceLimit
    blocks: Ints


@dataclass(frozen=True, eq=False)
class Stages:
    """A problem's columns and rows, sorted into the first stage and blocks of recourse.

    Attributes
    ----------
    column_blocks, row_blocks
        The number of the block, or `FIRST`. A row that bounds nothing is `UNUSED`.
    limits
        The chance limits on the recourse. A block holds at most one scenario of each.
    total
        The one row that may add up all blocks, such as an expected cost. It counts as `UNUSED`.
    """

    problem: Problem
    column_blocks: Ints
    row_blocks: Ints
    count: int
    limits: tuple[ScenarioLimit, ...]
    total: int | None

    @property
    def first(self) -> Ints:
        """The columns of the first stage."""
        return np.flatnonzero(self.column_blocks == FIRST)

    @property
    def has_integer_recourse(self) -> bool:
        """Whether a block has an integer column."""
        return bool(self.problem.integer[self.column_blocks != FIRST].any())

    def __str__(self) -> str:
        first = len(self.first)
        kind = "integer " * self.has_integer_recourse
        return (
            f"two stages: {first} columns first, {self.problem.width - first} in {self.count} "
            f"blocks of {kind}recourse"
        )


def two_stages(problem: Problem) -> Stages | None:
    """The problem's stages, or None if it has no small first stage and many blocks."""
    limits = [limit for limit in problem.chances if _is_on_scenarios(limit)]
    fewest = min((len(limit.weights) for limit in limits), default=np.inf)
    if problem.width < max(fewest, _FEWEST_OWNED) or 2 * len(problem.row_lower) < fewest:
        return None
    if problem.hypographs or not all(type(c) in (Epigraph, TailLimit) for c in problem.convex):
        return None
    if any(_is_dense(limit) for limit in limits):
        return None
    is_used = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    lengths = np.diff(problem.matrix.indptr) * is_used
    stages = _Graph(problem, limits, is_used).stages(None)
    if stages is None and 2 * lengths.max() >= fewest:
        is_used[lengths.argmax()] = False
        stages = _Graph(problem, limits, is_used).stages(int(lengths.argmax()))
    return stages


def has_integer_recourse(problem: Problem) -> bool:
    """Whether the problem has two stages, and integers in the second."""
    stages = two_stages(problem) if problem.integer.sum() >= _FEWEST_SCENARIOS else None
    return stages is not None and stages.has_integer_recourse


def _is_on_scenarios(limit: ChanceLimit) -> bool:
    has_many = len(limit.weights) >= _FEWEST_SCENARIOS
    return has_many and limit.fallback is None and limit.mass is not None


def _is_dense(limit: ChanceLimit) -> bool:
    matrix = limit.margins.matrix
    return not sparse.issparse(matrix) and matrix.shape[1] > MOST_FIRST


class _Graph:
    """Columns, rows and scenarios as nodes, in this order. An edge is a coefficient."""

    def __init__(self, problem: Problem, limits: list[ChanceLimit], is_used: Bools) -> None:
        self._problem, self._limits, self._is_used = problem, limits, is_used
        matrix = problem.matrix
        rows = np.repeat(np.arange(len(is_used)), np.diff(matrix.indptr))
        is_edge = is_used[rows] & (matrix.data != 0)
        heads, tails = [problem.width + rows[is_edge]], [matrix.indices[is_edge]]
        self._nodes = problem.width + len(is_used)
        self._scenarios: list[Ints] = []
        for limit in limits:
            entries, nodes = limit.margins.entries, self._nodes + np.arange(len(limit.weights))
            heads.append(np.repeat(np.tile(nodes, limit.members), np.diff(entries.indptr)))
            tails.append(entries.indices)
            self._scenarios.append(nodes)
            self._nodes += len(nodes)
        self._heads, self._tails = np.concatenate(heads), np.concatenate(tails)

    def stages(self, total: int | None) -> Stages | None:
        """Take the columns with the most coefficients for the first stage, as few as will do."""
        degrees = np.bincount(self._tails, minlength=self._problem.width)
        degrees[self._shared_columns()] = degrees.max() + 1
        most = min(MOST_FIRST, len(degrees) // 3, max(_FEW_FIRST, *map(len, self._scenarios)))
        ranked = np.sort(degrees)[::-1]
        levels = np.unique(ranked[:most])
        levels = levels[levels > ranked[most]]
        labels, low, high = None, 0, len(levels)
        while low < high:
            middle = 0 if labels is None else (low + high) // 2
            found = self._components(degrees >= levels[middle])
            if found is None:
                high = middle
            else:
                labels, low = found, middle + 1
        return None if labels is None else self._numbered(labels, most, total)

    def _shared_columns(self) -> Ints:
        """The columns of all limits that the blocks cannot hold."""
        parts = [np.zeros(0, dtype=np.intp)]
        for limit in self._problem.chances:
            if not _is_on_scenarios(limit):
                functions = limit.margins, limit.fallback, limit.guide
                parts += [function.columns for function in functions if function is not None]
        for convex in self._problem.convex:
            if isinstance(convex, Epigraph):
                parts += [convex.inputs.ravel(), convex.outputs]
            elif isinstance(convex, TailLimit):
                parts += [convex.outcome.columns, convex.level.columns]
        return np.concatenate(parts)

    def _components(self, is_first: Bools) -> Ints | None:
        """A label for each node, `FIRST` for the first stage; None if the rest hangs together."""
        from scipy.sparse.csgraph import connected_components

        if not is_first[self._shared_columns()].all():
            return None
        is_edge = ~is_first[self._tails]
        ends = self._heads[is_edge], self._tails[is_edge]
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(self._nodes,) * 2)
        labels = connected_components(graph, directed=False)[1].astype(np.intp)
        if any(np.bincount(labels[nodes]).max() > 1 for nodes in self._scenarios):
            return None
        if 3 * np.bincount(labels[: len(is_first)]).max() > len(is_first):
            return None
        labels[np.flatnonzero(is_first)] = FIRST
        return labels

    def _numbered(self, labels: Ints, most: int, total: int | None) -> Stages | None:
        """Number the blocks. What has no scenario joins the first stage, if it is little."""
        problem, width = self._problem, self._problem.width
        columns = labels[:width]
        is_owned = columns != FIRST
        sizes = np.bincount(columns[is_owned], minlength=self._nodes)
        limits = [
            (limit, labels[nodes])
            for limit, nodes in zip(self._limits, self._scenarios, strict=True)
            if sizes[labels[nodes]].any()
        ]
        if total is not None and not limits:
            return None
        is_block = np.zeros(self._nodes, dtype=bool)
        for _, own in limits:
            is_block[own] = True
        if sizes[~is_block].sum() + (~is_owned).sum() > most:
            is_whole = np.bincount(columns[is_owned], problem.integer[is_owned], self._nodes) > 0
            stays = is_whole & (sizes[is_whole & ~is_block].sum() + (~is_owned).sum() <= most)
            is_block |= (sizes > 0) & ~stays
        if sizes[is_block].sum() < _FEWEST_OWNED:
            return None
        numbers = np.append(np.where(is_block, np.cumsum(is_block) - 1, FIRST), FIRST)
        rows = np.where(self._is_used, numbers[labels[width : width + len(self._is_used)]], UNUSED)
        on_blocks = tuple(ScenarioLimit(limit, numbers[own]) for limit, own in limits)
        return Stages(problem, numbers[columns], rows, int(is_block.sum()), on_blocks, total)

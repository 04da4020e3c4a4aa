"""The strong formulation of scenario rows that differ only in their right-hand side.

Rows ``a x >= h_s`` are sorted, ``h_1 >= h_2 >= ...``. If the first ``q + 1`` scenarios overspend
the budget, only the first ``q`` rows can fail, and one row stands for all of them::

    a x + sum_l (h_l - h_(l+1)) u_l >= h_1,    1 >= u_1 >= ... >= u_q >= 0,    u_l <= z_l

It needs no big-M and no bounds (Luedtke, Ahmed and Nemhauser, Math. Program. 122, 2010).
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem, Rows
from pyomo_dc.reformulations.builder import Builder

_PARALLEL = 4e-15  # a row that was divided by a number of its own is off by a few roundings
_ALIKE = 1e-11  # between the fingerprints of parallel rows
_SAMPLE = 48  # rows


class Ladder(NamedTuple):
    """Margins ``scales * (a x - heights)`` with one ``a``, the highest first.

    ``a`` is that of the first row. No feasible point has ``a x < floor``.
    """

    rows: Ints
    scales: Floats
    heights: Floats
    floor: float

    @property
    def big_ms(self) -> Floats:
        """How far each row can fall below 0."""
        return self.scales * np.maximum(self.heights - self.floor, 0.0)


_FOUND: WeakKeyDictionary[ChanceLimit, list[Ladder]] = WeakKeyDictionary()


def ladders_of(limit: ChanceLimit) -> list[Ladder]:
    """Each set of parallel rows whose scenarios cannot all be given up."""
    if (found := _FOUND.get(limit)) is None:
        found = _FOUND[limit] = _search(limit) if _may_have_some(limit) else []
    return found


def on_ladders(limit: ChanceLimit) -> Bools:
    """Which of the limit's rows belong to a ladder."""
    is_on = np.zeros(len(limit.margins), dtype=bool)
    for ladder in ladders_of(limit):
        is_on[ladder.rows] = True
    return is_on


def is_all_ladders(problem: Problem) -> bool:
    """Whether the problem has chance limits, and ladders hold all their rows that vary."""
    return bool(problem.chances) and all(
        ladders_of(limit) and np.isnan(_fingerprints(limit.margins.take(~on_ladders(limit)))).all()
        for limit in problem.chances
    )


def _may_have_some(limit: ChanceLimit) -> bool:
    """Whether two of a few rows of some member are parallel. It takes microseconds."""
    if limit.fallback is not None:
        return False
    count = len(limit.weights)
    rows = limit.margins
    if count > 10 * _SAMPLE:
        rows = rows.take(np.add.outer(count * np.arange(limit.members), np.arange(_SAMPLE)).ravel())
    prints = np.sort(_fingerprints(rows))
    return bool((prints[1:] - prints[:-1] < _ALIKE).any())


def _fingerprints(rows: Affine) -> Floats:
    """A number that positive multiples of a row share. A row of zeros has NaN."""
    linear = Affine(rows.matrix, rows.inputs, np.zeros(1))
    angles = np.arange(1.0, linear.width + 1) ** 2
    first, second = linear(np.sin(angles)), linear(np.cos(angles))
    return np.where((first != 0) | (second != 0), np.arctan2(first, second), np.nan)


def _search(limit: ChanceLimit) -> list[Ladder]:
    prints = _fingerprints(limit.margins)
    order = np.argsort(prints, kind="stable")[: np.count_nonzero(~np.isnan(prints))]
    starts = np.flatnonzero(np.diff(prints[order], prepend=-np.inf) > _ALIKE)
    ends = np.append(starts[1:], len(order))
    weights = np.add.reduceat(limit.weights[order % len(limit.weights)], starts)
    is_heavy = (weights > limit.budget) & (ends - starts > 1)
    found = (
        _ladder(limit, order[i:j]) for i, j in zip(starts[is_heavy], ends[is_heavy], strict=True)
    )
    return [ladder for ladder in found if ladder is not None]


def _ladder(limit: ChanceLimit, rows: Ints) -> Ladder | None:
    """The ladder of those ``rows`` that really are parallel to the first, if they make one."""
    block = limit.margins.block[rows]
    if sparse.issparse(block):
        block = block[:, np.unique(block.indices)].toarray()
    pivot = np.abs(block[0]).argmax()
    if not block[0, pivot]:
        return None
    scales = block[:, pivot] / block[0, pivot]
    is_same = np.abs(block - scales[:, None] * block[0]) <= _PARALLEL * np.abs(block)
    is_parallel = is_same.all(axis=1) & (scales > 0)
    rows, scales = rows[is_parallel], scales[is_parallel]
    order = np.argsort(limit.margins.offset[rows] / scales, kind="stable")
    rows, scales = rows[order], scales[order] / scales[order[0]]
    scenarios, firsts = np.unique(rows % len(limit.weights), return_index=True)
    weights = np.zeros(len(rows))
    weights[firsts] = limit.weights[scenarios]
    is_over = weights.cumsum() > limit.budget * (1 + 1e-11)
    if not is_over[-1]:
        return None
    heights = -limit.margins.offset[rows] / scales
    return Ladder(rows, scales, heights, float(heights[is_over.argmax()]))


def add_ladder(
    builder: Builder, limit: ChanceLimit, ladder: Ladder, big_ms: Floats, binaries: Ints
) -> None:
    """Append a ladder's rows. ``big_ms`` are those of all margins, and may raise its floor."""
    ms = np.maximum(big_ms[ladder.rows], 0.0)
    floor = max(ladder.floor, float((ladder.heights - ms / ladder.scales).max()))
    count = int(np.count_nonzero(ladder.heights > floor))
    steps = -np.diff(np.append(ladder.heights[:count], floor))
    u = builder.add_columns(count, 0.0, 1.0)
    top = limit.margins.rows(ladder.rows[:1])
    line = np.append(top.data, steps)[None, :]
    builder.add_rows(Affine.on(np.append(top.indices, u), line), max(ladder.heights[0], floor))
    z = binaries[ladder.rows[:count] % len(limit.weights)]
    pairs = np.column_stack([np.append(z, u[:-1]), np.append(u, u[1:])])
    if count:
        signs = np.tile([1.0, -1.0], (len(pairs), 1))
        builder.add_rows(Affine.of(Rows.dense(pairs, signs).csr(builder.width)))

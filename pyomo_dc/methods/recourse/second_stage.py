"""What the blocks answer to a first stage: their costs, their margins, and cuts on both.

For a block, let ``Q(x)`` be its least cost, ``m(x)`` the greatest margin that it can give its
scenario, and ``K(x) >= Q(x)`` its least cost if the scenario is kept. ``Q`` and ``K`` are convex
and ``m`` is concave. Where the margin falls with the cost, one program gives all three.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.methods.recourse.goal import Goal
from pyomo_dc.methods.recourse.structure import FIRST, ScenarioLimit, Stages
from pyomo_dc.methods.recourse.subproblems import (
    ELASTIC,
    MARGIN,
    RIGID,
    BlockColumns,
    BlockRows,
    Solved,
    Subproblems,
    Workers,
)
from pyomo_dc.problem import Bools, Floats, Ints
from pyomo_dc.problem.tolerances import ROOM, SUBSOLVER
from pyomo_dc.reformulations.renumbering import renumbered_rows

_ALIKE = 1e-13  # coefficients that were multiplied out in another order differ by rounding
_PENALTY = 8.0  # times a block's costs, at first


class Planes(NamedTuple):
    """Affine functions ``slopes @ x + intercepts`` of the first stage."""

    slopes: Floats
    intercepts: Floats

    def __call__(self, x: Floats) -> Floats:
        return self.slopes @ x + self.intercepts

    def take(self, which: Ints | Bools) -> "Planes":
        """Some of the functions."""
        return Planes(self.slopes[which], self.intercepts[which])


class Keeping(NamedTuple):
    """What it takes to keep each scenario of a limit.

    ``margins`` is ``m(x)``, and ``reach`` is at least 0 wherever the scenario can be kept.
    ``extra`` is ``K(x) - Q(x)`` where it can, and ``costs`` lie below ``K``. ``y`` keeps it.
    """

    margins: Floats
    reach: Planes
    extra: Floats
    costs: Planes | None
    y: Floats


class Reply(NamedTuple):
    """``costs`` lie below each ``Q``. ``needs`` are violated cuts ``>= 0`` of impossible blocks."""

    y: Floats
    costs: Planes
    needs: Planes | None
    keeping: list[Keeping]


class SecondStage:
    """The blocks of a problem, with their columns and rows sorted by block."""

    def __init__(self, stages: Stages, goal: Goal, workers: Workers) -> None:
        problem, self._stages, self._goal = stages.problem, stages, goal
        self.count, self._workers = stages.count, workers
        self._order = np.argsort(stages.column_blocks, kind="stable")
        self.places = np.argsort(self._order)
        self.first = int((stages.column_blocks == FIRST).sum())
        own = self._order[self.first :]
        self.columns = BlockColumns(
            goal.cost[own], problem.lower[own], problem.upper[own], stages.column_blocks[own]
        )
        self._rows = self._own_rows()
        self._cheapest = self.programs(None)
        self._limits = [_Margins(self, limit) for limit in stages.limits]

    def _own_rows(self) -> BlockRows:
        """The blocks' rows; each end of one that holds the first stage becomes an elastic row."""
        problem, blocks = self._stages.problem, self._stages.row_blocks
        is_linked = abs(problem.matrix) @ (self._stages.column_blocks == FIRST) > 0
        rigid = np.flatnonzero((blocks >= 0) & ~is_linked)
        below, above = (
            np.flatnonzero((blocks >= 0) & is_linked & np.isfinite(end))
            for end in (problem.row_lower, problem.row_upper)
        )
        rows = np.concatenate([rigid, below, above])
        signs = np.repeat([1.0, -1.0], [len(rigid) + len(below), len(above)])
        kinds = np.repeat([RIGID, ELASTIC], [len(rigid), len(below) + len(above)])
        matrix = renumbered_rows(problem.matrix[rows], self.places)
        matrix.data *= np.repeat(signs, np.diff(matrix.indptr))
        lower = np.where(signs > 0, problem.row_lower[rows], -problem.row_upper[rows])
        upper = np.where(kinds == RIGID, problem.row_upper[rows], np.inf)
        return BlockRows(matrix, lower, upper, blocks[rows], kinds, np.zeros(len(rows)))

    def programs(self, more: BlockRows | None, with_cost: bool = True) -> Subproblems:
        """The blocks' programs, with ``more`` rows, and with their costs or none."""
        rows, columns = self._rows, self.columns
        if more is not None:
            rest = map(np.concatenate, zip(rows[1:], more[1:], strict=True))
            rows = BlockRows._make([sparse.vstack([rows.matrix, more.matrix], format="csr"), *rest])
        order = np.argsort(rows.blocks, kind="stable")
        rows = BlockRows._make(part[order] for part in rows)
        columns = columns._replace(cost=columns.cost * with_cost)
        sizes = np.bincount(columns.blocks, np.abs(columns.cost), self.count)
        return Subproblems(rows, columns, _PENALTY * np.where(sizes > 0, sizes, 1.0), self._workers)

    @cached_property
    def _nearest(self) -> Subproblems:
        return self.programs(None, with_cost=False)

    def costs(self, y: Floats) -> Floats:
        """Each block's cost."""
        return np.bincount(self.columns.blocks, self.columns.cost * y, self.count).astype(float)

    def reply(self, x: Floats) -> Reply:
        """Solve every block at the first stage ``x``."""
        cheapest, needs = self._cheapest.solve(x), None
        is_possible = cheapest.elastic <= SUBSOLVER
        if not is_possible.all():
            nearest = self._nearest.solve(x)
            is_possible = nearest.elastic <= SUBSOLVER
            if (cheapest.elastic[is_possible] > 2 * SUBSOLVER).any():
                cheapest = self._cheapest.solve(x, is_possible)
            if not is_possible.all():
                needs = Planes(-nearest.slopes, -nearest.intercepts).take(~is_possible)
        keeping = [limit.keeping(x, cheapest, is_possible) for limit in self._limits]
        return Reply(cheapest.y, Planes(cheapest.slopes, cheapest.intercepts), needs, keeping)

    def point(self, x: Floats, reply: Reply, given_up: list[Bools]) -> Floats:
        """The whole problem's point, in which each block keeps the scenarios that it should."""
        y = reply.y
        for limit, keeping, chosen in zip(self._limits, reply.keeping, given_up, strict=True):
            if keeping.y is not y:
                is_changed = np.zeros(self.count, dtype=bool)
                is_changed[limit.blocks] = ~chosen & (limit.rows(x, y).min(axis=0) < ROOM / 4)
                y = np.where(is_changed[self.columns.blocks], keeping.y, y)
        point, problem = np.concatenate([x, y])[self.places], self._stages.problem
        if self._goal.defined is not None:
            column, row, side = self._goal.defined
            point[column] += (side - row @ point) / row[column]
        return np.clip(point, problem.lower, problem.upper)


class _Margins:
    """One limit's rows in the blocks."""

    def __init__(self, stage: SecondStage, limit: ScenarioLimit) -> None:
        self._stage, self.blocks = stage, limit.blocks
        margins = limit.limit.margins
        self._matrix, self._offset = renumbered_rows(margins.entries, stage.places), margins.offset
        self._row_blocks = np.tile(limit.blocks, limit.limit.members)
        self._shares = self._shares_of_cost()

    def _shares_of_cost(self) -> Floats | None:
        """If each row's part in its block is ``-share * cost`` with ``share >= 0``, those."""
        stage, count = self._stage, len(self._offset)
        cost, entries = stage.columns.cost, self._matrix.tocoo()
        is_own = entries.col >= stage.first
        rows, data = entries.row[is_own], entries.data[is_own]
        wanted = cost[entries.col[is_own] - stage.first]
        if (data * wanted >= 0).any():
            return None
        shares, ratios = np.zeros(count), -data / wanted
        shares[rows] = ratios
        paying = np.bincount(stage.columns.blocks, cost != 0, stage.count)[self._row_blocks]
        is_whole = (np.bincount(rows, minlength=count) == paying) | (shares == 0)
        is_alike = np.abs(ratios - shares[rows]) <= _ALIKE * ratios
        return shares if is_whole.all() and is_alike.all() else None

    def rows(self, x: Floats, y: Floats) -> Floats:
        """The margins: a line for each member, with an entry for each scenario."""
        return (self._matrix @ np.concatenate([x, y]) + self._offset).reshape(-1, len(self.blocks))

    def _programs(self, kind: int, room: float) -> Subproblems:
        ones = np.ones(len(self._offset), dtype=int)
        rows = BlockRows(
            self._matrix, -self._offset, ones * np.inf, self._row_blocks, ones * kind, ones * room
        )
        return self._stage.programs(rows, with_cost=kind == ELASTIC)

    @cached_property
    def _safest(self) -> Subproblems:
        return self._programs(MARGIN, 0.0)

    @cached_property
    def _kept(self) -> Subproblems:
        return self._programs(ELASTIC, ROOM / 2)

    @cached_property
    def _on_first(self) -> sparse.csr_array:
        return self._matrix[:, : self._stage.first]

    def keeping(self, x: Floats, cheapest: Solved, is_possible: Bools) -> Keeping:
        """What it takes to keep each scenario at ``x``."""
        stage, blocks, rows = self._stage, self.blocks, self.rows(x, cheapest.y)
        extra = np.zeros(len(blocks))
        if self._shares is not None:
            reach = self._through_costs(rows.argmin(axis=0), cheapest, self._shares)
            margins = np.where(is_possible[blocks], rows.min(axis=0), reach(x))
            return Keeping(margins, reach, extra, None, cheapest.y)
        safest = self._safest.solve(x, is_possible)
        reach = Planes(-safest.slopes, -safest.intercepts).take(blocks)
        margins = -safest.shortage[blocks]
        can_keep = is_possible.copy()
        can_keep[blocks] &= margins >= -SUBSOLVER
        must_change = can_keep[blocks] & (rows.min(axis=0) < ROOM / 4)
        if not must_change.any() or not stage.columns.cost.any():
            return Keeping(margins, reach, extra, None, safest.y)
        kept = self._kept.solve(x, can_keep)
        extra[must_change] = (stage.costs(kept.y) - stage.costs(cheapest.y))[blocks[must_change]]
        costs = Planes(kept.slopes, kept.intercepts).take(blocks)
        return Keeping(margins, reach, extra, costs, kept.y)

    def _through_costs(self, members: Ints, cheapest: Solved, shares: Floats) -> Planes:
        """One row of each scenario, with the cut on its block's cost in that cost's place."""
        rows = members * len(members) + np.arange(len(members))
        shares, on_first = shares[rows], self._on_first
        direct = (on_first[rows] if members.any() else on_first[: len(rows)]).toarray()
        lost = shares * np.where(shares > 0, cheapest.intercepts[self.blocks], 0.0)
        slopes = direct - shares[:, None] * cheapest.slopes[self.blocks]
        return Planes(slopes, self._offset[rows] - lost)

"""The convex problem that remains once the given-up scenarios and the tangents are chosen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import ROOM
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, MipControl, Status

_ABSENT = -1
DEFAULT_CONTROL = MipControl(rel_gap=1e-7)


class Step(NamedTuple):
    """A solved restriction. ``merit`` is the objective plus the penalty on ``violation``.

    No point of the restriction has a merit below ``bound``, which is minus infinity unless the
    restriction's ``program.proves``.
    """

    status: Status
    x: Floats | None = None
    merit: float = math.inf
    violation: float = math.inf
    bound: float = -math.inf


class ScenarioRows:
    """The rows of one chance limit in a program: added when violated, switched off by a bound."""

    def __init__(self, limit: ChanceLimit, elastic: int, program: ConvexProgram) -> None:
        self.limit, self._program, self._elastic = limit, program, elastic
        self.count = len(limit.weights)
        self.given_up: Bools = np.zeros(self.count, dtype=bool)
        parts = [limit.margins] if limit.fallback is None else [limit.margins, limit.fallback]
        rows = Affine.stack(parts) + Affine.select(elastic)
        self._rows = Affine.on(rows.columns, rows.block, rows.offset)
        self._floor = ROOM - rows.offset
        self._handles = np.full(len(rows), _ABSENT)
        self._present = np.zeros(0, dtype=np.intp)
        self._is_on = np.arange(len(rows)) < len(limit.margins)
        self._is_plain = len(rows) == self.count
        self._values = np.zeros(len(rows))
        self._batch = max(len(rows.columns) // 2, 8)
        self._roomy = 3 * len(rows.columns) + 30
        self._cost = 30 + len(rows) / 50 + self._rows.matrix.size / 2000

    def give_up(self, given_up: Bools) -> None:
        """Choose the scenarios that need not hold."""
        self.given_up, is_on = given_up, ~given_up
        if not self._is_plain:
            is_on = np.concatenate([np.tile(is_on, self.limit.members), given_up])
            is_on = is_on[: len(self._floor)]
        present = self._present
        changed = present[is_on[present] != self._is_on[present]]
        self._is_on = is_on
        self._bound(changed)

    def require(self, margins: Floats) -> None:
        """Ask each row of the limit's margins for a margin of its own instead of `ROOM`."""
        self._floor = -self._rows.offset
        self._floor[: len(margins)] += margins
        self._bound(self._present)

    def _bound(self, rows: Ints) -> None:
        floor = np.where(self._is_on[rows], self._floor[rows], -math.inf)
        self._program.set_row_bounds(self._handles[rows], floor)

    def add_violated(self, x: Floats) -> bool:
        """Add the most violated of the missing rows; False if ``x`` meets them all."""
        rows = self._rows
        self._values = rows.matrix @ x[rows.columns] - self._floor
        self._program.work += self._cost
        missing = np.flatnonzero(self._values < -TOLERANCE / 10)
        missing = missing[self._is_on[missing] & (self._handles[missing] == _ABSENT)]
        if len(missing) > self._batch:
            missing = missing[np.argpartition(self._values[missing], self._batch)[: self._batch]]
        return self._add(missing)

    def add_all(self) -> bool:
        """Add every missing row that must hold; False if there is none."""
        return self._add(np.flatnonzero(self._is_on & (self._handles == _ABSENT)))

    def _add(self, rows: Ints) -> bool:
        if len(rows):
            self._handles[rows] = self._program.add_rows(self._rows.rows(rows), self._floor[rows])
            self._present = np.concatenate([self._present, rows])
        return bool(len(rows))

    def trim(self) -> None:
        """Keep the program small: when it has grown, drop the rows farthest from binding."""
        if len(self._present) > self._roomy:
            distance = np.abs(self._values[self._present])
            far = distance > max(np.median(distance), 1e-7)
            self._program.delete_rows(self._handles[self._present[far]])
            self._handles[self._present[far]] = _ABSENT
            self._present = self._present[~far]

    def duals(self) -> Floats:
        """What each scenario's rows cost at the last solve, for a unit of margin."""
        duals = self._program.duals(self._handles[self._present])
        return np.asarray(np.bincount(self._present % self.count, duals, self.count), dtype=float)

    def margins(self, x: Floats) -> Floats:
        """Each scenario's smallest margin at ``x``, the point of the last solve."""
        values = self._values - x[self._elastic]
        if self._is_plain:
            return values
        return values[: len(self.limit.margins)].reshape(-1, self.count).min(axis=0)


def scores(limit: ChanceLimit, x: Floats) -> Floats:
    """How each scenario fares at ``x``. The lowest are the ones to give up."""
    return limit.scenario_margins(x) if limit.guide is None else limit.guide(x)


class Restriction:
    """A convex restriction of a problem, as an exact penalty.

    Each chance limit has one elastic column and each row of a hypograph a slack, all at a cost of
    ``penalty``, so a restriction can start from a choice that is not feasible.
    """

    def __init__(
        self, problem: Problem, subsolver: Factory, clock: Clock, penalty: float = 1e3
    ) -> None:
        self.problem = problem
        builder = Builder(problem)
        elastic = builder.add_columns(len(problem.chances), 0.0)
        self._slacks = [builder.add_columns(len(g.outputs), 0.0) for g in problem.hypographs]
        self.program = ConvexProgram(builder.build(), subsolver, clock)
        self.program.proves = False
        self._soft = np.arange(problem.width, builder.width)
        self._tangents = np.zeros(0, dtype=np.intp)
        self.limits = [
            ScenarioRows(limit, column, self.program)
            for limit, column in zip(problem.chances, elastic.tolist(), strict=True)
        ]
        self.set_penalty(penalty)

    def set_penalty(self, penalty: float, cost: Floats | None = None) -> None:
        """Price a unit of violation; infinity forbids it. ``cost`` replaces the problem's."""
        self.penalty, is_hard = penalty, penalty == math.inf
        prices = np.full(len(self._soft), 0.0 if is_hard else penalty)
        cost = self.problem.cost if cost is None else cost
        self.program.set_cost(np.concatenate([cost, prices]), self.problem.constant)
        self.program.set_column_bounds(self._soft, 0.0, 0.0 if is_hard else math.inf)

    def give_up(self, given_up: Sequence[Bools]) -> None:
        """Choose the given-up scenarios of every chance limit."""
        for rows, chosen in zip(self.limits, given_up, strict=True):
            rows.give_up(chosen)

    def linearise(self, x: Floats) -> None:
        """Replace the function of each hypograph by its tangent at ``x``."""
        self.program.delete_rows(self._tangents)
        blocks, floors = [], []
        for graph, slacks in zip(self.problem.hypographs, self._slacks, strict=True):
            slopes, intercepts = graph.tangents(x[graph.inputs])
            ones = np.ones(len(slacks))
            columns = np.column_stack([graph.inputs, graph.outputs, slacks])
            rows = Rows.dense(columns, np.column_stack([slopes, -ones, ones]))
            blocks.append(rows)
            floors.append(-intercepts)
        if blocks:
            matrix, floor = Rows.stack(blocks), np.concatenate(floors)
            self._tangents = self.program.add_rows(matrix, floor)

    def solve(self, control: MipControl = DEFAULT_CONTROL) -> Step:
        """Solve, adding scenario rows until none is violated. ``x`` includes the soft columns."""
        for rows in self.limits:
            rows.trim()
        while True:
            solution = self.program.solve(control)
            if solution.x is not None:
                added = [rows.add_violated(solution.x) for rows in self.limits]
            else:
                is_open = solution.status in (Status.UNBOUNDED, Status.UNCLEAR)
                added = [is_open and rows.add_all() for rows in self.limits]
            if not any(added):
                break
        if solution.x is None:
            return Step(solution.status, bound=solution.bound)
        violation = float(solution.x[self._soft].sum())
        return Step(solution.status, solution.x, solution.value, violation, solution.bound)

    def best_like(self, x: Floats) -> Floats | None:
        """The best point with the given-up scenarios, tangents and integers that suit ``x``."""
        self.set_penalty(math.inf)
        self.give_up([limit.given_up(x) for limit in self.problem.chances])
        self.linearise(x)
        with self.program.continuous(fixed_at=x):
            step = self.solve()
        return None if step.x is None else step.x[: self.problem.width]

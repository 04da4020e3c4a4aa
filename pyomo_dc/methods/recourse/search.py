"""Searching the first stage: solve the master, ask the blocks about its point, and add cuts.

The master relaxes the problem, so its bounds hold. Its points are only proposals: the blocks
complete them, and the run checks the result in the whole problem.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods import choice, local
from pyomo_dc.methods.parallel import for_worker
from pyomo_dc.methods.recourse import cells
from pyomo_dc.methods.recourse.goal import Goal
from pyomo_dc.methods.recourse.master import Master
from pyomo_dc.methods.recourse.second_stage import Keeping, Planes, Reply, SecondStage
from pyomo_dc.methods.recourse.sketch import Sketch
from pyomo_dc.methods.recourse.steps import Steps
from pyomo_dc.methods.recourse.structure import FIRST, Stages
from pyomo_dc.methods.recourse.subproblems import Undecided, Workers
from pyomo_dc.methods.run import Progress, Run, Unbounded
from pyomo_dc.problem import Bools, ChanceLimit, Floats, Problem
from pyomo_dc.problem.tolerances import INTEGRALITY, SUBSOLVER

_MOST_ROUNDS = 60  # solves of the master
_MOST_SKETCHES = 20
_MOST_VISITS = 1000  # first stages at which the blocks are solved
_FIRST_RADIUS, _WIDER, _LAST_RADIUS = 4.0, 8.0, 1e7  # of the box that stands in for missing cuts
_LONG_SEARCH = 20_000  # nodes of the master, after which its new points are followed up at once
_BRIEF = 0.1  # share of a full local search, while the master still changes
_DAMPING = 0.7  # cuts are taken this much nearer the recent points, where those would zigzag
_FEW_CELLS = 400  # that the local solver spends


class _Choice(NamedTuple):
    """A first stage, and for each limit on the recourse the scenarios that it gives up."""

    x: Floats
    given_up: list[Bools]


class Search:
    """The state of one search. Its methods raise `Undecided` when they can do no more."""

    def __init__(self, run: Run, stages: Stages, goal: Goal, workers: Workers) -> None:
        self._run, self._stages, self._goal, self._first = run, stages, goal, stages.first
        self._second, self._master = SecondStage(stages, goal, workers), Master(stages, goal)
        self._radius, self._visits, self._has_boxes = _FIRST_RADIUS, 0, False
        problem = stages.problem
        self._centre = np.clip(0.0, problem.lower, problem.upper)[self._first]
        self._zigzags = (~problem.integer & (problem.lower < problem.upper))[self._first].sum() > 5
        self._steps: Steps | None = None
        self._sketch: Sketch | None = None
        self._best: _Choice | None = None

    def begin(self) -> None:
        """Descend from the user's points, or from the origin."""
        for x in [start[self._first] for start in self._run.starts] or [self._centre]:
            self.descend(x)
        self._follow_sketch(_BRIEF)

    def _follow_sketch(self, effort: float) -> None:
        run = self._run
        for _ in range(_MOST_SKETCHES):
            if self._sketch is None or self._best is None:
                return
            problem, point = self._sketch.around(*self._best, self.reply(self._best.x))
            sketch = Run(self._boxed(problem), for_worker(run.settings), run.clock)
            sketch.point, sketch.value = point, problem.value(point)
            _search_locally(sketch, effort)
            if sketch.point is point or not self.descend(*self._choice(problem, sketch.point)):
                return

    def improve(self) -> None:
        """Search the master locally, until that finds nothing new."""
        self._repeat(partial(_search_locally, effort=_BRIEF))
        if self._sketch is None:
            self._repeat(partial(_search_locally, effort=1.0))
        elif not self._run.is_closed:
            self._follow_sketch(1.0)

    def prove(self) -> None:
        """Solve the master globally, until the gap is closed."""
        self._repeat(_search_globally)
        if not self._run.is_closed:
            raise Undecided

    def reply(self, x: Floats) -> Reply:
        """What the blocks answer to ``x``."""
        return self._second.reply(x)

    def exclude(self, x: Floats) -> None:
        """Go on without the first stage ``x``, each of whose columns has at most two values."""
        problem, first = self._stages.problem, self._first
        signs = 1.0 * (x < problem.upper[first] - 0.5) - (x > problem.lower[first] + 0.5)
        self._master.require(Planes(signs[None, :], np.array([-signs @ x - 1])))
        self._run.point, self._run.value, self._best = None, math.inf, None

    def _repeat(self, search: Callable[[Run], None]) -> None:
        run = self._run
        for _ in range(_MOST_ROUNDS):
            if run.is_closed:
                return
            try:
                proposal, is_boxed = self._propose(search, is_boxed=False), False
            except Unbounded:
                self._widen()
                proposal, is_boxed = self._propose(search, is_boxed=True), True
            if not (proposal is not None and self.descend(*proposal) or is_boxed):
                return

    def _propose(self, search: Callable[[Run], None], is_boxed: bool) -> _Choice | None:
        """Search the master for a first stage that promises more than the incumbent."""
        run, unit, before = self._run, self._master.unit, self._run.nodes
        problem = self._master.problem()
        settings = replace(run.settings, abs_gap=run.settings.abs_gap / unit)
        master = Run(self._boxed(problem) if is_boxed else problem, settings, run.clock)
        master.bound = run.bound / unit
        if self._best is not None:
            master.point, master.value = self._master.point(*self._best), run.value / unit
        known, followed = master.point, (0, master.value)

        def pass_on() -> None:
            run.nodes = before + master.nodes
            run.prove(-math.inf if is_boxed else master.bound * unit)

        def report(_: Progress) -> None:
            nonlocal followed
            pass_on()
            is_due = master.nodes > followed[0] + _LONG_SEARCH and master.value < followed[1]
            if is_due and master.point is not None:
                followed = master.nodes, master.value
                self.descend(*self._choice(problem, master.point))

        master.report = report
        try:
            search(master)
        finally:
            pass_on()
        is_new = master.point is not known and not run.is_closed
        return self._choice(problem, master.point) if is_new and master.point is not None else None

    def _choice(self, master: Problem, point: Floats) -> _Choice:
        limits = master.chances[: len(self._stages.limits)]
        return _Choice(point[: len(self._first)], [limit.given_up(point) for limit in limits])

    def descend(self, x: Floats, proposed: list[Bools] | None = None) -> bool:
        """Benders' method from ``x``. Returns whether it found a cut or a better point.

        It gives up the ``proposed`` scenarios until they have yielded a point or cannot, and else
        at each step those that suit its point.
        """
        run, before, held, last = self._run, self._run.value, math.inf, -math.inf
        self._radius = max(self._radius, 2 * np.abs(x - self._centre).max())
        has_cuts, given_up, rough = self._visit(x, proposed)
        inner = None if self._best is None else self._best.x
        while (step := self._step(x, proposed or given_up)) is not None:
            x, promise = step
            is_promising = promise < run.value - run.gap / 10
            is_damped = self._zigzags and is_promising and abs(promise - last) > run.gap / 10
            inner, last = x if inner is None else _DAMPING * inner + (1 - _DAMPING) * x, promise
            is_new, chosen, point = self._visit(inner if is_damped else x, proposed)
            has_moved = not all(map(np.array_equal, chosen, proposed or given_up))
            has_gained, given_up, has_cuts = self._offer(point, chosen), chosen, has_cuts or is_new
            if is_damped:
                continue
            is_held = np.abs(x - self._centre).max() >= self._radius * (1 - 1e-6)
            if is_held and not is_new and promise < held - run.gap:
                held = promise
                self._widen()
            elif has_gained and has_moved and not self._has_boxes:
                proposed = None
            elif has_gained and self._has_boxes and proposed is None:
                proposed = chosen  # boxes find better scenarios sooner than these small steps
            elif not is_new or promise >= run.value - run.gap / 10:
                break
        if run.problem.value(rough) < run.value - run.gap / 100:
            self._offer(rough, None)  # only now, as it keeps no room to the limits
        return has_cuts or run.value < before

    def _visit(self, x: Floats, proposed: list[Bools] | None) -> tuple[bool, list[Bools], Floats]:
        """Solve the blocks: whether that gave cuts, the scenarios to give up, and the point."""
        self._visits += 1
        if self._visits > _MOST_VISITS:
            raise Undecided
        reply = self._second.reply(x)
        limits = [limit for limit, _ in self._stages.limits]
        given_up = list(map(_given_up, limits, reply.keeping))
        if proposed is not None:
            given_up = list(map(_cheaper, given_up, proposed, reply.keeping))
        is_new = self._master.add(x, reply)
        if self._master.is_wide:
            self._sketch = self._sketch or Sketch(self._stages, self._goal)
            self._sketch.add(x, reply)
        return is_new, given_up, self._second.point(x, reply, given_up)

    def _offer(self, point: Floats, given_up: list[Bools] | None) -> bool:
        if not self._run.offer(point):
            return False
        given_up = given_up or [limit.given_up(point) for limit, _ in self._stages.limits]
        self._best = _Choice(point[self._first], given_up)
        return True

    def _step(self, x: Floats, given_up: list[Bools]) -> tuple[Floats, float] | None:
        """The master's best first stage for these scenarios, and the value that it promises.

        Whole numbers stay as they are once the search has begun; before, they are relaxed.
        """
        problem = self._boxed(self._master.problem())
        self._has_boxes = cells.suits(problem)
        if self._steps is None or self._steps.width != problem.width:
            self._steps = Steps(self._run, problem, int((self._stages.row_blocks == FIRST).sum()))
        at, whole = np.pad(x, (0, problem.width - len(x))), problem.integer
        if self._visits > 1 and np.abs(at - np.round(at))[whole].max(initial=0.0) <= INTEGRALITY:
            problem.lower[whole] = problem.upper[whole] = np.round(at[whole])
        others = [limit.given_up(at) for limit in problem.chances[len(given_up) :]]
        step = self._steps.solve(problem, given_up + others)
        return None if step is None else (step[0][: len(x)], step[1] * self._master.unit)

    def _boxed(self, problem: Problem) -> Problem:
        lower, upper, count = problem.lower.copy(), problem.upper.copy(), len(self._first)
        is_whole = problem.integer[:count] & np.isfinite(upper - lower)[:count]
        radius = np.where(is_whole, np.inf, self._radius)
        lower[:count] = np.maximum(lower[:count], self._centre - radius)
        upper[:count] = np.minimum(upper[:count], self._centre + radius)
        return replace(problem, lower=lower, upper=upper)

    def _widen(self) -> None:
        self._radius *= _WIDER
        if self._radius > _LAST_RADIUS:
            raise Undecided


def _given_up(limit: ChanceLimit, keeping: Keeping) -> Bools:
    """First the scenarios that cannot be kept, then those that cost most, then the nearest."""
    prices = keeping.extra / limit.weights
    scores = np.where(prices > 0, -prices / (1 + prices), np.maximum(keeping.margins, 0.0))
    scores = np.where(keeping.margins < -2 * SUBSOLVER, keeping.margins - 1, scores)
    chosen = np.zeros(len(scores), dtype=bool)
    chosen[limit.lowest(scores)] = True
    return chosen


def _cheaper(greedy: Bools, proposed: Bools, keeping: Keeping) -> Bools:
    """With unequal weights, the master may pack the budget better."""
    is_possible = (keeping.margins[~proposed] >= -2 * SUBSOLVER).all()
    return proposed if is_possible and keeping.extra @ proposed > keeping.extra @ greedy else greedy


def _search_locally(master: Run, effort: float) -> None:
    if cells.suits(master.problem) and cells.solve(master, _FEW_CELLS * effort):
        return
    master.starts = [] if master.point is None else [master.point]
    local.solve(master, "auto", effort)


def _search_globally(master: Run) -> None:
    if not (cells.suits(master.problem) and cells.solve(master)):
        master.starts = [] if master.point is None else [master.point]
        choice.solve_part(master)

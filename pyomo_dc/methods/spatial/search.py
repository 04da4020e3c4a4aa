"""The best-first search over boxes, which hands stretches of it to the compiled kernel."""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods import local, tree
from pyomo_dc.methods.parallel import Pool
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.spatial.axes import box_axes
from pyomo_dc.methods.spatial.leaves import solve_leaf
from pyomo_dc.methods.spatial.points import Points
from pyomo_dc.methods.spatial.region import Empty, Region
from pyomo_dc.methods.spatial.rows import KnownRows
from pyomo_dc.methods.spatial.space import Planes, Scenarios, Space
from pyomo_dc.methods.spatial.stack import Ending, Node, Table
from pyomo_dc.methods.spatial.tasks import Effort, Findings, explore
from pyomo_dc.methods.spatial.waiting import Waiting
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Status

# Work is counted in units of about a nanosecond.
_FIRST_WORK = 5_000_000
_LOCAL_WORK = 50_000_000
_REMOTE_WORK = 500_000_000
_PATIENCE = 20_000_000
_MOST_PATIENCE = 300_000_000
_HARD = 1_000_000_000  # a tree that takes this much is worth a longer local search
_BATCH = 64  # boxes a task
_BROAD_EVERY = 3  # such tasks share their work among all their boxes, which raises the bound
_FEW_SCENARIOS = 14
_ENOUGH_NODES = 1024
_NEW_START = 0.02  # the share of the gap that a new incumbent must close


class _Task(NamedTuple):
    number: int
    bound: float
    table: Table


def solve(run: Run, space: Space) -> None:
    """Search to the end. A much better incumbent starts a new tree, whose axes suit it."""
    points = Points(run)
    if run.point is None:
        points.try_like(space.frame.origin)
    limits, rows = space.limits(), KnownRows(space, _anchor(run, space))
    try:
        while not run.is_closed and Tree(run, space, limits, rows, points).grow():
            pass
    except Empty:
        run.prove(run.cutoff)


def _anchor(run: Run, space: Space) -> Floats:
    x = space.frame.origin if run.point is None else np.append(run.point, 0.0)
    return space.frame.coordinates(x)


class Tree:
    """The boxes that wait and those that tasks hold. Boxes bound ``axes @ z``.

    Results are taken in the order in which the tasks were given out, so a run repeats exactly.
    """

    def __init__(
        self, run: Run, space: Space, limits: list[Scenarios], rows: KnownRows, points: Points
    ) -> None:
        self._run, self._space, self._rows, self._points = run, space, rows, points
        self._region = Region(space, run.cutoff, run.settings.subsolver, run.clock)
        anchor, level = _anchor(run, space), 0.0 if run.point is None else run.cutoff
        run.prove(min(self._region.least(0 * anchor, 1.0), run.cutoff))
        rows.learn(anchor, run.cutoff, self._region)
        self._axes = box_axes(rows.planes, limits, anchor, level)
        self._edges = np.linalg.inv(self._axes).astype(float)
        self._root = self._region.box(self._axes)
        turned = (limit._replace(margins=limit.margins.along(self._edges)) for limit in limits)
        turned = (limit.within(self._root) for limit in turned)
        self._limits = [limit for limit in turned if limit.weights.sum() > limit.budget]
        self._first_value, self._is_outdated = run.value, False
        self._numbers, self._editions = itertools.count(1), itertools.count(1)
        self._table = self._tabulate()
        self._waiting, self._spent = Waiting(), 0
        self._tasks: deque[_Task] = deque()
        self._finished: dict[int, Findings] = {}
        self._floor = math.inf  # the least bound of the leaves
        scenarios = sum(len(limit.weights) for limit in run.problem.chances)
        is_small = scenarios <= _FEW_SCENARIOS
        self._most_nodes = max(2**scenarios, _ENOUGH_NODES) if is_small else math.inf
        self._effort = Effort(_FIRST_WORK, few=2 * len(anchor) + 6, patience=_PATIENCE)

    def grow(self) -> bool:
        """Search until no box is left. True if it stopped early, for the sake of a new tree."""
        run = self._run
        self._waiting.push([Node(run.bound, self._root)])
        with Pool[Findings](run.settings, run.clock) as pool:
            while (self._waiting or self._tasks) and not (run.is_closed or self._is_outdated):
                run.clock.check()
                self._give_out(pool)
                if self._tasks:
                    self._take_in(*self._next_result(pool))
                if self._spent >= _HARD and self._points.may_search:
                    self._search_locally()
                if run.nodes >= self._most_nodes:
                    self._finish_root()
                held = (task.bound for task in self._tasks)
                run.prove(min(self._floor, run.cutoff, self._waiting.bound, *held))
        return self._is_outdated

    def _give_out(self, pool: Pool[Findings]) -> None:
        run = self._run
        wanted = 1 if pool.capacity == 1 else 2 * pool.capacity
        most = _LOCAL_WORK if run.settings.executor is None else _REMOTE_WORK
        while self._waiting and len(self._tasks) < wanted:
            share = math.ceil(len(self._waiting) / (wanted - len(self._tasks)))
            if nodes := self._waiting.take(min(share, _BATCH), run.cutoff):
                task = _Task(next(self._numbers), min(node.bound for node in nodes), self._table)
                self._tasks.append(task)
                is_broad = task.number % _BROAD_EVERY == 0 and not self._waiting.is_long
                effort = self._effort._replace(is_broad=is_broad)
                pool.submit(task.number, explore, self._table, nodes, effort, run.clock)
                self._spent += effort.work
                self._effort = effort._replace(work=min(effort.work * 3 // 2, most))

    def _next_result(self, pool: Pool[Findings]) -> tuple[Table, Findings]:
        while self._tasks[0].number not in self._finished:
            number, findings = pool.collect()
            self._finished[number] = findings
        task = self._tasks.popleft()
        return task.table, self._finished.pop(task.number)

    def _take_in(self, table: Table, findings: Findings) -> None:
        self._run.nodes += findings.nodes
        left = findings.left
        if findings.ending is Ending.LEAF:
            if findings.hint is not None:
                self._examine(findings.hint, is_promising=True)
            if self._table is table:  # else what was learnt may be enough to rule it out
                self._finish(left.pop(0))
        elif findings.ending is Ending.CANDIDATE:
            self._examine(left[0].box.mean(axis=0), is_promising=True)
            if self._table is table:  # it taught nothing, and must not be found again
                left[0] = left[0]._replace(seeks_candidates=False)
        elif findings.hint is not None:
            self._examine(findings.hint, self._points.is_due())
        self._waiting.push(left)

    def _examine(self, centre: Floats, is_promising: bool) -> None:
        """Turn a box's centre into a better incumbent, or else into a cut."""
        z = self._edges @ centre
        if is_promising and self._improves(self._space.frame.point(z)):
            z = _anchor(self._run, self._space)
        if self._rows.learn(z, self._run.cutoff, self._region):
            self._table = self._tabulate()
            self._effort = self._effort._replace(work=max(self._effort.work // 2, _FIRST_WORK))

    def _improves(self, x: Floats) -> bool:
        if not self._points.try_like(x):
            return False
        self._follow_incumbent()
        return True

    def _search_locally(self) -> None:
        self._points.may_search, before = False, self._run.value
        local.find_incumbent(self._run, effort=0.5)
        if self._run.value < before:
            self._follow_incumbent()

    def _follow_incumbent(self) -> None:
        run = self._run
        self._is_outdated = self._first_value - run.value >= _NEW_START * (run.value - run.bound)
        self._table = self._tabulate()

    def _finish(self, leaf: Node) -> None:
        """Solve a leaf, and make the next ones rarer and as large, so that a ridge of ties ends."""
        run, effort = self._run, self._effort
        if leaf.bound >= run.cutoff:
            return
        size = len(self._table.offset if leaf.memory is None else leaf.memory.rows)
        self._effort = effort._replace(
            few=effort.few if size <= effort.few else size * 5 // 4,
            patience=min(effort.patience * 5 // 4, _MOST_PATIENCE),
        )
        solution = solve_leaf(run, self._space, self._axes, self._limits, leaf)
        run.nodes += solution.nodes
        if solution.status is Status.UNBOUNDED:
            self._examine(leaf.box.mean(axis=0), is_promising=True)
        if solution.x is not None:
            self._improves(solution.x)
            if run.offer(solution.x[: run.problem.width]):  # it keeps no room from the limits
                self._follow_incumbent()
        self._floor = min(self._floor, max(solution.bound, leaf.bound))

    def _finish_root(self) -> None:
        """With more boxes than there are ways to give up scenarios, the tree tries those ways."""
        self._most_nodes = math.inf
        self._run.log("the tree takes over from the boxes")
        tree.solve(self._run)

    def _tabulate(self) -> Table:
        """The rows at the cutoff, or without an incumbent at a level where it restricts nothing."""
        level, rows = self._run.cutoff, self._rows.planes.along(self._edges)
        parts = [limit.margins for limit in self._limits]
        edition = next(self._editions) if any(part.rates.any() for part in parts) else 0
        if level == math.inf:
            moving = Planes.stack([part.take(part.rates > 0) for part in [rows, *parts]])
            level = 1 + (-moving.ranges(self._root)[0] / moving.rates).max(initial=0.0)
        return Table.of(self._limits, rows, self._root, level, edition)

"""The best-first search over boxes, which hands stretches of it to the compiled kernel."""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyomo_dc.algorithms.bnb.spatial.axes import box_axes
from pyomo_dc.algorithms.bnb.spatial.leaves import solve_leaf
from pyomo_dc.algorithms.bnb.spatial.points import Points
from pyomo_dc.algorithms.bnb.spatial.region import Empty, Region
from pyomo_dc.algorithms.bnb.spatial.space import Planes, Scenarios, Space
from pyomo_dc.algorithms.bnb.spatial.stack import Ending, Node, Table
from pyomo_dc.algorithms.bnb.spatial.tasks import Effort, Findings, explore
from pyomo_dc.algorithms.bnb.spatial.waiting import Waiting
from pyomo_dc.algorithms.parallel import Pool
from pyomo_dc.algorithms.run import Run
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Status

# Work is counted in units of about a nanosecond.
_FIRST_WORK = 5_000_000
_LOCAL_WORK = 50_000_000
_REMOTE_WORK = 500_000_000
_PATIENCE = 20_000_000
_MOST_PATIENCE = 300_000_000
_BATCH = 64  # boxes a task
_NEW_START = 0.1  # the share of the gap that a new incumbent must close


class _Task(NamedTuple):
    number: int
    bound: float
    table: Table


def search(run: Run, space: Space) -> None:
    """Search to the end. A much better incumbent starts a new tree, whose axes suit it."""
    points = Points(run)
    if run.point is None:
        points.try_like(space.frame.origin)
    limits = space.limits()
    while not run.is_closed:
        try:
            tree = Tree(run, space, limits, points)
        except Empty:
            run.prove(run.cutoff)
            return
        tree.grow()
        if not tree.is_outdated:
            return
        space = space._replace(rows=tree.rows)


class Tree:
    """The boxes that wait, those that tasks hold, and the rows known so far.

    Results are taken in the order in which the tasks were given out, so a run repeats exactly.

    Attributes
    ----------
    rows
        The rows that must hold, the cuts among them, as functions of the space's coordinates.
    is_outdated
        The incumbent has become much better than the one for which the axes were chosen.
    """

    def __init__(self, run: Run, space: Space, limits: list[Scenarios], points: Points) -> None:
        self._run, self._space, self._points = run, space, points
        self.rows, self.is_outdated = space.rows, False
        self._region = Region(space, run.cutoff, run.settings.subsolver, run.clock)
        dimension = space.frame.dimension
        run.prove(min(self._region.least(np.zeros(dimension), 1.0), run.cutoff))
        anchor, level = np.zeros(dimension), 0.0
        if run.point is not None:
            anchor, level = space.frame.coordinates(np.append(run.point, 0.0)), run.cutoff
        self._axes = box_axes(space.rows, limits, anchor, level)
        self._edges = np.linalg.inv(self._axes)
        self._limits = [c._replace(margins=c.margins.along(self._edges)) for c in limits]
        self._root = self._region.box(self._axes)
        self._first_value = run.value
        self._numbers = itertools.count()
        self._table = self._tabulate()
        self._waiting = Waiting()
        self._tasks: deque[_Task] = deque()
        self._finished: dict[int, Findings] = {}
        self._floor = math.inf  # the least bound of the leaves
        self._effort = Effort(_FIRST_WORK, 2 * dimension + 6, _PATIENCE)

    def grow(self) -> None:
        """Search until no box is left, or the tree is outdated."""
        run = self._run
        self._waiting.push([Node(run.bound, self._root)])
        with Pool[Findings](run.settings, run.clock) as pool:
            while (self._waiting or self._tasks) and not (run.is_closed or self.is_outdated):
                run.clock.check()
                self._give_out(pool)
                if self._tasks:
                    self._take_in(*self._next_result(pool))
                held = (task.bound for task in self._tasks)
                run.prove(min(self._floor, run.cutoff, self._waiting.bound, *held))

    def _give_out(self, pool: Pool[Findings]) -> None:
        run = self._run
        wanted = 1 if pool.capacity == 1 else 2 * pool.capacity
        most = _LOCAL_WORK if run.settings.executor is None else _REMOTE_WORK
        while self._waiting and len(self._tasks) < wanted:
            share = math.ceil(len(self._waiting) / (wanted - len(self._tasks)))
            if nodes := self._waiting.take(min(share, _BATCH), run.cutoff):
                task = _Task(next(self._numbers), min(node.bound for node in nodes), self._table)
                self._tasks.append(task)
                pool.submit(task.number, explore, self._table, nodes, self._effort, run.clock)
                self._effort = self._effort._replace(work=min(self._effort.work * 3 // 2, most))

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
            self._finish(left.pop(0))
        elif findings.ending is Ending.CANDIDATE:
            self._examine(self._edges @ left[0].box.mean(axis=0))
            if self._table is table:  # it taught nothing, and must not be found again
                left[0] = left[0]._replace(seeks_candidates=False)
        elif findings.hint is not None and (self._space.hides or self._points.is_due()):
            self._examine(self._edges @ findings.hint)
        self._waiting.push(left)

    def _examine(self, z: Floats) -> None:
        """Turn a promising point into a better incumbent, or else into a cut."""
        if self._improves(self._space.frame.point(z)) or not self._space.hides:
            return
        if (cut := self._region.cut(z, self._run.cutoff)) is not None:
            self.rows = Planes.stack([self.rows, cut])
            self._table = self._tabulate()

    def _improves(self, x: Floats) -> bool:
        run = self._run
        if not self._points.try_like(x):
            return False
        gained = self._first_value - run.value
        self.is_outdated = gained >= _NEW_START * (run.value - run.bound)
        self._table = self._tabulate()
        return True

    def _finish(self, leaf: Node) -> None:
        """Solve a leaf, and make the next ones rarer and as large, so that a ridge of ties ends."""
        run = self._run
        if leaf.bound >= run.cutoff:
            return
        work, few, patience = self._effort
        size = len(self._table.offset if leaf.memory is None else leaf.memory.rows)
        few = few if size <= few else size * 5 // 4
        self._effort = Effort(work, few, min(patience * 5 // 4, _MOST_PATIENCE))
        solution = solve_leaf(run, self._space, self._axes, self._limits, leaf)
        run.nodes += solution.nodes
        if solution.status is Status.UNBOUNDED:
            self._improves(self._space.frame.point(self._edges @ leaf.box.mean(axis=0)))
        if solution.x is not None:
            self._improves(solution.x)
        if solution.status is not Status.INFEASIBLE:
            self._floor = min(self._floor, max(solution.bound, leaf.bound))

    def _tabulate(self) -> Table:
        """The rows at the cutoff, or without an incumbent at a level where it restricts nothing."""
        level, rows = self._run.cutoff, self.rows.along(self._edges)
        parts = [limit.margins for limit in self._limits]
        edition = next(self._numbers) if any(part.rates.any() for part in parts) else 0
        if level == math.inf:
            moving = Planes.stack([part.take(part.rates > 0) for part in [rows, *parts]])
            lowest = moving.offset + (moving.slopes * self._root[:, None]).min(axis=0).sum(axis=1)
            level = 1 + (-lowest / moving.rates).max(initial=0.0)
        return Table.of(self._limits, rows, level, edition)

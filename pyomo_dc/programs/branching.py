"""A plain branch and bound on checked LPs, in which whole numbers are exactly whole.

It decides the smallest programs, and those that a subsolver's own search is not trusted with.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.problem import Floats
from pyomo_dc.problem.tolerances import INTEGRALITY, SMALLEST_GAP
from pyomo_dc.programs.checked import Checked
from pyomo_dc.subsolvers import MipControl, Solution, Status, Stopped

_MOST_NUMBERS = 50_000_000  # in all open nodes together
_LARGEST = 2.0**53  # beyond this, floats skip whole numbers


class _Node(NamedTuple):
    bound: float
    order: int
    ends: Floats  # the lower and the upper bounds of the integer columns


class Branching:
    """Dives from the open node of least bound. It can be continued.

    Attributes
    ----------
    x, value
        The best point, which is checked.
    root
        The solution without integers.
    """

    def __init__(self, program: Checked, control: MipControl) -> None:
        self._program, self._control = program, control
        self._whole = whole = np.flatnonzero(program.integer)
        self._ends = np.array([program.lower[whole], program.upper[whole]])
        ends = np.array([np.ceil(self._ends[0] - 1e-9), np.floor(self._ends[1] + 1e-9)]) + 0.0
        self._open = [] if (ends[0] > ends[1]).any() else [_Node(-math.inf, 0, ends)]
        self._orders, self._floor = itertools.count(-1, -1), math.inf
        _, columns, values = program.entries
        weights = np.abs(program.cost)
        np.maximum.at(weights, columns, np.abs(values))
        self._weights = weights[whole] + 1e-300
        self._settings = MipControl(rel_gap=min(control.rel_gap, 1e-6))
        self.x: Floats | None = None
        self.value, self.nodes, self.root = math.inf, 0, Solution(Status.UNCLEAR)

    @property
    def gap(self) -> float:
        """How far the bound may stay below the best point."""
        if self.x is None:
            return 0.0
        control, size = self._control, float(np.abs(self._program.cost) @ np.abs(self.x))
        relative = control.rel_gap * abs(self.value) if self.value else 0.0
        return max(control.abs_gap, relative, SMALLEST_GAP / 2 * max(size, 1.0))

    @property
    def cutoff(self) -> float:
        """Only points below this matter."""
        return min(self.value - self.gap, self._control.cutoff)

    @property
    def bound(self) -> float:
        """No point is below this."""
        least = self._open[0].bound if self._open else math.inf
        return min(least, self._floor, self.value, self._control.cutoff)

    @property
    def is_done(self) -> bool:
        """Whether no open node matters."""
        is_unbounded = self.root.status is Status.UNBOUNDED
        return is_unbounded or not self._open or self._open[0].bound >= self.cutoff

    def solution(self) -> Solution:
        """What stands at present."""
        if self.root.status is Status.UNBOUNDED:
            return self.root
        x = self.x if self.value <= self._control.cutoff else None
        status = Status.LIMIT
        if self.is_done:
            is_empty = self.bound >= self._control.cutoff
            status = Status.INFEASIBLE if is_empty else Status.UNCLEAR
            status = status if x is None else Status.OPTIMAL
        return Solution(
            status, x, math.inf if x is None else self.value, self.bound, None, self.nodes
        )

    def explore(self, nodes: float) -> None:
        """Search until so many nodes have been solved in all. Raises `Stopped`."""
        nodes = min(nodes, self._control.node_limit or math.inf)
        with self._continuous():
            node, depth = None, 0
            try:
                while self.nodes < nodes and (node is not None or not self.is_done):
                    if node is None:
                        self._report()
                        node, depth = heapq.heappop(self._open), 0
                    children = self._children(node)
                    node, depth = None, depth + 1
                    if children and depth < 2 * len(self._whole) + 10:
                        node = children.pop(0)
                    for child in children:
                        heapq.heappush(self._open, child)
                    if len(self._open) * (self._ends.size + 40) > _MOST_NUMBERS:
                        self._floor, self._open = self.bound, []
            finally:
                if node is not None:
                    heapq.heappush(self._open, node)

    def offer(self, x: Floats) -> None:
        """Keep the best point that has the integers of ``x``, if it is a gain."""
        with self._continuous():
            self._settle(x)

    def relaxed(self, cost: Floats) -> Solution:
        """The least of another cost without integers, which takes the place of the program's."""
        self._program.set_cost(cost, 0.0)
        with self._continuous():
            return self._solve(self._ends, self._settings)

    @contextmanager
    def _continuous(self) -> Iterator[None]:
        program = self._program
        program.subsolver.set_integer(np.zeros_like(program.integer))
        try:
            yield
        finally:
            program.set_column_bounds(self._whole, *self._ends)
            program.subsolver.set_integer(program.integer)

    def _report(self) -> None:
        if self._control.progress is not None and self.bound > -math.inf:
            self._control.progress(self.nodes, self.bound)

    def _solve(self, ends: Floats, control: MipControl) -> Solution:
        program = self._program
        program.set_column_bounds(self._whole, *ends)
        solution = program.proven(program.claim(control), control)
        if solution.status is Status.LIMIT:
            raise Stopped
        return program.refined() if solution.status is Status.UNBOUNDED else solution

    def _children(self, node: _Node) -> list[_Node]:
        """Solve a node, and return what remains of it, the more promising part first."""
        solution, bound = Solution(Status.UNCLEAR), node.bound
        if bound < self.cutoff:
            solution = self._solve(node.ends, self._settings)
            self.root = self.root if self.nodes else solution
            self.nodes, bound = self.nodes + 1, max(bound, solution.bound)
        if solution.x is None or bound >= self.cutoff:
            self._floor = min(self._floor, bound)
            return []
        values = np.clip(solution.x[self._whole], *node.ends)
        fractions = np.abs(values - np.round(values))
        is_free = (node.ends[0] < node.ends[1]) & (np.abs(values) < _LARGEST)
        if (fractions <= INTEGRALITY + 1e-13 * np.abs(values)).all():
            x = solution.x.copy()
            x[self._whole] = values
            fixed = self._settle(x)
            bound = bound if (node.ends[0] < node.ends[1]).any() else max(bound, fixed)
        if bound >= self.cutoff or not is_free.any():
            self._floor = min(self._floor, bound)
            return []
        place = int(((fractions if fractions.any() else is_free) * self._weights).argmax())
        return [
            _Node(bound, next(self._orders), ends)
            for ends in _split(node.ends, place, values[place])
        ]

    def _settle(self, x: Floats) -> float:
        """Round a point and keep it, mended if need be. Return a bound for its integers, if any."""
        program, whole = self._program, np.round(x[self._whole]) + 0.0
        program.set_column_bounds(self._whole, *self._ends)
        x, bound = np.clip(x, program.lower, program.upper), -math.inf
        x[self._whole] = whole = np.clip(whole, *self._ends)
        if not program.holds(x):
            fixed = self._solve(np.array([whole, whole]), replace(self._settings, rel_gap=1e-9))
            if fixed.x is not None and not program.holds(fixed.x):
                fixed = program.refined()
            if fixed.x is None:
                return fixed.bound
            x, bound = np.clip(fixed.x, program.lower, program.upper), fixed.bound
        value = float(program.cost @ x + program.constant)
        if value < self.value:
            self.x, self.value = x, value
        return bound


def _split(ends: Floats, place: int, value: float) -> list[Floats]:
    """The parts on both sides of a value, the nearer first; a whole value is a part of its own."""
    below, (least, most) = math.floor(value), ends[:, place]
    ranges = [(least, below), (below + 1, most)][:: 1 if value - below < 0.5 else -1]
    if value == below:
        ranges = [(value, value), (least, value - 1), (value + 1, most)]
    parts = []
    for low, high in ranges:
        if low <= high:
            parts.append(ends.copy())
            parts[-1][:, place] = low, high
    return parts

"""The state that every method shares: settings, incumbent, bound and history."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.tolerances import SMALLEST_GAP
from pyomo_dc.subsolvers import Clock, Factory, factory

_REPORT_EVERY = 1.0
_USUAL_SIZE = 2.0


class Unbounded(Exception):
    """A method has proven that feasible points get better without end."""


@dataclass(frozen=True)
class Settings:
    """The options as the algorithms see them; ``abs_gap`` is in the scaled problem's units.

    ``subsolver`` solves linear programs. ``local``, if set, takes its place in local methods, and
    ``nonlinear`` in the last polish of a point. ``tuning`` holds the options of single methods.
    ``kernels`` says whether small dense subproblems may run on our own kernels.
    """

    subsolver: Factory = field(default_factory=lambda: factory("highs"))
    local: Factory | None = None
    nonlinear: Factory | None = None
    rel_gap: float = 1e-6
    abs_gap: float = SMALLEST_GAP
    seed: int = 0
    threads: int = 1
    executor: Executor | None = None
    kernels: bool = True
    tuning: dict[str, Any] = field(default_factory=dict)


class Progress(NamedTuple):
    """A line of the log, in the scaled problem's units."""

    seconds: float
    nodes: int
    bound: float
    value: float
    note: str = ""


Report = Callable[[Progress], None]


@dataclass
class Run:
    """One solve of a lowered, scaled problem.

    A method calls `offer` with points and `prove` with bounds, adds to ``nodes``, and returns when
    it can do no more. The status follows from what stands here at the end: a ``bound`` of infinity
    means infeasible. `Stopped` or `KeyboardInterrupt` may end a method anywhere, so what it has
    reported must be valid at every moment.

    Attributes
    ----------
    point, value
        The incumbent and its objective.
    bound
        No feasible point has a lower objective.
    starts
        Points to start from; they need not be feasible.
    nearest
        While there is no incumbent, a point that meets the convex part and comes nearest the rest.
    exhausted
        A local method ran out of iterations before it converged.
    """

    problem: Problem
    settings: Settings = field(default_factory=Settings)
    clock: Clock = field(default_factory=Clock)
    report: Report = lambda progress: None
    starts: list[Floats] = field(default_factory=list)
    point: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    nearest: Floats | None = None
    exhausted: bool = False
    _reported: float = 0.0
    _size: float = 1.0  # of the incumbent's terms in the objective, if that is more
    _nearest_violation: float = math.inf

    @property
    def gap(self) -> float:
        """How far the bound may stay below the incumbent."""
        relative = self.settings.rel_gap * abs(self.value) if self.point is not None else 0.0
        return max(relative, self.settings.abs_gap, SMALLEST_GAP * self._size)

    @property
    def cutoff(self) -> float:
        """Only points below this still matter. Proving that there are none closes the gap."""
        return self.value - 0.98 * self.gap  # the rest pays for the final polish of the point

    @property
    def is_closed(self) -> bool:
        """Whether the incumbent is proven optimal, or the problem infeasible."""
        return self.bound >= self.value - self.gap

    @property
    def local_subsolver(self) -> Factory:
        """The subsolver of local methods."""
        return self.settings.local or self.settings.subsolver

    def offer(self, x: Floats) -> bool:
        """Make ``x`` the incumbent if it is better and, by the exact measures, feasible."""
        value = self.problem.value(x)
        if not value < self.value - 1e-13 * max(abs(value), 1):
            return False
        x = np.where(self.problem.integer, np.round(x), x)
        if not self.problem.is_feasible(x):
            self._note_miss(x)
            return False
        self.point, self.value = x, self.problem.value(x)
        self._size = max(float(np.abs(self.problem.cost) @ np.abs(x)) / _USUAL_SIZE, 1.0)
        self.log()
        return True

    def prove(self, bound: float) -> None:
        """Record that no feasible point is below ``min(bound, value)``."""
        self.bound = max(self.bound, min(bound, self.value))
        if self.clock.elapsed() - self._reported >= _REPORT_EVERY:
            self.log()

    def log(self, note: str = "") -> None:
        """Add a line to the history."""
        self._reported = self.clock.elapsed()
        bound = min(self.bound, self.value)
        self.report(Progress(self._reported, self.nodes, bound, self.value, note))

    def _note_miss(self, x: Floats) -> None:
        if self.point is None and self.problem.linear_violation(x) < 1e-6:
            limits = self.problem.chances + self.problem.hypographs + self.problem.convex
            violation = sum(limit.violation(x) for limit in limits)
            if violation < self._nearest_violation:
                self.nearest, self._nearest_violation = x, violation

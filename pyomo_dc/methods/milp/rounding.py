"""Feasible points from solutions of the relaxation."""

import math
from functools import cached_property

from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.subsolvers import Clock

_PENALTY = 1e3
_MOST_STEPS = 8


class Rounding:
    """Offers points to a run, each solved anew with its given-up scenarios and integers fixed."""

    def __init__(self, run: Run, clock: Clock | None = None) -> None:
        self._run, self._clock = run, clock or run.clock
        #: The work of `descend` so far.
        self.work = 0.0

    @cached_property
    def _restriction(self) -> Restriction:
        return Restriction(self._run.problem, self._run.settings.subsolver, self._clock)

    def settle(self, x: Floats) -> None:
        """Offer the best point that makes the same choices as ``x``."""
        point = self._restriction.best_like(x[: self._run.problem.width])
        if point is not None:
            self._run.offer(point)

    def descend(self, x: Floats) -> None:
        """Give up the scenarios that are worst at ``x`` and solve, for as long as that gains."""
        problem, restriction = self._run.problem, self._restriction
        before, merit = restriction.program.work, math.inf
        restriction.set_penalty(_PENALTY)
        with restriction.program.continuous(fixed_at=x):
            for _ in range(_MOST_STEPS):
                restriction.give_up([limit.given_up(x) for limit in problem.chances])
                step = restriction.solve()
                if step.x is None or step.merit > merit - 1e-9:
                    break
                x, merit = step.x, step.merit
        if merit < self._run.value:
            self.settle(x)
        self.work += restriction.program.work - before + 500

"""Turning a promising point into an incumbent."""

import math
from functools import cached_property

import numpy as np

from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.methods.spatial.region import closed
from pyomo_dc.problem import Floats
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.subsolvers import Status

_MOST_STEPS = 30


class Points:
    """Offers a run the best points that give up the same scenarios as the points it is shown."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._failures = self._skipped = 0
        #: Whether the one longer local search is still to come.
        self.may_search: bool = run.settings.tuning.get("heuristics", True)

    @cached_property
    def _restriction(self) -> Restriction:
        run = self._run
        return Restriction(closed(run.problem), run.settings.subsolver, run.clock, math.inf)

    def is_due(self) -> bool:
        """Whether to try a mere guess now. The more tries fail in a row, the rarer they get."""
        self._skipped += 1
        return self._skipped > self._failures

    def try_like(self, x: Floats) -> bool:
        """Whether the incumbent got better. Only the order of the scenarios at ``x`` matters."""
        problem, before = self._run.problem, self._run.value
        last = math.inf
        for _ in range(_MOST_STEPS):
            self._restriction.give_up([limit.given_up(x) for limit in problem.chances])
            step = self._restriction.solve()
            if step.status is Status.UNBOUNDED:
                raise Unbounded
            if step.x is None or step.merit > last - 1e-12:
                break
            x, last = np.array(step.x[: problem.width]), step.merit
            self._run.offer(x)
        is_better = self._run.value < before
        self._failures, self._skipped = 0 if is_better else self._failures + 1, 0
        return is_better

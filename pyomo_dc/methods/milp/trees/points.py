"""Feasible points from the solutions of a tree's relaxations."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_dc.methods.local.descent import Descent, Failed, worst
from pyomo_dc.methods.local.walk import Walk
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats


class Points:
    """Offers points to a run, from one warm local search, if the run allows heuristics."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.is_allowed = run.settings.tuning.get("heuristics", True)

    def walk_from(self, x: Floats, scores: Sequence[Floats], work: float = 0.0) -> None:
        """Give up each limit's scenarios of lowest score, round the integers, and walk on."""
        if not self.is_allowed:
            return
        descent, limits = self._descent, self._run.problem.chances
        given_up = [worst(limit, some) for limit, some in zip(limits, scores, strict=True)]
        if self._run.problem.integer.any():
            descent.forget()
        with suppress(Failed), descent.restriction.program.continuous(fixed_at=x):
            state = self._walk.filled(descent.descend(descent.solve(given_up)), is_greedy=True)
            descent.until_feasible(self._walk.search(state, 1.0, descent.work + work))

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._run, subsolver=self._run.settings.subsolver)

    @cached_property
    def _walk(self) -> Walk:
        return Walk(self._descent, np.random.default_rng(self._run.settings.seed))

"""The descent for a model with integers of its own, where each restriction is a MILP."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.algorithms.dca.descent import Descent, Failed, State, solve_step
from pyomo_dc.problem import Bools
from pyomo_dc.subsolvers import MipControl

_CONTROL = MipControl(rel_gap=1e-5, node_limit=300)
_ALL_ROWS = 500  # up to so many scenario rows go in at once, since each round costs a MILP
_NEAR = 4  # scenarios that count as binding where whole numbers leave all of them slack


class IntegerDescent(Descent):
    """Solves a restriction with its integers, then with them fixed, which gives the duals."""

    def _solved(self, given_up: Sequence[Bools]) -> State:
        restriction = self.restriction
        for rows in restriction.limits:
            if len(rows.limit.margins) <= _ALL_ROWS:
                rows.add_all()
        try:
            whole = solve_step(restriction, _CONTROL)
        except Failed:  # perhaps the node limit came before the first point
            whole = solve_step(restriction, replace(_CONTROL, node_limit=None))
        assert whole.x is not None
        self.run.offer(whole.x[: self.problem.width])
        with restriction.program.continuous(fixed_at=whole.x):
            state = self._state(given_up, solve_step(restriction))
        for duals, margins, chosen in zip(state.duals, state.margins, given_up, strict=True):
            near = np.argsort(np.where(chosen, np.inf, margins))[: min(_NEAR, (~chosen).sum())]
            duals[near] += (duals.max() or 1.0) / (10 * np.arange(1, len(near) + 1))
        return state

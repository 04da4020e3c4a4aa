"""The method "auto" for a model with integers of its own.

Dives round the integers on warm LPs while the given-up scenarios adapt. The best result is then
improved by turns: a MILP chooses the integers for given scenarios, and a walk the scenarios for
given integers.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.local.descent import Descent, Failed, State, solve_step
from pyomo_dc.methods.local.multistart import WORK
from pyomo_dc.methods.local.starts import first_state, random_point
from pyomo_dc.methods.local.walk import Walk
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Bools, Floats
from pyomo_dc.subsolvers import MipControl

_CONTROL = MipControl(rel_gap=1e-5, node_limit=300, heuristics=False)
_MOST_DIVES = 40
_AGREEING = 6
_BATCHES = 20  # a dive rounds this share of the fractional columns at a time
_NEAR = 4  # scenarios that count as binding where whole numbers leave all of them slack


def solve(run: Run, relaxed: Floats, effort: float) -> None:
    """Dive, then alternate."""
    problem, random = run.problem, np.random.default_rng(run.settings.seed)
    with suppress(Unbounded):  # without the integers, which proves nothing
        _dive_often(run, relaxed, effort, random)
    points = [*run.starts, relaxed if run.point is None else run.point]
    if problem.hypographs:
        points += [random_point(problem, random) for _ in range(3)]
    descent, most_work = _MixedDescent(run), effort * WORK / 3
    with suppress(Failed):
        state = min((descent.from_point(x) for x in points), key=lambda state: state.merit)
        state = descent.until_feasible(state)
        while problem.chances and descent.work < most_work and not run.is_closed:
            start = state
            fixed = Descent(run, descent.restriction.penalty)
            with fixed.restriction.program.continuous(fixed_at=state.x):
                found = Walk(fixed, random).search(fixed.from_point(state.x), effort, most_work / 5)
            state = min(state, descent.from_point(found.x), key=lambda state: state.merit)
            state = Walk(descent, random).search(state, effort / 4, most_work)
            if not state.beats(start):
                break


def _dive_often(run: Run, relaxed: Floats, effort: float, random: np.random.Generator) -> None:
    descent, merits = Descent(run), list[float]()
    program, whole = descent.restriction.program, np.flatnonzero(run.problem.integer)
    for number in range(_MOST_DIVES):
        with suppress(Failed), program.continuous():
            descent.forget()
            walk = Walk(descent, random)
            state = _dived(
                descent, walk, first_state(descent, walk, relaxed, number, random), number, random
            )
            program.set_column_bounds(whole, np.round(state.x[whole]), np.round(state.x[whole]))
            descent.forget()
            state = descent.solve(state.given_up)
            if run.problem.chances:
                state = walk.search(state, effort / 2, descent.work + effort * WORK / 50)
            merits.append(state.merit)
        agreeing = np.isclose(merits, min(merits, default=0.0), rtol=1e-7).sum()
        if run.is_closed or descent.work > effort * WORK / 2 or agreeing >= _AGREEING * effort:
            return


def _dived(
    descent: Descent, walk: Walk, state: State, number: int, random: np.random.Generator
) -> State:
    """Round up the columns nearest to it, or down where that fails, until all are whole."""
    program, whole = descent.restriction.program, np.flatnonzero(descent.problem.integer)
    for _ in range(2 * len(whole) + 20):
        values = state.x[whole]
        fractions = np.where(np.abs(values - np.round(values)) > 1e-7, values % 1, 0.0)
        if not fractions.any():
            return state
        order = np.argsort(
            -fractions * (random.exponential(size=len(whole)) ** 0.5 if number else 1)
        )
        chosen = whole[order[: 1 + np.count_nonzero(fractions) // _BATCHES]]
        lower, upper, below = (
            program.lower[chosen],
            program.upper[chosen],
            np.floor(state.x[chosen]),
        )
        for ends in ((below + 1, upper), (lower, below)):
            program.set_column_bounds(chosen, *ends)
            descent.forget()
            with suppress(Failed):
                state = walk.filled(descent.descend(descent.solve(state.given_up)), is_greedy=True)
                break
        else:
            break
    raise Failed


class _MixedDescent(Descent):
    """Solves a restriction with its integers, then with them fixed, which gives the duals."""

    def _solved(self, given_up: Sequence[Bools]) -> State:
        restriction = self.restriction
        with restriction.program.continuous():  # scenario rows are cheaper to collect on LPs
            restriction.solve()
        try:
            whole = solve_step(restriction, _CONTROL)
        except Failed:  # perhaps the node limit came before the first point
            if self.run.point is not None:
                raise
            whole = solve_step(restriction, replace(_CONTROL, node_limit=None, heuristics=True))
        assert whole.x is not None
        self.run.offer(whole.x[: self.problem.width])
        with restriction.program.continuous(fixed_at=whole.x):
            state = self._state(given_up, solve_step(restriction))
        for duals, margins, chosen in zip(state.duals, state.margins, given_up, strict=True):
            near = np.argsort(np.where(chosen, np.inf, margins))[: min(_NEAR, (~chosen).sum())]
            duals[near] += (duals.max() or 1.0) / (10 * np.arange(1, len(near) + 1))
        return state

"""The DCA on the strong subproblem: give up the worst scenarios, take tangents, solve, repeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.algorithms.restriction import Restriction, Step, scores
from pyomo_dc.algorithms.run import Run, Unbounded
from pyomo_dc.problem import FEASIBILITY, Bools, ChanceLimit, Floats
from pyomo_dc.subsolvers import Status

MOST_STEPS = 500
HIGHEST_PENALTY = 1e7
_TIE = 1e-9
_STEPS_AT_ONE_PENALTY = 25


class State(NamedTuple):
    """A choice of scenarios with its solved restriction, and each scenario's score and dual."""

    given_up: Sequence[Bools]
    x: Floats
    merit: float
    violation: float
    scores: Sequence[Floats]
    duals: Sequence[Floats]

    def beats(self, other: "State") -> bool:
        """Whether its merit is lower by more than rounding."""
        return self.merit < other.merit - 1e-10 * max(abs(other.merit), 1)


class Failed(Exception):
    """A restriction had no solution, so this start leads nowhere."""


def usual_penalty(run: Run) -> float:
    """A price on violations that is nearly always high enough to be exact."""
    return 100.0 * max(float(np.abs(run.problem.cost).sum()), 1.0)


def worst(limit: ChanceLimit, scores: Floats) -> Bools:
    """The lowest scenarios within the budget; with a fallback, only those that prefer it."""
    chosen = np.zeros(len(scores), dtype=bool)
    chosen[limit.lowest(scores)] = True
    return chosen if limit.fallback is None else chosen & (scores < 0)


def solve_step(restriction: Restriction) -> Step:
    """Solve a restriction. One that is unbounded without any violation proves the problem so."""
    step = restriction.solve()
    while step.status is Status.UNBOUNDED:
        penalty, cost = restriction.penalty, restriction.program.cost[: restriction.problem.width]
        restriction.set_penalty(math.inf, cost)
        if restriction.solve().status is Status.UNBOUNDED:
            raise Unbounded
        restriction.set_penalty(min(10 * penalty, 10 * HIGHEST_PENALTY), cost)
        if penalty > HIGHEST_PENALTY:
            break
        step = restriction.solve()
    if step.x is None:
        raise Failed
    return step


class Descent:
    """One warm restriction. Every feasible point that it meets is offered to the run."""

    def __init__(self, run: Run, penalty: float | None = None) -> None:
        self.run, self.problem = run, run.problem
        penalty = penalty or usual_penalty(run)
        self.restriction = Restriction(run.problem, run.local_subsolver, run.clock, penalty)
        self.has_converged = True

    @property
    def work(self) -> float:
        """The effort so far."""
        return self.restriction.program.work

    def solve(self, given_up: Sequence[Bools], is_within_budget: bool = True) -> State:
        """Solve the restriction for a choice of scenarios."""
        restriction = self.restriction
        restriction.give_up(given_up)
        step = solve_step(restriction)
        assert step.x is not None
        if is_within_budget and (step.violation <= 1e3 * FEASIBILITY or self.run.point is None):
            self.run.offer(step.x[: self.problem.width])
        each = [rows.scores(step.x) for rows in restriction.limits]
        duals = [rows.duals() for rows in restriction.limits]
        return State(given_up, step.x, step.merit, step.violation, each, duals)

    def from_point(self, x: Floats) -> State:
        """Descend from any point, feasible or not."""
        self.restriction.linearise(x)
        chances = self.problem.chances
        return self.descend(self.solve([worst(limit, scores(limit, x)) for limit in chances]))

    def descend(self, state: State) -> State:
        """Repeat DCA steps until they gain nothing."""
        if self.problem.hypographs:
            return self._descend_with_tangents(state)
        for _ in range(MOST_STEPS):
            given_up = self._worst(state)
            if all((new == old).all() for new, old in zip(given_up, state.given_up, strict=True)):
                break
            following = self.solve(given_up)
            if not following.beats(state):
                break
            state = following
        return state

    def until_feasible(self, state: State) -> State:
        """Raise the penalty, and descend again, while a violation remains."""
        restriction = self.restriction
        while state.violation > FEASIBILITY / 10 and restriction.penalty < HIGHEST_PENALTY:
            restriction.set_penalty(10 * restriction.penalty)
            previous, state = state, self.descend(self.solve(state.given_up))
            if restriction.penalty > 1e4 and state.violation > 0.99 * previous.violation:
                break
        return state

    def _worst(self, state: State) -> list[Bools]:
        """Among tied scenarios the one whose row costs most changes sides: the hybrid choice."""
        parts = zip(self.problem.chances, state.scores, state.duals, state.given_up, strict=True)
        return [
            worst(limit, each + _TIE * (given_up - 0.5) * (duals / (duals.max() or 1.0) - 1e-3))
            for limit, each, duals, given_up in parts
        ]

    def _descend_with_tangents(self, state: State) -> State:
        """Tangents are taken ahead of the point while that pays, which shortens slow crawls."""
        previous, push, self.has_converged = state.x, 0.0, False
        for count in range(MOST_STEPS):
            self.restriction.linearise(self._ahead(state.x, previous, push))
            following = self.solve(self._worst(state))
            if following.merit < state.merit - 1e-11 * max(abs(state.merit), 1e-2):
                previous, state, push = state.x, following, min(0.3 + 0.8 * push, 1.2)
            elif push:
                push = 0.0
            else:
                state, self.has_converged = following, True
                break
            if count >= _STEPS_AT_ONE_PENALTY and state.violation > 1e-3:
                break
        return state

    def _ahead(self, x: Floats, previous: Floats, push: float) -> Floats:
        program = self.restriction.program
        return np.clip(x + push * (x - previous), program.lower, program.upper)

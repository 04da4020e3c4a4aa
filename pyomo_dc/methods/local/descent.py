"""The DCA on the strong subproblem: give up the worst scenarios, take tangents, solve, repeat."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import FEASIBILITY, Bools, ChanceLimit, Floats
from pyomo_dc.programs.restriction import DEFAULT_CONTROL, Restriction, Step, scores
from pyomo_dc.subsolvers import Factory, MipControl, Status

MOST_STEPS = 500
HIGHEST_PENALTY = 1e7
#: The least relative progress of a step with tangents: in a search, and for the final point.
COARSE, FINE = 1e-6, 1e-11
_FARTHEST_GUESS = 10.0
#: A given-up scenario whose margin is not below this can be taken back for free.
VIOLATED = -1e-9
_TIE = 1e-9
_REMEMBERED = 5_000_000  # numbers, in all remembered solutions together
_STEPS_AT_ONE_PENALTY = 25


class State(NamedTuple):
    """A choice of scenarios with its solved restriction, and how each scenario fares in it."""

    given_up: Sequence[Bools]
    x: Floats
    merit: float
    violation: float
    margins: Sequence[Floats]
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


def solve_step(restriction: Restriction, control: MipControl = DEFAULT_CONTROL) -> Step:
    """Solve a restriction. A ray within the budgets and without violation proves unboundedness."""
    step = restriction.solve(control)
    while step.status is Status.UNBOUNDED:
        penalty, cost = restriction.penalty, restriction.program.cost[: restriction.problem.width]
        restriction.set_penalty(math.inf, cost)
        is_open = restriction.solve().status is Status.UNBOUNDED
        is_within = all(r.limit.weights @ r.given_up <= r.limit.budget for r in restriction.limits)
        if is_open and is_within:
            raise Unbounded
        restriction.set_penalty(min(10 * penalty, 10 * HIGHEST_PENALTY), cost)
        if is_open or penalty > HIGHEST_PENALTY:
            break
        step = restriction.solve(control)
    if step.x is None:
        raise Failed
    return step


class Descent:
    """One warm restriction. Every feasible point that it meets is offered to the run."""

    def __init__(
        self, run: Run, penalty: float | None = None, subsolver: Factory | None = None
    ) -> None:
        self.run, self.problem = run, run.problem
        penalty, subsolver = penalty or usual_penalty(run), subsolver or run.local_subsolver
        self.restriction = Restriction(run.problem, subsolver, run.clock, penalty)
        self.has_converged = True
        self.precision = FINE
        # A search comes back to the same choices again and again. Tangents change the answer.
        size = self.problem.width + 3 * sum(len(limit.weights) for limit in self.problem.chances)
        self._capacity = 0 if self.problem.hypographs else _REMEMBERED // size
        self._known: dict[bytes, State] = {}

    @property
    def work(self) -> float:
        """The effort so far."""
        return self.restriction.program.work

    def solve(self, given_up: Sequence[Bools]) -> State:
        """Solve the restriction for a choice of scenarios, which may exceed the budgets."""
        key = b"".join([chosen.tobytes() for chosen in given_up]) if self._capacity else b""
        state = self._known.get(key)
        if state is None:
            self.restriction.give_up(given_up)
            state = self._solved(given_up)
            if len(self._known) < self._capacity:
                self._known[key] = state
        self.restriction.program.work += 120
        return state

    def _solved(self, given_up: Sequence[Bools]) -> State:
        return self._state(given_up, solve_step(self.restriction))

    def _state(self, given_up: Sequence[Bools], step: Step) -> State:
        x, limits = step.x, self.restriction.limits
        assert x is not None
        margins = [rows.margins(x) for rows in limits]
        if step.merit < self.run.value or self.run.point is None:
            parts = zip(self.problem.chances, given_up, margins, strict=True)
            is_within = all(c.weights @ (g & (m < VIOLATED)) <= c.budget for c, g, m in parts)
            if is_within and (step.violation <= 1e3 * FEASIBILITY or self.run.point is None):
                self.run.offer(x[: self.problem.width])
        each = [
            m if r.limit.guide is None else r.limit.guide(x)
            for r, m in zip(limits, margins, strict=True)
        ]
        return State(
            given_up, x, step.merit, step.violation, margins, each, [r.duals() for r in limits]
        )

    def forget(self) -> None:
        """Drop the remembered solutions, after a change to the restriction."""
        self._known.clear()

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
            self.forget()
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
        """Each tangent is taken where the last two steps suggest that the iteration will end.

        That is Anderson's acceleration. Any tangent gives a restriction, so it is safe; after a
        guess that does not pay, a plain step follows.
        """
        inputs = np.concatenate([graph.inputs.ravel() for graph in self.problem.hypographs])
        program, self.has_converged = self.restriction.program, False
        touch, previous = state.x, None
        for count in range(MOST_STEPS):
            self.restriction.linearise(touch)
            following = self.solve(self._worst(state))
            if following.merit > state.merit - self.precision * max(abs(state.merit), 1e-2):
                if touch is state.x:
                    self.has_converged = True
                    return following
                touch, previous = state.x, None
                continue
            move, touch = (following.x - touch)[inputs], following.x
            if previous is not None and (change := move - previous).any():
                ahead = np.clip(-(move @ change) / (change @ change), -0.5, _FARTHEST_GUESS)
                ahead = ahead if move @ move < previous @ previous else 1.0
                touch = np.clip(touch + ahead * (touch - state.x), program.lower, program.upper)
            state, previous = following, move
            if count >= _STEPS_AT_ONE_PENALTY and state.violation > 1e-3:
                break
        return state


def improve(run: Run, x: Floats) -> None:
    """A quick descent from ``x``, with its integers fixed. What it finds is offered to the run."""
    descent = Descent(run, subsolver=run.settings.subsolver)
    with suppress(Failed), descent.restriction.program.continuous(fixed_at=x):
        descent.until_feasible(descent.from_point(x))

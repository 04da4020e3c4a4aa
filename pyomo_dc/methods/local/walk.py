"""A search over the sets of given-up scenarios, guided by the duals.

A move gives up a few binding scenarios too many, takes back those that are then least violated,
and spends what budget is left. Worse moves are accepted at random, so the walk leaves a valley.
Where it runs in circles, a bold move takes back other scenarios than the least violated.
"""

import statistics
from collections import deque

import numpy as np

from pyomo_dc.methods.local.descent import VIOLATED, Descent, State
from pyomo_dc.problem import Bools, ChanceLimit, Floats, Ints

_REACH = 3.0  # scenarios that a move gives up, on average
_FILL = 1 / 3  # of the spare budget is spent before the duals are renewed
_BOLDNESS = 1.5  # the spread of the noise, in logarithms, on what a bold move takes back
_FADING = 0.97
_IGNORED = 0.5


class Walk:
    """Moves on one descent, with one stream of random numbers."""

    def __init__(self, descent: Descent, random: np.random.Generator) -> None:
        self._descent, self._random = descent, random
        self._limits = descent.problem.chances
        self._tried = [np.zeros(len(limit.weights)) for limit in self._limits]
        self._seen: set[float] = set()
        self._is_plain = not descent.problem.hypographs and all(
            limit.fallback is None and limit.guide is None for limit in self._limits
        )

    def gradually(self, is_greedy: bool) -> State:
        """Start with every scenario kept, and give up the most costly ones bit by bit."""
        nothing = [np.zeros(len(limit.weights), dtype=bool) for limit in self._limits]
        return self.filled(self._descent.solve(nothing), is_greedy)

    def from_sample(self) -> State:
        """Start from the best point on a random part of the scenarios."""
        ignored = [self._random.random(len(limit.weights)) < _IGNORED for limit in self._limits]
        return self.filled(
            self._descent.from_point(self._descent.solve(ignored).x), is_greedy=False
        )

    def search(self, state: State, effort: float, most_work: float) -> State:
        """Walk until it has long found nothing better, and return the best state."""
        best, idle, setbacks = state, 0, deque[float](maxlen=25)
        descent, random, seen, is_repeat = self._descent, self._random, self._seen, False
        while idle < effort * ruggedness(best) and descent.work < most_work:
            if descent.run.is_closed or not any(duals.any() for duals in state.duals):
                break
            moved = self._move(state, is_bold=is_repeat and random.random() < 0.5)
            is_repeat = moved.merit in seen
            seen.add(moved.merit)
            idle += 1
            if moved.beats(best):
                best, idle = moved, 0
            if state.beats(moved):
                setbacks.append(moved.merit - state.merit)
                allowed = statistics.median(setbacks) * random.exponential()
                moved = moved if moved.merit - best.merit < allowed else state
            state = moved
        return best

    def _move(self, state: State, is_bold: bool) -> State:
        costs = np.cumsum([np.sqrt(duals.sum().clip(0)) for duals in state.duals])
        which = int(costs.searchsorted(self._random.random() * costs[-1]))
        given_up = self._needed(state)
        reach = max(_REACH, np.count_nonzero(given_up[which]) / 20)
        count, fresh = int(self._random.geometric(1 / reach)), list[int]()
        for _ in range(4):  # few scenarios may bind, so a long move takes several solves
            costly = self._costly(state, which, is_greedy=False)[: count - len(fresh)]
            if not len(costly) or (fresh and count <= 2 * _REACH):
                break
            given_up = self._needed(state)
            given_up[which][costly] = ~state.given_up[which][costly]
            state, fresh = self._descent.solve(given_up), [*fresh, *costly.tolist()]
            self._tried[which] *= _FADING
            self._tried[which][costly] += 1
        return self.filled(self._within_budget(state, which, fresh, is_bold), is_greedy=not is_bold)

    def _needed(self, state: State) -> list[Bools]:
        """The given-up scenarios that are violated; the others can be taken back for free."""
        return [g & (m < VIOLATED) for g, m in zip(state.given_up, state.margins, strict=True)]

    def _costly(self, state: State, which: int, is_greedy: bool) -> Ints:
        """The binding scenarios, dearest first, or else shuffled away from those tried of late."""
        binding = np.flatnonzero(state.duals[which] > 0)
        merits = state.duals[which][binding] / self._limits[which].weights[binding]
        if not is_greedy:
            luck = self._random.exponential(size=len(binding))
            merits = merits**0.6 * luck / (1 + self._tried[which][binding]) ** 2
        return binding[np.argsort(-merits)]

    def _within_budget(self, state: State, which: int, fresh: list[int], is_bold: bool) -> State:
        """Take back the least violated scenarios, half the excess at a time, ``fresh`` last."""
        limit = self._limits[which]
        while limit.weights @ state.given_up[which] > limit.budget:
            given_up = self._needed(state)
            excess = float(limit.weights @ given_up[which]) - limit.budget
            if excess <= 0:
                return state._replace(given_up=given_up)
            scores = state.scores[which].copy()
            if is_bold:
                scores *= np.exp(_BOLDNESS * self._random.standard_normal(len(scores)))
            scores[fresh] -= 1e3
            members = np.flatnonzero(given_up[which])
            members = members[np.argsort(-scores[members])]
            given_up[which][_leading(limit, members, excess / 2)] = False
            state = self._descent.solve(given_up)
        return state

    def filled(self, state: State, is_greedy: bool) -> State:
        """Spend the rest of the budgets on the binding scenarios."""
        stalls = 0
        while stalls < 3:
            given_up, has_grown = self._needed(state), False
            for which, limit in enumerate(self._limits):
                spare = limit.budget - float(limit.weights @ given_up[which])
                if spare > 0 and limit.budget < limit.weights.sum():
                    chosen = self._affordable(state, which, spare, is_greedy, bool(stalls))
                    given_up[which][chosen], has_grown = True, has_grown or len(chosen) > 0
            following = self._descent.solve(given_up) if has_grown else state
            if not has_grown or state.beats(following):
                break
            state, stalls = following, 0 if following.beats(state) else stalls + 2
        return state if self._is_plain else self._descent.descend(state)

    def _affordable(
        self, state: State, which: int, spare: float, is_greedy: bool, is_stalled: bool
    ) -> Ints:
        limit = self._limits[which]
        costly = self._costly(state, which, is_greedy)
        costly = costly[~state.given_up[which][costly] & (limit.weights[costly] <= spare)]
        if len(costly) and (is_stalled or spare > 20 * limit.weights[costly].sum()):
            # Ties hide behind the binding scenarios, or those alone would take too many steps.
            scores = np.where(state.margins[which] < VIOLATED, np.inf, state.scores[which])
            scores[costly] = -np.inf
            return limit.lowest(scores, spare if is_stalled else spare / 8)
        return _leading(limit, costly, spare * _FILL)


def ruggedness(state: State) -> float:
    """More scenarios that bind, or that are given up, make more valleys."""
    binding = sum(np.count_nonzero(duals) for duals in state.duals)
    given_up = sum(np.count_nonzero(chosen) for chosen in state.given_up)
    return float((binding + 1) * np.sqrt(given_up + 1))


def _leading(limit: ChanceLimit, scenarios: Ints, weight: float) -> Ints:
    """The first scenarios within a weight, but at least one."""
    spent: Floats = np.cumsum(limit.weights[scenarios])
    return scenarios[: max(int(spent.searchsorted(weight, side="right")), 1)]

"""A probability as the whole objective, by bisection on its level.

At a fixed level the model has a plain chance limit, whose budget makes its big-Ms and its tree far
smaller than those of a free count. Each step maximises the margin that all rows keep at that level,
and ends as soon as the margin is known to reach 0, or not to.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Affine, Floats, Problem, tolerances
from pyomo_dc.problem.budget import budget_below
from pyomo_dc.problem.outcome_terms import Probability, Quotients
from pyomo_dc.problem.terms import Quantile, Term
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.quotients import multiplied_out
from pyomo_dc.reformulations.sizes import column_sizes
from pyomo_dc.solving.goals import lone_goal
from pyomo_dc.subsolvers import Clock

_SIGN_GAP = 0.99  # a relative gap within which a bound has the sign of the value
_SHARE = 0.5  # of the time left, for a step that is not the last


def solve(
    solve_plain: Solve,
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Bisect if the objective is a probability that stands nowhere else; else just solve."""
    place = lone_goal(problem, -1, _is_probability)
    if place is None:
        return solve_plain(problem, request, clock, starts, report)
    search = _Bisection(solve_plain, multiplied_out(problem), place, request, clock, report)
    return search.run(starts)


def _is_probability(term: Term) -> bool:
    return isinstance(term.measure if isinstance(term, Quotients) else term, Probability)


class _Bisection:
    """``reached`` is the best point's probability, and none is above ``most``.

    Levels above ``hope`` were tried in vain, but not proven out of reach.
    """

    def __init__(
        self,
        solve_plain: Solve,
        problem: Problem,
        place: int,
        request: Request,
        clock: Clock,
        report: Report,
    ) -> None:
        (column,), term = problem.terms[place]
        assert isinstance(term, Probability)
        self._solve_plain, self._problem, self._request = solve_plain, problem, request
        self._place, self._column, self._term = place, column, term
        self._clock, self._report = clock, report
        self._count, self._worth = len(term.arguments) // term.members, -problem.cost[column]
        self._losses = -_in_own_units(problem, term)
        self._best, self._nodes = Answer(Ending.NO_SOLUTION), 0
        self._reached, self._hope, self._most = -math.inf, 1.0, 1.0

    def run(self, starts: Sequence[Floats]) -> Answer:
        """Search until the gap is closed, no level is left to try, or the time is up."""
        first = self._solve(replace(self._problem, cost=0 * self._problem.cost), starts)
        if first.x is None:
            return replace(first, bound=first.bound if first.bound == math.inf else self._value(1))
        starts = list(starts)
        for start in starts:  # no answer is worse than a feasible start
            self._step(self._term.value(self._problem.completed(start)), [start])
        self._step(1.0, starts)
        while self._reached + self._gap < self._most and self._clock.remaining() > 0:
            if self._reached + self._gap >= self._hope:
                if not self._request.is_global:
                    break
                before = self._reached, self._most
                self._step(self._reached + self._gap, starts, is_last=True)
                if before == (self._reached, self._most):
                    break
            else:
                self._step(max((self._reached + self._hope) / 2, self._reached + self._gap), starts)
        return self._answer()

    @property
    def _gap(self) -> float:
        """In units of probability; no smaller than what the rounding of a level tells apart."""
        request = self._request
        gap = max(request.rel_gap * abs(self._best.value), request.abs_gap) / self._worth
        return max(0.9 * gap, 10 * tolerances.BREACH)

    def _value(self, probability: float) -> float:
        return self._problem.constant - self._worth * probability

    def _step(self, level: float, starts: Sequence[Floats], is_last: bool = False) -> None:
        """Find a point with a probability of at least ``level``, or rule that out."""
        if level <= self._reached or level > self._most or self._clock.remaining() <= 0:
            return
        assert self._best.x is not None
        weights, budget = budget_below(level, self._term.probabilities, self._count)
        below = min(budget / weights.sum(), level)
        starts = [self._best.x, *starts]
        is_last = is_last or below <= self._reached + self._gap
        clock = self._clock.at_most(self._clock.remaining() * (1.0 if is_last else _SHARE))
        answer = self._by_margin(level, starts, clock)
        is_refuted = answer.bound > tolerances.FEASIBILITY * answer.unit
        is_unclear = answer.ending in (Ending.OPTIMAL, Ending.UNBOUNDED) or answer.value <= 0
        if is_unclear and not is_refuted and self._reached <= below:
            is_refuted = self._solve(self._limited(level), starts).ending is Ending.INFEASIBLE
        if self._reached <= below:
            self._hope = min(self._hope, below)
            self._most = below if is_refuted else self._most
        elif self._reached >= self._hope:
            self._hope = self._most if self._request.is_global else self._hope
        bound, value = self._value(self._most), self._best.value
        self._report(Progress(self._clock.elapsed(), self._nodes, min(bound, value), value))

    def _by_margin(self, level: float, starts: Sequence[Floats], clock: Clock) -> Answer:
        """Minimise by how much the rows miss at the level; the probability's column holds that."""
        term, terms = self._term, list(self._problem.terms)
        missed = Quantile(term.name, self._losses, term.probabilities, level, term.members)
        terms[self._place] = terms[self._place][0], missed
        cost = -self._problem.cost / self._worth
        problem = replace(self._problem, cost=cost, constant=0.0, terms=tuple(terms))

        def stop_at_zero(progress: Progress) -> None:
            if progress.value <= 0:
                clock.limit = 0.0

        request = replace(self._request, rel_gap=_SIGN_GAP, abs_gap=Request.abs_gap)
        return self._taken(self._solve_plain(problem, request, clock, starts, stop_at_zero))

    def _limited(self, level: float) -> Problem:
        """The problem of finding any point with that probability."""
        builder = Builder(self._problem)
        builder.add_rows(Affine.select([self._column]), level)
        return builder.build(cost=0 * self._problem.cost)

    def _solve(self, problem: Problem, starts: Sequence[Floats]) -> Answer:
        return self._taken(self._solve_plain(problem, self._request, self._clock, starts))

    def _taken(self, answer: Answer) -> Answer:
        """Count an answer's nodes, and keep its point if that is better."""
        self._nodes += answer.nodes
        self._clock.interrupted |= answer.ending is Ending.INTERRUPT
        if answer.x is not None and answer.sizes is not None:
            x, sizes = self._problem.completed(answer.x), answer.sizes.copy()
            if x[self._column] > self._reached:
                self._reached, sizes[self._column] = float(x[self._column]), 1.0
                value = self._value(self._reached)
                self._best = replace(answer, x=x, value=value, sizes=sizes, unit=self._worth)
        return answer

    def _answer(self) -> Answer:
        if self._reached + self._gap >= self._most:
            ending = Ending.OPTIMAL
        elif self._clock.remaining() <= 0:
            ending = Ending.INTERRUPT if self._clock.interrupted else Ending.TIME
        else:
            ending = Ending.ITERATIONS if self._request.is_global else Ending.LOCAL
        bound = min(self._value(self._most), self._best.value)
        return replace(self._best, ending=ending, bound=bound, nodes=self._nodes, note="")


def _in_own_units(problem: Problem, term: Probability) -> Affine:
    """The rows, each member divided by its size, so that one margin suits them all."""
    if term.members == 1:
        return term.arguments
    sizes = column_sizes(problem, *implied_bounds(problem))
    members = map(term.arguments.take, np.arange(len(term.arguments)).reshape(term.members, -1))
    return Affine.stack([member * (1 / member.size(sizes)) for member in members])

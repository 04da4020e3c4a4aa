"""A quotient ``N / D`` as the objective, by one solve or by a few.

Over a norm, or with convex risk measures, it is solved once in Charnes and Cooper's variables. Any
other goes through Dinkelbach's steps: where ``D > 0``, a point beats the level ``q`` exactly if
``N - q D < 0``. So a bound ``b`` on ``N - q D`` proves ``N / D >= q + min(b, 0) / least D``.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import MissingBoundsError
from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Affine, Floats, Problem, terms
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.reformulations import homogeneous
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.solving import denominator
from pyomo_dc.subsolvers import Clock

_MOST_STEPS = 60
_SHARE = 0.25  # of the time left, for a solve that is not known to be the last
_FINEST_GAP = 1e-8  # of the objective's unit: a step's own gap is a part of it
_LEAST_SCALE = 1e-6  # of its size; below it, dividing by the scale magnifies the tolerances


def solve(
    solve_plain: Solve,
    problem: Fractional,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats],
    report: Report,
) -> Answer:
    """Minimise a quotient by calls of ``solve_plain``."""
    search = _Search(solve_plain, problem, request, clock, starts, report)
    can_rescale = homogeneous.obstacle(problem) is None and not problem.integer.any()
    is_direct = can_rescale and (_is_over_norm(problem) or not _has_quantile(problem))
    if search.floor < 0 or not is_direct:
        search.find_floor(_SHARE)
    if can_rescale and search.is_open and (is_direct or search.floor == 0):
        with suppress(MissingBoundsError):  # the scale has no bound, which some methods need
            if search.solve_rescaled() is Ending.LOCAL:
                return search.answer()
    if search.is_open and search.floor <= 0 and not search.has_sought_floor:
        search.find_floor(_SHARE)
    search.descend()
    if search.is_open and search.floor < 0 and math.isfinite(clock.limit):
        search.find_floor(1.0)
    return search.answer()


def _is_over_norm(problem: Fractional) -> bool:
    used = np.flatnonzero(problem.divisor).tolist()
    return any(isinstance(term, terms.Norm) and [c[0]] == used for c, term in problem.terms)


def _has_quantile(problem: Problem) -> bool:
    return any(
        isinstance(term, terms.Quantile) or getattr(term, "measure", None) == "var"
        for _, term in problem.terms
    )


class _Search:
    """The best point, and all that is proven. The denominator is at least ``floor``."""

    def __init__(
        self,
        solve_plain: Solve,
        problem: Fractional,
        request: Request,
        clock: Clock,
        starts: Sequence[Floats],
        report: Report,
    ) -> None:
        self._solve_plain, self._request, self._clock = solve_plain, request, clock
        self._starts, self._report = starts, report
        self._problem, self.floor, _ = denominator.by_bounds(problem)
        self.has_sought_floor = False
        self._best = Answer(Ending.NO_SOLUTION)
        self._final: Answer | None = None  # infeasible or unbounded
        self._proofs: list[tuple[float, float]] = []  # a level q, and a bound on N - q D
        self._nodes, self._note = 0, ""

    @property
    def is_open(self) -> bool:
        """Whether there is more to do, and time for it."""
        return self._final is None and not self._is_closed and self._clock.remaining() > 0

    @property
    def _gap(self) -> float:
        request, best = self._request, self._best
        if best.x is None:
            return 0.0
        absolute = request.abs_gap * (
            min(best.unit, 1) if request.abs_gap <= Request.abs_gap else 1
        )
        return max(request.rel_gap * abs(best.value), absolute, _FINEST_GAP * best.unit)

    @property
    def _bound(self) -> float:
        if self.floor < 0:
            return -math.inf
        bounds = [
            level + (0.0 if least >= 0 else least / self.floor if self.floor else -math.inf)
            for level, least in self._proofs
        ]
        return min(max(bounds, default=-math.inf), self._best.value)

    @property
    def _is_closed(self) -> bool:
        return self._best.x is not None and self._bound >= self._best.value - self._gap

    def find_floor(self, share: float) -> None:
        """Find the denominator's sign and a bound on it, and with them a first point."""
        found = denominator.by_search(self._solve, self._problem, self._request, self._part(share))
        assert found.answer is not None
        if found.problem.divisor @ self._problem.divisor < 0:  # the sign was guessed wrong
            if self._best.x is not None:
                raise denominator.BadDenominator("takes both signs")
            self._proofs, self.floor = [], -math.inf
        self._problem, self.floor = found.problem, max(found.level, self.floor)
        self.has_sought_floor = True
        self._take(found.answer)

    def solve_rescaled(self) -> Ending | None:
        """Solve once. That settles a negative quotient whose optimum is attained.

        Returns how the solve ended, if it gave a point.
        """
        problem, request = self._problem, self._request
        request = replace(request, rel_gap=request.rel_gap / 2, abs_gap=request.abs_gap / 2)
        size = float(np.abs(problem.cost).max()) or 1.0
        if (squared := homogeneous.least_square(problem, -size)) is None:
            answer = self._solve(homogeneous.homogenised(problem), request, self._clock)
            is_negative = answer.value < problem.shift - _FINEST_GAP * answer.unit
            bound = min(answer.bound, problem.shift)
        else:
            answer = self._solve(squared, replace(request, abs_gap=0.0), self._clock)
            is_negative = answer.x is not None
            bound = problem.shift - size / answer.bound**0.5 if answer.bound > 0 else -math.inf
        self._proofs.append((bound, 0.0))
        if answer.x is None or answer.sizes is None:
            return None
        scale, y, sizes = answer.x[problem.width], answer.x[: problem.width], answer.sizes
        if scale > _LEAST_SCALE * sizes[problem.width]:
            x = np.clip(y / scale, problem.lower, problem.upper)
            self._take(replace(answer, x=x, sizes=sizes[: problem.width] / scale))
            return None if self._best.x is None else answer.ending
        if is_negative:
            self._note = "The quotient nears its best only as some variables grow without end."
        return None

    def descend(self) -> None:
        """Take Dinkelbach's steps until the gap is closed or none gains."""
        share = _SHARE if math.isfinite(self._clock.limit) else 1.0
        if self.is_open and self._best.x is None:
            self._find_point()
        for _ in range(_MOST_STEPS):
            if not self.is_open or self._best.x is None:
                return
            before, clock = self._best.value, self._part(share)
            self._step(clock)
            if self._best.value > before - self._gap / 20:
                # Without a floor no step can give a bound, so the rest of the time is for that.
                if share == 1 or clock.remaining() > 0 or self.floor < 0:
                    return
                share = 1.0

    def _find_point(self) -> None:
        """A point where the denominator is not 0."""
        request = replace(self._request, method="auto", rel_gap=1.0)
        for weights in ((1.0, 0.0), (0.0, -1.0)):
            if self.is_open and self._best.x is None:
                plain = self._problem.weighted(*weights)
                answer = self._solve(plain, request, self._clock, self._starts)
                if answer.ending is Ending.UNBOUNDED:
                    answer = self._solve(_reaching(plain, -1.0), request, self._clock)
                self._take(answer)

    def _step(self, clock: Clock) -> None:
        """Look for a point that beats the best by most of the gap, or prove that there is none.

        The best point's own value is made 0. So a relative gap of 1 ends the solve early if it
        finds a much better one, and only the last step is a whole proof.
        """
        problem, best = self._problem, self._best
        assert best.x is not None
        level, room = best.value - 0.9 * self._gap, 0.9 * self._gap * problem.denominator(best.x)
        plain = problem.weighted(1.0, problem.shift - level, -room)
        request = replace(self._request, rel_gap=1.0, abs_gap=0.8 * room)
        answer = self._solve(plain, request, clock, [best.x, *self._starts])
        if answer.ending is Ending.UNBOUNDED:
            self._step_along_ray(plain, clock)
        elif answer.ending is not Ending.INFEASIBLE:
            self._proofs.append((level, answer.bound + room))
            self._take(answer)

    def _step_along_ray(self, plain: Problem, clock: Clock) -> None:
        """Where a step is unbounded, take it with the denominator capped, further out each time."""
        problem, best = self._problem, self._best
        assert best.x is not None
        cap = 8 * problem.denominator(best.x)
        capped = _with_row(plain, problem.divisor, cap - problem.divisor_constant)
        answer = self._solve(capped, replace(self._request, rel_gap=0.1), clock, [best.x])
        if answer.ending is Ending.UNBOUNDED and self.floor >= 0:
            self._final = answer
        elif answer.ending is not Ending.INFEASIBLE:
            self._take(answer)

    def _solve(
        self, problem: Problem, request: Request, clock: Clock, starts: Sequence[Floats] = ()
    ) -> Answer:
        answer = self._solve_plain(problem, request, clock, starts)
        self._nodes += answer.nodes
        self._clock.interrupted |= answer.ending is Ending.INTERRUPT
        return answer

    def _part(self, share: float) -> Clock:
        return self._clock.at_most(share * self._clock.remaining())

    def _take(self, answer: Answer) -> None:
        """Keep an answer's point if it is better."""
        problem = self._problem
        if answer.ending is Ending.INFEASIBLE and self._best.x is None:
            self._final = answer
        if answer.x is None or answer.sizes is None:
            if self._best.x is None:
                self._best = replace(self._best, nearest=answer.nearest, sizes=answer.sizes)
            return
        x = problem.completed(answer.x)
        if denominator.is_zero(problem, x, answer.sizes):
            if problem.numerator(x) < -100 * denominator.ZERO * np.abs(problem.cost) @ answer.sizes:
                raise denominator.BadDenominator("reaches 0")
            self._note = self._note or "The denominator is 0 at a feasible point."
        elif problem.denominator(x) < 0:
            raise denominator.BadDenominator("takes both signs")
        elif problem.value(x) < self._best.value:
            unit = float(np.abs(problem.cost * answer.sizes).max()) / problem.denominator(x)
            self._best = replace(answer, x=x, value=problem.value(x), unit=unit or 1.0)
        self._report(Progress(self._clock.elapsed(), self._nodes, self._bound, self._best.value))

    def answer(self) -> Answer:
        """The result so far."""
        if self._final is not None:
            return replace(self._final, nodes=self._nodes)
        if self._is_closed:
            ending = Ending.OPTIMAL
        elif self._clock.remaining() <= 0:
            ending = Ending.INTERRUPT if self._clock.interrupted else Ending.TIME
        elif self._best.x is None:
            ending = Ending.NO_SOLUTION
        else:
            ending = Ending.ITERATIONS if self._request.is_global else Ending.LOCAL
        note = "" if self._is_closed else self._note
        return replace(self._best, ending=ending, bound=self._bound, nodes=self._nodes, note=note)


def _with_row(problem: Problem, coefficients: Floats, upper: float) -> Problem:
    builder, used = Builder(problem), np.flatnonzero(coefficients)
    builder.add_rows(Affine.on(used, coefficients[None, used]), -math.inf, upper)
    return builder.build()


def _reaching(problem: Problem, value: float) -> Problem:
    """The problem of finding any point whose objective is at most ``value``."""
    limited = _with_row(problem, problem.cost, value - problem.constant)
    return replace(limited, cost=np.zeros(problem.width), constant=0.0)

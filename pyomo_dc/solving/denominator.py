"""The sign of a quotient's denominator on the feasible set, and how near 0 it comes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.errors import CurvatureError
from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.problem import Floats, Ints
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.subsolvers import Clock

#: A denominator below this share of the size of its terms is 0 but for the subsolver's tolerance.
ZERO = 1e-8
_GAP = 0.5  # a bound within half of the least denominator proves its sign


class BadDenominator(CurvatureError):
    """Raised on arrays, with what the denominator does; whoever knows the model calls `named`."""

    def named(self, owner: str, denominator: str) -> CurvatureError:
        """The error for the user."""
        return CurvatureError(
            f"{owner}: the denominator {denominator} {self.args[0]} on the feasible set. Add a "
            "constraint that keeps it on one side of 0, such as denominator >= 0.001."
        )


class Floor(NamedTuple):
    """The denominator of ``problem`` is at least ``level``; ``answer`` is where it is least."""

    problem: Fractional
    level: float
    answer: Answer | None = None


def by_bounds(problem: Fractional) -> Floor:
    """What the bounds of the columns show. The problem is mirrored if its sign seems negative."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for columns, term in problem.terms:
        lower[columns], upper[columns] = term.range(lower, upper)
    used = np.flatnonzero(problem.divisor)
    ends = np.sort(problem.divisor[used] * [lower[used], upper[used]], axis=0)
    least, most = ends.sum(axis=1) + problem.divisor_constant
    if least < 0 < most:
        sample = problem.completed(np.clip(1.0, problem.lower, problem.upper))
        is_negative = problem.denominator(sample) < 0
    else:
        is_negative = least < 0
    return Floor(problem.mirrored(), -most) if is_negative else Floor(problem, least)


def by_search(solve: Solve, problem: Fractional, request: Request, clock: Clock) -> Floor:
    """Minimise the denominator, or its negative if that takes it below 0. Raises if both do."""
    request = replace(request, method="auto", rel_gap=_GAP)
    for side in (problem, problem.mirrored()):
        floor = _floor(solve, side, request, clock)
        assert floor.answer is not None
        if not _is_negative(side, floor.answer):
            return floor
    raise BadDenominator("takes both signs")


def is_zero(problem: Fractional, x: Floats, sizes: Floats) -> bool:
    """Whether the denominator at ``x`` cannot be told from 0."""
    return abs(problem.denominator(x)) <= ZERO * float(np.abs(problem.divisor) @ sizes)


def _floor(solve: Solve, problem: Fractional, request: Request, clock: Clock) -> Floor:
    """A row that only keeps the denominator from 0 is not convex for a risk, and often idle."""
    rows, asked = _rows_on_denominator(problem)
    if len(rows):
        freed = _without(problem, rows)
        answer = solve(freed.weighted(0.0, 1.0), request, clock)
        if answer.bound >= asked:
            return Floor(freed, answer.bound, answer)
    answer = solve(problem.weighted(0.0, 1.0), request, clock)
    level = max(answer.bound, asked)
    if answer.sizes is not None and abs(level) <= ZERO * np.abs(problem.divisor) @ answer.sizes:
        level = 0.0
    return Floor(problem, level, answer)


def _is_negative(problem: Fractional, answer: Answer) -> bool:
    if answer.x is None or answer.sizes is None:
        return answer.ending is Ending.UNBOUNDED
    x = problem.completed(answer.x)
    return problem.denominator(x) < 0 and not is_zero(problem, x, answer.sizes)


def _rows_on_denominator(problem: Fractional) -> tuple[Ints, float]:
    """The rows that say just ``denominator >= level``, and the highest such level."""
    matrix, divisor = problem.matrix, problem.divisor
    used = np.flatnonzero(divisor)
    rows, highest = [], -math.inf
    is_alike = (np.diff(matrix.indptr) == len(used)) & (abs(matrix) @ (divisor == 0) == 0)
    for row in np.flatnonzero(is_alike).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        factors = matrix.data[span] / divisor[matrix.indices[span]]
        if len(factors) and np.ptp(factors) == 0:
            least, most = sorted(
                e[row] / factors[0] for e in (problem.row_lower, problem.row_upper)
            )
            if most == math.inf and least > -math.inf:
                rows.append(row)
                highest = max(highest, least + problem.divisor_constant)
    return np.array(rows, dtype=np.intp), highest


def _without(problem: Fractional, rows: Ints) -> Fractional:
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    lower[rows], upper[rows] = -math.inf, math.inf
    return replace(problem, row_lower=lower, row_upper=upper)

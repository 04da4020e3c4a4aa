"""A norm as the whole objective, such as a tracking error, minimised through its square.

That is a quadratic program, which is solved in a few steps where a cone takes many rounds of cuts.
Near 0 a root magnifies the gap, and then the cone has the last word.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.terms import Norm, Products
from pyomo_dc.solving.goals import lone_goal
from pyomo_dc.subsolvers import Clock

_SMALL = 1e-2  # of a norm's size: below it, the tolerance on the square shows in the root


def solve(
    solve_plain: Solve,
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Square the objective if it is a norm that stands nowhere else; else just solve."""
    place = lone_goal(problem, 1, lambda term: isinstance(term, Norm))
    if place is None:
        return solve_plain(problem, request, clock, starts, report)
    (column,), weight = problem.terms[place][0], float(problem.cost.max())

    def rooted(square: float) -> float:
        return problem.constant + weight * math.sqrt(max(square, 0.0))

    def tell(line: Progress) -> None:
        report(line._replace(bound=rooted(line.bound), value=rooted(line.value)))

    asked = replace(request, abs_gap=min(request.abs_gap, Request.abs_gap))
    found = solve_plain(_squared(problem, place), asked, clock, starts, tell)
    answer = replace(found, bound=rooted(found.bound))
    if found.sizes is not None:
        sizes = found.sizes.copy()
        sizes[column] = problem.terms[place][1].size(sizes)
        answer = replace(answer, sizes=sizes, unit=weight * sizes[column])
    if found.x is None:
        return answer
    x = problem.completed(found.x)
    answer = replace(answer, x=x, value=problem.value(x), bound=min(answer.bound, problem.value(x)))
    is_wide = answer.value - answer.bound > max(
        request.rel_gap * abs(answer.value), request.abs_gap
    )
    is_small = weight * x[column] < _SMALL * answer.unit
    if found.ending not in (Ending.OPTIMAL, Ending.ITERATIONS) or not (is_wide or is_small):
        return answer
    exact = solve_plain(problem, request, clock, [x], report)
    best = exact if exact.value <= answer.value else answer
    ending = Ending.ITERATIONS if exact.x is None and clock.remaining() > 0 else exact.ending
    bound = min(exact.bound, best.value) if exact.x is not None else answer.bound
    return replace(best, ending=ending, bound=bound, nodes=found.nodes + exact.nodes)


def _squared(problem: Problem, place: int) -> Problem:
    """The problem of the least square, which the norm's column then holds."""
    terms, (columns, norm) = list(problem.terms), problem.terms[place]
    each = np.arange(len(norm.arguments))
    pairs = np.column_stack([each, each])
    terms[place] = columns, Products(norm.name, norm.arguments, pairs, np.ones(len(each)), 0 * each)
    return replace(problem, cost=np.sign(problem.cost), constant=0.0, terms=tuple(terms))

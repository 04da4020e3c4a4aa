"""The one call from above: a translated problem in, an answer out. A worker can run it too."""

import math
from collections.abc import Sequence
from functools import partial

from pyomo_dc.methods.ambiguity import exchange
from pyomo_dc.methods.request import Answer, Request
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.solving import best_chance, equations, least_norm, ratio, searching
from pyomo_dc.solving.bounding import OpenColumns
from pyomo_dc.solving.presolve import presolved
from pyomo_dc.subsolvers import Clock, tidying_up


@tidying_up()
def solve(
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Minimise a translated problem. Some objectives and equations take several solves."""
    solve_linear = partial(least_norm.solve, partial(equations.solve, _presolving))
    if isinstance(problem, Fractional):
        return ratio.solve(solve_linear, problem, request, clock, starts, report)
    return best_chance.solve(solve_linear, problem, request, clock, starts, report)


def _presolving(
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Shrink the problem, search it, and undo the steps from the last to the first."""
    steps = presolved(problem)
    for step in steps:
        report(Progress(clock.elapsed(), 0, -math.inf, math.inf, f"presolve {step.note}"))
        problem, starts = step.problem, [step.forward(start) for start in starts]
    try:
        answer = _searching(problem, request, clock, starts, report)
    except OpenColumns as error:
        for step in reversed(steps):
            error.columns = step.kept[error.columns]
        raise
    for step in reversed(steps):
        answer = step.undone(answer)
    return answer


def _searching(
    problem: Problem, request: Request, clock: Clock, starts: Sequence[Floats], report: Report
) -> Answer:
    if request.ambiguity != "dual" and exchange.robust_terms(problem):
        return exchange.solve(searching.solve, problem, request, clock, starts, report)
    return searching.solve(problem, request, clock, starts, report)

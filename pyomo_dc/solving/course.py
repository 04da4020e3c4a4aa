"""The one call from above: a translated problem in, an answer out. A worker can run it too."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pyomo_dc.errors import SubsolverError, UnsupportedError
from pyomo_dc.methods.ambiguity import exchange
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.solving import searching
from pyomo_dc.solving.bounding import OpenColumns
from pyomo_dc.solving.explain import nearest_point
from pyomo_dc.solving.presolve import presolved
from pyomo_dc.subsolvers import Clock, tidying_up


@tidying_up()
def solve(
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
    diagnose: bool = False,
) -> Answer:
    """Solve; with ``diagnose``, look for the nearest point if there is no feasible one."""
    answer = _presolving(problem, request, clock, starts, report)
    has_failed = answer.ending in (Ending.INFEASIBLE, Ending.NO_SOLUTION)
    if diagnose and has_failed and answer.nearest is None and answer.sizes is not None:
        # This only adds to the message, so it gets about as long as the solve itself took.
        brief = clock.at_most(2 + 2 * clock.elapsed())
        try:
            return replace(answer, nearest=nearest_point(problem, answer.sizes, request, brief))
        except (UnsupportedError, SubsolverError):
            pass
    return answer


def _presolving(
    problem: Problem, request: Request, clock: Clock, starts: Sequence[Floats], report: Report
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

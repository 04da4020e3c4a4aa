"""The one call from above: a translated problem in, an answer out. A worker can run it too."""

from collections.abc import Sequence
from dataclasses import replace

from pyomo_dc.errors import SubsolverError, UnsupportedError
from pyomo_dc.methods.ambiguity import exchange
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Report
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.solving import searching
from pyomo_dc.solving.explain import nearest_point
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
    by_exchange = request.ambiguity != "dual" and exchange.robust_terms(problem)
    if by_exchange:
        answer = exchange.solve(searching.solve, problem, request, clock, starts, report)
    else:
        answer = searching.solve(problem, request, clock, starts, report)
    has_failed = answer.ending in (Ending.INFEASIBLE, Ending.NO_SOLUTION)
    if diagnose and has_failed and answer.nearest is None and answer.sizes is not None:
        # This only adds to the message, so it gets about as long as the solve itself took.
        brief = clock.at_most(2 + 2 * clock.elapsed())
        try:
            return replace(answer, nearest=nearest_point(problem, answer.sizes, request, brief))
        except (UnsupportedError, SubsolverError):
            pass
    return answer

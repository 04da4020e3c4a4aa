"""Two-stage models, searched in the space of their first stage. See docs/recourse.md."""

from contextlib import suppress

from pyomo_dc.methods.recourse.goal import goal_of
from pyomo_dc.methods.recourse.structure import two_stages
from pyomo_dc.methods.run import Run, Unbounded

__all__ = ["solve"]


def solve(run: Run, is_global: bool) -> bool:
    """Decompose the run's problem if it has two stages. True if nothing is left to do.

    Otherwise the run keeps the points and bounds that were found, for the next method.
    """
    stages = two_stages(run.problem)
    goal = None if stages is None else goal_of(stages)
    if stages is None or goal is None:
        return False
    from pyomo_dc.methods.recourse import integers
    from pyomo_dc.methods.recourse.search import Search
    from pyomo_dc.methods.recourse.subproblems import Undecided, Workers

    run.log(str(stages))
    # A ray of the master is no ray of the problem.
    with suppress(Undecided, Unbounded), Workers(run.settings, run.clock) as workers:
        if stages.has_integer_recourse:
            return integers.solve(run, stages, goal, workers, is_global)
        search = Search(run, stages, goal, workers)
        search.begin()
        if is_global:
            search.prove()
        else:
            search.improve()
        return run.is_closed or run.point is not None
    run.log("the stages are searched together")
    return run.is_closed

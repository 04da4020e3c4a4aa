"""Integer recourse. Its relaxation gives a bound and first stages, which the blocks complete.

A first stage of binaries is excluded once it is completed, until the bound meets the incumbent
(Laporte and Louveaux' idea). What stays open belongs to the subsolver's search: first without the
limits, if they look slack, and then, from the table of methods, with them.
"""

import math
from contextlib import suppress
from dataclasses import replace

from pyomo_dc.methods.local.relaxation import solve_relaxation
from pyomo_dc.methods.recourse.completion import Completion
from pyomo_dc.methods.recourse.goal import Goal
from pyomo_dc.methods.recourse.search import Search
from pyomo_dc.methods.recourse.structure import FIRST, Stages
from pyomo_dc.methods.recourse.subproblems import Undecided, Workers
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Floats
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.subsolvers import MipControl

_FEWEST_INTEGERS = 100  # below this, the subsolver is done before the blocks are set up
_MOST_TRIED = 64  # first stages
_PATIENCE = 8  # first stages, within which the gap must shrink to `_PROGRESS` of itself
_PROGRESS = 0.7
_GOOD_ENOUGH = 1e-3  # the gap at which the local solver stops
_SLACK = 1e-6
_NODES = 100  # of the search without the limits


def solve(run: Run, stages: Stages, goal: Goal, workers: Workers, is_global: bool) -> bool:
    """True if nothing is left to do."""
    guess = None
    is_large = run.problem.integer.sum() >= _FEWEST_INTEGERS
    if is_large and len(stages.limits) <= 1 and stages.total is None:
        with suppress(Undecided, Unbounded):
            guess = _try_first_stages(run, stages, goal, workers, is_global)
    if _is_done(run, is_global):
        return True
    if is_global:
        guess = guess if run.point is None else run.point
        guess = solve_relaxation(run) if guess is None else guess
        if not run.is_closed and run.bound > -math.inf and _is_slack(run, guess):
            _solve_without_limits(run)
    return run.is_closed


def _is_done(run: Run, is_global: bool) -> bool:
    is_near = run.point is not None and run.value - run.bound <= _GOOD_ENOUGH * abs(run.value)
    return run.is_closed or (is_near and not is_global)


def _try_first_stages(
    run: Run, stages: Stages, goal: Goal, workers: Workers, is_global: bool
) -> Floats | None:
    """Complete the relaxation's best first stages in turn. Return the relaxation's optimum."""
    whole, first = run.problem, stages.first
    problem = replace(whole, integer=whole.integer & (stages.column_blocks == FIRST))
    settings = replace(run.settings, rel_gap=run.settings.rel_gap / 4)
    relaxed = Run(problem, settings, run.clock)
    search = Search(relaxed, replace(stages, problem=problem), goal, workers)
    completion, widths = Completion(run, stages), (whole.upper - whole.lower)[first]
    can_exclude = ((widths == 0) | (whole.integer[first] & (widths == 1))).all()
    optimum, floor, gaps = None, math.inf, []
    relaxed.report = lambda progress: run.prove(min(progress.bound, floor))
    search.begin()
    for _ in range(_MOST_TRIED):
        if is_global or can_exclude:
            search.prove()
        else:
            search.improve()
        run.nodes = relaxed.nodes
        run.prove(min(relaxed.bound, floor))
        if relaxed.point is None or _is_done(run, is_global):
            break
        optimum, x = relaxed.point if optimum is None else optimum, relaxed.point[first]
        floor = min(floor, completion.complete(x, search.reply(x), relaxed.gap))
        if not can_exclude:
            _adjust_first_stage(run)
        gaps.append(run.value - run.bound)
        has_stalled = len(gaps) > _PATIENCE and gaps[-1] >= _PROGRESS * gaps[-1 - _PATIENCE]
        if not can_exclude or has_stalled or _is_done(run, is_global):
            break
        search.exclude(x)
    return optimum


def _adjust_first_stage(run: Run) -> None:
    """The best point with the incumbent's whole numbers."""
    if run.point is not None and not run.is_closed:
        found = Restriction(run.problem, run.settings.subsolver, run.clock).best_like(run.point)
        if found is not None:
            run.offer(found)


def _is_slack(run: Run, x: Floats) -> bool:
    return all(c.critical(c.scenario_margins(x)) > _SLACK for c in run.problem.chances)


def _solve_without_limits(run: Run) -> None:
    """If the optimum without the limits meets them, it is optimal. Its bound holds anyway.

    The search is short: limits that cut deep can make the problem much easier.
    """
    program = ConvexProgram(run.problem, run.settings.subsolver, run.clock)
    gaps = 0.9 * run.settings.rel_gap, 0.9 * run.gap
    solution = program.solve(MipControl(*gaps, cutoff=run.cutoff, node_limit=_NODES))
    run.nodes += solution.nodes
    if solution.x is not None:
        run.offer(solution.x)
    run.prove(min(solution.bound, run.cutoff))
    run.clock.check()

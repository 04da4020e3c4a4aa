"""Which formulation a problem gets, and how far it is searched before the subsolver takes over."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import ModelError, UnsupportedError
from pyomo_dc.methods import local
from pyomo_dc.methods.milp import pieces
from pyomo_dc.methods.milp.formulation import formulated
from pyomo_dc.methods.milp.search import OpenRay, Search
from pyomo_dc.methods.milp.trees.strengthening import Strengthening
from pyomo_dc.methods.recourse.structure import has_integer_recourse
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Problem
from pyomo_dc.reformulations.big_m import has_big_ms
from pyomo_dc.reformulations.ladders import is_all_ladders, ladders_of
from pyomo_dc.reformulations.siblings import families_of

NEEDS_BOUNDS = True

_BRIEF, _THOROUGH = 2e4, 1e6  # work on the Ms
_FIRST_WORK = 1e5  # of the search by LPs
_LADDER_NODES = 60  # their LP is so nearly whole that this often ends before a MIP's presolve
_MANY_INTEGERS = 40  # with a cost or in a scenario; or four times as many of any kind
_SMALL_TREE, _SMALL_LADDERS = 60, 5000  # rows, up to which other searches are as good


def refusal(problem: Problem) -> str | None:
    """Why the method cannot take ``problem``, or None if it can."""
    if problem.hypographs:
        return f"{problem.hypographs[0].name} has a smooth part that is not convex"
    return None


def suits(problem: Problem) -> bool:
    """Whether a subsolver's cuts and presolve have structure to work on, or we have our own."""
    is_joint_choice = any(c.fallback is not None and c.members > 1 for c in problem.chances)
    return is_joint_choice or _finds_points(problem)


def _finds_points(problem: Problem) -> bool:
    """Whether the problem has many integers, random right-hand sides only, or a scenario tree."""
    if _is_integer_heavy(problem):
        return True
    if is_all_ladders(problem):
        return not problem.convex or _scenario_rows(problem) > _SMALL_LADDERS
    return _scenario_rows(problem) > _SMALL_TREE and bool(families_of(problem))


def effort(problem: Problem) -> float | None:
    """The share of a local search that goes first. A strong formulation finds its own points."""
    return None if _finds_points(problem) else 0.15


def solve(run: Run) -> None:
    """Close the run's gap. The problem's bounds must leave every big-M finite."""
    problem = run.problem
    if reason := refusal(problem):
        raise UnsupportedError(f"method='milp' cannot take this model: {reason}.")
    for limit in problem.chances:
        if not has_big_ms(limit, problem.lower, problem.upper):
            raise ModelError(
                f"No big-M can be derived for {limit.name}: bound the variables of its outcome."
            )
    _offer_starts(run)
    try:
        if not run.is_closed:
            _search(run)
    except OpenRay:
        _decide_ray(run)


def search_locally(run: Run) -> bool:
    """Points from a strong formulation, by a counted effort. True if no other search is needed."""
    problem = run.problem
    if problem.hypographs or not problem.chances or not _finds_points(problem):
        return False
    _offer_starts(run)
    if is_all_ladders(problem):
        try:
            _climb_ladders(run)
        except OpenRay:
            return False
        is_enough = _scenario_rows(problem) > _SMALL_LADDERS and not problem.integer.any()
    else:
        families = [] if problem.integer.any() else families_of(problem)
        is_enough = bool(families) and Strengthening(run, families).search_locally()
        is_enough &= _scenario_rows(problem) > 5 * _SMALL_TREE
    return run.is_closed or (is_enough and run.point is not None)


def _offer_starts(run: Run) -> None:
    for start in run.starts:
        run.offer(start)


def _search(run: Run) -> None:
    """Use what structure there is, and leave the rest to `pieces`."""
    problem, work = run.problem, _BRIEF
    if is_all_ladders(problem):
        _climb_ladders(run)
    else:
        families = families_of(problem)
        if families and (strong := Strengthening(run, families).finished()):
            pieces.finish(run, strong)
        if not run.is_closed and not _is_integer_heavy(problem):
            _probe(run)
            work = _THOROUGH
    if not run.is_closed:
        pieces.finish(run, formulated(run, work))


def _climb_ladders(run: Run) -> None:
    count = sum(len(ladders_of(limit)) for limit in run.problem.chances)
    run.log(f"found {count} rows with a random right-hand side")
    search = Search(run, formulated(run, _BRIEF))
    is_quick = search.program.abilities.warm_start and not _is_integer_heavy(run.problem)
    search.explore(nodes=_LADDER_NODES if is_quick else 1, work=0.0)


def _probe(run: Run) -> None:
    """An easy problem ends here. A hard one is worth a full local search, for smaller Ms."""
    search = Search(run, formulated(run, _BRIEF))
    if search.program.abilities.warm_start:
        search.explore(nodes=0, work=_FIRST_WORK)
        if (
            run.problem.chances
            and not run.is_closed
            and run.settings.tuning.get("heuristics", True)
        ):
            local.find_incumbent(run, effort=1.0)


def _scenario_rows(problem: Problem) -> int:
    return sum(len(limit.margins) for limit in problem.chances)


def _is_integer_heavy(problem: Problem) -> bool:
    """Whether the integers are the hard part. Mere switches, as of a cardinality limit, are not."""
    count = np.count_nonzero(problem.integer)
    if count <= 4 * _MANY_INTEGERS and has_integer_recourse(problem):
        return True
    if count <= _MANY_INTEGERS:
        return False
    matters = problem.cost != 0
    for limit in problem.chances:
        matters[limit.margins.columns] = True
    return bool(count > 4 * _MANY_INTEGERS or (matters & problem.integer).sum() > _MANY_INTEGERS)


def _decide_ray(run: Run) -> None:
    """With finite Ms no margin falls along a ray, so any feasible point can follow it."""
    if run.point is None:
        problem = replace(run.problem, cost=np.zeros(run.problem.width), constant=0.0)
        feasibility = Run(problem, run.settings, run.clock)
        _search(feasibility)
        if feasibility.point is None:
            run.prove(math.inf if feasibility.bound == math.inf else -math.inf)
            return
    raise Unbounded

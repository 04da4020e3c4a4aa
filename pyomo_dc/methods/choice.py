"""The table of the global methods behind dc_bnb: each says what it takes, and this chooses.

A smooth part that is not convex goes to `boxes`. "auto" decomposes a model of two stages first; if
that leaves a gap, the whole model goes on down the table.

A method is a module, imported when it is first asked. It has

``refusal(problem) -> str | None``
    Why it cannot take a lowered, scaled problem.
``suits(problem) -> bool``
    Whether "auto" should take it rather than those below it. Every solve asks, so a no is cheap.
``solve(run)``
    Close the gap.
``NEEDS_BOUNDS``
    Whether the columns of the nonconvex limits must have finite bounds.
``effort(problem) -> float | None``
    The share of a full local search that precedes it. With None, not even the relaxation is solved.
"""

import importlib
from typing import Any

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods import local, milp, recourse, tree
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Problem
from pyomo_dc.reformulations.big_m import has_big_ms
from pyomo_dc.reformulations.ladders import is_all_ladders

METHODS = ("auto", "conical", "spatial", "milp", "tree")

#: "auto" takes the first of these that suits, else "milp", and without bounds "tree".
_SPECIAL = ("milp", "spatial", "tree")
_FEW_MEMBERS = 8  # rows of a scenario with random right-hand sides, which the tree still does well


def solve_locally(run: Run, method: str) -> None:
    """All that hybrid_dca does."""
    is_auto = method == "auto"
    if not (is_auto and (recourse.solve(run, is_global=False) or milp.search_locally(run))):
        local.solve(run, method)


def start(run: Run, method: str) -> None:
    """What precedes the proof. A convex problem is solved here, and so is one of two stages."""
    if not (method == "auto" and recourse.solve(run, is_global=True)):
        search_first(run, method)


def solve_part(run: Run) -> None:
    """Solve a problem that a method has made, with the bounds that it has.

    It is the tree's, unless it is too large or has one of the shapes on which others are far ahead.
    """
    problem, name = run.problem, "tree"
    has_demands = any(c.members > _FEW_MEMBERS for c in problem.chances) and is_all_ladders(problem)
    if has_demands or not tree.suits(problem) or _module("spatial").suits(problem):
        has_bounds = all(has_big_ms(c, problem.lower, problem.upper) for c in problem.chances)
        name = _chosen(problem, "auto", has_bounds)
    search_first(run, name)
    if not run.is_closed and not problem.is_convex:
        _module(name).solve(run)


def search_first(run: Run, method: str) -> None:
    """Search locally as much as the chosen method wants."""
    problem = run.problem
    if problem.is_convex:
        local.find_incumbent(run, 1.0)
        return
    name = _chosen(problem, method)
    if name == "tree" and tree.is_on_kernel(run):
        return
    effort = _module(name).effort(problem)
    if effort is not None and run.settings.tuning.get("heuristics", True):
        local.find_incumbent(run, effort, may_prove=method == "auto")


def wants_bounds(problem: Problem, method: str) -> bool:
    """Whether the chosen method needs finite bounds, so that they should be derived."""
    return bool(_module(_chosen(problem, method)).NEEDS_BOUNDS)


def requires_bounds(problem: Problem, method: str) -> bool:
    """Whether no method can stand in where those bounds cannot be derived."""
    return bool(_module(_chosen(problem, method, has_bounds=False)).NEEDS_BOUNDS)


def prove(run: Run, method: str, has_bounds: bool = True) -> None:
    """Close the gap. ``has_bounds`` is False if `wants_bounds` could not be met."""
    name = _chosen(run.problem, method, has_bounds)
    if name == method and (reason := _module(name).refusal(run.problem)):
        raise _refused(method, reason)
    run.log(f"method {name}")
    _module(name).solve(run)


def _chosen(problem: Problem, method: str, has_bounds: bool = True) -> str:
    if problem.hypographs:
        if method not in ("auto", "spatial"):
            name = problem.hypographs[0].name
            raise _refused(method, f"{name} has a smooth part that is not convex")
        return "boxes"
    if method != "auto":
        return method
    able = [name for name in _SPECIAL if has_bounds or not _module(name).NEEDS_BOUNDS]
    for name in able if problem.chances else ():
        if _module(name).suits(problem) and not _module(name).refusal(problem):
            return name
    return "milp" if has_bounds else "tree"


def _refused(method: str, reason: str) -> UnsupportedError:
    return UnsupportedError(
        f"method={method!r} cannot take this model: {reason.rstrip('.')}. Use method='auto'."
    )


def _module(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")

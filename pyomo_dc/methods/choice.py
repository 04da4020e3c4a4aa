"""The global methods behind dc_bnb. Each is imported when it is first used."""

import importlib
from types import ModuleType

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods import local
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Problem

METHODS = ("auto", "conical", "spatial", "milp")


def start(run: Run, method: str) -> None:
    """Find an incumbent by the local search. A convex problem is solved here."""
    hypographs = run.problem.hypographs
    if hypographs and method not in ("auto", "spatial"):
        raise _refused(method, f"{hypographs[0].name} has a smooth part that is not convex")
    local.find_incumbent(run, _effort(run.problem, method))


def _effort(problem: Problem, method: str) -> float:
    """A share of a full local search. The tree finds what that misses, a spatial one easily."""
    if problem.hypographs:
        return 0.4
    if method == "auto" and problem.chances:
        method = "spatial" if _module("spatial").suits(problem) else "milp"
    return 0.03 if method == "spatial" else 0.15


def prove(run: Run, method: str) -> None:
    """Close the gap. The problem's bounds must leave every big-M finite."""
    method = _chosen(run.problem, method)
    run.log(f"method {method}")
    _module(method).solve(run)


def _chosen(problem: Problem, method: str) -> str:
    if problem.hypographs:
        return "boxes"
    if method == "auto":
        spatial = _module("spatial")
        is_suited = problem.chances and spatial.suits(problem) and not spatial.refusal(problem)
        return "spatial" if is_suited else "milp"
    if method != "milp" and (reason := _module(method).refusal(problem)):
        raise _refused(method, reason)
    return method


def _refused(method: str, reason: str) -> UnsupportedError:
    return UnsupportedError(
        f"method={method!r} cannot take this model: {reason.rstrip('.')}. Use method='auto'."
    )


def _module(method: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{method}")

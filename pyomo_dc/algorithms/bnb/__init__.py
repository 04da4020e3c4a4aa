"""The global methods behind dc_bnb."""

import importlib
from types import ModuleType

from pyomo_dc.algorithms import dca
from pyomo_dc.algorithms.run import Run
from pyomo_dc.errors import UnsupportedError
from pyomo_dc.problem import Problem

METHODS = ("auto", "conical", "spatial", "milp")


def start(run: Run, method: str) -> str:
    """Find an incumbent by the local search, and return the method to go on with."""
    problem = run.problem
    if problem.hypographs and method not in ("auto", "spatial"):
        raise UnsupportedError(
            f"method={method!r} cannot take the smooth concave part in "
            f"{problem.hypographs[0].name}. Use method='auto'."
        )
    if problem.hypographs:
        method = "boxes"
    elif method == "auto":
        method = "spatial" if problem.chances and _module("spatial").suits(problem) else "milp"
        method = method if method == "milp" else "spatial or milp"
    dca.solve(run, "auto", effort=0.2 if method.startswith("spatial") else 1.0)
    return method


def prove(run: Run, method: str) -> None:
    """Close the gap. The problem's bounds must leave every big-M finite."""
    refusal = _refusal(run.problem, method.split()[0])
    if refusal and method in METHODS:
        raise UnsupportedError(
            f"method={method!r} cannot take this model: {refusal.rstrip('.')}. Use method='auto'."
        )
    method = "milp" if refusal else method.split()[0]
    run.log(f"method {method}")
    _module(method).solve(run)


def _refusal(problem: Problem, method: str) -> str | None:
    return _module(method).refusal(problem) if method in ("conical", "spatial") else None


def _module(method: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{method}")

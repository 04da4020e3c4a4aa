"""The local methods behind hybrid_dca."""

from dataclasses import replace

from pyomo_dc.methods import tree
from pyomo_dc.methods.local import integers, multistart, textbook, truncation
from pyomo_dc.methods.local.descent import improve
from pyomo_dc.methods.local.relaxation import solve_convex, solve_relaxation
from pyomo_dc.methods.parallel import for_worker
from pyomo_dc.methods.run import Run

__all__ = ["METHODS", "find_incumbent", "improve", "solve"]

METHODS = ("auto", "hybrid", "simplified", "truncation")


def solve(run: Run, method: str, effort: float = 1.0, may_prove: bool = True) -> None:
    """Solve a convex problem exactly, and any other by ``method``."""
    if run.problem.is_convex:
        tree.solve_convex(run)
        if not run.is_closed:
            solve_convex(run)
        return
    if method == "auto" and tree.search_locally(run, effort, may_prove):
        return
    if method == "truncation":
        truncation.check(run.problem)
    relaxed = solve_relaxation(run)
    if run.is_closed:
        return
    if method == "auto":
        (integers if run.problem.integer.any() else multistart).solve(run, relaxed, effort)
        if may_prove:
            tree.try_on_subsolver(run, effort)
    elif method == "truncation":
        truncation.solve(run)
    else:
        textbook.solve(run, run.starts[0] if run.starts else relaxed, method == "hybrid")


def find_incumbent(run: Run, effort: float, may_prove: bool = False) -> None:
    """A share of "auto" for a global method, in one thread; with the tree if ``may_prove``."""
    settings, run.settings = run.settings, for_worker(run.settings)
    try:
        solve(run, "auto", effort, may_prove)
    finally:
        run.settings = replace(run.settings, threads=settings.threads, executor=settings.executor)

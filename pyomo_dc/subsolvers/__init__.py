"""Solvers of the linear and convex subproblems, behind one small protocol."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Problem
from pyomo_dc.subsolvers.checking import checked_solve
from pyomo_dc.subsolvers.clock import Clock, Stopped, in_background
from pyomo_dc.subsolvers.protocol import TOLERANCE, MipControl, Solution, Status, Subsolver

__all__ = [
    "TOLERANCE",
    "Clock",
    "Factory",
    "MipControl",
    "Solution",
    "Status",
    "Stopped",
    "Subsolver",
    "checked_solve",
    "factory",
    "in_background",
    "tidying_up",
]

Factory = Callable[[Problem, Clock], Subsolver]

_BUILT_IN = {
    "highs": ("Highs", "pip install highspy"),
    "glpk": ("Glpk", "pip install swiglpk"),
    "ipopt": (
        "Ipopt",
        "apt-get install coinor-libipopt-dev liblapack-dev pkg-config, then in the pyomo_dc "
        "checkout: pip install '.[ipopt]' (or: pip install cyipopt)",
    ),
}


def factory(choice: Any) -> Factory:
    """What makes the subsolver that ``choice`` names: a built-in one, or any Pyomo solver."""
    if not (isinstance(choice, str) and choice in _BUILT_IN):
        from pyomo_dc.subsolvers import calling, external

        return partial(external.External, solver=calling.PyomoSolver(choice))
    name, command = _BUILT_IN[choice]
    try:
        return getattr(importlib.import_module(f"{__name__}.{choice}"), name)
    except ImportError as error:
        raise SubsolverError(
            f"The subsolver {choice!r} is needed but not installed. Run: {command}"
        ) from error


@contextmanager
def tidying_up() -> Iterator[None]:
    """End the workers that HiGHS starts for this thread within the context.

    While they exist, the user's own HiGHS solve fails if it asks for another number of threads.
    """
    from highspy import Highs

    had_workers = Highs.getThreadSchedulerNumThreads() > 0
    try:
        yield
    finally:
        if not had_workers:
            Highs.resetThreadScheduler(True)

"""Solvers of the linear and convex subproblems, behind one small protocol."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Problem
from pyomo_dc.subsolvers.checking import checked_solve
from pyomo_dc.subsolvers.clock import Clock, Stopped, in_background
from pyomo_dc.subsolvers.forking import tidying_up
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

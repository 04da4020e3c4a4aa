"""The checks that an answer of any subsolver gets. They are cheap enough for the inner loop."""

import numpy as np

from pyomo_dc.errors import DCError, SubsolverError
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers.clock import Stopped
from pyomo_dc.subsolvers.protocol import MipControl, Solution, Status, Subsolver

_AGREEMENT = 1e-5  # between a point and the value that is reported with it


def checked_solve(
    subsolver: Subsolver, control: MipControl, cost: Floats, constant: float = 0.0
) -> Solution:
    """The subsolver's answer; UNCLEAR if its point is missing or does not have its value."""
    try:
        solution = subsolver.solve(control)
    except (Stopped, DCError):
        raise
    except Exception as error:
        raise SubsolverError(f"The subsolver raised {error!r}. Try another one.") from error
    x = solution.x
    if x is None:
        return Solution(Status.UNCLEAR) if solution.status is Status.OPTIMAL else solution
    if len(x) == len(cost):
        miss = abs(cost @ x + constant - solution.value)
        if miss <= _AGREEMENT or miss < _AGREEMENT * (np.abs(cost) @ np.abs(x)):
            return solution
    return Solution(Status.UNCLEAR)

"""What a solve is asked, and what it answers, in the translated problem's own units."""

import enum
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from pyomo_dc.problem import Floats


@dataclass(frozen=True)
class Request:
    """The checked options. Without its executor it pickles, and can go to a worker."""

    is_global: bool = False
    method: str = "auto"
    subsolver: Any = "auto"
    ambiguity: str = "dual"
    rel_gap: float = 1e-6
    abs_gap: float = 1e-9
    seed: int = 0
    threads: int = 1
    executor: Executor | None = None
    tuning: dict[str, Any] = field(default_factory=dict)


class Ending(enum.Enum):
    """Why a solve ended. The values are the names of Pyomo's termination conditions."""

    OPTIMAL = "optimal"
    LOCAL = "locallyOptimal"
    TIME = "maxTimeLimit"
    ITERATIONS = "maxIterations"
    INTERRUPT = "userInterrupt"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "noSolution"


@dataclass(frozen=True)
class Answer:
    """The result of minimising a translated problem.

    Attributes
    ----------
    x, value
        The best point, if any, and its objective.
    bound
        No feasible point is below it.
    nearest
        Without a point: one that meets the linear rows and comes nearest the risk limits.
    sizes, unit
        The orders of magnitude of the columns and of the objective, for tolerances.
    """

    ending: Ending
    x: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    nearest: Floats | None = None
    sizes: Floats | None = None
    unit: float = 1.0
    note: str = ""


#: A whole solve, ``(problem, request, clock, starts, ...)``, for a method that needs several.
Solve = Callable[..., Answer]

"""Spatial branch and bound: boxes in the few dimensions on which the outcomes depend."""

import math

import numpy as np

from pyomo_dc import kernels
from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods import tree
from pyomo_dc.methods.hull import faint_limit
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.spatial import search
from pyomo_dc.methods.spatial.region import Empty, Open, Region
from pyomo_dc.methods.spatial.shifts import levelled
from pyomo_dc.methods.spatial.space import MOST_DIMENSIONS, Space, outcome_space
from pyomo_dc.problem import Problem
from pyomo_dc.subsolvers import Clock, factory

__all__ = ["NEEDS_BOUNDS", "effort", "refusal", "solve", "suits"]

NEEDS_BOUNDS = True

#: Up to so many dimensions, the method is faster than the tree on its kernel from so many
#: scenarios given up, and than a search on the subsolver from so many scenarios.
_FEWEST_GIVEN_UP = {6: 50, 7: 100, 9: 150, 10: 250}
_FEWEST_SCENARIOS = {10: 400, 12: 2000}
_MOST_UNCOMPILED = 5  # dimensions
_ANY_LEVEL = 1e6  # stands for an incumbent where only finiteness matters
_OPEN = "the constraints let its outcomes grow without end, so their variables need bounds"


def solve(run: Run) -> None:
    """Prove the incumbent optimal, find a better one, or prove that there is no point."""
    space = _space(run.problem)
    if isinstance(space, str):
        raise UnsupportedError(f"The method 'spatial' cannot take this model: {space}.")
    try:
        search.solve(run, space)
    except Open:
        raise UnsupportedError(f"The method 'spatial' cannot take this model: {_OPEN}.") from None


def effort(problem: Problem) -> float:
    """Little local search comes first: the boxes' centres yield points."""
    return 0.03


def refusal(problem: Problem) -> str | None:
    """Why the method cannot take ``problem``, or None if it can."""
    space = _space(problem)
    if isinstance(space, str):
        return space
    return None if _is_bounded(space, _ANY_LEVEL) else _OPEN


def suits(problem: Problem) -> bool:
    """Whether the method is likely to be the fastest."""
    count: float = sum(len(limit.weights) for limit in problem.chances)
    if count < min(_FEWEST_SCENARIOS.values()):
        return False
    fewest = _FEWEST_SCENARIOS
    if tree.suits(problem):
        count = sum(limit.budget / limit.weights.mean() for limit in problem.chances)
        fewest = _FEWEST_GIVEN_UP
    most = max((size for size, needed in fewest.items() if count >= needed), default=0)
    if not most or isinstance(space := _space(problem), str):
        return False
    most = most if kernels.is_compiled() else _MOST_UNCOMPILED
    return space.frame.dimension <= most and _is_bounded(space, math.inf)


def _space(problem: Problem) -> Space | str:
    """The space to branch in, or why there is none."""
    if problem.integer.any():
        return "it has integer variables"
    if problem.hypographs:
        return "it has nonconvex terms other than VaR and chance limits"
    for limit in problem.chances:
        if limit.members > 1 or limit.fallback is not None:
            return f"{limit.name} is a joint limit, or has a second row a scenario"
    space = outcome_space(levelled(problem))
    if space is None:
        return f"its outcomes vary in more than {MOST_DIMENSIONS} dimensions"
    return faint_limit(problem) or space


def _is_bounded(space: Space, level: float) -> bool:
    is_moving = space.frame.basis.any(axis=1)
    if np.isfinite(space.problem.upper - space.problem.lower)[is_moving].all():
        return True
    try:
        Region(space, level, factory("highs"), Clock()).box(np.eye(space.frame.dimension))
    except (Open, Empty) as reason:
        return isinstance(reason, Empty)
    return True

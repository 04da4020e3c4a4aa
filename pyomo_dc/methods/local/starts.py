"""Where the search begins. Different kinds of start fall into different valleys."""

import numpy as np

from pyomo_dc.methods.local.descent import Descent, State
from pyomo_dc.methods.local.walk import Walk
from pyomo_dc.problem import Floats, Problem

_REACH = 4.0  # in sizes of a column, where its bounds are wider
_CONCENTRATION = 0.2


def first_state(
    descent: Descent, walk: Walk, relaxed: Floats, number: int, random: np.random.Generator
) -> State:
    """The start of the given number; ``relaxed`` is the optimum of the problem's convex part."""
    problem, points = descent.problem, [*descent.run.starts, relaxed]
    if problem.hypographs:
        x = points[number] if number < len(points) else random_point(problem, random)
        return walk.filled(descent.until_feasible(descent.from_point(x)), is_greedy=True)
    if number == 0:
        states = [walk.filled(descent.from_point(x), is_greedy=True) for x in points]
        return min([*states, walk.gradually(is_greedy=True)], key=lambda state: state.merit)
    if number % 4 == 2:
        return walk.gradually(is_greedy=False)
    if number % 4 == 3:
        return walk.from_sample()
    return walk.filled(descent.from_point(_scattered(problem, relaxed, random)), is_greedy=False)


def random_point(problem: Problem, random: np.random.Generator) -> Floats:
    """Uniform within the bounds, or near the origin where they are wide."""
    anchor = np.clip(0.0, problem.lower, problem.upper)
    lower = np.maximum(problem.lower, anchor - _REACH)
    return random.uniform(lower, np.maximum(np.minimum(problem.upper, anchor + _REACH), lower))


def _scattered(problem: Problem, like: Floats, random: np.random.Generator) -> Floats:
    """A point as large as ``like``, on a few random columns. It serves only to rank scenarios."""
    x = like.copy()
    for limit in problem.chances:
        columns = (limit.margins if limit.guide is None else limit.guide).columns
        shares = random.dirichlet(np.full(len(columns), _CONCENTRATION))
        x[columns] = np.where(problem.upper[columns] > 0, shares, -shares)
        x[columns] *= np.abs(like[columns]).sum()
    return x

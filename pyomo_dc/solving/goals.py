"""Recognising an objective that is a single term."""

from collections.abc import Callable

import numpy as np

from pyomo_dc.problem import Problem
from pyomo_dc.problem.terms import Term


def lone_goal(problem: Problem, sign: int, is_wanted: Callable[[Term], bool]) -> int | None:
    """The place of a wanted term that has the only cost, of that sign, and stands nowhere else."""
    if np.count_nonzero(problem.cost) != 1:
        return None
    for place, (columns, term) in enumerate(problem.terms):
        if sign * problem.cost[columns[0]] > 0 and is_wanted(term):
            uses = [problem.matrix.indices, *(t.arguments.columns for _, t in problem.terms)]
            return None if any(columns[0] in used for used in uses) else place
    return None

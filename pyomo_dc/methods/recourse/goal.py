"""What the blocks minimise, and how their sum enters the objective and the row that adds them."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.recourse.structure import FIRST, Stages
from pyomo_dc.problem import Floats

_ALIKE = 1e-13  # coefficients that were multiplied out in another order differ by rounding


class Total(NamedTuple):
    """``first @ x + (the blocks' costs) <= upper``."""

    first: Floats
    upper: float


class Defined(NamedTuple):
    """A column that only the objective uses, and that ``row @ x == side`` defines."""

    column: int
    row: Floats
    side: float


class Goal(NamedTuple):
    """Minimise ``cost @ x + constant``, in which the blocks' costs count ``weight`` times.

    This relaxes the problem: the side of a row that nothing pushes against is left out.
    """

    cost: Floats
    constant: float
    weight: float = 1.0
    total: Total | None = None
    defined: Defined | None = None


def goal_of(stages: Stages) -> Goal | None:
    """None if the objective and the row that adds up the blocks want different things."""
    problem = stages.problem
    if stages.total is None:
        return Goal(problem.cost, problem.constant)
    row = problem.matrix[[stages.total]].toarray()[0]
    ends = float(problem.row_lower[stages.total]), float(problem.row_upper[stages.total])
    return _substituted(stages, row, ends) or _bounded(stages, row, ends)


def _substituted(stages: Stages, row: Floats, ends: tuple[float, float]) -> Goal | None:
    """The row defines a part of the objective, such as a total or an AVaR: put it there."""
    problem = stages.problem
    uses = np.bincount(problem.matrix.indices, minlength=problem.width)
    for limit in problem.chances:
        uses[limit.margins.columns] += 1
    is_alone = (uses == 1) & (row != 0) & (problem.cost != 0) & ~problem.integer
    for column in np.flatnonzero(is_alone & (stages.column_blocks == FIRST)).tolist():
        price = problem.cost[column] / row[column]
        side = ends[0] if price > 0 else ends[1]
        if np.isfinite(side):
            cost = problem.cost - price * row
            cost[column] = 0.0
            return Goal(cost, problem.constant + price * side, defined=Defined(column, row, side))
    return None


def _bounded(stages: Stages, row: Floats, ends: tuple[float, float]) -> Goal | None:
    """The row limits the blocks' costs, or a sum about which the objective does not care."""
    problem, is_owned = stages.problem, stages.column_blocks != FIRST
    own, wanted = row[is_owned], problem.cost[is_owned]
    if not own.any():
        return None
    weight = float(wanted.any())
    factor = wanted @ own / (own @ own) if weight else 1.0 if np.isfinite(ends[1]) else -1.0
    if weight and (np.abs(wanted - factor * own) > _ALIKE * np.abs(wanted)).any():
        return None
    if not weight:
        factor /= np.median(np.abs(own[own != 0]))
    upper = factor * (ends[1] if factor > 0 else ends[0])
    if not np.isfinite(upper):
        return None
    cost = np.where(is_owned, factor * row, problem.cost)
    return Goal(cost, problem.constant, weight, Total(factor * row[~is_owned], upper))

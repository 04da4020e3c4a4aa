"""The problem as a question about a level: is there a point whose objective is at most this?

The level is a last column, and raising it relaxes every row. A column that shifts all scenarios of
a limit alike, such as a VaR or a capital, can then be eliminated (Fourier and Motzkin): it goes as
far as each row that opposes it allows. That saves a dimension of branching.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Problem, TailLimit, TransportLimit
from pyomo_dc.reformulations.builder import Builder

_MOST_OPPOSING = 3  # each opposing row makes a copy of the limits
_MOST_LIMITS = 12
_SAME = 1e-14  # relative difference of coefficients that count as equal


def levelled(problem: Problem) -> Problem:
    """A problem with the same optimum that minimises its last column. Shifts are fixed at 0."""
    builder = Builder(problem)
    level = builder.add_columns(1)
    priced = np.flatnonzero(problem.cost)
    objective = Affine.on(priced, problem.cost[None, priced], problem.constant)
    builder.add_rows(Affine.select(level) - objective)
    cost = np.append(np.zeros(problem.width), 1.0)
    chances = tuple(limit for limit in problem.chances if limit.weights.sum() > limit.budget)
    problem = builder.build(cost=cost, constant=0.0, chances=chances)
    while (smaller := _without_a_shift(problem)) is not None:
        problem = smaller
    return problem


def _without_a_shift(problem: Problem) -> Problem | None:
    if not problem.chances:
        return None
    rates = np.array([_common_rates(limit, problem.width) for limit in problem.chances])
    is_shift = np.abs(np.sign(rates.max(axis=0)) + np.sign(rates.min(axis=0))) >= 1
    for column in np.flatnonzero(is_shift & ~_is_tied(problem)).tolist():
        if (smaller := _eliminated(problem, column, rates[:, column])) is not None:
            return smaller
    return None


def _common_rates(limit: ChanceLimit, width: int) -> Floats:
    """Each column's coefficient if all scenarios have the same, else NaN."""
    block = limit.margins.block
    low, high = block.min(axis=0), block.max(axis=0)
    if sparse.issparse(block):
        low, high = low.toarray().ravel(), high.toarray().ravel()
    rates = np.zeros(width)
    rates[limit.margins.columns] = np.where(high - low <= _SAME * np.abs(high), high, np.nan)
    return rates


def _is_tied(problem: Problem) -> Bools:
    """The level, and the columns that are fixed or stand in an equation or a convex limit."""
    is_tied = problem.lower == problem.upper
    is_tied[-1] = True
    is_tied[problem.matrix[problem.row_lower == problem.row_upper].indices] = True
    for limit in problem.convex:
        if isinstance(limit, TailLimit):
            parts = [limit.outcome.columns, limit.level.columns]
        elif isinstance(limit, TransportLimit):
            parts = [limit.bounds, limit.losses, np.array([limit.price])]
        else:
            parts = [limit.inputs.ravel(), limit.outputs]
        is_tied[np.concatenate(parts)] = True
    return is_tied


def _eliminated(problem: Problem, column: int, rates: Floats) -> Problem | None:
    """The projection along a column, or None if it would have too many limits."""
    unit = sparse.csr_array(([1.0], ([0], [column])), shape=(1, problem.width))
    touched = problem.matrix @ unit.toarray()[0] != 0
    rows = sparse.vstack([problem.matrix[touched], unit], format="csr")
    lower = np.append(problem.row_lower[touched], problem.lower[column])
    upper = np.append(problem.row_upper[touched], problem.upper[column])
    offset = np.concatenate([-lower, upper])
    sides = Affine.of(sparse.vstack([rows, -rows], format="csr"), offset).take(np.isfinite(offset))
    slopes = sides.csr(problem.width) @ unit.toarray()[0] * np.sign(rates.sum())
    opposing = [sides.take(np.array([r])) * (-1 / slopes[r]) for r in np.flatnonzero(slopes < 0)]
    count = np.count_nonzero(rates) * (len(opposing) - 1) + len(rates)
    if len(opposing) > _MOST_OPPOSING or count > max(_MOST_LIMITS, len(rates)):
        return None

    builder = Builder(
        replace(
            problem,
            matrix=problem.matrix[~touched],
            row_lower=problem.row_lower[~touched],
            row_upper=problem.row_upper[~touched],
            chances=tuple(c for c, rate in zip(problem.chances, rates, strict=True) if not rate),
        )
    )
    builder.lower[column] = builder.upper[column] = 0.0
    for room in opposing:
        for row in np.flatnonzero(slopes > 0):
            builder.add_rows(sides.take(np.array([row])) + room * slopes[row], 0.0, math.inf)
        for limit, rate in zip(problem.chances, rates, strict=True):
            if rate:
                builder.chances.append(replace(limit, margins=limit.margins + room * abs(rate)))
    return builder.build()

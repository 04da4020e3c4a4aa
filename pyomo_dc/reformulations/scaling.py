"""Bringing every column, row and the objective to a size near 1, by powers of two.

Subsolver tolerances are absolute. After this they mean the same for returns and for billions.
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.tolerances import DUST, NOISE, SUBSOLVER
from pyomo_dc.reformulations.equilibration import power_of_two
from pyomo_dc.reformulations.whole_numbers import steps

_WIDEST_COST = 2.0**20  # the largest scaled cost; typical ones are near 1
_MOST_STEPS = 1024  # of its whole numbers, that the unit of a row may span
#: Scaled bounds from here on are left out, until a solve runs into them.
FAR = 1e15


class Scaled(NamedTuple):
    """``problem`` in ``x / sizes``; its objective is in multiples of ``unit``."""

    problem: Problem
    sizes: Floats
    unit: float


def scaled(
    problem: Problem, sizes: Floats, most_unit: float = math.inf, far: float = FAR
) -> Scaled:
    """Scale a lowered problem whose columns have the given orders of magnitude."""
    factors = np.where(problem.integer, 1.0, power_of_two(sizes))
    heights = row_sizes(problem.matrix, sizes)
    if problem.integer.any():  # the tolerance must not hide a step of a row of whole numbers
        divisors, least = steps(problem)
        heights = np.minimum(heights, _MOST_STEPS * np.minimum(divisors, least))
    heights, rows = power_of_two(heights), problem.matrix
    matrix = copy(rows)
    matrix.indices, matrix.indptr = rows.indices.copy(), rows.indptr.copy()
    matrix.data = rows.data * factors[rows.indices] / heights.repeat(np.diff(rows.indptr))
    costs = (
        np.sort(np.abs(problem.cost * sizes)[problem.cost != 0]) if problem.cost.any() else [1.0]
    )
    typical = (costs[len(costs) // 2] + costs[(len(costs) - 1) // 2]) / 2
    unit = float(power_of_two(min(max(typical, costs[-1] / _WIDEST_COST), most_unit)))
    # Constants that cancel, such as those of fixed variables, leave dust in a row's side.
    dust = np.where(np.diff(rows.indptr) > 0, np.minimum(NOISE, DUST * heights), SUBSOLVER)
    floor, ceiling = (
        side * (np.abs(side) > dust) for side in (problem.row_lower, problem.row_upper)
    )
    result = replace(
        problem,
        cost=problem.cost * factors / unit,
        constant=problem.constant / unit,
        matrix=matrix,
        row_lower=_opened(floor / heights, -1, far),
        row_upper=_opened(ceiling / heights, 1, far),
        lower=_opened(problem.lower / factors, -1, far),
        upper=_opened(problem.upper / factors, 1, far),
        convex=tuple(limit.rescaled(factors) for limit in problem.convex),
        chances=tuple(limit.rescaled(factors) for limit in problem.chances),
        hypographs=tuple(limit.rescaled(factors) for limit in problem.hypographs),
    )
    return Scaled(result, factors, unit)


def row_sizes(matrix: sparse.csr_array, sizes: Floats) -> Floats:
    """The order of magnitude of each row's largest entries, not counting one lone giant.

    In ``x <= 1e9 * y`` the tolerance must suit ``x``.
    """
    entries = np.abs(matrix.data) * sizes[matrix.indices]
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    largest, second = np.zeros((2, matrix.shape[0]))
    np.maximum.at(largest, rows, entries)
    is_top = entries == largest[rows]
    np.maximum.at(second, rows[~is_top], entries[~is_top])
    is_lone = (
        (np.bincount(rows, is_top, len(largest)) == 1) & (second > 0) & (largest > 1e3 * second)
    )
    return np.where(
        is_lone, np.maximum(second, largest * 1e-6), np.where(largest > 0, largest, 1.0)
    )


def _opened(bounds: Floats, side: int, far: float) -> Floats:
    return np.where(side * bounds >= far, side * np.inf, bounds)

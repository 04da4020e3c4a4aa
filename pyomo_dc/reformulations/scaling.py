"""Bringing every column, row and the objective to a size near 1, by powers of two.

Subsolver tolerances are absolute. After this they mean the same for returns and for billions.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Floats, Problem

_WIDEST_COST = 2.0**20  # the largest scaled cost; typical ones are near 1
_FAR = 1e15  # a scaled bound from here on is no bound to a subsolver


class Scaled(NamedTuple):
    """``problem`` in ``x / sizes``; its objective is in multiples of ``unit``."""

    problem: Problem
    sizes: Floats
    unit: float


def scaled(problem: Problem, sizes: Floats) -> Scaled:
    """Scale a lowered problem whose columns have the given orders of magnitude."""
    factors = np.where(problem.integer, 1.0, _power_of_two(sizes))
    heights = _power_of_two(row_sizes(problem.matrix, sizes))
    matrix = sparse.csr_array(problem.matrix, copy=True)
    matrix.data *= factors[matrix.indices] / np.repeat(heights, np.diff(matrix.indptr))
    costs = np.abs(problem.cost * sizes)[problem.cost != 0]
    unit = (
        float(_power_of_two(max(np.median(costs), costs.max() / _WIDEST_COST))) if len(costs) else 1
    )
    result = replace(
        problem,
        cost=problem.cost * factors / unit,
        constant=problem.constant / unit,
        matrix=matrix,
        row_lower=_opened(problem.row_lower / heights, -1),
        row_upper=_opened(problem.row_upper / heights, 1),
        lower=_opened(problem.lower / factors, -1),
        upper=_opened(problem.upper / factors, 1),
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


def _power_of_two(sizes: Floats | float) -> Floats:
    return np.exp2(np.round(np.log2(sizes)))


def _opened(bounds: Floats, side: int) -> Floats:
    return np.where(side * bounds >= _FAR, side * np.inf, bounds)

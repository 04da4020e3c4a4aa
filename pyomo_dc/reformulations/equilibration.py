"""Scaling linear rows by their own coefficients, where the sizes that were guessed have failed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.problem.tolerances import EPSILON, rigid_room

_PASSES = 8
_SPAN = 30.0  # binary digits below a row's largest entry, from which entries have no say


class Equilibrated(NamedTuple):
    """``problem`` in ``x / sizes``, its rows divided by ``heights`` and its cost by ``unit``."""

    problem: Problem
    sizes: Floats
    heights: Floats
    unit: float


def power_of_two(sizes: Floats | float) -> Floats:
    """The nearest powers of two. Scaling by them loses no digit."""
    return np.exp2(np.round(np.log2(sizes)))


def equilibrated(problem: Problem) -> Equilibrated:
    """Bring the entries' geometric means, and the typical side, to 1. Integers keep their unit."""
    matrix, (height, width) = problem.matrix, problem.matrix.shape
    rows, columns = np.arange(height).repeat(np.diff(matrix.indptr)), matrix.indices
    digits, wide = np.log2(np.abs(matrix.data)), np.zeros(width)
    for _ in range(_PASSES):
        high = _means(rows, digits + wide[columns], height)
        wide = np.where(problem.integer, 0.0, _means(columns, high[rows] - digits, width))
    top = np.full(height, -np.inf)
    np.maximum.at(top, rows, digits + wide[columns])
    high = np.maximum(_means(rows, digits + wide[columns], height), top - _SPAN / 2)
    if not problem.integer.any():
        level = _typical([problem.row_lower, problem.row_upper], high)
        level = _typical([problem.lower, problem.upper], wide) if level is None else level
        wide, high = wide + (level or 0.0), high + (level or 0.0)
    sizes, heights = np.exp2(np.round(wide)), np.exp2(np.round(high))
    unit = float(power_of_two(np.abs(problem.cost * sizes).max(initial=0.0) or 1.0))
    entries = matrix.data * sizes[columns] / heights[rows], columns, matrix.indptr
    result = replace(
        problem,
        cost=problem.cost * sizes / unit,
        constant=problem.constant / unit,
        matrix=sparse.csr_array(entries, shape=matrix.shape),
        row_lower=problem.row_lower / heights,
        row_upper=problem.row_upper / heights,
        lower=problem.lower / sizes,
        upper=problem.upper / sizes,
    )
    return Equilibrated(result, sizes, heights, unit)


def shifted(problem: Problem, origin: Floats) -> Problem:
    """The linear rows in ``x - origin``.

    Large terms may cancel here, as a big-M does, so the sums are taken in extended precision, and
    a side with a fraction is widened by what was lost when it was rounded itself.
    """
    matrix = problem.matrix.astype(np.longdouble)
    moved = matrix @ origin.astype(np.longdouble)
    sides = []
    for sign, side in ((-1, problem.row_lower), (1, problem.row_upper)):
        rest = (side - moved).astype(float)
        sides.append(rest + sign * lost_digits(side, rest))
    return replace(
        problem,
        constant=problem.value(origin),
        row_lower=sides[0],
        row_upper=sides[1],
        lower=problem.lower - origin,
        upper=problem.upper - origin,
    )


def lost_digits(side: Floats, rest: Floats) -> Floats:
    """The rounding of a side like ``1e9 + 0.1``, where it counts beside the ``rest`` of it."""
    with np.errstate(invalid="ignore"):
        mantissa = np.frexp(side)[0] * 2.0**44
        is_rounded = (mantissa != np.round(mantissa)) & (np.abs(side) > 1e3 * np.abs(rest))
    return np.where(is_rounded, 2 * EPSILON * np.abs(side), 0.0)


def without_fixed(problem: Problem) -> Problem | None:
    """The same rows, with fixed columns at 0 and out of them. None if that breaks a row."""
    is_fixed = problem.lower == problem.upper
    origin = np.where(is_fixed, problem.lower, 0.0)
    rounding = rigid_room(abs(problem.matrix) @ np.abs(origin))
    problem = shifted(problem, origin)
    matrix = problem.matrix.copy()
    is_free = np.isinf(problem.row_lower) & np.isinf(problem.row_upper)
    matrix.data[is_fixed[matrix.indices] | is_free.repeat(np.diff(matrix.indptr))] = 0.0
    matrix.eliminate_zeros()
    is_empty = np.diff(matrix.indptr) == 0
    if (np.maximum(problem.row_lower, -problem.row_upper) > rounding)[is_empty].any():
        return None
    return replace(
        problem,
        cost=problem.cost * ~is_fixed,
        matrix=matrix,
        row_lower=np.where(is_empty, -np.inf, problem.row_lower),
        row_upper=np.where(is_empty, np.inf, problem.row_upper),
    )


def _means(groups: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, None, count), 1)


def _typical(ends: list[Floats], digits: Floats) -> float | None:
    """The median binary exponent of the ends that are finite and not 0, once they are scaled."""
    with np.errstate(divide="ignore"):
        found = np.log2(np.abs(ends)) - digits
    found = np.sort(found[np.isfinite(found)])
    return float(found[(len(found) - 1) // 2]) if len(found) else None

"""Rows with integer columns: the steps in which they move, and big-Ms cut to what is needed."""

from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.tolerances import INTEGRALITY, ROUNDING
from pyomo_dc.reformulations.bounds import Entries, implied_bounds
from pyomo_dc.reformulations.equilibration import lost_digits

_WORTHWHILE = 8.0  # a coefficient is cut only if it is so many times too large
_SPARE = 1 / 64  # a row that is switched off must not bind, or it would take a dual
_FINEST = 2.0**-45  # a common divisor below this share of a row's coefficients is their rounding


def steps(problem: Problem) -> tuple[Floats, Floats]:
    """For each row, the common divisor of its coefficients, and the least of them.

    Both are infinite where a row has a continuous column; the first also where there is none.
    """
    (row, col, data), height = Entries.of(problem.matrix), len(problem.row_lower)
    kept = (np.bincount(row, ~problem.integer[col], height) == 0)[row]
    row, sizes = row[kept], np.abs(data[kept])
    divisors, least = np.full((2, height), np.inf)
    if len(row):
        rows, starts, places = np.unique(row, return_index=True, return_inverse=True)
        largest = np.maximum.reduceat(sizes, starts)
        grid = np.exp2(np.ceil(np.log2(largest)) - 60)
        counts = sizes / grid[places]
        common = np.gcd.reduceat(counts.astype(np.int64), starts) * grid
        is_exact = np.logical_and.reduceat(counts == np.round(counts), starts)
        divisors[rows] = np.where(is_exact & (common >= _FINEST * largest), common, np.inf)
        least[rows] = np.minimum.reduceat(sizes, starts)
    return divisors, least


def has_empty_row(problem: Problem) -> bool:
    """Whether no multiple of some row's common divisor lies between its sides."""
    is_closed = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
    if not is_closed.any():
        return False
    divisors = steps(problem)[0]
    rows = is_closed & np.isfinite(divisors)
    lower, upper = (
        problem.row_lower[rows] / divisors[rows],
        problem.row_upper[rows] / divisors[rows],
    )
    room = 10 * INTEGRALITY + ROUNDING * np.abs(lower)
    return bool((np.ceil(lower - room) > upper + room).any())


def with_small_ms(problem: Problem) -> Problem:
    """The same feasible set, with the users' big-Ms cut to what the other rows leave room for.

    If a row can exceed its side by at most ``E``, then any integer column whose coefficient is
    larger switches it off by one step from its tightest bound. A coefficient of ``E`` does too.
    """
    if not problem.integer.any():
        return problem
    row, col, data = Entries.of(problem.matrix)
    is_upper = np.isinf(problem.row_lower)
    is_one_sided = is_upper != np.isinf(problem.row_upper)
    if not (is_one_sided[row] & problem.integer[col]).any():
        return problem
    lower, upper = _box(problem)
    signs, height = np.where(is_upper, 1.0, -1.0), len(is_upper)
    sides = np.where(is_one_sided, np.where(is_upper, problem.row_upper, -problem.row_lower), 0.0)
    data = data * signs[row]  # each row now reads ``data @ x <= side``
    most = data * np.where(data > 0, upper[col], lower[col])
    is_known = is_one_sided & (np.bincount(row, ~np.isfinite(most), height) == 0)
    most = np.where(is_known[row], most, 0.0)

    excess = np.bincount(row, most, height) - sides
    is_own_end = np.where(data > 0, (upper == problem.upper)[col], (lower == problem.lower)[col])
    is_big = is_known[row] & problem.integer[col] & is_own_end
    is_big &= np.abs(data) > _WORTHWHILE * np.abs(excess[row])
    rest = sides - np.bincount(row, most * is_big, height).astype(float)
    rest += lost_digits(sides, rest)
    others = np.bincount(row, most * ~is_big, height)
    spare = np.bincount(row, np.abs(most) * ~is_big, height) + np.abs(rest)
    needed = _short(np.maximum(others - rest, 0.0) + _SPARE * spare)
    is_cut = (needed > 0) & (
        np.bincount(row, is_big & (np.abs(data) < 2 * needed[row]), height) == 0
    )
    is_big &= is_cut[row]
    if not is_big.any():
        return problem

    cut = np.where(is_big, np.sign(data) * needed[row], data)
    moved = rest + np.bincount(row, is_big * cut * (most / data), height)
    is_changed = np.bincount(row, is_big, height) > 0
    matrix = problem.matrix.copy()
    matrix.data[matrix.data != 0] = cut * signs[row]
    return replace(
        problem,
        matrix=matrix,
        row_lower=np.where(is_changed & ~is_upper, -moved, problem.row_lower),
        row_upper=np.where(is_changed & is_upper, moved, problem.row_upper),
    )


def _box(problem: Problem) -> tuple[Floats, Floats]:
    """Implied bounds, with the terms' ranges. Binaries keep their own."""
    lower, upper = implied_bounds(problem)
    if (lower > upper).any():
        lower, upper = problem.lower.copy(), problem.upper.copy()
    for columns, term in problem.terms:
        least, greatest = term.range(lower, upper)
        lower[columns] = np.fmax(lower[columns], least)
        upper[columns] = np.fmin(upper[columns], greatest)
    own = np.array([problem.lower, problem.upper])
    whole = np.where(own[1] - own[0] <= 1, own, [np.ceil(lower - 1e-6), np.floor(upper + 1e-6)])
    return np.where(problem.integer, whole[0], lower), np.where(problem.integer, whole[1], upper)


def _short(sizes: Floats) -> Floats:
    """Rounded up to few binary digits, so that sums with them stay exact."""
    mantissas, exponents = np.frexp(sizes)
    return np.ldexp(np.ceil(mantissas * 64) / 64, exponents)

"""Bounds on the columns that follow from the rows and the chance limits."""

from typing import NamedTuple

import numpy as np

from pyomo_dc.problem import ChanceLimit, Floats, Ints, Problem, Rows

_ROUNDS = 30
_SAFETY = 1e-12  # relative room for rounding errors


class Entries(NamedTuple):
    """The coefficients that are not zero, with their places."""

    row: Ints
    col: Ints
    data: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Entries":
        """Those of some rows."""
        places = np.arange(len(rows.indptr) - 1).repeat(rows.indptr[1:] - rows.indptr[:-1])
        kept = rows.data != 0
        return cls(places[kept], rows.indices[kept], rows.data[kept])


def implied_bounds(problem: Problem, with_chances: bool = False) -> tuple[Floats, Floats]:
    """Bounds that every feasible point meets, by propagation. They may cross if there is none.

    With ``with_chances``, a column that is still open is also bounded by the quantile of the bounds
    that the single scenarios of a chance limit put on it.
    """
    lower, upper = problem.lower.copy(), problem.upper.copy()
    rows, floor = _one_sided(problem)
    is_rising = rows.data > 0
    rising, falling = rows.col[is_rising], rows.col[~is_rising]
    for _ in range(_ROUNDS):
        before = lower.copy(), upper.copy()
        implied = _entry_bounds(rows, floor, lower, upper)
        np.maximum.at(lower, rising, implied[is_rising])
        np.minimum.at(upper, falling, implied[~is_rising])
        for limit in problem.chances if with_chances else ():
            _bound_by_quantile(limit, lower, upper)
        if (lower > upper).any() or not _has_narrowed(*before, lower, upper):
            break
    return lower, upper


def _one_sided(problem: Problem) -> tuple[Entries, Floats]:
    """The rows as ``rows @ x >= floor``."""
    (row, col, data), height = Entries.of(problem.matrix), len(problem.row_lower)
    floor = np.concatenate([problem.row_lower, -problem.row_upper])
    row = np.concatenate([row, row + height])
    kept = np.isfinite(floor)[row]
    col, data = np.concatenate([col, col]), np.concatenate([data, -data])
    return Entries(row[kept], col[kept], data[kept]), floor


def _has_narrowed(old_lower: Floats, old_upper: Floats, lower: Floats, upper: Floats) -> bool:
    newly_finite = (np.isinf(old_lower) != np.isinf(lower)) | (
        np.isinf(old_upper) != np.isinf(upper)
    )
    return bool(newly_finite.any() or (upper - lower < 0.5 * (old_upper - old_lower)).any())


def _entry_bounds(rows: Entries, floor: Floats, lower: Floats, upper: Floats) -> Floats:
    """For each entry of ``rows @ x >= floor``, the bound that its row puts on its column.

    It is a lower bound where the entry is positive, and an upper bound where it is negative.
    """
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        most = rows.data * np.where(rows.data > 0, upper[rows.col], lower[rows.col])
        is_open = np.isinf(most)
        most = np.where(np.isfinite(most), most, 0.0)
        count = len(floor)
        others = np.bincount(rows.row, most, count)[rows.row] - most
        magnitude = (np.bincount(rows.row, np.abs(most), count) + np.abs(floor))[rows.row]
        others += _SAFETY * magnitude
        others[np.bincount(rows.row, is_open, count)[rows.row] > is_open] = np.inf
        return (floor[rows.row] - others) / rows.data


def _bound_by_quantile(limit: ChanceLimit, lower: Floats, upper: Floats) -> None:
    columns = limit.margins.columns
    if np.isfinite(lower[columns]).all() and np.isfinite(upper[columns]).all():
        return
    count = len(limit.weights)
    rows = Entries.of(limit.margins.entries)
    implied = _entry_bounds(rows, -limit.margins.offset, lower, upper)
    for sign, bounds in ((1, lower), (-1, upper)):
        entries = np.flatnonzero((sign * rows.data > 0) & np.isinf(bounds[rows.col]))
        entries = entries[np.isfinite(implied[entries])]
        covered = np.bincount(rows.col[entries], limit.weights[rows.row[entries] % count])
        for column in np.flatnonzero(covered > limit.budget):
            own = entries[rows.col[entries] == column]
            scores = np.full(count, np.inf)  # the most that ``-sign * x[column]`` may be
            np.minimum.at(scores, rows.row[own] % count, -sign * implied[own])
            bounds[column] = -sign * limit.critical(scores)

"""Lower bounds of many affine functions at once, over a simple set around the feasible points.

The set is a box cut by one row, over which the minimum of an affine function is a sort. Up to two
more inequalities enter by Lagrange multipliers: ``min {f : g >= 0} >= min (f - λ g)`` for every
``λ >= 0``, so a multiplier that is not the best one weakens a bound but never breaks it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_dc.problem import Floats, Ints, Problem

#: Takes functions and probes, which broadcast. Returns a lower bound of each function, followed by
#: the value of each probe at a point that comes near that bound.
Oracle = Callable[[Floats, Sequence[Floats]], list[Floats]]

_ROUNDING = 1e-12  # every function is widened by this share of its magnitude
_LARGEST_MULTIPLIER = 1e6


class Enclosure:
    """Contains every point of a problem's box that meets its row of most use, the budget.

    Functions are arrays whose last axis holds the coefficients of the budget's shares (which sum
    to 1), then those of the other columns (each moved to [0, 1]), then the constant.
    """

    def __init__(self, problem: Problem, columns: Ints) -> None:
        self._problem, self._columns = problem, columns
        lower, upper = problem.lower[columns], problem.upper[columns]
        self._is_open = ~np.isfinite(upper - lower)
        prices, floor, ceiling = self._budget()
        start = np.where((prices < 0) | np.isinf(lower), upper, lower)
        self._origin = np.where(np.isfinite(start), start, 0.0)
        span = np.where(self._is_open, 0.0, upper - lower)
        spent = float(prices @ self._origin)
        room = np.abs(prices) * span
        slack = _ROUNDING * (np.abs(prices) @ np.abs(self._origin) + room.sum())
        total = max(min(ceiling - spent, room.sum()), 0.0) + slack
        self._shared = np.flatnonzero(room)
        self._boxed = np.setdiff1d(np.flatnonzero(span), self._shared)
        self._stretch = np.concatenate([total / prices[self._shared], span[self._boxed]])
        # The last share is what the columns leave unspent.
        unspent = total - np.clip(floor - spent - slack, 0.0, total)
        self._caps = np.append(room[self._shared], unspent) / total if total > 0 else np.ones(1)
        self._must_spend = bool(self._caps[-1] < 1e-9 and self._caps[:-1].sum() >= 1)
        self._is_simplex = bool((self._caps[:-1] > 0.999).all()) and (
            self._must_spend or self._caps[-1] > 0.999
        )
        #: The effort of one function in `minimum`, in about nanoseconds.
        self.cost = 40 + len(columns) * (3 if self._is_simplex else 25)

    def _budget(self) -> tuple[Floats, float, float]:
        """The row with most of the columns that still binds once its other columns are free."""
        problem = self._problem
        inside = np.zeros(problem.width)
        inside[self._columns[~self._is_open]] = 1.0
        counts = (problem.matrix != 0) @ inside
        counts += 0.5 * (problem.row_lower == problem.row_upper)
        for row in np.argsort(-counts, kind="stable")[:4].tolist():
            if counts[row] < 2:
                break
            span = slice(*problem.matrix.indptr[row : row + 2])
            line = np.zeros(problem.width)
            line[problem.matrix.indices[span]] = problem.matrix.data[span]
            prices, least, greatest = self._split(line)
            floor, ceiling = problem.row_lower[row] - greatest, problem.row_upper[row] - least
            if np.isfinite(floor) or np.isfinite(ceiling):
                return prices, floor, ceiling
        return np.zeros(len(self._columns)), -np.inf, np.inf

    def _split(self, line: Floats) -> tuple[Floats, float, float]:
        """A row's coefficients of the bounded columns here, and the range of the rest of it."""
        prices, rest = np.where(self._is_open, 0.0, line[self._columns]), line.copy()
        rest[self._columns] -= prices
        used = np.flatnonzero(rest)
        ends = rest[used] * np.array([self._problem.lower[used], self._problem.upper[used]])
        return prices, float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def functions(self, block: Floats, offset: Floats, side: int) -> Floats:
        """``block @ x[columns] + offset``, rounded up (``side`` 1) or down (-1).

        A column that is open on one side stands at its other bound. See `largest_multipliers`.
        """
        count = len(self._shared)
        moved = block[:, np.concatenate([self._shared, self._boxed])] * self._stretch
        magnitude = np.abs(moved).sum(axis=1) + np.abs(block) @ np.abs(self._origin) + abs(offset)
        constant = block @ self._origin + offset + side * _ROUNDING * magnitude
        unspent = np.zeros(len(block))
        if self._is_simplex and self._must_spend:
            # An equality: the sliver left unspent is a rounding error, and no vertex of its own.
            constant += side * self._caps[-1] * np.abs(moved).sum(axis=1)
            unspent = moved[:, 0]
        return np.column_stack([moved[:, :count], unspent, moved[:, count:], constant])

    def at_most(self, cost: Floats, ceiling: float) -> Floats | None:
        """``ceiling - cost @ x`` or more, as a function; None if it is never negative."""
        prices, least, _ = self._split(cost)
        if not np.isfinite(ceiling - least) or np.count_nonzero(prices) < 2:
            return None
        cut = self.functions(-prices[None, :], np.array([ceiling - least]), 1)
        return cut if self.minimum(cut, [])[0][0] < 0 else None

    def largest_multipliers(self, block: Floats, conditions: Floats) -> Floats | float:
        """For each pair of rows, the λ up to which ``f - λ g`` still rises along open columns."""
        largest: Floats | float = _LARGEST_MULTIPLIER
        for column in np.flatnonzero(self._is_open):
            own, other = np.abs(block[:, column, None]), np.abs(conditions[None, :, column])
            ratio = np.divide(own, other, where=other > 0, out=np.full_like(own * other, np.inf))
            largest = np.minimum(largest, ratio)
        return largest

    def minimum(self, functions: Floats, probes: Sequence[Floats]) -> list[Floats]:
        """The `Oracle` of the enclosure."""
        count = len(self._caps)
        shares, rows = functions[..., :count], [functions, *probes]
        if self._is_simplex:
            best = shares.argmin(axis=-1)
            found = [_picked(row, best) + row[..., -1] for row in rows]
        else:
            order = shares.argsort(axis=-1)
            caps = self._caps[order]
            point = np.empty(shares.shape)
            np.put_along_axis(point, order, np.clip(1 + caps - caps.cumsum(axis=-1), 0, caps), -1)
            found = [np.vecdot(row[..., :count], point) + row[..., -1] for row in rows]
        if len(self._boxed):
            point = (functions[..., count:-1] < 0).astype(float)
            found = [
                value + np.vecdot(row[..., count:-1], point)
                for value, row in zip(found, rows, strict=True)
            ]
        return found


def _picked(rows: Floats, places: Ints) -> Floats:
    starts = np.arange(0, rows.size, rows.shape[-1]).reshape(rows.shape[:-1])
    return rows.ravel()[starts + places]


def given(
    oracle: Oracle, condition: Floats, steps: int, largest: Floats | float = _LARGEST_MULTIPLIER
) -> Oracle:
    """The oracle of the smaller set where also ``condition >= 0``.

    One point fails the condition and one meets it. The multiplier at which the two tie yields a
    new point, which replaces the one on its side (the method of Eisner and Severance). A point is
    held as its values of the function, the condition and the probes.
    """

    def minimum(functions: Floats, probes: Sequence[Floats]) -> list[Floats]:
        failing = oracle(functions, [condition, *probes])
        least, value, *readings = oracle(-condition, [functions, *probes])
        meeting, bound = [value, -least, *readings], failing[0]
        is_binding = failing[1] < 0
        for _ in range(steps):
            tie = (meeting[0] - failing[0]) / np.maximum(meeting[1] - failing[1], 1e-100)
            price = is_binding * np.clip(np.where(meeting[1] < 0, np.inf, tie), 0, largest)
            priced = price[..., None] * -condition
            priced += functions
            point = oracle(priced, [condition, *probes])
            bound = np.maximum(bound, point[0])
            point[0] = point[0] + price * point[1]
            fails = point[1] < 0
            failing = [np.where(fails, new, old) for new, old in zip(point, failing, strict=True)]
            meeting = [np.where(fails, old, new) for new, old in zip(point, meeting, strict=True)]
        share = np.clip(-failing[1] / np.maximum(meeting[1] - failing[1], 1e-100), 0, 1)
        ends = zip(failing[2:], meeting[2:], strict=True)
        return [bound, *(start + share * (end - start) for start, end in ends)]

    return minimum

"""Why a problem has no point: a few rows and bounds that conflict, and how near one row can come.

The rows are made elastic, and the prices of the least violation point to the conflict. That is only
a guess unless the problem is convex, so a set is named only once it is proven infeasible by itself.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.errors import DCError
from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.problem import Bools, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import FEASIBILITY
from pyomo_dc.reformulations.quotients import multiplied_out
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.reformulations.sizes import column_sizes
from pyomo_dc.solving.prices import prices
from pyomo_dc.subsolvers import Clock, Stopped

_MOST_TRIALS = 60  # solves for making a conflict smaller
_MOST_SINGLES = 5  # risk limits that are tried on their own
_LEVEL_GAP = 1e-6


class Conflict(NamedTuple):
    """Rows, and masks of the lower bounds, upper bounds and integers, that no point meets."""

    rows: Ints
    lower: Bools
    upper: Bools
    integer: Bools


class Miss(NamedTuple):
    """``x`` misses ``row``. No point comes nearer if ``is_least``.

    It meets all other rows if ``is_alone``; else the model has further faults.
    """

    row: int
    x: Floats
    is_least: bool = False
    is_alone: bool = True


class Diagnosis(NamedTuple):
    """What was found out in the time allowed."""

    conflict: Conflict | None = None
    miss: Miss | None = None


def diagnose(
    solve: Solve, problem: Problem, answer: Answer, request: Request, clock: Clock
) -> Diagnosis:
    """Examine a problem for which ``solve`` gave an answer without a point."""
    if (crossed := problem.lower > problem.upper).any():
        first = np.arange(problem.width) == crossed.argmax()
        return Diagnosis(Conflict(np.zeros(0, np.intp), first, first, first & problem.integer))
    sizes = answer.sizes
    if sizes is None:
        sizes = column_sizes(problem, problem.lower, problem.upper)
    trials = _Trials(solve, problem, sizes, request, clock)
    if answer.ending is Ending.INFEASIBLE:
        return trials.of_infeasible()
    has_failed = answer.ending is Ending.NO_SOLUTION and len(trials.curved)
    x = trials.nearest(trials.whole, trials.curved).x if has_failed else None
    x = answer.nearest if x is None else x
    return Diagnosis(miss=None if x is None else trials.worst_miss(x[: problem.width]))


class _Trials:
    """Solves of parts of one problem, without its objective."""

    def __init__(
        self, solve: Solve, problem: Problem, sizes: Floats, request: Request, clock: Clock
    ) -> None:
        parts = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        plain = replace(Problem(**parts), cost=np.zeros(problem.width), constant=0.0)
        self._problem = multiplied_out(plain)
        # The least miss of a quotient that is multiplied out need not be its best level.
        self._has_levels = self._problem is plain
        self._solve, self._sizes, self._clock = solve, sizes, clock
        self._request = Request(True, subsolver=request.subsolver, seed=request.seed)
        self._heights = row_sizes(problem.matrix, sizes)
        self._trials = 0
        rows = np.flatnonzero(np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
        bounds = np.isfinite(problem.lower), np.isfinite(problem.upper)
        self.whole = Conflict(rows, *bounds, problem.integer)
        self.curved = np.intersect1d(rows, np.flatnonzero(abs(problem.matrix) @ problem.is_term))

    def of_infeasible(self) -> Diagnosis:
        """The plainest conflict is among linear rows; the next has a single risk limit."""
        whole, curved = self.whole, self.curved
        rows = np.setdiff1d(whole.rows, curved)
        part = whole._replace(rows=rows, integer=np.zeros_like(whole.integer))
        if (len(curved) or whole.integer.any()) and not self._is_infeasible(part):
            singles = curved[:_MOST_SINGLES] if len(curved) > 1 else curved[:0]
            trials = (whole._replace(rows=np.union1d(rows, [row])) for row in singles)
            part = next(filter(self._is_infeasible, trials), whole)
            rows = np.intersect1d(part.rows, curved)
        conflict, nearest = self._priced(part, rows)
        x = None if nearest.x is None else nearest.x[: self._problem.width]
        conflict = self._narrowed(conflict or part)
        if not len(conflict.rows):
            return Diagnosis()
        is_narrow = len(conflict.rows) < len(part.rows) or self._clock.remaining() > 0
        miss = self._least_miss(conflict, x) or (None if x is None else self.worst_miss(x))
        return Diagnosis(conflict if is_narrow else None, miss)

    def worst_miss(self, x: Floats) -> Miss | None:
        """The row that ``x`` misses most, if by more than a tolerance."""
        misses = np.nan_to_num(self._problem.row_excess(self._problem.completed(x)) / self._heights)
        is_missed = misses > 10 * FEASIBILITY
        return (
            Miss(int(misses.argmax()), x, False, is_missed.sum() == 1) if is_missed.any() else None
        )

    def nearest(self, part: Conflict, soft: Ints) -> Answer:
        """A point of ``part`` that misses its ``soft`` rows least, by a local method."""
        return self._solved(self._elastic(part, soft)[0], is_global=False, rel_gap=1e-4)

    def _priced(self, part: Conflict, soft: Ints) -> tuple[Conflict | None, Answer]:
        """The rows and bounds that have a price where the ``soft`` rows are missed least."""
        nearest = self.nearest(part, soft) if len(soft) else Answer(Ending.NO_SOLUTION)
        if nearest.x is None or nearest.sizes is None or nearest.value <= FEASIBILITY / 10:
            return None, Answer(Ending.NO_SOLUTION)
        (elastic, origins), found = self._elastic(part, soft), None
        with suppress(Stopped, DCError):
            found = prices(elastic, nearest.x, nearest.sizes, self._request, self._clock)
        if found is None:
            return None, nearest
        rows = np.unique(origins[np.abs(found.rows) * self._heights[origins] > FEASIBILITY / 10])
        costs = found.columns[: len(self._sizes)] * self._sizes / (FEASIBILITY / 10)
        guess = part._replace(rows=rows)
        for trial in (guess._replace(lower=costs > 1, upper=costs < -1), guess):
            if self._is_infeasible(trial):
                return trial, nearest
        return None, nearest

    def _narrowed(self, conflict: Conflict) -> Conflict:
        """Drop rows, and then whole kinds of bounds, while the rest stays infeasible."""
        rows = conflict.rows[np.argsort(~np.isin(conflict.rows, self.curved), kind="stable")]
        start = conflict
        rows = self._filtered(rows, lambda kept: start._replace(rows=np.sort(kept)))
        is_used = self._used_by(rows)
        conflict = Conflict(np.sort(rows), *(mask & is_used for mask in conflict[1:]))
        nothing: Any = np.zeros_like(is_used)
        for kind in ("integer", "upper", "lower"):
            fewer = conflict._replace(**{kind: nothing})
            if getattr(conflict, kind).any() and self._is_infeasible(fewer):
                conflict = fewer
        return conflict

    def _filtered(self, rows: Ints, part_of: Callable[[Ints], Conflict]) -> Ints:
        """Try to leave out halves, then quarters, down to single rows."""
        length = len(rows)
        while length > 1 and self._trials < _MOST_TRIALS:
            length, start = (length + 1) // 2, 0
            while start < len(rows) > length and self._trials < _MOST_TRIALS:
                kept = np.delete(rows, slice(start, start + length))
                if self._is_infeasible(part_of(kept)):
                    rows = kept
                else:
                    start += length
        return rows

    def _used_by(self, rows: Ints) -> Bools:
        is_used = np.zeros(self._problem.width, dtype=bool)
        is_used[self._problem.matrix[rows].indices] = True
        for columns, term in reversed(self._problem.terms):
            if is_used[columns].any():
                is_used[term.take(np.flatnonzero(is_used[columns])).arguments.columns] = True
        return is_used

    def _least_miss(self, conflict: Conflict, start: Floats | None) -> Miss | None:
        """How near the conflict's likeliest target can come: a risk, else the last inequality."""
        problem, rows = self._problem, conflict.rows
        is_inequality = problem.row_lower[rows] < problem.row_upper[rows]
        row = rows[np.lexsort((rows, is_inequality, np.isin(rows, self.curved)))[-1:]]
        starts = [] if start is None else [np.append(start, 0.0)]
        for part in (self.whole, conflict):
            found = self._solved(self._elastic(part, row)[0], starts, rel_gap=_LEVEL_GAP)
            if found.x is not None:
                is_least = found.ending is Ending.OPTIMAL
                is_least &= self._has_levels or row[0] not in self.curved
                return Miss(int(row[0]), found.x[:-1], is_least, part is self.whole)
        return None

    def _is_infeasible(self, part: Conflict) -> bool:
        self._trials += 1
        brief = self._clock.at_most(self._clock.remaining() / 4)
        return self._solved(self._only(part), clock=brief).ending is Ending.INFEASIBLE

    def _solved(
        self,
        problem: Problem,
        starts: list[Floats] | None = None,
        clock: Clock | None = None,
        is_global: bool = True,
        rel_gap: float = Request.rel_gap,
    ) -> Answer:
        request = replace(self._request, is_global=is_global, rel_gap=rel_gap)
        clock = clock or self._clock.at_most(self._clock.remaining() / 2)
        with suppress(DCError):  # without some bound, a term may have no known curvature
            if clock.remaining() > 0:
                return self._solve(problem, request, clock, starts or [])
        return Answer(Ending.NO_SOLUTION)

    def _only(self, part: Conflict) -> Problem:
        problem = self._problem
        return replace(
            problem,
            matrix=problem.matrix[part.rows],
            row_lower=problem.row_lower[part.rows],
            row_upper=problem.row_upper[part.rows],
            lower=np.where(part.lower, problem.lower, -math.inf),
            upper=np.where(part.upper, problem.upper, math.inf),
            integer=part.integer,
        )

    def _elastic(self, part: Conflict, soft: Ints) -> tuple[Problem, Ints]:
        """Minimise the largest miss of the ``soft`` rows; and the row that each row came from.

        With one elastic column for all, a vertex of the dual is an irreducible conflict.
        """
        problem, hard = self._problem, np.setdiff1d(part.rows, soft)
        below, above = (soft[np.isfinite(e[soft])] for e in (problem.row_lower, problem.row_upper))
        origins = np.concatenate([hard, below, above])
        signs = np.repeat([0.0, 1.0, -1.0], [len(hard), len(below), len(above)])
        only = self._only(part._replace(rows=origins))
        slack = sparse.csr_array((signs * self._heights[origins])[:, None])
        return replace(
            only,
            cost=np.append(only.cost, 1.0),
            matrix=sparse.hstack([only.matrix, slack], format="csr"),
            row_lower=np.where(signs < 0, -math.inf, only.row_lower),
            row_upper=np.where(signs > 0, math.inf, only.row_upper),
            lower=np.append(only.lower, 0.0),
            upper=np.append(only.upper, math.inf),
            integer=np.append(only.integer, False),
        ), origins

"""The convex part of a problem, kept warm in a subsolver and refined by cuts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Bools, Cuts, Floats, Ints, Problem, Rows, TailLimit
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, MipControl, Solution, Status, Stopped

_SEPARATION = 2 * TOLERANCE  # a cut violated by less might not move the subsolver
_MOST_ROUNDS = 20_000
_MOST_RAYS = 500
_RUNAWAY = 1e15  # a scaled column this large is held back only by the tolerances
_PURGE_FROM = 60  # cuts
_PURGE_AGE = 15  # solves without a dual
_DEFAULT = MipControl()


class ConvexProgram:
    """A problem's rows, bounds, integers and convex limits. Its other limits are left out.

    Callers add rows of their own and address them by handles, which stay valid while cuts and
    other rows come and go. The problem's own rows have the handles 0, 1, ...

    Attributes
    ----------
    work
        An estimate of the effort so far, in units of about a microsecond. It does not depend on
        the machine, so a search that stops by it repeats exactly.
    """

    def __init__(self, problem: Problem, subsolver: Factory, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.cost, self.constant, self.integer = problem.cost, problem.constant, problem.integer
        self.work = 0.0
        self._subsolver = subsolver(problem, clock)
        self.abilities = self._subsolver.abilities
        self._issued = 0
        self._handles = np.zeros(0, dtype=np.intp)  # by position, increasing
        self._rows = np.zeros((0, 4))  # by position: lower, upper, nonzeros, a cut's last use
        self._solves = 0
        self._centre: Floats | None = None
        self._duals = self._rows[:, 0]
        self._dual_handles = self._handles
        self.add_rows(problem.matrix, problem.row_lower, problem.row_upper)

    def add_rows(self, rows: Rows, lower: Floats | float, upper: Floats | float = math.inf) -> Ints:
        """Append rows, and return their handles."""
        count = len(rows.indptr) - 1
        added = np.empty((count, 4))
        added[:, 0], added[:, 1], added[:, 3] = lower, upper, math.inf
        added[:, 2] = len(rows.data) / max(count, 1)
        handles = np.arange(self._issued, self._issued + count)
        if count:
            self._subsolver.add_rows(rows, added[:, 0].copy(), added[:, 1].copy())
            self._issued += count
            self._handles = np.concatenate([self._handles, handles])
            self._rows = np.concatenate([self._rows, added])
        return handles

    def delete_rows(self, handles: Ints) -> None:
        """Remove rows. The basis survives if none of them is binding."""
        if len(handles):
            kept = np.ones(len(self._handles), dtype=bool)
            kept[self._handles.searchsorted(handles)] = False
            self._subsolver.delete_rows(np.flatnonzero(~kept))
            self._handles, self._rows = self._handles[kept], self._rows[kept]

    def set_row_bounds(
        self, handles: Ints, lower: Floats | float, upper: Floats | float = math.inf
    ) -> None:
        """Change the bounds of distinct rows."""
        if len(handles):
            places = self._handles.searchsorted(handles)
            self._rows[places, 0], self._rows[places, 1] = lower, upper
            self._subsolver.set_row_bounds(places, self._rows[places, 0], self._rows[places, 1])

    def set_column_bounds(
        self, columns: Ints, lower: Floats | float, upper: Floats | float
    ) -> None:
        """Change the bounds of distinct columns."""
        if len(columns):
            self.lower[columns], self.upper[columns] = lower, upper
            self._subsolver.set_column_bounds(columns, self.lower[columns], self.upper[columns])

    def set_cost(self, cost: Floats, constant: float = 0.0) -> None:
        """Replace the objective."""
        self.cost, self.constant = cost, constant
        self._subsolver.set_cost(cost, constant)

    def set_integer(self, integer: Bools) -> None:
        """Say which columns are integer."""
        self.integer = integer
        self._subsolver.set_integer(integer)

    def duals(self, handles: Ints) -> Floats:
        """The duals of rows at the last optimal solve without integers; 0 for newer rows."""
        if not len(self._duals):
            return np.zeros(len(handles))
        places = np.minimum(self._dual_handles.searchsorted(handles), len(self._duals) - 1)
        return self._duals[places] * (self._dual_handles[places] == handles)

    @contextmanager
    def continuous(self, fixed_at: Floats | None = None) -> Iterator[None]:
        """Within this context the integer columns are relaxed, or fixed at a point's values."""
        integer, whole = self.integer, np.flatnonzero(self.integer)
        lower, upper = self.lower[whole], self.upper[whole]
        self.set_integer(np.zeros_like(integer))
        if fixed_at is not None:
            self.set_column_bounds(whole, np.round(fixed_at[whole]), np.round(fixed_at[whole]))
        try:
            yield
        finally:
            self.set_column_bounds(whole, lower, upper)
            self.set_integer(integer)

    def solve(self, control: MipControl = _DEFAULT) -> Solution:
        """Solve, adding cuts until the point meets the convex limits.

        UNBOUNDED is proven by a point and a ray. At the time limit a solve with integers returns
        LIMIT with what it has, and any other raises `Stopped`. Read duals with `duals`.
        """
        if not self.integer.any():
            return self._solve_with_cuts(control)
        if self.problem.convex:  # cuts are far cheaper to collect without the integers
            with self.continuous():
                relaxed = self._solve_with_cuts(control)
            if relaxed.status is Status.INFEASIBLE:
                return relaxed
        return self._solve_with_integers(control)

    def _solve_with_cuts(self, control: MipControl) -> Solution:
        previous, self._centre = None, None
        for _ in range(_MOST_ROUNDS):
            solution = self._solve_bounded(control)
            if solution.status is Status.LIMIT:
                raise Stopped
            if solution.x is None or not self.problem.convex:
                return solution
            if np.abs(solution.x).max() > _RUNAWAY:
                break
            is_stuck = previous is not None and np.array_equal(previous, solution.x)
            if is_stuck or not self._separate(solution.x):
                return solution
            previous = solution.x
        return Solution(Status.UNCLEAR)

    def _solve_with_integers(self, control: MipControl) -> Solution:
        """Outer approximation: each integer point is made feasible, which yields the next cuts."""
        best, bound, nodes = Solution(Status.UNCLEAR), -math.inf, 0
        seen: set[bytes] = set()
        while True:
            master = self._solve_bounded(control)
            bound, nodes = max(bound, master.bound), nodes + master.nodes
            if master.x is None or not self.problem.convex or self.clock.remaining() <= 0:
                if best.x is None and not (master.x is not None and self.problem.convex):
                    return master._replace(bound=bound, nodes=nodes)
                status = Status.OPTIMAL if master.status is Status.INFEASIBLE else master.status
                return best._replace(status=status, bound=min(bound, best.value), nodes=nodes)
            self._centre = None
            self._separate(master.x)
            with self.continuous(fixed_at=master.x):
                fixed = self._solve_with_cuts(control)
            if fixed.status is Status.OPTIMAL and fixed.value < best.value:
                best = fixed
            gap = max(control.abs_gap, control.rel_gap * abs(bound), TOLERANCE)
            choice = np.round(master.x[self.integer]).astype(np.int64).tobytes()
            if best.value - bound <= gap or choice in seen or master.status is Status.LIMIT:
                status = Status.UNCLEAR if best.x is None else master.status
                return best._replace(status=status, bound=min(bound, best.value), nodes=nodes)
            seen.add(choice)
            control = replace(control, start=best.x)

    def _solve_once(self, control: MipControl) -> Solution:
        self.clock.check()
        solution = self._subsolver.solve(control)
        self._solves += 1
        size = len(self._handles) + len(self.cost) + self._rows[:, 2].sum() / 8
        overhead = 250 if self.abilities.warm_start else 10_000 + 20 * size
        overhead += 20_000 * (solution.duals is None and bool(self.integer.any()))
        self.work += (
            overhead
            + size * (0.5 + 0.03 * solution.iterations + 3 * solution.nodes)
            + 500 * solution.nodes
        )
        if solution.duals is not None:
            self._duals, self._dual_handles = solution.duals, self._handles
            if self.problem.convex:
                used = self._rows[:, 3]
                used[(solution.duals != 0) & np.isfinite(used)] = self._solves
        return solution

    def _solve_bounded(self, control: MipControl) -> Solution:
        """Solve the linear rows. If they leave a ray, cut it off or prove that it is real."""
        solution = self._solve_once(control)
        if solution.status is not Status.UNBOUNDED:
            return solution
        with self.continuous():
            has_ray = self._has_ray()
        if not has_ray:
            solution = self._solve_once(control)
            if solution.status is not Status.UNBOUNDED:
                return solution
        cost, constant = self.cost, self.constant
        if not cost.any():
            return Solution(Status.UNCLEAR)
        self.set_cost(np.zeros_like(cost))
        try:
            found = self.solve()
        finally:
            self.set_cost(cost, constant)
        if found.status is Status.INFEASIBLE:
            return found
        is_proven = has_ray and found.status is Status.OPTIMAL
        return Solution(Status.UNBOUNDED if is_proven else Status.UNCLEAR)

    def _has_ray(self) -> bool:
        """Whether some improving direction survives the cuts taken ever further out along it."""
        origin = np.clip(0.0, self.lower, self.upper)
        for _ in range(_MOST_RAYS):
            direction = self._steepest_ray()
            if direction is None:
                return False
            for distance in 10.0 ** np.arange(10):
                far = origin + distance * direction
                found = [cuts for limit in self.problem.convex if (cuts := limit.cuts(far, 0.0))]
                width = len(direction)
                if any((cuts.rows.csr(width) @ direction).min() < -_SEPARATION for cuts in found):
                    self._add_cuts(found, lasting=True)
                    break
            else:
                return bool(self.cost @ direction < -1e-7)
        return False

    def _steepest_ray(self) -> Floats | None:
        columns, handles = np.arange(len(self.cost)), self._handles
        lower, upper, rows = self.lower.copy(), self.upper.copy(), self._rows[:, :2].copy()
        self.set_column_bounds(columns, -1.0 * np.isinf(lower), 1.0 * np.isinf(upper))
        self.set_row_bounds(handles, *np.where(np.isinf(rows), rows, 0.0).T)
        try:
            self.clock.check()
            ray = getattr(self._subsolver, "linear", self._subsolver).solve(_DEFAULT).x
        finally:
            self.set_column_bounds(columns, lower, upper)
            self.set_row_bounds(handles, *rows.T)
        return ray if ray is not None and self.cost @ ray < -TOLERANCE else None

    def _separate(self, x: Floats) -> bool:
        """Add the cuts that ``x`` violates; False if there are none."""
        found = []
        for limit in self.problem.convex:
            cuts = self._central_cut(limit, x) if isinstance(limit, TailLimit) else None
            if cuts := cuts or limit.cuts(x, _SEPARATION):
                found.append(cuts)
        self._centre = x if self._centre is None else 0.7 * self._centre + 0.3 * x
        if found:
            self._purge()
            self._add_cuts(found)
        return bool(found)

    def _central_cut(self, limit: TailLimit, x: Floats) -> Cuts | None:
        """A cut taken nearer the recent points' average, which damps the iterates' zigzag."""
        self.work += 50 + limit.outcome.matrix.size / 1000
        if self._centre is None:
            return None
        cuts = limit.cuts(0.7 * self._centre + 0.3 * x, -math.inf)
        assert cuts is not None
        return cuts if cuts.lower[0] - cuts.rows.data @ x[cuts.rows.indices] > _SEPARATION else None

    def _add_cuts(self, found: list[Cuts], lasting: bool = False) -> None:
        for cuts in found:
            self.add_rows(cuts.rows, cuts.lower)
            if not lasting:
                self._rows[-len(cuts.lower) :, 3] = self._solves

    def _purge(self) -> None:
        """Drop the cuts that have long had no dual, once they are the majority."""
        if self.integer.any() or self.problem.integer.any():
            return  # outer approximation ends only if it remembers its cuts
        age = self._solves - self._rows[:, 3]
        stale = age > _PURGE_AGE + self._solves // 50
        if stale.sum() > max(_PURGE_FROM, (age >= 0).sum() / 2):
            self.delete_rows(self._handles[stale])

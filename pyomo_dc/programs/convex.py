"""The convex part of a problem, kept warm in a subsolver and refined by cuts."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Cuts, Floats, TailLimit
from pyomo_dc.programs.linear import LinearProgram
from pyomo_dc.subsolvers import TOLERANCE, MipControl, Solution, Status, Stopped

_SEPARATION = 2 * TOLERANCE  # a cut violated by less might not move the subsolver
_MOST_ROUNDS = 20_000
_MOST_RAYS = 500
_RUNAWAY = 1e15  # a scaled column this large is held back only by the tolerances
_PURGE_FROM = 60  # cuts
_PURGE_AGE = 15  # solves without a dual
_DEFAULT = MipControl()


class ConvexProgram(LinearProgram):
    """A problem's rows, bounds, integers and convex limits. Its other limits are left out.

    Rows, bounds and the count of work are those of `LinearProgram`.
    """

    _centre: Floats | None = None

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
            if control.progress is not None:
                control.progress(0, min(solution.bound, control.cutoff))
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
            try:
                master = self._solve_bounded(control)
                bound, nodes = max(bound, master.bound), nodes + master.nodes
                if master.x is None or not self.problem.convex:
                    break
                fixed = self._solve_fixed(master.x)
            except Stopped:
                master = Solution(Status.LIMIT)
                break
            if fixed.status is Status.OPTIMAL and fixed.value < best.value:
                best = fixed
            gap = max(control.abs_gap, control.rel_gap * abs(bound), TOLERANCE)
            choice = np.round(master.x[self.integer]).astype(np.int64).tobytes()
            if best.value - bound <= gap or choice in seen or master.status is Status.LIMIT:
                status = Status.UNCLEAR if best.x is None else master.status
                return best._replace(status=status, bound=min(bound, best.value), nodes=nodes)
            seen.add(choice)
            control = replace(control, start=best.x)
        if best.x is None:
            return master._replace(bound=bound, nodes=nodes)
        status = Status.OPTIMAL if master.status is Status.INFEASIBLE else master.status
        return best._replace(status=status, bound=min(bound, best.value), nodes=nodes)

    def _solve_fixed(self, x: Floats) -> Solution:
        """Cut ``x`` off, and find the best point that has its integers."""
        self._centre = None
        self._separate(x)
        with self.continuous(fixed_at=x):
            return self._solve_with_cuts(_DEFAULT)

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
        if found.status is Status.LIMIT:
            raise Stopped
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

    def _separate(self, x: Floats) -> bool:
        """Add the cuts that ``x`` violates; False if there are none."""
        found = []
        for limit in self.problem.convex:
            self.clock.check()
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

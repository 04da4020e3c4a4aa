"""The convex part of a problem, kept warm in a subsolver and refined by cuts."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import FEASIBILITY, Cuts, Floats, Problem, TailLimit
from pyomo_dc.programs import rays, tangents
from pyomo_dc.programs.linear import LinearProgram
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, MipControl, Solution, Status, Stopped
from pyomo_dc.subsolvers.certificates import dual_bound

_SEPARATION = 2 * TOLERANCE  # a cut violated by less might not move the subsolver
_MOST_ROUNDS = 20_000
_MOST_RAYS = 500
_RUNAWAY = 1e15  # a scaled column this large is held back only by the tolerances
_STEEP = 1e3
_PURGE_FROM = 60  # cuts
_PURGE_AGE = 15  # solves without a dual
_REPORT_EVERY = 8  # rounds of cuts
_DEFAULT = MipControl()


class ConvexProgram(LinearProgram):
    """A problem's rows, bounds, integers and convex limits. Its other limits are left out.

    Rows, bounds and the count of work are those of `LinearProgram`.

    Attributes
    ----------
    proves
        Whether an optimum comes with a proven bound. A local search can do without, and then gets
        a bound of minus infinity. INFEASIBLE and UNBOUNDED are proven either way.
    is_strict
        Whether a point must also meet the problem's rows beside their own terms, however small.
        It must beside a big-M, which turns the tolerance on a bound into a visible miss.
    """

    def __init__(self, problem: Problem, subsolver: Factory, clock: Clock) -> None:
        super().__init__(problem, subsolver, clock)
        self.proves = True
        self.is_strict = bool(np.abs(problem.matrix.data).max(initial=0.0) > _STEEP)
        self._centre: Floats | None = None

    def solve(self, control: MipControl = _DEFAULT) -> Solution:
        """Solve, adding cuts until the point meets the convex limits.

        The ``bound`` is proven, and may lie well below the value. UNBOUNDED is proven by a point
        and a ray. At the time limit a solve with integers returns LIMIT with what it has, and any
        other raises `Stopped`. Read duals with `duals`.
        """
        if not self.integer.any():
            return self._solve_with_cuts(control)
        if self.problem.convex:  # cuts are far cheaper to collect without the integers
            with self.continuous():
                relaxed = self._solve_with_cuts(control)
            if relaxed.status is Status.INFEASIBLE:
                return relaxed
        return self._solve_with_integers(control)

    def _solve_with_cuts(self, control: MipControl, is_linear: bool = False) -> Solution:
        self._centre, is_doubted, seen = None, False, set[int]()
        for count in range(_MOST_ROUNDS):
            claim = self._solve_bounded(control, is_linear)
            if claim.status is Status.UNBOUNDED:
                return claim
            if claim.x is not None and not is_doubted:
                if control.progress is not None and count % _REPORT_EVERY == 1:
                    control.progress(0, min(self._plain_bound(claim), control.cutoff))
                if self._is_cut_off(claim.x, seen):
                    continue
                if claim.evidence is not None:
                    return self._proven_curved(claim, control)
            solution = self._proven(claim, control)
            if solution.status is Status.UNBOUNDED:
                return self._decide_ray()
            if solution.status is Status.LIMIT:
                raise Stopped
            is_known = solution.x is claim.x and not is_doubted
            if solution.x is None or is_known or not self._is_cut_off(solution.x, seen):
                return solution
            # The subsolver stops short on this program, so every round from here on is checked.
            is_doubted = is_linear = True
        return Solution(Status.UNCLEAR)

    def _is_cut_off(self, x: Floats, seen: set[int]) -> bool:
        """Add the cuts that ``x`` violates, unless it has come back or run off."""
        if not self.problem.convex or (key := hash(x.tobytes())) in seen:
            return False
        seen.add(key)
        return np.abs(x).max() <= _RUNAWAY and self._separate(x)

    def _plain_bound(self, claim: Solution) -> float:
        if claim.duals is None:
            return -math.inf
        return dual_bound(self._checked, claim.duals, claim.x, -math.inf)

    def _proven(self, claim: Solution, control: MipControl) -> Solution:
        if claim.x is not None and not self.proves:
            solution = claim._replace(bound=-math.inf)
        else:
            solution = self._checked.proven(claim, control)
        if solution.x is not None and solution.x is claim.x and not self._is_met(solution.x):
            second = self._checked.refined()
            solution = solution if second.status is Status.UNCLEAR else second
        return solution if solution.x is claim.x else self._noted(solution)

    def _is_met(self, x: Floats) -> bool:
        return not self.is_strict or self._checked.holds(x)

    def _proven_curved(self, claim: Solution, control: MipControl) -> Solution:
        """Bound a nonlinear subsolver's optimum by its multipliers, or else by cuts around it."""
        assert claim.x is not None and claim.evidence is not None
        if not self.proves:
            return claim._replace(bound=-math.inf)
        graphs = self.problem.epigraphs
        bound = tangents.bound(self._checked, graphs, claim.x, claim.evidence)
        enough = claim.value - 3 * self._checked.allowance(claim.x, claim.value, control)
        is_met = self._is_met(claim.x)
        if bound >= enough and is_met:
            return claim._replace(bound=min(bound, claim.value))
        duals = self._duals, self._dual_handles
        self._add_cuts(tangents.around(graphs, claim.x))
        second = self._solve_with_cuts(control, is_linear=True)
        if second.status is not Status.UNCLEAR and (not is_met or second.value < enough):
            return second
        if second.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return second
        self._duals, self._dual_handles = duals
        return claim._replace(bound=min(max(bound, second.bound), claim.value))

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

    def _solve_bounded(self, control: MipControl, is_linear: bool = False) -> Solution:
        """Solve the linear rows. If they leave a ray, cut it off or prove that it is real."""
        solution = self._claim(control, is_linear)
        if solution.status is not Status.UNBOUNDED:
            return solution
        with self.continuous():
            is_closed = self._cut_rays()
        if is_closed:
            solution = self._claim(control, is_linear)
            if solution.status is not Status.UNBOUNDED:
                return solution
        solution = self._decide_ray()
        if solution.status is Status.UNCLEAR and not self.integer.any():
            second = self._noted(self._checked.refined())
            return solution if second.status is Status.UNBOUNDED else second
        return solution

    def _decide_ray(self) -> Solution:
        """UNBOUNDED if the limits have a ray too, and there is a point to start from."""
        if not (
            self.cost.any() and rays.has_descent(self._checked, self.problem.convex, self.clock)
        ):
            return Solution(Status.UNCLEAR)
        before = self.cost, self.constant, self.proves, self.is_strict
        self.set_cost(np.zeros_like(self.cost))
        self.proves = self.is_strict = True
        try:
            found = self.solve()
        finally:
            self.set_cost(*before[:2])
            self.proves, self.is_strict = before[2:]
        if found.status is Status.LIMIT:
            raise Stopped
        if found.x is None:
            return found._replace(bound=found.bound if found.bound == math.inf else -math.inf)
        is_met = all(limit.violation(found.x) <= FEASIBILITY for limit in self.problem.convex)
        return Solution(Status.UNBOUNDED if is_met else Status.UNCLEAR)

    def _cut_rays(self) -> bool:
        """Cut off the rows' rays by cuts taken ever further out; False if one of them survives."""
        origin = np.clip(0.0, self.lower, self.upper)
        for _ in range(_MOST_RAYS if self.problem.convex else 0):
            direction = self._steepest_ray()
            if direction is None:
                return True
            for distance in 10.0 ** np.arange(10):
                far = origin + distance * direction
                found = [cuts for limit in self.problem.convex if (cuts := limit.cuts(far, 0.0))]
                width = len(direction)
                if any((cuts.rows.csr(width) @ direction).min() < -_SEPARATION for cuts in found):
                    self._add_cuts(found, lasting=True)
                    break
            else:
                return False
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

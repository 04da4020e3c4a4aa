"""Algorithm 1: best-first branch and bound over cones."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods.conical.cones import Cone, Space
from pyomo_dc.methods.conical.form import CanonicalForm, canonical_form
from pyomo_dc.methods.conical.programs import EMPTY_SHIFT, Delta, Omega
from pyomo_dc.methods.conical.rules import ConicalOptions, Rules
from pyomo_dc.methods.conical.shifts import shift_weights
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import FEASIBILITY, Floats
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.subsolvers import Status, Stopped

_MEMORY = 1 << 30  # bytes of open cones at which the search gives up
_RESERVE = 0.03, 0.3  # the time kept for the local search: a share of the limit, at most seconds
_LEAST_SHARE = 1e-7  # a smaller part of omega would only make a sliver of a cone
_MOST_FAILURES = 100  # of the subsolver; after that a cone that it fails on is set aside
_LOG_GROWTH = 1.3  # of the nodes, from one line of the log to the next
_MOST_REMEMBERED = 100_000  # sets of given-up scenarios


def solve(run: Run) -> None:
    """Search until the gap is closed or the time is nearly up, then refine the best point."""
    options = run.settings.tuning.get("conical") or ConicalOptions()
    form = canonical_form(run.problem)
    if isinstance(form, str):
        raise UnsupportedError(f"The conical method cannot take this model: {form}.")
    if not form.limits:
        _solve_convex(run)
        return
    reserve = min(_RESERVE[0] * run.clock.limit, _RESERVE[1]) if options.refine else 0.0
    search = Search(run, form, options)
    is_in_time = search.branch_and_bound(reserve)
    if options.refine and run.point is not None and run.bound < run.value:
        try:
            shift_weights(run, form)
            search.try_given_up(run.point)
        except Stopped:
            is_in_time = False
    if not is_in_time and not run.is_closed:
        raise Stopped


def _solve_convex(run: Run) -> None:
    """Each scenario either must hold or need not, so Delta is empty and getW decides."""
    restriction = Restriction(run.problem, run.settings.subsolver, run.clock, penalty=math.inf)
    restriction.give_up([limit.weights <= limit.budget for limit in run.problem.chances])
    restriction.program.proves = True
    for rows in restriction.limits:
        rows.require(np.zeros(len(rows.limit.margins)))
    step = restriction.solve()
    run.nodes += 1
    if step.status is Status.UNBOUNDED:
        raise Unbounded
    if step.x is not None:
        run.offer(step.x[: run.problem.width])
    run.prove(step.bound)


class Search:
    """The open cones, and the steps that Algorithm 1 takes on them."""

    def __init__(self, run: Run, form: CanonicalForm, options: ConicalOptions) -> None:
        self._run, self._form, self._options = run, form, options
        self._rules = Rules(options)
        self._omega = Omega(form, run.settings.subsolver, run.clock)
        self._restriction = Restriction(run.problem, run.settings.subsolver, run.clock)
        self._open: list[tuple[float, int, Cone]] = []  # a heap; among equals the newest first
        self._numbers = itertools.count(0, -1)
        self._cutoff = math.inf  # of the objective cut in Omega
        self._floor = math.inf  # the lowest bound of the cones that were set aside
        self._failures = 0
        self._tried: set[int] = set()

    def branch_and_bound(self, reserve: float) -> bool:
        """Run Algorithm 1. False if it stopped because only ``reserve`` seconds are left."""
        run = self._run
        start = self._start()
        if start is None:
            return True
        space, new = start
        delta = Delta(space, run.settings.subsolver, run.clock)
        most = _MEMORY // (600 + 32 * len(space.apex) * (len(space.apex) + len(self._form.tails)))
        due = 0.0
        while True:
            newest = next(self._numbers)
            for cone in new:
                if run.point is not None and run.clock.remaining() <= reserve:
                    return False
                self._bound(space, cone)
            self._update()
            if run.nodes >= due:
                due = _LOG_GROWTH * run.nodes
                run.log()
            run.exhausted = len(self._open) > most
            if not self._open or run.is_closed or run.exhausted:
                return True
            bound, number, cone = heapq.heappop(self._open)
            self._rules.observe(bound, is_successor=number < newest and cone.generation > 0)
            new = self._split(space, delta, cone)

    def try_given_up(self, x: Floats) -> None:
        """Offer the best point that gives up the same scenarios as ``x``, unless that was done."""
        run = self._run
        if not run.settings.tuning.get("heuristics", True):
            return
        key = hash(tuple(limit.given_up(x).tobytes() for limit in run.problem.chances))
        if key not in self._tried:
            if len(self._tried) >= _MOST_REMEMBERED:
                self._tried.clear()
            self._tried.add(key)
            best = self._restriction.best_like(x)
            if best is not None:
                run.offer(best)

    def _start(self) -> tuple[Space, list[Cone]] | None:
        """getW and getPartition; None if that already decides the problem."""
        run, omega = self._run, self._omega
        self._tighten()
        box = omega.enclose()
        root = None if box is None else omega.get_w()
        if box is None or root is None or root.status is Status.INFEASIBLE:
            run.prove(self._cutoff)
            return None
        if root.x is None:
            self._decide_unbounded()
            return None
        run.nodes += 1
        run.prove(root.bound)
        x = root.x[: run.problem.width]
        self.try_given_up(x)
        run.offer(x)
        if run.is_closed:
            return None
        space = omega.space(root.x, box, self._options.apex_lift)
        cuts = np.zeros((0, self._form.dimension + len(self._form.tails) + 1))
        cones = [Cone(rays, cuts, root.bound) for rays in space.get_partition()]
        for ray in [*cones[0].rays, cones[-1].rays[0]]:
            self._try_ray(space, cones[0], ray)
        return space, cones

    def _try_ray(self, space: Space, cone: Cone, ray: Floats) -> None:
        """Lines 4 to 9: offer the best point of Omega at the end of a ray, if there is one."""
        self._omega.enter(space, cone._replace(rays=np.tile(ray, (len(ray), 1))))
        if (w := self._omega.lower_bound().x) is not None:
            self._run.offer(w[: self._run.problem.width])

    def _decide_unbounded(self) -> None:
        """Along a ray of Omega no margin falls, so one feasible point proves unboundedness."""
        run = self._run
        if run.point is None:
            aimless = replace(run.problem, cost=np.zeros(run.problem.width), constant=0.0)
            probe = Run(aimless, run.settings, run.clock)
            solve(probe)
            run.nodes += probe.nodes
            if probe.point is None:
                run.nearest, run.exhausted = probe.nearest, probe.exhausted
                run.prove(math.inf if probe.is_closed else -math.inf)
                return
        raise Unbounded

    def _tighten(self) -> None:
        """Cut from Omega what does not beat the incumbent by the gap."""
        if self._run.cutoff < self._cutoff:
            self._cutoff = self._run.cutoff
            self._omega.require_below(self._cutoff)

    def _bound(self, space: Space, cone: Cone) -> None:
        """Delete the cone by maxShift or lowerBound, or add it to the open ones."""
        run, omega = self._run, self._omega
        run.nodes += 1
        self._tighten()
        if cone.bound >= self._cutoff:
            return
        omega.enter(space, cone)
        shift = omega.max_shift(space, cone)
        if -shift.bound < EMPTY_SHIFT:
            return
        lowest = omega.lower_bound()
        if lowest.status is Status.INFEASIBLE:
            return
        if lowest.status is Status.OPTIMAL and lowest.x is not None:
            x = lowest.x[: run.problem.width]
            cone = cone._replace(
                bound=max(cone.bound, lowest.bound), cuts=omega.tightest_cuts(lowest.x)
            )
            self.try_given_up(x)
            is_feasible = all(limit.violation(x) <= FEASIBILITY for limit in run.problem.chances)
            # No split removes a point outside Delta, though tiny weights can hide a violation.
            is_settled = is_feasible or not omega.is_in_delta(lowest.x)
            if is_feasible:
                run.offer(x)
        else:
            self._failures += 1
            is_settled = self._failures > _MOST_FAILURES
        if is_settled:
            self._floor = min(self._floor, cone.bound)
        else:
            heapq.heappush(self._open, (cone.bound, next(self._numbers), cone))

    def _update(self) -> None:
        """Drop the open cones once none can beat the incumbent, and report the lowest bound."""
        self._tighten()
        if self._open and self._open[0][0] >= self._cutoff:
            self._open.clear()
        lowest = self._open[0][0] if self._open else math.inf
        self._run.prove(min(lowest, self._floor, self._cutoff))

    def _split(self, space: Space, delta: Delta, cone: Cone) -> list[Cone]:
        """The successors of a cone, by the omega-rule if the rules admit it, else by bisection."""
        if self._rules.admit_cone(cone.generation, self._is_crowded):
            weights = delta.omega(cone.rays)
            if weights is not None and weights.sum() > 1 + _LEAST_SHARE:
                parts = weights * space.lengths(cone.rays)
                is_part = parts > _LEAST_SHARE * parts.sum()
                parts = np.where(is_part, parts, 0.0)
                if self._rules.admit_ray((parts / parts.sum()).tolist()):
                    return space.split(cone, np.where(is_part, weights, 0.0))
        weights = space.bisection(cone.rays)
        if weights is None:
            self._floor = min(self._floor, cone.bound)
            return []
        return space.split(cone, weights)

    def _is_crowded(self, level: float, count: int) -> bool:
        """Whether ``count`` open cones have a bound of at most ``level``: the top of the heap."""
        places = [0]
        while places and count:
            place = places.pop()
            if place < len(self._open) and self._open[place][0] <= level:
                places += [2 * place + 1, 2 * place + 2]
                count -= 1
        return not count

"""The linear programs of the method: getW, maxShift, lowerBound and the omega-rule."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import MissingBoundsError, SubsolverError
from pyomo_dc.methods.conical.cones import REACH, Cone, Space
from pyomo_dc.methods.conical.form import CanonicalForm
from pyomo_dc.problem import Affine, Floats, Ints, Problem, Rows
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, Solution, Status

#: A cone is deleted if its shift is below this, which is 1 less the subsolver's errors.
EMPTY_SHIFT = 1 - 1e-7
_MOST_CUTS = 200  # for one solve; stopping early only weakens a bound
_MOST_SHIFTS = 5
_ROOM = 1e-6  # around ranges that a subsolver found
_LEAST_DEPTH = 1e-2


class Omega:
    """The convex set Omega in a subsolver, and its part in one cone at a time.

    The columns are the problem's, then ``y``, ``z``, the drifts and the cone's ``lambda``.
    """

    def __init__(self, form: CanonicalForm, subsolver: Factory, clock: Clock) -> None:
        self._form = form
        size, builder = form.dimension, Builder(form.convex)
        self._state = builder.add_columns(size + len(form.tails))
        self._point, self._drifts = self._state[:size], self._state[size:]
        self._lambda = builder.add_columns(size, 0.0)
        images = Affine.select(np.delete(self._state, size - 1))
        builder.add_rows(Affine.of(sparse.csr_array(form.projection)) - images, 0.0, 0.0)
        problem = builder.build()
        self._objective, self._shift = problem.cost, np.zeros(problem.width)
        self._shift[self._lambda] = -1.0
        self._program = ConvexProgram(problem, subsolver, clock)
        self._objective_cut = self._add(
            np.flatnonzero(problem.cost), problem.cost[problem.cost != 0]
        )
        self._concavity_cut = self._add(self._lambda, np.ones(size))
        self._local: list[Ints] = []  # the rows of the present cone
        self._cuts: list[Floats] = []
        self._ceiling = math.inf  # of ``z`` at a feasible point

    def _add(self, columns: Ints, row: Floats, lower: float = -math.inf) -> Ints:
        return self._program.add_rows(Rows.dense(columns, row[None, :]), lower)

    def require_below(self, cutoff: float) -> None:
        """Keep only the points whose objective is at most ``cutoff``."""
        room = cutoff - self._form.convex.constant
        self._program.set_row_bounds(self._objective_cut, -math.inf, room)

    def enclose(self) -> tuple[Floats, Floats] | None:
        """Bound ``y``, ``z`` and the drifts. Returns the box of ``y``; None if Omega is empty."""
        ends = np.zeros((2, len(self._point) - 1))
        for side, place in np.ndindex(ends.shape):
            cost, sign = np.zeros(len(self._shift)), 1 - 2 * side
            cost[self._point[place]] = sign
            solution = self._least(cost)
            if solution.status is Status.INFEASIBLE:
                return None
            if solution.bound == -math.inf:
                raise _failure()
            ends[side, place] = sign * (solution.bound - _ROOM * (1 + abs(solution.bound)))
        floors = np.array([tail.floors(*ends) for tail in self._form.tails])
        self._program.set_column_bounds(self._drifts, floors[:, 1] - _ROOM, math.inf)
        self._ceiling = -float(floors[:, 0].sum())
        return ends[0], ends[1]

    def _least(self, cost: Floats) -> Solution:
        """Minimise; where the convex part leaves that unbounded, the chance limits may not."""
        self._program.set_cost(cost)
        solution = self._decided(self._program.solve())
        if solution.status is Status.UNBOUNDED:
            problem = replace(self._form.convex, chances=self._form.limits)
            lower, upper = implied_bounds(problem, with_chances=True)
            if (lower > upper + _ROOM).any():
                return Solution(Status.INFEASIBLE)
            self._program.set_column_bounds(np.arange(len(lower)), np.minimum(lower, upper), upper)
            solution = self._decided(self._program.solve())
        if solution.status is Status.UNBOUNDED:
            raise MissingBoundsError(
                "The conical method needs bounded outcomes, and the constraints leave them "
                "unbounded. Put bounds on the variables of the VaR and chance limits."
            )
        return solution

    def get_w(self) -> Solution:
        """(2.10): the best point of Omega. Since ``z`` is free, ``f`` does not restrict it."""
        self._program.set_cost(self._objective, self._form.convex.constant)
        return self._decided(self._program.solve())

    def space(self, w: Floats, box: tuple[Floats, Floats], lift: float) -> Space:
        """The space with its apex at the solution ``w`` of `get_w`, raised into Delta."""
        form, (lower, upper) = self._form, box
        y, drifts = w[self._point[:-1]], w[self._drifts]
        on_omega = -form.cut(y, drifts) @ np.concatenate([y, [0.0], drifts, [1.0]])
        on_delta = form.g(np.append(y, 0.0))
        height = max(on_omega, on_delta + _LEAST_DEPTH)
        height += lift * max(self._ceiling - height, 0.0)
        top = max(height, self._ceiling)
        # -T is convex, so nowhere below its tangent at the apex.
        slope = form.tangent(np.append(y, 0.0))[0][:-1]
        extent = np.maximum(upper - y, y - lower)
        radius = max(float(np.linalg.norm(extent)), _ROOM)
        bottom = on_delta - float(np.abs(slope) @ extent) - _ROOM
        self._program.set_column_bounds(self._point[-1:], bottom, top)
        units = np.append(np.full(len(y), radius), top - bottom)
        return Space(form, np.append(y, height), height - on_delta, units, self._program.clock)

    def enter(self, space: Space, cone: Cone) -> None:
        """Restrict Omega to a cone."""
        if self._local:
            self._program.delete_rows(np.concatenate(self._local))
        size = len(self._point)
        columns = np.column_stack([self._point, np.broadcast_to(self._lambda, (size, size))])
        rows = Rows.dense(columns, np.column_stack([np.ones(size), -cone.rays.T]))
        self._local = [self._program.add_rows(rows, space.apex, space.apex)]
        self._cuts = []
        self._add_cuts(cone.cuts)

    def max_shift(self, space: Space, cone: Cone) -> Solution:
        """Algorithm 2: the largest ``sum(lambda)`` that a feasible point may have, negated."""
        self._program.set_cost(self._shift)
        self._program.set_row_bounds(self._concavity_cut, -math.inf)
        solution = self._solve(enough=-EMPTY_SHIFT)
        if (space.lengths(cone.rays) < 0.999 * REACH).all():
            return solution  # all rays end on the boundary: no overestimate of g would bind
        for _ in range(_MOST_SHIFTS):
            shift = -solution.bound * (1 + _ROOM)
            if solution.x is None or not 1 <= shift < math.inf:
                break
            rises = [self._form.g(space.apex + shift * ray) + space.depth for ray in cone.rays]
            slopes = np.array(rises) / shift
            self._local.append(self._add(self._lambda, slopes, space.depth * (1 - 1e-12)))
            if slopes @ solution.x[self._lambda] >= space.depth * (1 - _ROOM):
                break
            solution = self._solve(enough=-EMPTY_SHIFT)
        return solution

    def lower_bound(self) -> Solution:
        """The best point of Omega in the cone that lies beyond the hyperplane through its rays."""
        self._program.set_cost(self._objective, self._form.convex.constant)
        self._program.set_row_bounds(self._concavity_cut, 1.0)
        return self._solve()

    def is_in_delta(self, w: Floats) -> bool:
        """Whether a solution violates ``g >= 0`` by more than rounding errors."""
        return self._form.g(w[self._point]) < -TOLERANCE / 100

    def tightest_cuts(self, w: Floats) -> Floats:
        """The cuts of the present cone that are nearest to binding at a solution."""
        cuts = np.array(self._cuts).reshape(-1, len(self._state) + 1)
        slack = cuts[:, :-1] @ w[self._state] + cuts[:, -1]
        return cuts[slack.argsort()[: 2 * len(self._point)]]

    def _add_cuts(self, cuts: Floats) -> None:
        self._local.append(
            self._program.add_rows(Rows.dense(self._state, cuts[:, :-1]), -cuts[:, -1])
        )
        self._cuts.extend(cuts)

    def _solve(self, enough: float = math.inf) -> Solution:
        """Add pieces of ``f`` until the solution is in Omega, or its bound is above ``enough``."""
        for _ in range(_MOST_CUTS):
            solution = self._program.solve()
            if solution.x is None or solution.bound > enough:
                break
            cut = self._form.cut(solution.x[self._point[:-1]], solution.x[self._drifts])
            is_met = cut[:-1] @ solution.x[self._state] + cut[-1] >= -2 * TOLERANCE
            if is_met or (self._cuts and np.array_equal(cut, self._cuts[-1])):
                break
            self._add_cuts(cut[None, :])
        return solution

    @staticmethod
    def _decided(solution: Solution) -> Solution:
        if solution.status is Status.UNCLEAR:
            raise _failure()
        return solution


def _failure() -> SubsolverError:
    return SubsolverError(
        "The subsolver failed on the convex part of the model. Try another subsolver, or "
        "tighten very large bounds."
    )


class Delta:
    """The closure of Delta in a subsolver, in the ``lambda`` of one cone at a time."""

    def __init__(self, space: Space, subsolver: Factory, clock: Clock) -> None:
        self._space = space
        size = len(space.apex)
        zeros, none = np.zeros(size), np.zeros(0)
        problem = Problem(
            zeros - 1,
            0.0,
            sparse.csr_array((0, size)),
            none,
            none,
            zeros,
            zeros + np.inf,
            zeros > 0,
        )
        self._program = ConvexProgram(problem, subsolver, clock)
        self._program.proves = False  # any ray splits a cone validly
        self._local: list[Ints] = []

    def omega(self, rays: Floats) -> Floats | None:
        """(2.12): the ``lambda`` of the point of Delta that is furthest beyond the rays' ends.

        Delta is unbounded, so it is cut off at the reach. None if the subsolver fails.
        """
        space, columns = self._space, np.arange(len(rays))
        if self._local:
            self._program.delete_rows(np.concatenate(self._local))
        pieces = [space.lengths(rays) / REACH, *(self._piece(rays, ray) for ray in rays)]
        block, self._local = np.array(pieces), []
        for _ in range(_MOST_CUTS):
            self._local.append(self._program.add_rows(Rows.dense(columns, block), -math.inf, 1.0))
            weights = self._program.solve().x
            if weights is None:
                break
            block = self._piece(rays, weights @ rays)[None, :]
            if block[0] @ weights <= 1 + 10 * TOLERANCE:
                break
        return weights

    def _piece(self, rays: Floats, ray: Floats) -> Floats:
        """The piece of ``g`` at the end of ``ray``, as a row that is at most 1 on Delta."""
        apex = self._space.apex
        slope, intercept = self._space.form.tangent(apex + ray)
        return rays @ slope / -(slope @ apex + intercept)

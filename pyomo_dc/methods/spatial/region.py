"""The convex part of a problem as seen in the coordinates: a box around it, and cuts."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import SubsolverError
from pyomo_dc.methods.spatial.space import Planes, Space
from pyomo_dc.problem import Affine, Floats, Problem
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, Status

_SHALLOWEST_CUT = 1e-9
_HIGHEST_LEVEL = 1e9


class Empty(Exception):
    """The convex part has no point at or below the level."""


class Open(Exception):
    """The coordinates are not bounded."""


def closed(problem: Problem) -> Problem:
    """The problem with implied bounds in place of infinite ones."""
    if np.isfinite(problem.lower).all() and np.isfinite(problem.upper).all():
        return problem
    lower, upper = implied_bounds(problem, with_chances=True)
    if (lower > upper).any():
        return problem
    return replace(
        problem,
        lower=np.where(np.isinf(problem.lower), lower, problem.lower),
        upper=np.where(np.isinf(problem.upper), upper, problem.upper),
    )


class Region:
    """Linear programs over the convex part of a levelled problem, up to a level."""

    def __init__(self, space: Space, level: float, subsolver: Factory, clock: Clock) -> None:
        self._space = space
        self._coordinates = space.coordinates()
        self._dimension = space.frame.dimension
        problem = replace(space.problem, upper=np.append(space.problem.upper[:-1], level))
        builder = Builder(problem)
        self._distance = builder.add_columns(1, 0.0)
        self._program = ConvexProgram(builder.build(), subsolver, clock)
        self._width = builder.width
        self._problem, self._is_closed = problem, False

    def least(self, slopes: Floats, rate: float = 0.0) -> float:
        """A lower bound on ``slopes @ z + rate * level``; minus infinity if there is none."""
        function = self._coordinates.total(np.append(slopes, rate))
        self._program.set_cost(function.csr(self._width).toarray()[0], function.offset[0])
        solution = self._program.solve()
        if solution.status is Status.INFEASIBLE:
            raise Empty
        return solution.bound

    def box(self, axes: Floats) -> Floats:
        """The least and the greatest ``axes @ z``. Raises `Open` or `Empty`."""
        lower = [self._finite_least(axis) - TOLERANCE for axis in axes]
        upper = [TOLERANCE - self._finite_least(-axis) for axis in axes]
        return np.array([lower, upper])

    def _finite_least(self, slopes: Floats) -> float:
        least = self.least(slopes)
        if least == -math.inf and not self._is_closed:
            self._is_closed, problem = True, closed(self._problem)
            self._program.set_column_bounds(np.arange(problem.width), problem.lower, problem.upper)
            least = self.least(slopes)
        if least == -math.inf:
            if self._program.solve().status is Status.UNBOUNDED:
                raise Open
            raise SubsolverError(
                "The subsolver failed on the linear program that bounds the outcomes. "
                "Try another subsolver, or method='milp'."
            )
        return least

    def cut(self, z: Floats, level: float) -> Planes | None:
        """A valid row that ``z`` violates at ``level``, if one is found.

        The duals of the distance to the region only suggest the normal. A second program gives the
        offset, so the row is valid whatever they are.
        """
        level = min(level, _HIGHEST_LEVEL)
        target = np.append(z, level)
        gaps = Affine.stack([self._coordinates - target, -self._coordinates + target])
        gaps = gaps.take(np.arange(len(gaps)) != self._dimension)  # a lower level is as good
        gaps += Affine.select(self._distance)
        handles = self._program.add_rows(gaps.csr(self._width), -gaps.offset)
        self._program.set_cost(np.eye(1, self._width, self._width - 1)[0])
        solution = self._program.solve()
        duals = self._program.duals(handles)
        self._program.delete_rows(handles)
        if solution.status is not Status.OPTIMAL or solution.value <= _SHALLOWEST_CUT:
            return None
        slopes, rate = duals[self._dimension : -1] - duals[: self._dimension], max(duals[-1], 0.0)
        rate *= rate > 1e-9
        least = self.least(slopes, rate)
        if slopes @ z + rate * level >= least - _SHALLOWEST_CUT:
            return None
        return Planes(slopes[None, :], np.array([-least]), np.array([rate]))

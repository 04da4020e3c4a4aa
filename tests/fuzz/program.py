"""A small dense linear program, with polyhedral norms and integers by branching."""

import functools
import math

import numpy as np
from scipy.optimize import linprog

WIDTH = 480
_FOLDS = 13  # a Euclidean norm is off by less than 2e-8 of itself
ONE = np.eye(1, WIDTH + 1, WIDTH)[0]
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Program:
    """An expression is a vector of coefficients, with the constant last."""

    def __init__(self, lower, upper, integer):
        self.bounds, self.rows = [], []
        self.integer = np.flatnonzero(integer)
        #: ``rows @ x`` turns affine functions of the model's variables into expressions.
        self.x = np.vstack([self.columns(len(lower), lower, upper), ONE])

    def columns(self, count, lower=-math.inf, upper=math.inf):
        first = len(self.bounds)
        self.bounds += zip(*(np.broadcast_to(end, count) for end in (lower, upper)), strict=True)
        assert len(self.bounds) <= WIDTH
        return np.eye(count, WIDTH + 1, first)

    def require(self, expressions):
        """``expressions >= 0``."""
        self.rows.extend(np.atleast_2d(expressions))

    def limit_norm(self, vector, norm, level):
        """``norm(vector) <= level``."""
        sizes = self._above(vector)
        if norm == 2:
            sizes = functools.reduce(self._hypotenuse, sizes)
        self.require(level - (sizes.sum(axis=0) if norm == 1 else sizes))

    def _above(self, vector):
        sizes = self.columns(len(vector), 0.0)
        self.require([*(sizes - vector), *(sizes + vector)])
        return sizes

    def _hypotenuse(self, along, across):
        """Ben-Tal and Nemirovski: turn by ever smaller angles, and fold at the axis."""
        for angle in math.pi / 4 / 2 ** np.arange(_FOLDS):
            cos, sin = math.cos(angle), math.sin(angle)
            turned = cos * across - sin * along
            along, across = cos * along + sin * across, self._above(turned[None, :])[0]
        return along

    def minimum(self, cost, bounds=None):
        """The least cost: infinite if there is no point, or no end."""
        bounds = np.array(self.bounds) if bounds is None else bounds
        value, x = self._relaxed(cost, bounds)
        if value == math.inf:
            return value
        for j in self.integer:
            low, high = bounds[j]
            if low < high and (x is None or abs(x[j] - round(x[j])) > 1e-9):
                split = math.floor((low + high) / 2 if x is None else x[j])
                left, right = bounds.copy(), bounds.copy()
                left[j, 1], right[j, 0] = split, split + 1
                return min(self.minimum(cost, left), self.minimum(cost, right))
        return value

    def _relaxed(self, cost, bounds):
        result = self._linear(cost, bounds)
        if result.status == 0:
            return result.fun + cost[-1], result.x
        status = result.status
        if status != 2:  # an unbounded objective does not prove that there is a point
            status = self._linear(0 * cost, bounds).status
        assert status == 2 or (status == 0 and result.status in (3, 4)), result.message
        return (math.inf if status == 2 else -math.inf), None

    def _linear(self, cost, bounds):
        rows, width = np.array([ONE, *self.rows]), len(bounds)
        parts = cost[:width], -rows[:, :width], rows[:, -1]
        return linprog(*parts, bounds=bounds, options={**_OPTIONS, "presolve": False})

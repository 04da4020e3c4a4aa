"""The nonlinear terms of a random model, each with its definition and its convex branches.

``rows`` are affine functions with the constant last, and a point ``x`` ends in a 1; several points
stand side by side as columns. ``branches(sign)`` lists functions ``write(program, t)`` whose union
is ``sign * (term - t) >= 0``.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tests.fuzz.program import Program

TIE = 1e-11  # masses this close are equal


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))


def given_up_sets(p, most):
    """The sets of scenarios with a mass of at most ``most`` to which none can be added."""
    sets = subsets(len(p))
    mass = sets @ p
    return sets[(mass <= most) & (sets | (mass[:, None] + p > most)).all(axis=1)]


def quantile(values, p, alpha):
    order = np.argsort(values, axis=0)
    place = (np.cumsum(p[order], axis=0) < alpha - TIE).sum(axis=0, keepdims=True)
    return np.take_along_axis(np.take_along_axis(values, order, 0), place, 0)[0]


def tail_shares(p, alpha):
    return np.clip(alpha - np.cumsum(p, axis=0) + p, 0, p) / alpha


def hold(rows, sign, program, t):
    program.require(sign * (rows @ program.x - t))


@dataclass(eq=False)
class Scenarios:
    rows: np.ndarray
    p: np.ndarray
    alpha: float


class Quantile(Scenarios):
    def value(self, x):
        return quantile(self.rows @ x, self.p, self.alpha)

    def branches(self, sign):
        most = self.alpha - TIE if sign > 0 else 1 - self.alpha + TIE
        return [partial(hold, self.rows[~out], sign) for out in given_up_sets(self.p, most)]


class Ranked(Quantile):
    """The k-th smallest of the rows, for ``alpha = k / len(rows)``."""


class Chance(Scenarios):
    """The margin that all outcomes, ``rows[member]``, keep with probability ``alpha``."""

    def value(self, x):
        return -quantile(-(self.rows @ x).min(axis=0), self.p, self.alpha)

    def branches(self, sign):
        assert sign > 0
        sets = given_up_sets(self.p, 1 - self.alpha + TIE)
        return [partial(hold, np.vstack(self.rows[:, ~out]), 1) for out in sets]


class Tail(Scenarios):
    """The mean of the lowest ``alpha`` of the mass."""

    def value(self, x):
        values = self.rows @ x
        shares = tail_shares(self.p[np.argsort(values, axis=0)], self.alpha)
        return (shares * np.sort(values, axis=0)).sum(axis=0)

    def branches(self, sign):
        if sign > 0:
            return [self._concave]
        vertices = set()
        for whole in subsets(len(self.p)):
            left = self.alpha - self.p @ whole
            for split in np.flatnonzero(~whole & (left > 0) & (self.p >= left - TIE)):
                shares = self.p * whole
                shares[split] = left
                vertices.add(tuple(np.round(shares / self.alpha, 13)))
        return [partial(hold, np.array(shares) @ self.rows, -1) for shares in sorted(vertices)]

    def _concave(self, program, t):
        eta, u = program.columns(1)[0], program.columns(len(self.p), 0.0)
        program.require(u + self.rows @ program.x - eta)
        program.require(eta - self.p @ u / self.alpha - t)


class Shortfall(Scenarios):
    """``E max(-rows, 0)``."""

    def value(self, x):
        return self.p @ np.maximum(-self.rows @ x, 0)

    def branches(self, sign):
        if sign < 0:
            return [self._convex]
        return [partial(hold, -(self.p * short) @ self.rows, 1) for short in subsets(len(self.p))]

    def _convex(self, program, t):
        u = program.columns(len(self.p), 0.0)
        program.require(u + self.rows @ program.x)
        program.require(t - self.p @ u)


@dataclass(eq=False)
class Extreme:
    """The largest of some terms, or with ``sign = -1`` the smallest."""

    parts: list
    sign: int

    def value(self, x):
        return self.sign * np.max([self.sign * part.value(x) for part in self.parts], axis=0)

    def branches(self, sign):
        each = [part.branches(sign) for part in self.parts]
        if sign == self.sign:
            return list(itertools.chain(*each))
        return [partial(_all, writers) for writers in itertools.product(*each)]


def _all(writers, program, t):
    for write in writers:
        write(program, t)


@dataclass(eq=False)
class Quadratic:
    matrix: np.ndarray

    def value(self, x):
        return (x[:-1] * (self.matrix @ x[:-1])).sum(axis=0)


@dataclass(eq=False)
class Robust:
    """The worst ``measure`` of ``xi @ weights + offset`` over a ball around ``atoms``.

    ``support`` is None, ``"atoms"`` or two arrays. The shortfall is the greatest, the others are
    the least. With ``is_upper``, the ``"var"`` may give up a mass of exactly ``alpha``.
    """

    measure: str
    atoms: np.ndarray
    p: np.ndarray
    alpha: float
    weights: np.ndarray
    offset: np.ndarray
    radius: float
    norm: float
    support: object
    is_upper: bool

    @property
    def dual_norm(self):
        return {1: math.inf, 2: 2, math.inf: 1}[self.norm]

    @property
    def direction(self):
        """The only sign of `branches` that means a worst case."""
        return -1 if self.measure == "shortfall" else 1

    def value(self, x):
        w, c = self.weights @ x, self.offset @ x
        if self.measure == "var":
            return self._quantile(self.atoms @ w + c, np.linalg.norm(w, self.dual_norm))
        program = Program(x[:-1], x[:-1], [])
        t = program.columns(1)[0]
        self._expectation(program, t)
        return -self.direction * program.minimum(-self.direction * t)

    def _quantile(self, values, slope):
        """By bisection: the lowest level to which the radius can push ``alpha`` of the mass."""
        if not slope * self.radius:
            if self.is_upper:
                return -quantile(-values, self.p, 1 - self.alpha)
            return quantile(values, self.p, self.alpha)
        mass, ordered = (
            self.alpha * tail_shares(self.p[values.argsort()], self.alpha),
            np.sort(values),
        )
        low, high = ordered[0] - slope * self.radius / self.alpha, ordered[-1]
        for _ in range(60):
            level = (low + high) / 2
            is_reached = mass @ np.maximum(ordered - level, 0) <= slope * self.radius
            low, high = (low, level) if is_reached else (level, high)
        return high

    def branches(self, sign):
        assert sign == self.direction
        if self.measure != "var":
            return [self._expectation]
        sets = subsets(len(self.p))
        sets = sets[sets @ self.p <= self.alpha + (TIE if self.is_upper else -TIE)]
        return [partial(self._distances, out) for out in sets]

    def _distances(self, out, program, t):
        """Theorem 3 of Chen, Kuhn and Wiesemann, with the unsafe scenarios chosen."""
        margins = (self.atoms @ self.weights + self.offset) @ program.x - t
        (s, slope), u = program.columns(2, 0.0), program.columns(len(self.p), 0.0)
        program.require(margins[~out])
        program.require(u - s + margins * ~out[:, None])
        program.limit_norm(self.weights @ program.x, self.dual_norm, slope)
        program.require(self.alpha * s - self.p @ u - self.radius * slope)

    def _expectation(self, program, t):
        """Corollary 5.1 of Mohajerin Esfahani and Kuhn, for a loss ``max(a @ xi + b, floor)``."""
        a, b = -self.weights @ program.x, -self.offset @ program.x
        price, s = program.columns(1, 0.0)[0], program.columns(len(self.p))
        loss = self.radius * price + self.p @ s
        if self.measure != "mean":
            program.require(s)
        if self.measure == "avar":
            eta = program.columns(1)[0]
            b, loss = b + eta, loss / self.alpha - eta
        program.require(-loss - self.direction * t)
        if self.support is None:
            program.limit_norm(a, self.dual_norm, price)
            program.require(s - self.atoms @ a - b)
            return
        for atom, bound in zip(self.atoms, s, strict=True):
            if isinstance(self.support, str):
                far = np.linalg.norm(self.atoms - atom, self.norm, axis=1)
                program.require(bound - self.atoms @ a - b + np.outer(far, price))
                continue
            slope, level = a, atom @ a + b
            for side, edge in zip((-1, 1), self.support, strict=True):
                has_edge = np.isfinite(edge)
                gamma = program.columns(len(atom), 0.0, np.where(has_edge, math.inf, 0.0))
                slope = slope - side * gamma
                level = level + np.where(has_edge, side * (edge - atom), 0.0) @ gamma
            program.limit_norm(slope, self.dual_norm, price)
            program.require(bound - level)

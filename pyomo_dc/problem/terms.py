"""The nonlinear functions that a translated model is made of.

A term defines one column, or a batch of like ones, from affine functions of earlier columns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from pyomo_dc import measures
from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem.affine import Affine
from pyomo_dc.problem.ball import Ball, Distribution, Measure
from pyomo_dc.problem.functions import ConvexFunction, NegativeEntropy
from pyomo_dc.problem.utility import Utility

Range = tuple[Floats | float, Floats | float]


@dataclass(frozen=True, eq=False)
class Term:
    """``name`` is the user's component, for messages."""

    name: str
    arguments: Affine
    #: Whether the term has the unit of its arguments.
    is_homogeneous: ClassVar[bool] = True

    def value(self, x: Floats) -> Floats | float:
        """The exact value of each column."""
        raise NotImplementedError

    def range(self, lower: Floats, upper: Floats) -> Range:
        """Bounds on each column, for ``x`` in a box."""
        return -math.inf, math.inf

    def size(self, sizes: Floats) -> Floats | float:
        """The order of magnitude of each column."""
        return self.arguments.size(sizes)

    def take(self, which: Ints) -> Self:
        """The term that defines only some of the columns."""
        return self


@dataclass(frozen=True, eq=False)
class Quantile(Term):
    """``VaR_alpha`` of the arguments, or of the largest of ``members`` stacked outcomes."""

    probabilities: Floats | None
    alpha: float
    members: int = 1

    def _of(self, rows: Floats) -> float:
        values = rows.reshape(self.members, -1).max(axis=0)
        return measures.quantile(values, self.alpha, self.probabilities)

    def value(self, x: Floats) -> float:
        return self._of(self.arguments(x))

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.arguments.ranges(lower, upper)
        return self._of(least), self._of(greatest)


@dataclass(frozen=True, eq=False)
class TailMean(Term):
    """The lower ``AVaR_alpha`` of the arguments; with ``alpha=None``, ``E min(X, 0)``."""

    probabilities: Floats | None
    alpha: float | None

    def value(self, x: Floats) -> float:
        values = self.arguments(x)
        if self.alpha is None:
            return float(np.average(np.minimum(values, 0.0), weights=self.probabilities))
        return measures.tail_mean(values, self.alpha, self.probabilities)

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.arguments.ranges(lower, upper)
        if self.alpha is None:
            return min(least.min(), 0.0), 0.0
        return least.min(), greatest.max()


@dataclass(frozen=True, eq=False)
class WorstCase(Term):
    """The least measure of ``w @ xi + c`` over a ball; the arguments are ``w``, then ``c``.

    For the measure ``"var"``, ``is_upper`` means the upper quantile ``sup{u : P(X < u) <= alpha}``.
    The measure ``"utility"`` is the mean of ``utility``.
    """

    ball: Ball
    measure: Measure
    alpha: float = 1.0
    is_upper: bool = False
    utility: Utility | None = None

    @cached_property
    def weights(self) -> Affine:
        """``w``."""
        return self.arguments.take(np.arange(len(self.arguments) - 1))

    @cached_property
    def offset(self) -> Affine:
        """``c``."""
        return self.arguments.take(np.array([len(self.arguments) - 1]))

    def outcome(self, atoms: Floats) -> Affine:
        """The outcome at some atoms."""
        is_identity = self.ball.sites is not None and atoms is self.ball.atoms
        return (self.weights if is_identity else self.weights.mixed(atoms)) + self.offset

    def under(self, distribution: Distribution, x: Floats) -> float:
        """A convex measure of the outcome at ``x`` under one distribution."""
        values = distribution.atoms @ self.weights(x) + self.offset(x)
        if self.measure == "avar":
            return measures.tail_mean(values, self.alpha, distribution.probabilities)
        if self.utility is not None:
            values = self.utility(values)
        elif self.measure == "shortfall":
            values = np.minimum(values, 0.0)
        return float(distribution.probabilities @ values)

    def _worst(self, x: Floats, alpha: float) -> tuple[float, Distribution]:
        rows = self.arguments(x)
        if self.utility is not None:
            return self.utility.worst(self.ball, rows[:-1], rows[-1])
        return self.ball.worst(self.measure, rows[:-1], rows[-1], alpha)

    def value(self, x: Floats) -> float:
        *weights, offset = self.arguments(x)
        if self.is_upper and not (self.ball.radius and any(weights)):
            values = self.ball.atoms @ weights + offset
            return -measures.quantile(-values, 1 - self.alpha, self.ball.probabilities)
        return self._worst(x, self.alpha)[0]

    def distribution(self, x: Floats) -> Distribution:
        """A distribution in the ball that reaches the value at ``x``."""
        # An upper quantile gives way only to more than alpha of the mass.
        beyond = 4 * (1 - self.alpha - measures.quantile_mass(1 - self.alpha)) * self.is_upper
        return self._worst(x, self.alpha + beyond)[1]

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.outcome(self.ball.atoms).ranges(lower, upper)
        slope = np.abs(self.weights.ranges(lower, upper)).max(axis=0).sum()
        can_leave = self.ball.radius and not self.ball.on_atoms
        loss = self.ball.radius * slope / self.alpha if can_leave else 0.0
        if self.utility is not None:
            slopes, intercepts = self.utility.slopes, self.utility.intercepts
            ends = np.array([[least.min() - loss], [greatest.max() + loss]])
            lines = np.where(slopes == 0, 0.0, ends) * slopes + intercepts
            spread = self.utility.steepness * loss if self.utility.steepness else 0.0
            return lines.min() - spread, lines.max(axis=0).min()
        if self.measure == "shortfall":  # a little mass can go far, however safe the atoms are
            return min(least.min(), 0.0) - loss, 0.0
        return least.min() - loss, greatest.max()

    def size(self, sizes: Floats) -> float:
        steepness = 1.0 if self.utility is None else self.utility.steepness or 1.0
        return steepness * self.outcome(self.ball.atoms).size(sizes)


@dataclass(frozen=True, eq=False)
class Norm(Term):
    """The Euclidean norm of the arguments."""

    def value(self, x: Floats) -> float:
        return float(np.linalg.norm(self.arguments(x)))

    def range(self, lower: Floats, upper: Floats) -> Range:
        return 0.0, float(np.linalg.norm(np.abs(self.arguments.ranges(lower, upper)).max(axis=0)))


@dataclass(frozen=True, eq=False)
class Maximum(Term):
    """For each column, the largest of its ``arity`` consecutive arguments."""

    arity: int

    def _of(self, rows: Floats) -> Floats:
        return rows.reshape(-1, self.arity).max(axis=1)

    def value(self, x: Floats) -> Floats:
        return self._of(self.arguments(x))

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.arguments.ranges(lower, upper)
        if self.arity != 2:
            return self._of(least), self._of(greatest)
        pairs = np.arange(0, len(least), 2)  # the mean of two bounds |x| = max(x, -x) by 0
        mean = (self.arguments.take(pairs) + self.arguments.take(pairs + 1)) * 0.5
        return np.maximum(self._of(least), mean.ranges(lower, upper)[0]), self._of(greatest)

    def size(self, sizes: Floats) -> Floats:
        return self._of(self.arguments.row_sizes(sizes))

    def take(self, which: Ints) -> Self:
        rows = (which[:, None] * self.arity + np.arange(self.arity)).ravel()
        return replace(self, arguments=self.arguments.take(rows))


@dataclass(frozen=True, eq=False)
class Products(Term):
    """For each column, a sum of products of two arguments.

    Product ``i`` is ``factors[i] * arguments[pairs[i, 0]] * arguments[pairs[i, 1]]``, and belongs
    to column ``owners[i]``. The owners count up from 0.
    """

    pairs: Ints
    factors: Floats
    owners: Ints
    is_homogeneous = False

    def _summed(self, each: Floats) -> Floats:
        return np.asarray(np.bincount(self.owners, each), dtype=float)

    def value(self, x: Floats) -> Floats:
        return self._summed(self.factors * self.arguments(x)[self.pairs].prod(axis=1))

    def range(self, lower: Floats, upper: Floats) -> Range:
        ends = np.array(self.arguments.ranges(lower, upper))
        left, right = ends[:, self.pairs[:, 0]], ends[:, self.pairs[:, 1]]
        with np.errstate(invalid="ignore"):
            corners = (left[:, None] * right).reshape(4, -1)
        corners[np.isnan(corners)] = 0.0
        is_square = self.pairs[:, 0] == self.pairs[:, 1]
        corners = np.where(is_square, np.maximum(corners, 0.0), corners) * self.factors
        least, greatest = corners.min(axis=0), corners.max(axis=0)
        return self._summed(least), self._summed(greatest)

    def size(self, sizes: Floats) -> Floats:
        each = np.abs(self.factors) * self.arguments.row_sizes(sizes)[self.pairs].prod(axis=1)
        return self._summed(each) / np.bincount(self.owners)

    def take(self, which: Ints) -> Self:
        kept = np.isin(self.owners, which)
        owners = np.searchsorted(which, self.owners[kept])
        return replace(self, pairs=self.pairs[kept], factors=self.factors[kept], owners=owners)


@dataclass(frozen=True, eq=False)
class Curve(Term):
    """For each column, ``exp``, ``log``, a power or ``z log z``; ``labels`` show the terms."""

    kind: Literal["exp", "log", "power", "entropy"]
    exponent: float
    labels: tuple[str, ...]
    is_homogeneous = False

    @property
    def needs_positive(self) -> bool:
        """Whether it is undefined for negative arguments."""
        return not self.exponent.is_integer() if self.kind == "power" else self.kind != "exp"

    def _of(self, z: Floats) -> Floats:
        z = np.maximum(z, 0.0) if self.needs_positive else z
        if self.kind == "entropy":
            return NegativeEntropy().value(z.reshape(-1, 1)).reshape(z.shape)
        with np.errstate(divide="ignore", over="ignore"):
            return z**self.exponent if self.kind == "power" else getattr(np, self.kind)(z)

    def value(self, x: Floats) -> Floats:
        return self._of(self.arguments(x))

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.arguments.ranges(lower, upper)
        turns = [np.clip(turn, least, greatest) for turn in (-1e-300, 1e-300, 1 / math.e)]
        values = self._of(np.array([least, greatest, *turns]))
        return values.min(axis=0), values.max(axis=0)

    def size(self, sizes: Floats) -> Floats:
        inner = self.arguments.row_sizes(sizes)
        if self.kind == "entropy":
            return inner * np.maximum(np.abs(np.log(inner)), 1.0)
        return inner**self.exponent if self.kind == "power" else np.ones(len(inner))

    def take(self, which: Ints) -> Self:
        labels = tuple(self.labels[i] for i in which)
        return replace(self, arguments=self.arguments.take(which), labels=labels)


@dataclass(frozen=True, eq=False)
class Declared(Term):
    """A function of the arguments for whose convexity the user vouches."""

    function: ConvexFunction
    is_homogeneous = False

    def value(self, x: Floats) -> float:
        return float(self.function.value(self.arguments(x)[None, :])[0])

    def size(self, sizes: Floats) -> float:
        inner = self.arguments.row_sizes(sizes)
        values = np.abs(self.function.value(np.outer([0.5, 1.0], inner)))
        return float(values[np.isfinite(values)].max(initial=0.0)) or 1.0

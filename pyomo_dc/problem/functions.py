"""Smooth convex functions, evaluated on a batch of arguments with exact derivatives."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyomo_dc.measures import Floats, Ints

_EDGE = 1e-14  # how close to the edge of its domain a tangent is taken
_LARGEST_EXPONENT = 200.0


class ConvexFunction:
    """A convex function of ``k`` arguments. Each method takes ``m`` points as an (m, k) array."""

    #: Whether cuts handle it so well that no nonlinear subsolver is asked for.
    is_conic: ClassVar[bool] = False
    #: Whether ``f(t z) = t f(z)`` for ``t >= 0``, and ``f >= 0``.
    is_homogeneous: ClassVar[bool] = False

    def value(self, z: Floats) -> Floats:
        """The values, of shape (m,)."""
        raise NotImplementedError

    def gradient(self, z: Floats) -> Floats:
        """The gradients, of shape (m, k)."""
        raise NotImplementedError

    def hessian(self, z: Floats) -> Floats:
        """The second derivatives at the entries of `pattern`, of shape (m, len(pattern[0]))."""
        raise NotImplementedError

    def pattern(self) -> tuple[Ints, Ints]:
        """Rows and columns of the Hessian's lower triangle that can differ from zero."""
        return np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp)

    def inside(self, z: Floats) -> Floats:
        """Points at or near ``z`` where the gradient is finite."""
        return z

    def far_slope(self, direction: Floats) -> Floats:
        """The limit of ``f(z + t * direction) / t``; infinite where it is not known to be less."""
        if self.is_homogeneous:
            return self.value(direction)
        return np.where(direction.any(axis=1), np.inf, 0.0)

    @property
    def sinks(self) -> bool:
        """Whether it falls without end as its one argument grows, though ever more slowly."""
        return False

    def verify(self, z: Floats) -> None:
        """Raise `CurvatureError` if a convexity that was only declared fails at ``z``."""


@dataclass(frozen=True)
class Square(ConvexFunction):
    """``z**2``."""

    is_conic = True

    def value(self, z: Floats) -> Floats:
        return z[:, 0] ** 2

    def gradient(self, z: Floats) -> Floats:
        return 2 * z

    def hessian(self, z: Floats) -> Floats:
        return np.full_like(z, 2.0)


@dataclass(frozen=True)
class SquareOverLinear(ConvexFunction):
    """``w**2 / t`` for ``|w| <= t``, continued by ``2|w| - t``: a coordinate of a Euclidean cone.

    ``norm(w) <= t`` holds exactly when these sum to at most ``t``. Cuts on the single coordinates
    converge in far fewer rounds than cuts on the norm.
    """

    is_conic = is_homogeneous = True

    @staticmethod
    def _ratio(z: Floats) -> Floats:
        return z[:, 0] / np.maximum(np.maximum(z[:, 1], np.abs(z[:, 0])), 1e-300)

    def value(self, z: Floats) -> Floats:
        ratio = self._ratio(z)
        return 2 * ratio * z[:, 0] - ratio**2 * z[:, 1]

    def gradient(self, z: Floats) -> Floats:
        ratio = self._ratio(z)
        return np.column_stack([2 * ratio, -(ratio**2)])

    def hessian(self, z: Floats) -> Floats:
        ratio = self._ratio(z)
        bend = np.where(np.abs(ratio) < 1, 2 / np.maximum(z[:, 1], _EDGE), 0.0)
        return bend[:, None] * np.column_stack([np.ones(len(z)), -ratio, ratio**2])

    def pattern(self) -> tuple[Ints, Ints]:
        return np.array([0, 1, 1]), np.array([0, 0, 1])


@dataclass(frozen=True)
class Length(ConvexFunction):
    """The Euclidean norm. It stands only in hypographs, which need no second derivatives."""

    is_conic = is_homogeneous = True

    def value(self, z: Floats) -> Floats:
        return np.linalg.norm(z, axis=1)

    def gradient(self, z: Floats) -> Floats:
        z = np.where(z.any(axis=1, keepdims=True), z, 1.0)  # at 0 any unit vector will do
        return z / self.value(z)[:, None]


@dataclass(frozen=True)
class Power(ConvexFunction):
    """``|z|**p`` for ``p > 1``; on ``z >= 0``, ``-z**p`` for ``0 < p < 1``, else ``z**p``."""

    exponent: float

    @property
    def _sign(self) -> float:
        return -1.0 if 0 < self.exponent < 1 else 1.0

    def value(self, z: Floats) -> Floats:
        base = np.abs(z) if self.exponent > 1 else np.maximum(z, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            return self._sign * base[:, 0] ** self.exponent

    def gradient(self, z: Floats) -> Floats:
        z = self.inside(z)
        return self._sign * self.exponent * np.sign(z) * np.abs(z) ** (self.exponent - 1)

    def hessian(self, z: Floats) -> Floats:
        factor = self._sign * self.exponent * (self.exponent - 1)
        return factor * np.maximum(np.abs(z), _EDGE) ** (self.exponent - 2)

    def inside(self, z: Floats) -> Floats:
        return z if self.exponent > 1 else np.maximum(z, _EDGE)

    def far_slope(self, direction: Floats) -> Floats:
        is_flat = direction == 0 if self.exponent > 1 else direction >= 0
        return np.where(is_flat[:, 0], 0.0, np.inf)

    @property
    def sinks(self) -> bool:
        return self._sign < 0


@dataclass(frozen=True)
class Exponential(ConvexFunction):
    """``exp(z)``."""

    def value(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(z[:, 0])

    def gradient(self, z: Floats) -> Floats:
        return np.exp(self.inside(z))

    def hessian(self, z: Floats) -> Floats:
        return self.gradient(z)

    def inside(self, z: Floats) -> Floats:
        return np.minimum(z, _LARGEST_EXPONENT)

    def far_slope(self, direction: Floats) -> Floats:
        return np.where(direction[:, 0] <= 0, 0.0, np.inf)


@dataclass(frozen=True)
class NegativeLog(ConvexFunction):
    """``-log(z)`` on ``z >= 0``."""

    def value(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(z[:, 0], 0.0))

    def gradient(self, z: Floats) -> Floats:
        return -1 / self.inside(z)

    def hessian(self, z: Floats) -> Floats:
        return self.inside(z) ** -2.0

    def inside(self, z: Floats) -> Floats:
        return np.maximum(z, _EDGE)

    def far_slope(self, direction: Floats) -> Floats:
        return np.where(direction[:, 0] >= 0, 0.0, np.inf)

    @property
    def sinks(self) -> bool:
        return True


@dataclass(frozen=True)
class NegativeEntropy(ConvexFunction):
    """``z log(z)`` on ``z >= 0``."""

    def value(self, z: Floats) -> Floats:
        z = np.maximum(z[:, 0], 0.0)
        return z * np.log(np.where(z > 0, z, 1.0))

    def gradient(self, z: Floats) -> Floats:
        return np.log(self.inside(z)) + 1

    def hessian(self, z: Floats) -> Floats:
        return 1 / self.inside(z)

    def inside(self, z: Floats) -> Floats:
        return np.maximum(z, _EDGE)

"""A function given as an expression tree, differentiated twice in forward mode.

A tree is a number (a constant), or a tuple: ``("argument", i)``, ``("sum", *trees)``,
``("product", a, b)``, ``("power", a, exponent)`` or ``(name of a function, a)``.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_dc.errors import CurvatureError
from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem import growth
from pyomo_dc.problem.functions import ConvexFunction

Tree = Any

#: For each function of one argument: its value, and its first and second derivative.
DERIVATIVES: dict[str, Callable[[Floats], tuple[Any, Any, Any]]] = {
    "exp": lambda z: (np.exp(z), np.exp(z), np.exp(z)),
    "log": lambda z: (np.log(z), 1 / z, -1 / z**2),
    "log10": lambda z: (np.log10(z), 1 / (z * np.log(10)), -1 / (z**2 * np.log(10))),
    "sqrt": lambda z: (np.sqrt(z), 0.5 / np.sqrt(z), -0.25 / z**1.5),
    "abs": lambda z: (np.abs(z), np.sign(z), 0 * z),
    "sin": lambda z: (np.sin(z), np.cos(z), -np.sin(z)),
    "cos": lambda z: (np.cos(z), -np.sin(z), -np.cos(z)),
    "tan": lambda z: (np.tan(z), 1 / np.cos(z) ** 2, 2 * np.tan(z) / np.cos(z) ** 2),
    "sinh": lambda z: (np.sinh(z), np.cosh(z), np.sinh(z)),
    "cosh": lambda z: (np.cosh(z), np.sinh(z), np.cosh(z)),
    "tanh": lambda z: (np.tanh(z), 1 / np.cosh(z) ** 2, -2 * np.tanh(z) / np.cosh(z) ** 2),
    "asin": lambda z: (np.arcsin(z), (1 - z**2) ** -0.5, z * (1 - z**2) ** -1.5),
    "acos": lambda z: (np.arccos(z), -((1 - z**2) ** -0.5), -z * (1 - z**2) ** -1.5),
    "atan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
    "asinh": lambda z: (np.arcsinh(z), (1 + z**2) ** -0.5, -z * (1 + z**2) ** -1.5),
    "acosh": lambda z: (np.arccosh(z), (z**2 - 1) ** -0.5, -z * (z**2 - 1) ** -1.5),
    "atanh": lambda z: (np.arctanh(z), 1 / (1 - z**2), 2 * z / (1 - z**2) ** 2),
}
_PROBES = 64


class _Jet(NamedTuple):
    """A value with its sparse gradient and the lower triangle of its Hessian, for many points."""

    value: Floats
    first: dict[int, Floats]
    second: dict[tuple[int, int], Floats]


def _jet(tree: Tree, z: Floats, order: int) -> _Jet:
    if not isinstance(tree, tuple):
        return _Jet(np.full(len(z), tree), {}, {})
    kind, *parts = tree
    if kind == "argument":
        return _Jet(z[:, parts[0]], {parts[0]: np.ones(len(z))} if order else {}, {})
    if kind == "sum":
        jets = [_jet(part, z, order) for part in parts]
        return _chain(np.sum([jet.value for jet in jets], axis=0), [(1.0, jet) for jet in jets], [])
    a = _jet(parts[0], z, order)
    if kind == "product":
        b = _jet(parts[1], z, order)
        crossed = [(1.0, a, b), (1.0, b, a)] if order > 1 else []
        return _chain(a.value * b.value, [(b.value, a), (a.value, b)], crossed)
    if kind == "power":
        p = parts[1]
        value, slope, bend = a.value**p, p * a.value ** (p - 1), p * (p - 1) * a.value ** (p - 2)
    else:
        value, slope, bend = DERIVATIVES[kind](a.value)
    return _chain(value, [(slope, a)], [(bend, a, a)] if order > 1 else [])


def _chain(
    value: Floats, linear: list[tuple[Any, _Jet]], crossed: list[tuple[Any, _Jet, _Jet]]
) -> _Jet:
    """The chain rule, given the outer function's first and second partial derivatives."""
    first: dict[int, Any] = defaultdict(float)
    second: dict[tuple[int, int], Any] = defaultdict(float)
    for factor, jet in linear:
        for i, entry in jet.first.items():
            first[i] = first[i] + factor * entry
        for pair, entry in jet.second.items():
            second[pair] = second[pair] + factor * entry
    for factor, a, b in crossed:
        for i, left in a.first.items():
            for j, right in b.first.items():
                if i >= j:
                    second[i, j] = second[i, j] + factor * left * right
    return _Jet(value, first, second)


@dataclass(frozen=True, eq=False)
class Formula(ConvexFunction):
    """A tree that the user declared convex on the box from ``lower`` to ``upper``.

    ``complaint`` opens the error when that proves wrong.
    """

    tree: Tree
    lower: Floats
    upper: Floats
    complaint: str

    def _at(self, z: Floats, order: int) -> _Jet:
        with np.errstate(all="ignore"):
            return _jet(self.tree, np.clip(z, self.lower, self.upper), order)

    def value(self, z: Floats) -> Floats:
        values = self._at(z, 0).value
        is_undefined = np.isnan(values)  # such as 0 * log(0): take the limit from inside
        if is_undefined.any() and not np.isnan(z).any():  # Ipopt asks at NaN after an overflow
            values = np.where(is_undefined, self._at(self.inside(z), 0).value, values)
        return np.where(np.isnan(values), np.inf, values)

    def gradient(self, z: Floats) -> Floats:
        gradient = np.zeros_like(z)
        for i, entry in self._at(z, 1).first.items():
            gradient[:, i] = entry
        return gradient

    def hessian(self, z: Floats) -> Floats:
        second = self._at(z, 2).second
        return np.array([second[pair] for pair in self._pairs]).reshape(-1, len(z)).T

    def far_slope(self, direction: Floats) -> Floats:
        return np.array([growth.slope(self.tree, each) for each in direction])

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(self._at(np.ones((1, len(self.lower))), 2).second)

    def pattern(self) -> tuple[Ints, Ints]:
        rows, columns = np.array(self._pairs, dtype=np.intp).reshape(-1, 2).T
        return rows, columns

    @cached_property
    def _probes(self) -> Floats:
        """Fixed points spread over the box, which is cut to a width of 10 where it is open."""
        anchor = np.clip(0.0, self.lower, self.upper)
        lower = np.where(np.isinf(self.lower), anchor - 5, self.lower)
        upper = np.where(np.isinf(self.upper), anchor + 5, self.upper)
        return np.random.default_rng(0).uniform(lower, upper, (_PROBES, len(lower)))

    @cached_property
    def _defined_probes(self) -> tuple[Floats, Floats]:
        values = self._at(self._probes, 0).value
        return self._probes[np.isfinite(values)], values[np.isfinite(values)]

    def inside(self, z: Floats) -> Floats:
        z, probes = np.clip(z, self.lower, self.upper), self._defined_probes[0]
        for pull in np.concatenate([10.0 ** np.arange(-12, 0), 1 - 0.5 ** np.arange(1, 12), [1]]):
            is_bad = ~np.isfinite(self.gradient(z).sum(axis=1) + self._at(z, 0).value)
            if not is_bad.any():
                return z
            if len(probes):
                z = z + pull * is_bad[:, None] * (probes.mean(axis=0) - z)
        raise CurvatureError(
            f"{self.complaint} is undefined at {z[0].round(6).tolist()}. "
            "Bound its variables to its domain."
        )

    def probe(self) -> None:
        """`verify` at points spread over the box."""
        self.verify(self._defined_probes[0])

    def verify(self, z: Floats) -> None:
        """No direction may bend down at ``z``, and no probe may lie below the tangent there."""
        if not len(z):
            return
        (probes, heights), (rows, columns) = self._defined_probes, self.pattern()
        parts = zip(z, self.value(z), self.gradient(z), self.hessian(z), strict=True)
        for point, value, slopes, entries in parts:
            rise = (probes - point) @ slopes
            size = np.abs(heights) + np.abs(probes - point) @ np.abs(slopes) + abs(value)
            is_wrong = (heights - value - rise < -1e-8 * size - 1e-14).any()
            if len(point) <= 200 and np.isfinite(entries).all():
                matrix = np.zeros((len(point), len(point)))
                matrix[rows, columns] = entries
                bends = np.linalg.eigvalsh(matrix)
                noise = np.abs(slopes).max() / (np.abs(point).max() + 1)
                is_wrong |= bends[0] < -1e-7 * (np.abs(bends).max() + noise) - 1e-12
            if is_wrong:
                raise CurvatureError(
                    f"{self.complaint} has the wrong curvature near {point.round(6).tolist()}. "
                    "Correct the split, or bound its variables to where it holds."
                )

"""How an expression tree of `formula` grows along a ray ``z + t * direction``, as ``t`` does."""

import math
from typing import Any, NamedTuple

from pyomo_dc.measures import Floats
from pyomo_dc.problem.tolerances import NOISE

_BOUNDED_FUNCTIONS = ("sin", "cos", "tanh", "atan")
_SLOWEST = 1e-3  # a power that a logarithm stays below


class _Unknown(Exception):
    """The rules do not reach this tree."""


class _Growth(NamedTuple):
    """``(factor + o(1)) * t**power``; a factor of NaN stands for any that is bounded.

    With an infinite power it is ``exp((factor + o(1)) * t)``, for a positive factor.
    """

    factor: float
    power: float


def slope(tree: Any, direction: Floats) -> float:
    """The limit of the tree's value over ``t``; infinite where it is not known to be less."""
    if not direction.any():
        return 0.0
    try:
        factor, power = _growth(tree, direction)
    except (_Unknown, OverflowError):
        return math.inf
    if power < 1:
        return 0.0
    return factor if power == 1 and not math.isnan(factor) else math.inf


def _growth(tree: Any, direction: Floats) -> _Growth:
    if not isinstance(tree, tuple):
        return _Growth(tree, 0.0)
    kind, *parts = tree
    if kind == "argument":
        speed = float(direction[parts[0]])
        return _Growth(speed, 1.0) if speed else _Growth(math.nan, 0.0)
    if kind == "sum":
        return _sum([_growth(part, direction) for part in parts])
    inner = _growth(parts[0], direction)
    if kind == "product":
        return _product(inner, _growth(parts[1], direction))
    if kind in ("power", "sqrt"):
        return _power(inner, parts[1] if kind == "power" else 0.5)
    return _function(kind, inner)


def _sum(parts: list[_Growth]) -> _Growth:
    power = max(part.power for part in parts)
    factors = [part.factor for part in parts if part.power == power]
    if power == math.inf:
        return _Growth(max(factors), power)
    is_cancelled = abs(sum(factors)) <= NOISE * sum(map(abs, factors))
    return _Growth(0.0 if is_cancelled else sum(factors), power)


def _product(left: _Growth, right: _Growth) -> _Growth:
    slower, faster = sorted([left, right], key=lambda part: part.power)
    if faster.power < math.inf:
        factor = left.factor * right.factor if left.factor and right.factor else 0.0
        return _Growth(factor, left.power + right.power)
    if slower.power == math.inf or not slower.factor > 0:
        raise _Unknown
    return faster


def _power(base: _Growth, exponent: float) -> _Growth:
    if base.power == math.inf:
        return _Growth(base.factor * exponent, math.inf) if exponent > 0 else _Growth(0.0, -1.0)
    is_real = not base.factor < 0 or float(exponent).is_integer()
    if not is_real or not (exponent > 0 or abs(base.factor) > 0):
        raise _Unknown
    return _Growth(base.factor**exponent, base.power * exponent)


def _function(kind: str, inner: _Growth) -> _Growth:
    if kind == "abs":
        return _Growth(abs(inner.factor), inner.power)
    if kind in _BOUNDED_FUNCTIONS or (kind in ("exp", "cosh", "sinh") and inner.power <= 0):
        return _Growth(math.nan, 0.0)
    if kind == "exp" and inner.factor < 0:
        return _Growth(0.0, -1.0)
    if inner.power == 1 and (
        kind == "exp" and inner.factor > 0 or kind == "cosh" and abs(inner.factor) > 0
    ):
        return _Growth(abs(inner.factor), math.inf)
    if kind in ("log", "log10") and inner.power == math.inf:
        return _Growth(inner.factor / (1.0 if kind == "log" else math.log(10)), 1.0)
    if kind in ("log", "log10") and inner.factor > 0:
        return _Growth(0.0, _SLOWEST)
    raise _Unknown

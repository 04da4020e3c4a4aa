"""Exponentials, logarithms, powers, entropy and declared functions, as graphs of convex functions.

A concave function is the negative of a convex one. ``f(z) <= level`` is then an epigraph, which is
convex, and ``f(z) >= level`` a hypograph, which is not.
"""

import numpy as np

from pyomo_dc.errors import CurvatureError
from pyomo_dc.problem import Affine, Floats, Ints
from pyomo_dc.problem.functions import (
    ConvexFunction,
    Exponential,
    NegativeEntropy,
    NegativeLog,
    Power,
)
from pyomo_dc.problem.terms import Curve, Declared
from pyomo_dc.reformulations.locks import LockingBuilder


def at_most(builder: LockingBuilder, term: Curve | Declared, level: Affine) -> None:
    """``term <= level``."""
    _compare(builder, term, level, 1.0)


def at_least(builder: LockingBuilder, term: Curve | Declared, level: Affine) -> None:
    """``term >= level``."""
    _compare(builder, term, level, -1.0)


def _compare(builder: LockingBuilder, term: Curve | Declared, level: Affine, side: float) -> None:
    if isinstance(term, Declared):
        inputs, outputs = term.arguments.columns[None, :], builder.columns_for(level)
        builder.add_graph(term.name, term.function, inputs, outputs, side > 0)
        return
    least, greatest = term.arguments.ranges(builder.lower, builder.upper)
    is_mirrored = _is_mirrored(term, least, greatest)
    for mirror in (1.0, -1.0):
        which = np.flatnonzero(is_mirrored == (mirror < 0))
        if len(which):
            function, sign = _convex_form(term, mirror)
            arguments = term.arguments.take(which) * mirror
            bounds = arguments.ranges(builder.lower, builder.upper)
            if term.needs_positive:
                builder.push(arguments.take(bounds[0] < 0))
                bounds = np.maximum(bounds[0], 0.0), np.maximum(bounds[1], 0.0)
            inputs = builder.columns_for(arguments, bounds)
            push_inputs(builder, function, arguments, inputs, sign * side > 0)
            outputs = builder.columns_for(level.take(which) * sign)
            builder.add_graph(term.name, function, inputs[:, None], outputs, sign * side > 0)


def push_inputs(
    builder: LockingBuilder,
    function: ConvexFunction,
    arguments: Affine,
    inputs: Ints,
    is_convex: bool,
) -> None:
    """Note how a graph pushes its arguments: one way only where the function is monotone."""
    with np.errstate(all="ignore"):
        can_fall = function.gradient(builder.lower[inputs, None])[:, 0] < 0
        can_rise = function.gradient(builder.upper[inputs, None])[:, 0] > 0
    sign = 1.0 if is_convex else -1.0
    builder.push(arguments.take(can_fall) * sign)
    builder.push(arguments.take(can_rise) * -sign)


def _is_mirrored(term: Curve, least: Floats, greatest: Floats) -> Floats:
    """Which powers of a whole exponent are taken on the negative half-line, where that matters."""
    is_one_sided = term.exponent < 0 or term.exponent % 2 == 1
    if term.kind != "power" or term.needs_positive or not is_one_sided:
        return np.zeros(len(least))
    noise = 1e-10 * np.minimum(greatest - least, 1.0)
    for place in np.flatnonzero((least < -noise) & (greatest > noise)):
        split = " Or split the term with dc.DCExpression(convex=..., concave=...)."
        raise CurvatureError(
            f"{term.name}: the curvature of {term.labels[place]} changes at 0, and the variables' "
            "bounds let its argument have either sign. Make the argument a variable of its own, "
            f"whose bounds keep it to one side.{split * (term.exponent > 0)}"
        )
    return (least < -noise).astype(float)


def _convex_form(term: Curve, mirror: float) -> tuple[ConvexFunction, float]:
    """``f`` and ``sign`` such that ``term(z) = sign * f(mirror * z)``."""
    if term.kind == "exp":
        return Exponential(), 1.0
    if term.kind == "entropy":
        return NegativeEntropy(), 1.0
    if term.kind == "log":
        return NegativeLog(), -1.0
    is_concave = 0 < term.exponent < 1 or (mirror < 0 and term.exponent % 2 == 1)
    return Power(term.exponent), -1.0 if is_concave else 1.0

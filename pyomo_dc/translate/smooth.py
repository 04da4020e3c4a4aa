"""Smooth nonlinear nodes whose curvature we know: products, quotients, powers, exp and log."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from scipy import sparse

from pyomo_dc.errors import CurvatureError
from pyomo_dc.modeling.shapes import Peeled, is_free, peeled, shown
from pyomo_dc.problem import tolerances
from pyomo_dc.problem.formula import DERIVATIVES
from pyomo_dc.problem.terms import Norm
from pyomo_dc.reformulations import quadratic
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.scope import Scope

_BASES = {"log": 1.0, "log10": math.log(10)}


def form(scope: Scope, node: Any, arguments: list[Form]) -> Form:
    """The form of a smooth node, given those of its arguments."""
    if isinstance(node, nodes.ProductExpression):
        return _product(scope, *arguments)
    if isinstance(node, nodes.DivisionExpression):
        reciprocal = _power(scope, node, arguments[1], -1.0)
        if arguments[0].is_constant:
            return reciprocal.times(arguments[0].constant)
        return _product(scope, arguments[0], reciprocal)
    if isinstance(node, nodes.PowExpression):
        base, exponent = arguments
        if exponent.is_constant:
            return _power(scope, node, base, float(exponent.constant))
        if base.is_constant and base.constant > 0:
            return _curve(scope, "exp", exponent.times(math.log(base.constant)))
    if isinstance(node, nodes.UnaryFunctionExpression):
        name = node.getname()
        if name == "sqrt":
            return _power(scope, node, arguments[0], 0.5)
        if name == "exp":
            return _curve(scope, name, arguments[0])
        if name in _BASES:
            return _curve(scope, "log", arguments[0]).times(1 / _BASES[name])
    raise unknown_curvature(scope.owner, node)


def unknown_curvature(owner: str, node: Any) -> CurvatureError:
    """The error for a node that we cannot split."""
    name = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None
    if name in DERIVATIVES or isinstance(node, nodes.PowExpression):
        remedy = (
            "If you can split it into a convex and a concave part, write it as "
            "dc.DCExpression(convex=..., concave=...), with a variable for any maximum or risk "
            "measure within it."
        )
    elif name in ("floor", "ceil"):
        remedy = "Use an integer variable, and keep it within 1 of the argument by constraints."
    else:
        remedy = (
            "Write it with abs, dc.maximum or dc.minimum, or with a binary variable for each case."
        )
    return CurvatureError(f"{owner}: the curvature of {shown(node)} is unknown. {remedy}")


def logarithm(scope: Scope, node: Any) -> Peeled | None:
    """``node`` as ``offset + factor * log(argument)``, with the argument in the place of a node."""
    found = peeled(node, _is_logarithm)
    if found is None:
        return None
    offset, factor = scope.number(found.offset), scope.number(found.factor)
    factor, argument = factor / _BASES[found.node.getname()], found.node.args[0]
    is_reciprocal = isinstance(argument, nodes.DivisionExpression) and not is_free(argument.args[0])
    if is_reciprocal and (above := scope.number(argument.args[0])) > 0:
        return Peeled(offset + factor * math.log(above), -factor, argument.args[1])
    return Peeled(offset, factor, argument)


def _is_logarithm(node: Any) -> bool:
    return isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _BASES


def entropy(scope: Scope, outer: Form, log: Peeled, inner: Form) -> Form | None:
    """``outer * log`` with its curvature, if ``outer`` is a multiple of the argument ``inner``."""
    if outer.products or inner.products or inner.is_constant:
        return None
    column = max(inner.linear, key=lambda j: abs(inner.linear[j]))
    ratio = outer.linear.get(column, 0.0) / inner.linear[column]
    pairs = [
        (outer.linear.get(j, 0.0), inner.linear.get(j, 0.0)) for j in outer.linear | inner.linear
    ]
    pairs.append((outer.constant, inner.constant))
    if not ratio or any(abs(a - ratio * b) > tolerances.NOISE * abs(a) for a, b in pairs):
        return None
    return _curve(scope, "entropy", inner).times(ratio * log.factor).add(outer, log.offset)


def _product(scope: Scope, left: Form, right: Form) -> Form:
    product, flat = Form(), scope.flat(left)
    product.products.append((1.0, flat, flat if right is left else scope.flat(right)))
    return product


def _curve(scope: Scope, kind: str, argument: Form, exponent: float = 0.0, label: str = "") -> Form:
    return scope.columns.curve(scope.owner, kind, exponent, argument, label)


def _power(scope: Scope, node: Any, base: Form, exponent: float) -> Form:
    if exponent in (0, 1):
        return base if exponent else Form(1.0)
    if exponent == 2:
        return _product(scope, base, base)
    if exponent == 0.5 and base.products and (norm := _norm(scope, base)) is not None:
        return norm
    return _curve(scope, "power", base, exponent, shown(node))


def _norm(scope: Scope, square: Form) -> Form | None:
    """The root of a convex quadratic that is never negative, such as a volatility, is a norm."""
    term = scope.columns.products(scope.owner, [square.products])
    bases, factors, _, rest = quadratic.split(term, np.ones(len(scope.columns)))
    if not len(factors) or factors.min() < 0:
        return None
    rows = bases.mixed(sparse.diags_array(np.sqrt(factors)).tocsr())
    linear = scope.columns.affine([Form(square.constant, square.linear)])
    completed = quadratic.completed_squares(rows, [rest, linear])
    return None if completed is None else scope.columns.define(Norm(scope.owner, completed))

"""Smooth nonlinear nodes whose curvature we know: products, quotients, powers, exp and log."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core import expr as nodes

from pyomo_dc.errors import CurvatureError
from pyomo_dc.problem import Affine
from pyomo_dc.problem.terms import Norm
from pyomo_dc.reformulations import quadratic
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.scope import Scope, shown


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
        if name in ("exp", "log"):
            return _curve(scope, name, arguments[0])
        if name == "log10":
            return _curve(scope, "log", arguments[0]).times(1 / math.log(10))
    raise unknown_curvature(scope.owner, node)


def unknown_curvature(owner: str, node: Any) -> CurvatureError:
    """The error for a node that we cannot split."""
    return CurvatureError(
        f"{owner}: the curvature of {shown(node)} is unknown. If you can split it into a convex "
        "and a concave part, write it as dc.DCExpression(convex=..., concave=...)."
    )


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
    """The root of a sum of squares, such as a volatility, is convex though the root is not."""
    term = scope.columns.products(scope.owner, [square.products])
    bases, factors, _, rest = quadratic.split(term, np.ones(len(scope.columns)))
    constant = rest.offset[0] + square.constant
    is_linear = any(square.linear.values()) or abs(rest.block).sum() > 0
    if is_linear or constant < 0 or not len(factors) or factors.min() < 0:
        return None
    parts = [bases.mixed(np.diag(np.sqrt(factors)))]
    if constant:
        parts.append(Affine.constant(math.sqrt(constant)))
    return scope.columns.define(Norm(scope.owner, Affine.stack(parts)))

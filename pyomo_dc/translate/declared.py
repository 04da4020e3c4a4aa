"""The parts of a `DCExpression`, as formulas whose curvature is tested rather than derived."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import polynomial_degree

from pyomo_dc.modeling.shapes import is_free, shown
from pyomo_dc.problem import Affine
from pyomo_dc.problem.formula import DERIVATIVES, Formula, Tree
from pyomo_dc.problem.terms import Declared
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.scope import Scope


class _NotSmooth(Exception):
    """The part holds a maximum or a risk measure."""


def form(scope: Scope, part: Any, sign: float) -> Form | None:
    """The form of a part that is convex when multiplied by ``sign``.

    None if the walker should split it by its own rules. That is exact whatever was declared, and
    suits subsolvers better, so it is done for quadratics and for kinks.
    """
    degree = polynomial_degree(part)
    if degree in (0, 1):
        return None
    variables = list(nodes.identify_variables(part, include_fixed=False))
    columns = np.array([scope.columns.of_variable(variable) for variable in variables])
    variables = [variables[place] for place in np.argsort(columns)]
    reader = _Reader(scope, variables)
    try:
        tree = ("product", sign, reader.tree(part))
    except _NotSmooth:
        return None
    bounds = np.array([variable.bounds for variable in variables], dtype=float)
    lower, upper = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
    role = "convex" if sign > 0 else "concave"
    names = ", ".join(variable.name for variable in variables[:8])
    complaint = f"{scope.owner}: the part declared {role}, {shown(part)}, in ({names})"
    formula = Formula(tree, lower, upper, complaint)
    formula.probe()
    if degree == 2 or reader.has_kink:
        return None
    term = Declared(scope.owner, Affine.select(np.sort(columns)), formula)
    return scope.columns.define(term).times(sign)


class _Reader:
    def __init__(self, scope: Scope, variables: list[Any]) -> None:
        self._scope, self._places = scope, {id(v): place for place, v in enumerate(variables)}
        self._is_foreign = self._has_abs = False

    @property
    def has_kink(self) -> bool:
        """Whether there was an ``abs``, and no function that only a formula can hold."""
        return self._has_abs and not self._is_foreign

    def tree(self, node: Any) -> Tree:
        if not is_free(node):
            return self._scope.number(node)
        if node.is_variable_type():
            return "argument", self._places[id(node)]
        if node.is_named_expression_type():
            return self.tree(node.expr)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in DERIVATIVES:
            self._has_abs |= node.getname() == "abs"
            self._is_foreign |= node.getname() not in ("abs", "exp", "log", "log10", "sqrt")
            return node.getname(), self.tree(node.args[0])
        if isinstance(node, nodes.SumExpression):
            return "sum", *map(self.tree, node.args)
        if isinstance(node, nodes.NegationExpression):
            return "product", -1.0, self.tree(node.args[0])
        if not isinstance(
            node, nodes.ProductExpression | nodes.DivisionExpression | nodes.PowExpression
        ):
            raise _NotSmooth
        left, right = map(self.tree, node.args)
        if isinstance(node, nodes.ProductExpression):
            return "product", left, right
        if isinstance(node, nodes.DivisionExpression):
            return "product", left, ("power", right, -1.0)
        if isinstance(right, tuple):
            return "exp", ("product", right, ("log", left))
        return left if right == 1 else ("power", left, right)

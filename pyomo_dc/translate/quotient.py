"""Recognising an objective that is a quotient."""

from typing import Any, NamedTuple

from pyomo.core import expr as nodes
from pyomo.core import is_fixed

from pyomo_dc.translate.walker import Walker


class Quotient(NamedTuple):
    """``shift + factor * numerator / denominator``, of two expressions that hold variables."""

    shift: float
    factor: float
    numerator: Any
    denominator: Any


def quotient(expression: Any, walker: Walker) -> Quotient | None:
    """The expression as a quotient, if it is one but for constant factors and summands."""
    shift, factor, node = 0.0, 1.0, expression
    while isinstance(node, nodes.NumericValue) and node.is_expression_type():
        if node.is_named_expression_type():
            node = node.expr
            continue
        if not isinstance(node, _PEELED) or isinstance(node, _LINEAR):
            return None
        free = _free_places(node.args)
        if isinstance(node, nodes.DivisionExpression) and free == [0, 1]:
            return Quotient(shift, factor, *node.args) if factor else None
        if len(free) != 1:
            return None
        fixed = sum(walker.number(part) for i, part in enumerate(node.args) if i != free[0])
        if isinstance(node, nodes.SumExpression):
            shift += factor * fixed
        elif isinstance(node, nodes.NegationExpression):
            factor = -factor
        elif isinstance(node, nodes.ProductExpression):
            factor *= fixed
        elif free == [0] and fixed:
            factor /= fixed
        else:
            return None
        node = node.args[free[0]]
    return None


_PEELED = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
)
_LINEAR = (nodes.LinearExpression, nodes.MonomialTermExpression)


def _free_places(arguments: Any) -> list[int]:
    """The places of the first two arguments that hold a variable."""
    places = []
    for place, argument in enumerate(arguments):
        if not is_fixed(argument):
            places.append(place)
            if len(places) == 2:
                break
    return places

"""Recognising an objective that is a quotient."""

from typing import Any, NamedTuple

from pyomo_dc.modeling import shapes
from pyomo_dc.translate.walker import Walker


class Quotient(NamedTuple):
    """``shift + factor * numerator / denominator``, of two expressions that hold variables."""

    shift: float
    factor: float
    numerator: Any
    denominator: Any


def quotient(expression: Any, walker: Walker) -> Quotient | None:
    """The expression as a quotient, if it is one but for constant factors and summands."""
    found = shapes.peeled(expression, shapes.is_quotient)
    if found is None or not shapes.is_free(found.node.args[0]):
        return None
    shift, factor = walker.number(found.offset), walker.number(found.factor)
    return Quotient(shift, factor, *found.node.args) if factor else None

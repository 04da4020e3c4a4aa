"""Looking into the user's expressions without translating them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from pyomo.core import expr as nodes
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_types

from pyomo_dc.modeling.nodes import RiskNode, SplitNode

_LONGEST_TEXT = 120
_LINEAR = (nodes.LinearExpression, nodes.MonomialTermExpression, VarData, float, int)


class Peeled(NamedTuple):
    """``offset + factor * node``, where the first two hold no variable that is free."""

    offset: Any
    factor: Any
    node: Any


def is_free(expression: Any) -> bool:
    """Whether it holds a variable that is not fixed. Pyomo's test would not stop at the first."""
    seen, stack = set(), [expression]
    while stack:
        node = stack.pop()
        if node.__class__ in native_types or not node.is_potentially_variable() or id(node) in seen:
            continue
        if node.is_expression_type():
            seen.add(id(node))
            stack.extend(node.args)
        elif not node.is_fixed():
            return True
    return False


def is_quotient(node: Any) -> bool:
    """Whether a node divides by something that varies."""
    return isinstance(node, nodes.DivisionExpression) and is_free(node.args[1])


def peeled(node: Any, is_wanted: Callable[[Any], bool]) -> Peeled | None:
    """An expression as a function of one wanted node, if it is an affine one."""
    offset, factor = 0.0, 1.0
    while node.__class__ not in _LINEAR and node.__class__ not in native_types:
        if is_wanted(node):
            return Peeled(offset, factor, node)
        if node.is_named_expression_type():
            node = node.expr
        elif isinstance(node, nodes.NegationExpression):
            node, factor = node.args[0], -factor
        elif isinstance(node, nodes.DivisionExpression) and not is_free(node.args[1]):
            node, factor = node.args[0], nodes.DivisionExpression((factor, node.args[1]))
        elif isinstance(node, nodes.SumExpression | nodes.ProductExpression):
            fixed, free = _fixed_and_free(node.args)
            if free is None:
                return None
            if isinstance(node, nodes.SumExpression):
                node, offset = free, offset + factor * sum(fixed)
            else:
                node, factor = free, factor * fixed[0]
        else:
            return None
    return None


def _fixed_and_free(arguments: Iterable[Any]) -> tuple[list[Any], Any]:
    """The fixed arguments, and the other one; None unless there is just one."""
    fixed, free = [], None
    for argument in arguments:
        if not is_free(argument):
            fixed.append(argument)
        elif free is None:
            free = argument
        else:
            return fixed, None
    return fixed, free


def curved_term(expressions: Iterable[Any]) -> Any:
    """A part that is not piecewise linear, outside the expressions of other blocks; else None."""
    seen, stack = set(), [e for e in expressions if e.__class__ not in _LINEAR][::-1]
    while stack:
        node = stack.pop()
        if node.__class__ in _LINEAR or node.__class__ in native_types or id(node) in seen:
            continue
        seen.add(id(node))
        if _is_curved(node):
            return node
        if node.is_expression_type() and not isinstance(node, RiskNode | SplitNode):
            stack.extend(reversed(node.args) if node.is_potentially_variable() else ())
    return None


def _is_curved(node: Any) -> bool:
    if isinstance(node, nodes.ProductExpression):
        return is_free(node.args[0]) and is_free(node.args[1])
    if isinstance(node, nodes.PowExpression | nodes.UnaryFunctionExpression):
        return not isinstance(node, nodes.AbsExpression) and is_free(node)
    return is_quotient(node)


def curvature_complaint(owner: str, node: Any) -> str:
    """Why an outcome cannot hold ``node``, and what to write instead."""
    fault = f"{owner}: an outcome must be affine or piecewise linear, but it holds {shown(node)}."
    if is_quotient(node):
        return (
            f"{fault} A quotient is taken only as the whole of a scenario, under a VaRConstraint "
            "with a constant level, a ChanceConstraint or a ProbabilityExpression. Elsewhere "
            "multiply out: numerator - level * denominator is an outcome."
        )
    return (
        f"{fault} Put a variable in its place and bound that by the term in a constraint, with <= "
        "if a larger term is better and >= if a smaller one is. Or declare the term's curvature "
        "with dc.DCExpression, and use its .expr."
    )


def shown(node: Any) -> str:
    """An expression as text, with the middle left out if it is long."""
    text, half = str(node), _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]} ... {text[-half:]}"

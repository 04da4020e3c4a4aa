"""Our expression nodes. Pyomo evaluates, clones and prints them; other solvers refuse them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn, Self

from pyomo.core.expr import NumericExpression
from pyomo.repn import ampl, linear, quadratic, standard_repn
from pyomo.repn.plugins import baron_writer, gams_writer

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling import units
from pyomo_dc.modeling.layouts import Values
from pyomo_dc.modeling.recipes import Recipe


class Node(NumericExpression):
    """A function of its arguments. ``detail`` holds what is not a Pyomo object."""

    __slots__ = ("_args_", "detail")
    PRECEDENCE = None

    def __init__(self, arguments: Sequence[Any], detail: Any = None) -> None:
        self._args_, self.detail = tuple(arguments), detail

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def create_node_with_local_data(self, args: Sequence[Any], classtype: Any = None) -> Self:
        return type(self)(args, self.detail)

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        shown = values if len(values) <= 6 else [*values[:3], "...", values[-1]]
        return f"{self.getname()}({', '.join(shown)})"


class RiskNode(Node):
    """A risk measure; ``detail`` is its `Recipe`."""

    __slots__ = ()
    detail: Recipe

    def getname(self, *args: Any, **kwargs: Any) -> str:
        names = {"var": "VaR", "avar": "AVaR", "rank": "kth_smallest", "chance": "chance_margin"}
        return names.get(self.detail.measure, self.detail.measure)

    def _apply_operation(self, values: Sequence[float]) -> float:
        if None in values:  # as for Pyomo's own nodes, value(..., exception=False) is then None
            raise TypeError(f"{self.detail.owner}: an argument has no value")
        return float(self.detail.value(Values(values, self.detail.owner))) + 0.0  # never -0.0


class ExtremeNode(Node):
    """The largest of its arguments if ``detail`` is 1, the smallest if it is -1."""

    __slots__ = ()

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return "maximum" if self.detail > 0 else "minimum"

    def _apply_operation(self, values: Sequence[float]) -> float:
        return max(values) if self.detail > 0 else min(values)


class SplitNode(Node):
    """The sum of an argument declared convex and one declared concave."""

    __slots__ = ()

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return "convex_plus_concave"

    def _apply_operation(self, values: Sequence[float]) -> float:
        return values[0] + values[1]


def _refuse(*arguments: Any, **_: Any) -> NoReturn:
    node = next(argument for argument in arguments if isinstance(argument, Node))
    place = f" in {node.detail.owner}" if isinstance(node, RiskNode) else ""
    raise ModelError(
        f"This solver cannot handle pyomo_dc's {node.getname()}{place}. Solve with "
        "SolverFactory('hybrid_dca') or SolverFactory('dc_bnb'), or first apply "
        "TransformationFactory('dc.reformulate') to get a plain Pyomo model."
    )


for _kind in (RiskNode, ExtremeNode, SplitNode):
    for _handlers in (
        linear.LinearRepnVisitor.exit_node_dispatcher,
        quadratic.QuadraticRepnVisitor.exit_node_dispatcher,
        ampl._operator_handles,
        standard_repn._repn_collectors,
        gams_writer.ToGamsVisitor._expression_handlers,
        baron_writer.ToBaronVisitor._expression_handlers,
    ):
        _handlers[_kind] = _refuse
units.register(RiskNode, ExtremeNode, SplitNode)

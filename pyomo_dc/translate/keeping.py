"""A walker for dc.reformulate, which leaves smooth nonlinear terms to the user's solver."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo import core
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from pyomo_dc.modeling.nodes import Node
from pyomo_dc.problem import Affine
from pyomo_dc.translate.components import components
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.model import parts, sides
from pyomo_dc.translate.variance import PlainSquares
from pyomo_dc.translate.walker import PIECEWISE, Step, Walker


class Kept(NamedTuple):
    """A smooth node behind a column. ``arguments`` are there if they need rewriting."""

    column: int
    node: Any
    arguments: list[Form] | None

    def bounds(self) -> tuple[float, float]:
        """What interval arithmetic knows of the node."""
        try:
            lower, upper = (None, None) if self.arguments else compute_bounds_on_expr(self.node)
        except (PyomoException, ArithmeticError, ValueError):
            lower = upper = None
        return -math.inf if lower is None else lower, math.inf if upper is None else upper


def needs_rewriting(*expressions: Any) -> bool:
    """Whether some expressions hold one of our nodes, or a kink."""
    return any(isinstance(node, (Node, *PIECEWISE)) for node in parts(*expressions))


def contents(component: Any) -> tuple[Any, ...]:
    """The expressions of a constraint or an objective; none for another component."""
    if component.ctype is core.Constraint:
        return tuple(side for side in sides(component) if side is not None)
    return (component.expr,) if component.ctype is core.Objective else ()


def variables_in(things: Iterable[Any]) -> set[int] | None:
    """The ids of the variables in some components and expressions; None if one hides its own."""
    expressions, waiting = [], list(things)
    while waiting:
        thing = waiting.pop()
        kind = thing.ctype.__name__ if thing.is_component_type() else None
        if kind is None:
            expressions.append(thing)
        elif kind in ("Constraint", "Objective"):
            expressions += contents(thing)
        elif kind == "SOSConstraint":
            expressions += thing.get_variables()
        elif kind == "Suffix":
            expressions += thing.keys()
        elif kind == "Disjunct":
            found = components(thing)
            expressions.append(thing.binary_indicator_var)
            waiting += [*found.constraints, *found.ordered_sets, *found.others]
        elif kind != "Disjunction":
            return None
    return {id(node) for node in parts(*expressions) if node.is_variable_type()}


class KeepingWalker(Walker):
    """Gives each smooth nonlinear node a column without a term, and notes it in ``kept``."""

    splits_smooth = False

    def __init__(self) -> None:
        super().__init__()
        self.kept: list[Kept] = []

    def _smooth(self, node: Any, arguments: list[Form]) -> Form:
        column = self.columns.opaque()
        self.kept.append(Kept(column, node, arguments if needs_rewriting(node) else None))
        return Form(0.0, {column: 1.0})

    def _squares(self, rows: Affine) -> Form:
        column, squares = self.columns.opaque(), PlainSquares(rows)
        self.kept.append(Kept(column, squares, squares.arguments))
        return Form(0.0, {column: 1.0})

    def _split(self, node: Any) -> Step:
        return (yield node.args[0]).add((yield node.args[1]), 1.0)

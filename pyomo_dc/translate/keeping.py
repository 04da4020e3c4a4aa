"""A walker for dc.reformulate, which leaves smooth nonlinear terms to the user's solver."""

import math
from typing import Any, NamedTuple

from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from pyomo_dc.modeling.nodes import Node
from pyomo_dc.problem import Affine
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.model import parts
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


def needs_rewriting(expression: Any) -> bool:
    """Whether an expression holds one of our nodes, or a kink."""
    return any(isinstance(node, (Node, *PIECEWISE)) for node in parts(expression))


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

"""Expected shortfall below a threshold."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc.modeling.block import REQUIRED, DCBlock, DCBlockData
from pyomo_dc.modeling.outcome import risk_node


class ShortfallExpressionData(DCBlockData):
    """``expr`` is the shortfall."""

    KEYWORDS = {"outcome": REQUIRED, "threshold": REQUIRED}

    def build(self, outcome: Any, threshold: Any) -> None:
        self.expr = Expression(expr=risk_node(self.name, "shortfall", [outcome], threshold))


class ShortfallExpression(DCBlock, data=ShortfallExpressionData):
    """``.expr`` is ``E max(threshold - outcome, 0)``: convex, and never negative.

    Parameters
    ----------
    outcome : Outcome
        Under a ball, the greatest shortfall.
    threshold : number, Param or affine expression
    """

"""Expected shortfall below a threshold."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc.modeling.block import REQUIRED, DCBlock
from pyomo_dc.modeling.measuring import MeasureData


class ShortfallExpressionData(MeasureData):
    """``expr`` is the shortfall."""

    KEYWORDS = {"outcome": REQUIRED, "threshold": REQUIRED}

    def build(self, outcome: Any, threshold: Any) -> None:
        self.take([outcome])
        self.expr = Expression(expr=self.node("shortfall", threshold))


class ShortfallExpression(DCBlock, data=ShortfallExpressionData):
    """``.expr`` is ``E max(threshold - outcome, 0)``: convex, and never negative.

    Parameters
    ----------
    outcome : Outcome
        Under a ball, the greatest shortfall.
    threshold : number, Param or affine expression
    """

"""Average Value-at-Risk."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc import measures
from pyomo_dc.modeling.block import REQUIRED, DCBlock
from pyomo_dc.modeling.measuring import MeasureData


class AVaRExpressionData(MeasureData):
    """``expr`` is the AVaR."""

    KEYWORDS = {"outcome": REQUIRED, "alpha": REQUIRED, "side": "lower"}

    def build(self, outcome: Any, alpha: Any, side: str) -> None:
        self.check_early(alpha, measures.checked_level)
        side = measures.checked_side(side, self.name)
        self.take([outcome])
        self.expr = Expression(expr=self.node("avar", alpha, side=side))


class AVaRExpression(DCBlock, data=AVaRExpressionData):
    """``.expr`` is the mean of a tail of the outcome.

    Parameters
    ----------
    outcome : Outcome
    alpha : number or Param in (0, 1)
    side : "lower" or "upper"
        The lowest ``alpha`` of the mass (concave), or the highest ``1 - alpha`` (convex: the CVaR
        of a loss). Under a ball, the least and the greatest such mean.
    """

"""Expected shortfall below a threshold."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import REQUIRED, DCBlock, DCBlockData
from pyomo_dc.modeling.outcome import Outcome, risk_node


class ShortfallExpressionData(DCBlockData):
    """``expr`` is the shortfall."""

    KEYWORDS = {"outcome": REQUIRED, "threshold": REQUIRED}

    def build(self, outcome: Any, threshold: Any) -> None:
        (threshold,) = tables.expressions([threshold], self.name, "the thresholds")
        margin = outcome + -threshold if isinstance(outcome, Outcome) else outcome
        self.expr = Expression(expr=risk_node(self.name, "shortfall", [margin]))


class ShortfallExpression(DCBlock, data=ShortfallExpressionData):
    """``.expr`` is ``E max(threshold - outcome, 0)``: convex, and never negative.

    Parameters
    ----------
    outcome : Outcome
        Under a ball, the greatest shortfall.
    threshold : number, Param or affine expression
    """

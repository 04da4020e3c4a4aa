"""A difference of convex functions that the user splits."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import DCBlock, DCBlockData
from pyomo_dc.modeling.nodes import SplitNode


class DCExpressionData(DCBlockData):
    """``expr`` is the sum of the two parts."""

    KEYWORDS = {"convex": 0.0, "concave": 0.0}

    def build(self, convex: Any, concave: Any) -> None:
        parts = [0.0 if part is None else part for part in (convex, concave)]
        self.expr = Expression(expr=SplitNode(tables.expressions(parts, self.name, "the parts")))


class DCExpression(DCBlock, data=DCExpressionData):
    """``.expr`` is ``convex + concave``.

    You vouch for the curvature of each part within its variables' bounds. The solvers test it at
    the points that they visit, and raise `CurvatureError` where it fails.

    Parameters
    ----------
    convex, concave : Pyomo expressions, 0 if omitted
    """

"""Expected utility, for a concave piecewise linear utility."""

from typing import Any

from pyomo.core import Expression

from pyomo_dc.errors import InputError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import REQUIRED, DCBlock
from pyomo_dc.modeling.measuring import MeasureData
from pyomo_dc.modeling.shapes import is_free, shown


class UtilityExpressionData(MeasureData):
    """``expr`` is the expected utility."""

    KEYWORDS = {"outcome": REQUIRED, "slopes": REQUIRED, "intercepts": REQUIRED}
    COLLECTIONS = ("slopes", "intercepts")

    def build(self, outcome: Any, slopes: Any, intercepts: Any) -> None:
        owner = self.name
        keys, slopes = tables.labelled(slopes, owner, "the slopes")
        other_keys, entries = tables.labelled(intercepts, owner, "the intercepts")
        if not slopes or len(slopes) != len(entries):
            raise InputError(
                f"{owner}: there are {len(slopes)} slopes and {len(entries)} intercepts. "
                "Give one of each for every piece, and at least one piece."
            )
        if keys is not None and other_keys is not None:
            entries = tables.matched(intercepts, keys, len(keys), owner, "the intercepts")
        levels = tables.expressions([*slopes, *entries], owner, "the slopes and intercepts")
        for level in filter(is_free, levels):
            raise InputError(
                f"{owner}: a slope or intercept must be a number or a Param, not {shown(level)}. "
                "For pieces with variables, take the mean of an outcome of dc.minimum(...)."
            )
        self.take([outcome])
        self.expr = Expression(expr=self.node("utility", *levels))


class UtilityExpression(DCBlock, data=UtilityExpressionData):
    """``.expr`` is ``E min(slopes[k] * outcome + intercepts[k] for each k)``: concave.

    Parameters
    ----------
    outcome : Outcome
        Under a ball, the least expected utility.
    slopes, intercepts : list, array, dict or indexed Param
        A number or a Param for each piece, in any order.
    """

"""Value-at-Risk, as a limit and as an expression."""

import math
from typing import Any

from pyomo.core import Constraint, Expression

from pyomo_dc import measures
from pyomo_dc.errors import ConventionWarning, InputError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import REQUIRED, DCBlock, known_value
from pyomo_dc.modeling.measuring import MeasureData, warn
from pyomo_dc.modeling.scenarios import present


class VaRConstraintData(MeasureData):
    """``lower_limit`` and ``upper_limit`` are the constraints, and ``expr`` is the VaR."""

    KEYWORDS = {"outcome": REQUIRED, "alpha": REQUIRED, "lower": None, "upper": None}

    def build(self, outcome: Any, alpha: Any, lower: Any, upper: Any) -> None:
        if lower is None and upper is None:
            raise InputError(
                f"{self.name}: a VaRConstraint needs lower= or upper=. For gains take "
                "alpha=0.05, lower=...; for losses alpha=0.95, upper=...."
            )
        self.check_early(alpha, measures.checked_level)
        side = "upper" if lower is None else "lower"
        self.take([outcome], quotients=True)
        self.expr = Expression(expr=self.node("var", alpha, side=side))
        lower, upper = self._level(lower, -math.inf), self._level(upper, math.inf)
        if lower is not None:
            least = self.node("var", alpha, side="lower")
            self.lower_limit = Constraint(expr=least >= lower)
        if upper is not None:
            greatest = self.node("var", alpha, side="upper")
            self.upper_limit = Constraint(expr=greatest <= upper)
        if lower is not None and upper is None:
            self._warn_of_confusion(known_value(alpha))

    def breaches(self) -> list[Any]:
        """The labels of the scenarios below ``lower`` or above ``upper``, at the present values."""
        masks = []
        for name, place, sign in (("lower_limit", 0, 1.0), ("upper_limit", 1, -1.0)):
            if (limit := self.component(name)) is not None:
                level = present([limit.expr.args[place]], self.name).numbers(1, "the limit")[0]
                masks.append(self.outcome._is_below(level, sign))
        return self.labels_of(masks)

    def _level(self, level: Any, absent: float) -> Any:
        if level is None or (tables.is_number(level) and level == absent):
            return None
        return tables.expressions([level], self.name, "the limits")[0]

    def _warn_of_confusion(self, alpha: float | None) -> None:
        if alpha is not None and alpha > 0.5:
            warn(
                self,
                ConventionWarning,
                f"{self.parent_component().name}: alpha={alpha:g} with only lower= lets almost "
                f"{alpha:.0%} of the scenarios fall below the limit. For gains you probably mean "
                f"alpha={1 - alpha:g}, and for losses alpha={alpha:g} with upper=.",
            )


class VaRConstraint(DCBlock, data=VaRConstraintData):
    """``lower <= VaR_alpha(outcome) <= upper``, where ``VaR_alpha = inf{u : P(X <= u) >= alpha}``.

    Parameters
    ----------
    outcome : Outcome
        Under a ball, the limits hold for every distribution in it.
    alpha : number or Param in (0, 1)
        For gains take 0.05 with ``lower``; for losses 0.95 with ``upper``.
    lower, upper : number, Param or expression, optional
    """


class VaRExpressionData(MeasureData):
    """``expr`` is the VaR."""

    KEYWORDS = {"outcome": REQUIRED, "alpha": REQUIRED, "side": None}

    def build(self, outcome: Any, alpha: Any, side: str | None) -> None:
        self.check_early(alpha, measures.checked_level)
        if side is None:
            side = "upper" if (known_value(alpha) or 0.0) > 0.5 else "lower"
        side = measures.checked_side(side, self.name)
        self.take([outcome], quotients=True)
        self.expr = Expression(expr=self.node("var", alpha, side=side))


class VaRExpression(DCBlock, data=VaRExpressionData):
    """``.expr`` is ``VaR_alpha(outcome)``, for any objective or constraint.

    Parameters
    ----------
    outcome : Outcome
    alpha : number or Param in (0, 1)
    side : "lower" or "upper", optional
        Matters only under a ball: the least VaR or the greatest. By default the least if
        ``alpha`` is at most 0.5 when the block is built, else the greatest.
    """

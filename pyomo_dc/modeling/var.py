"""Value-at-Risk, as a limit and as an expression."""

import math
import sys
import warnings
from itertools import takewhile
from traceback import walk_stack
from typing import Any

from pyomo.core import Constraint, Expression

from pyomo_dc import measures
from pyomo_dc.errors import ConventionWarning, InputError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import REQUIRED, DCBlock, DCBlockData, known_value
from pyomo_dc.modeling.outcome import risk_node


class VaRConstraintData(DCBlockData):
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
        self.expr = Expression(expr=risk_node(self.name, "var", [outcome], alpha, side))
        lower, upper = self._level(lower, -math.inf), self._level(upper, math.inf)
        if lower is not None:
            least = risk_node(self.name, "var", [outcome], alpha, "lower")
            self.lower_limit = Constraint(expr=least >= lower)
        if upper is not None:
            greatest = risk_node(self.name, "var", [outcome], alpha, "upper")
            self.upper_limit = Constraint(expr=greatest <= upper)
        if lower is not None and upper is None:
            self._warn_of_confusion(known_value(alpha))

    def _level(self, level: Any, absent: float) -> Any:
        if level is None or (tables.is_number(level) and level == absent):
            return None
        return tables.expressions([level], self.name, "the limits")[0]

    def _warn_of_confusion(self, alpha: float | None) -> None:
        component = self.parent_component()
        if alpha is not None and alpha > 0.5 and not getattr(component, "_has_warned", False):
            component._has_warned = True
            warnings.warn(
                f"{component.name}: alpha={alpha:g} with only lower= lets almost {alpha:.0%} of "
                "the scenarios fall below the limit. For gains you probably mean "
                f"alpha={1 - alpha:g}, and for losses alpha={alpha:g} with upper=.",
                ConventionWarning,
                stacklevel=_users_depth(),
            )


def _users_depth() -> int:
    """How far up the call stack the user's own code is."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in walk_stack(sys._getframe(1)))
    ours = takewhile(lambda name: name.partition(".")[0] in ("pyomo", "pyomo_dc"), modules)
    return 1 + len(list(ours))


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


class VaRExpressionData(DCBlockData):
    """``expr`` is the VaR."""

    KEYWORDS = {"outcome": REQUIRED, "alpha": REQUIRED, "side": None}

    def build(self, outcome: Any, alpha: Any, side: str | None) -> None:
        self.check_early(alpha, measures.checked_level)
        if side is None:
            side = "upper" if (known_value(alpha) or 0.0) > 0.5 else "lower"
        side = measures.checked_side(side, self.name)
        self.expr = Expression(expr=risk_node(self.name, "var", [outcome], alpha, side))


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

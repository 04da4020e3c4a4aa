"""Single and joint chance constraints."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core import Constraint

from pyomo_dc.errors import InputError
from pyomo_dc.modeling.block import REQUIRED, DCBlock, DCBlockData
from pyomo_dc.modeling.outcome import risk_node
from pyomo_dc.modeling.recipes import checked_probability


class ChanceConstraintData(DCBlockData):
    """``limit`` asks that the margin which all outcomes keep with the probability is at least 0."""

    KEYWORDS = {"outcomes": REQUIRED, "probability": REQUIRED}

    def build(self, outcomes: Any, probability: Any) -> None:
        if isinstance(outcomes, Mapping):
            outcomes = outcomes.values()
        outcomes = list(outcomes) if isinstance(outcomes, Iterable) else [outcomes]
        if not outcomes:
            raise InputError(f"{self.name}: the list of outcomes is empty. Give at least one.")
        self.check_early(probability, checked_probability)
        self.limit = Constraint(expr=risk_node(self.name, "chance", outcomes, probability) >= 0)


class ChanceConstraint(DCBlock, data=ChanceConstraintData):
    """``P(every outcome >= 0) >= probability``.

    Parameters
    ----------
    outcomes : Outcome, or list of outcomes on the same scenarios
    probability : number or Param in (0, 1]
    """

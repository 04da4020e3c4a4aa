"""The probability that rows hold together: as a limit, and as an expression."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core import Constraint, Expression

from pyomo_dc.errors import InputError
from pyomo_dc.modeling import inequalities, tables
from pyomo_dc.modeling.block import ABSENT, REQUIRED, DCBlock
from pyomo_dc.modeling.layouts import BallLayout
from pyomo_dc.modeling.measuring import MeasureData, has_scenarios
from pyomo_dc.modeling.recipes import checked_doubt, checked_probability
from pyomo_dc.modeling.shapes import is_free


class EventData(MeasureData):
    """A block on the event that all outcomes are at least 0, or that all rows hold."""

    COLLECTIONS = ("probabilities",)

    def take_event(self, outcomes: Any, rows: Any, probabilities: Any) -> None:
        """Keep the outcomes, or the margins of the rows."""
        if (outcomes is None) == (rows is None):
            raise InputError(f"{self.name}: give either the keyword outcomes= or rows=.")
        if rows is not None:
            outcomes = inequalities.margins(rows, probabilities, self.name)
        elif probabilities is not None:
            raise InputError(
                f"{self.name}: probabilities= goes with rows=. An outcome has its own: "
                "dc.Outcome.from_expressions(expressions, probabilities)."
            )
        elif has_scenarios(outcomes) or not isinstance(outcomes, Iterable):
            outcomes = [outcomes]
        each = outcomes.values() if isinstance(outcomes, Mapping) else outcomes
        if not (outcomes := [tables.plain(outcome) for outcome in each]):
            raise InputError(f"{self.name}: the list of outcomes is empty. Give at least one.")
        self.take(outcomes, quotients=True)

    def is_one_value(self, key: str, given: Any, entry: Any) -> bool:
        if key != "rows":
            return super().is_one_value(key, given, entry)
        indices = self.parent_component().index_set()
        if entry is ABSENT:
            return not any(index in given for index in indices)
        if inequalities.is_collection(entry) and len(given) != len(indices):
            raise InputError(
                f"{self.name}: the keys of rows could be scenarios or the block's index. "
                "Give rows by a rule, such as rows=lambda m, i: ...."
            )
        return not inequalities.is_collection(entry) and entry is not Constraint.Skip

    def breaches(self) -> list[Any]:
        """The labels of the scenarios in which some outcome or row fails, at the present values."""
        return self.labels_of([outcome._is_below(0.0) for outcome in self.outcomes])


class ChanceConstraintData(EventData):
    """``limit`` asks that the margin which all outcomes keep with the probability is at least 0."""

    KEYWORDS = {"outcomes": None, "probability": REQUIRED, "rows": None, "probabilities": None}

    def build(self, outcomes: Any, probability: Any, rows: Any, probabilities: Any) -> None:
        self.take_event(outcomes, rows, probabilities)
        self.check_early(probability, checked_probability)
        is_nominal = not isinstance(self._outcomes[0]._distribution, BallLayout)
        if not is_nominal and tables.is_number(probability):
            checked_doubt(probability, self.name)
        if is_nominal and is_free(probability):
            self.limit = Constraint(expr=self.node("probability") >= probability)
        else:
            self.limit = Constraint(expr=self.node("chance", probability) >= 0)


class ChanceConstraint(DCBlock, data=ChanceConstraintData):
    """``P(every outcome >= 0) >= probability``, or the same for the rows of each scenario.

    Parameters
    ----------
    outcomes : Outcome, or list of outcomes on the same scenarios
        Several under a ball may have variables only in their offsets.
    probability : number or Param in (0, 1]; without a ball also a variable
    rows : dict or list by scenario, in place of ``outcomes``
        Each entry is an inequality, or a list of them.
    probabilities : array, Series, dict or indexed Param, optional
        Those of the scenarios of ``rows``; equal if omitted.
    """


class ProbabilityExpressionData(EventData):
    """``expr`` is the probability."""

    KEYWORDS = {"outcomes": None, "rows": None, "probabilities": None}

    def build(self, outcomes: Any, rows: Any, probabilities: Any) -> None:
        self.take_event(outcomes, rows, probabilities)
        self.expr = Expression(expr=self.node("probability"))


class ProbabilityExpression(DCBlock, data=ProbabilityExpressionData):
    """``.expr`` is the probability that every outcome is at least 0, or that all rows hold.

    It may be maximised, or bounded from below.

    Parameters
    ----------
    outcomes, rows, probabilities
        As for `ChanceConstraint`, but not under a ball.
    """

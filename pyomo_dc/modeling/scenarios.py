"""The scenarios that outcomes share, and the expression node for a measure over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import identify_variables

from pyomo_dc import measures
from pyomo_dc.errors import InputError, UnsupportedError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.layouts import BallLayout, Chances, Values
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.modeling.recipes import VARYING_WEIGHTS, Recipe
from pyomo_dc.modeling.tables import is_number


def present(arguments: Sequence[Any], owner: str) -> Values:
    """A reader of the arguments' present values."""
    numbers = [value(argument, exception=False) for argument in arguments]
    if None in numbers:
        argument = arguments[numbers.index(None)]
        unset = next((v for v in identify_variables(argument) if v.value is None), argument)
        raise InputError(f"{owner}: {unset} has no value. Solve the model first, or set one.")
    return Values(numbers, owner)


def for_rows(probabilities: Any, data: Any, owner: str) -> Any:
    """The probabilities for a table. Those from ``read_returns`` follow its rows, even unasked."""
    own = getattr(data, "attrs", {}).get("probabilities")
    chosen: Any = own if probabilities is None else probabilities
    return chosen.for_rows(data, owner) if hasattr(type(chosen), "for_rows") else probabilities


def chances(
    probabilities: Any, labels: Any, count: int, owner: str
) -> tuple[Chances, tuple[Any, ...]]:
    """The user's probabilities, and the arguments that hold them if they are mutable."""
    if probabilities is None:
        return Chances(count), ()
    each = tables.numbers_or_expressions(probabilities, labels, count, owner, "the probabilities")
    if isinstance(each, tuple):
        return Chances(count, is_mutable=True), each
    return Chances(count, measures.checked_probabilities(each, count, owner)), ()


def check_same_scenarios(outcomes: Sequence[Any], owner: str) -> None:
    """Raise unless the outcomes are defined on one probability space."""
    for other in outcomes[1:]:
        if fault := _difference(outcomes[0], other):
            raise InputError(
                f"{owner}: the outcomes must be on the same scenarios, in the same order and with "
                f"the same probabilities, but {fault}."
            )


def _difference(first: Any, second: Any) -> str | None:
    a, b = first._distribution, second._distribution
    if isinstance(a, BallLayout) or isinstance(b, BallLayout):
        return None if a is b else "they do not come from the same ball"
    if a.count != b.count:
        return f"they have {a.count} and {b.count} scenarios"
    fixed = [measures.spelled_out(each.fixed, each.count) for each in (a, b)]
    mutable = [[p if is_number(p) else id(p) for p in o._parameters] for o in (first, second)]
    if mutable[0] != mutable[1] or not np.allclose(fixed[0], fixed[1], rtol=1e-12, atol=0):
        return "their probabilities differ"
    return "their labels differ" if tables.are_shifted(first._labels, second._labels) else None


def risk_node(
    owner: str, measure: Any, outcomes: Sequence[Any], *levels: Any, side: str = "lower"
) -> RiskNode:
    """The expression node for a measure of one outcome, or of several on the same scenarios."""
    check_same_scenarios(outcomes, owner)
    first, by_atom = outcomes[0], False
    if isinstance(first._distribution, BallLayout):
        _check_under_ball(owner, measure, first._distribution, outcomes)
        by_atom = not first._has_weights
    arguments = [argument for outcome in outcomes for argument in outcome._arguments]
    layouts, pieces = tuple(o._layout for o in outcomes), len(levels) // 2
    recipe = Recipe(owner, measure, side, layouts, first._distribution, by_atom, pieces)
    levels = tables.expressions(levels, owner, "the levels")
    return RiskNode([*arguments, *first._parameters, *levels], recipe)


def _check_under_ball(owner: str, measure: str, ball: BallLayout, outcomes: Sequence[Any]) -> None:
    if measure == "probability":
        raise UnsupportedError(
            f"{owner}: a probability under a ball can be asked only to reach a constant. "
            "Use dc.ChanceConstraint, with a number or a Param as probability=."
        )
    if measure in ("var", "chance") and (ball.on_atoms or ball.has_box):
        raise UnsupportedError(
            f"{owner}: a worst-case VaR or chance is exact only for an unbounded support. Limit "
            "the AVaR, or use ball.outcome(...) with support=None. Both are more cautious."
        )
    if len(outcomes) > 1 and any(outcome._has_free_weights() for outcome in outcomes):
        raise UnsupportedError(f"{owner}: {VARYING_WEIGHTS}")

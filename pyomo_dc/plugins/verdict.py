"""Checking an answer against the user's own model, and putting it into words."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.solving.explain import limit_rows
from pyomo_dc.translate.model import Translation, sides
from pyomo_dc.translate.walker import name_of

#: A reported point meets each constraint to this share of the size of its terms.
TOLERANCE = 1e-6

MESSAGES = {
    Ending.OPTIMAL: "The point is optimal within the gap.",
    Ending.LOCAL: "The point is feasible and locally optimal; dc_bnb can prove an optimum.",
    Ending.TIME: "The time limit was reached.",
    Ending.ITERATIONS: "The method stopped before it converged or closed the gap.",
    Ending.INTERRUPT: "The solve was interrupted.",
    Ending.INFEASIBLE: "The model is infeasible.",
    Ending.UNBOUNDED: "The model is unbounded.",
    Ending.NO_SOLUTION: "No feasible point was found, and none was proven not to exist.",
}


@dataclass(frozen=True)
class Verdict:
    """A result in the user's terms. ``values`` go with the translation's variables."""

    ending: Ending
    message: str
    values: list[float] | None
    objective: float | None
    bound: float
    nodes: int = 0


def verdict(translation: Translation, answer: Answer, request: Request) -> Verdict:
    """Evaluate the answer's point in the Pyomo model, with the exact measures, before it counts."""
    sense, ending = translation.sense, answer.ending
    if answer.x is None:
        message = " ".join(
            filter(None, [MESSAGES[ending], _blame(translation, answer), answer.note])
        )
        return Verdict(ending, message, None, None, sense * answer.bound, answer.nodes)
    values = answer.x[translation.columns].tolist()
    with holding(translation.variables, values):
        broken = _first_broken(translation, answer)
        objective = _evaluated(translation.objective)
    if broken is not None or not math.isfinite(objective):
        failed = verdict(translation, replace(answer, ending=Ending.NO_SOLUTION, x=None), request)
        culprit = name_of(translation.objective if broken is None else broken)
        note = f" The subsolver's point failed the check of {culprit}; try rescaling the model."
        return replace(failed, message=failed.message + note)
    bound = min(answer.bound, sense * objective)
    gap = max(request.rel_gap * abs(objective), request.abs_gap) + TOLERANCE * answer.unit / 4
    if ending is Ending.OPTIMAL and sense * objective - bound > gap:
        ending = Ending.ITERATIONS
    message = " ".join(filter(None, [MESSAGES[ending], answer.note]))
    return Verdict(ending, message, values, objective, sense * bound, answer.nodes)


@contextmanager
def holding(variables: Sequence[Any], values: Sequence[float]) -> Iterator[None]:
    """Within this context the variables hold other values. Not even their staleness changes."""
    before = [variable._value for variable in variables]
    try:
        for variable, number in zip(variables, values, strict=True):
            variable._value = number
        yield
    finally:
        for variable, number in zip(variables, before, strict=True):
            variable._value = number


def _evaluated(expression: Any) -> float:
    """Pyomo's ``value``, with short cuts for what most rows consist of. NaN where undefined."""
    kind = expression.__class__
    if kind is float or kind is int:
        return expression
    if kind is VarData or kind is ParamData:
        return float(expression._value)
    if kind is LinearExpression:
        total = 0.0
        for term in expression.args:
            if term.__class__ is MonomialTermExpression:
                factor, variable = term.args
                factor = factor if factor.__class__ is float else _evaluated(factor)
                total += factor * variable._value
            else:
                total += _evaluated(term)
        return total
    try:
        number = value(expression, exception=False)
    except (ArithmeticError, ValueError):
        number = None
    return math.nan if number is None or isinstance(number, complex) else float(number)


def _first_broken(translation: Translation, answer: Answer) -> Any:
    assert answer.x is not None and answer.sizes is not None
    sizes = row_sizes(translation.problem.matrix, np.maximum(answer.sizes, np.abs(answer.x)))
    for constraint, size in zip(translation.constraints, sizes.tolist(), strict=False):
        lower, body, less, upper = sides(constraint)
        level = _evaluated(body) if less is None else _evaluated(body) - _evaluated(less)
        slack = TOLERANCE * size + 1e-12 * abs(level)
        if lower is not None and not level >= _evaluated(lower) - slack:
            return constraint
        if upper is not None and not level <= _evaluated(upper) + slack:
            return constraint
    return None


def _blame(translation: Translation, answer: Answer) -> str:
    """The limit that is missed most, and the level that is reached for it."""
    problem = translation.problem
    x, rows = np.zeros(problem.width), np.flatnonzero(np.diff(problem.matrix.indptr) == 0)
    misses = problem.row_excess(x)  # of rows without a free variable, whatever the point
    if not (misses[rows] > 0).any():
        if answer.nearest is None or answer.sizes is None:
            return ""
        x, rows = problem.completed(answer.nearest), limit_rows(problem)
        misses = np.nan_to_num(problem.row_excess(x) / row_sizes(problem.matrix, answer.sizes))
    if not (misses[rows] > 0).any():
        return ""
    constraint = translation.constraints[rows[misses[rows].argmax()]]
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    with holding(translation.variables, x[translation.columns].tolist()):
        level = _evaluated(body)
    if sides(constraint)[2] is not None:  # both sides hold variables
        return f"{name_of(constraint)} is missed by {abs(level):.6g} at the best level reached."
    is_low = upper is None or (lower is not None and level < lower)
    asked = f"at least {lower:.6g}" if is_low else f"at most {upper:.6g}"
    return f"{name_of(constraint)} asks for {asked}; the best level reached is {level:.6g}."

"""Checking a point against the user's own model, with the exact measures."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.objective import ObjectiveData, ScalarObjective
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dc.modeling.nodes import ExtremeNode, RiskNode
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.problem.tolerances import NOISE, REPORTED
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.translate.model import Translation, sides
from pyomo_dc.translate.scope import name_of

_NAMED = {ExpressionData, ScalarExpression, ObjectiveData, ScalarObjective}
_PLAIN = {
    RiskNode,
    ExtremeNode,
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.NegationExpression,
    nodes.DivisionExpression,
    nodes.UnaryFunctionExpression,
    nodes.AbsExpression,
}
_DEEPEST = 40  # a longer chain is left to Pyomo, which does not recurse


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


def evaluated(expression: Any) -> float:
    """Pyomo's ``value``, with short cuts for what most rows consist of. NaN where undefined."""
    try:
        number = _value(expression)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return math.nan if number is None or isinstance(number, complex) else float(number)


def _value(expression: Any, depth: int = 0) -> Any:
    kind = expression.__class__
    if kind is float or kind is int:
        return expression
    if kind is VarData or (kind is ParamData and expression._value.__class__ is float):
        return expression._value
    if kind is LinearExpression:
        total = 0.0
        for term in expression.args:
            if term.__class__ is MonomialTermExpression:
                factor, variable = term.args
                total += (factor if factor.__class__ is float else _value(factor)) * variable._value
            else:
                total += _value(term)
        return total
    if kind in _PLAIN and depth < _DEEPEST:
        return expression._apply_operation([_value(part, depth + 1) for part in expression.args])
    if kind in _NAMED and depth < _DEEPEST:
        return _value(expression.expr, depth + 1)
    return value(expression, exception=False)


def without_dust(translation: Translation, x: Floats, sizes: Floats) -> tuple[Floats, str | None]:
    """``x`` with exact zeros outside each ordered set's best run; and a set that it breaks."""
    if not translation.ordered_sets:
        return x, None
    x, places = (
        x.copy(),
        dict(zip(map(id, translation.variables), translation.columns, strict=True)),
    )
    for name, variables, level in translation.ordered_sets:
        columns = np.array([places.get(id(variable), -1) for variable in variables])
        fixed = [math.inf if variable.fixed and variable.value else 0.0 for variable in variables]
        shares = np.minimum(np.where(columns < 0, fixed, np.abs(x / sizes)[columns]), 1e9)
        first = int(np.convolve(shares, np.ones(level), "valid").argmax())
        outside = np.delete(np.arange(len(columns)), slice(first, first + level))
        if shares[outside].max() > REPORTED:
            return x, name
        x[columns[outside][columns[outside] >= 0]] = 0.0
    return x, None


def first_broken(translation: Translation, x: Floats, sizes: Floats) -> str | None:
    """The name of a constraint or variable at fault, while the variables hold ``x``."""
    problem = translation.problem
    sizes = np.maximum(sizes, np.abs(x))
    is_outside = ~(np.maximum(problem.lower - x, x - problem.upper) <= REPORTED * sizes)
    is_outside |= problem.integer & (x != np.round(x))
    if (is_outside := is_outside[translation.columns]).any():
        return str(translation.variables[is_outside.argmax()].name)
    for row in _broken_whole_rows(problem, x):
        if row < len(translation.constraints):
            return name_of(translation.constraints[row])
    # An integer's term may be a big-M, beside which all else would pass for rounding.
    terms = np.abs(problem.matrix.data * (x * ~problem.integer)[problem.matrix.indices])
    summed = np.bincount(_owners(problem), terms, len(problem.row_lower))
    heights = np.maximum(row_sizes(problem.matrix, sizes), summed).tolist()
    for constraint, height in zip(translation.constraints, heights, strict=False):
        lower, body, less, upper = sides(constraint)
        level = evaluated(body) if less is None else evaluated(body) - evaluated(less)
        slack = REPORTED * height + NOISE * abs(level)
        if lower is not None and not level >= evaluated(lower) - slack:
            return name_of(constraint)
        if upper is not None and not level <= evaluated(upper) + slack:
            return name_of(constraint)
    return None


def _owners(problem: Problem) -> Ints:
    """The row of each entry."""
    return np.repeat(np.arange(len(problem.row_lower)), np.diff(problem.matrix.indptr))


def _broken_whole_rows(problem: Problem, x: Floats) -> list[int]:
    """The rows of whole numbers that ``x`` misses, in exact arithmetic.

    An end that is whole but for rounding, such as ``0.1 * 3 * 10``, counts as whole.
    """
    if not problem.integer.any():
        return []
    matrix, count = problem.matrix, len(problem.row_lower)
    is_whole = problem.integer[matrix.indices] & (matrix.data == np.round(matrix.data))
    is_exact = np.bincount(_owners(problem), ~is_whole, count) == 0
    ends = np.array([problem.row_lower, problem.row_upper])
    with np.errstate(invalid="ignore"):
        is_near = np.abs(ends - np.round(ends)) <= 1e-9 + 1e-15 * np.abs(ends)
    lower, upper = np.where(is_near, np.round(ends), ends).tolist()
    totals = (matrix @ x).tolist()
    for row in np.flatnonzero(is_exact & (abs(matrix) @ np.abs(x) >= 2.0**53)).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        pairs = zip(matrix.data[span], x[matrix.indices[span]], strict=True)
        totals[row] = sum(int(entry) * int(number) for entry, number in pairs)
    rows = np.flatnonzero(is_exact).tolist()
    return [row for row in rows if not lower[row] <= totals[row] <= upper[row]]

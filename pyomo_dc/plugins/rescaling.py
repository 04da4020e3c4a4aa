"""dc.reformulate for an objective that is a quotient: the whole model in scaled variables."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dc.errors import CurvatureError, UnsupportedError
from pyomo_dc.methods.request import Request
from pyomo_dc.plugins.session import naming
from pyomo_dc.problem import Problem
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.problem.terms import Norm, Quantile
from pyomo_dc.reformulations import homogeneous
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.quotients import multiplied_out
from pyomo_dc.solving import course, denominator
from pyomo_dc.subsolvers import Clock
from pyomo_dc.translate.components import components
from pyomo_dc.translate.keeping import needs_rewriting
from pyomo_dc.translate.model import Translation, Translator, sides
from pyomo_dc.translate.quotient import quotient
from pyomo_dc.translate.scaled import scaled_block
from pyomo_dc.translate.walker import Walker

_PATIENCE = 20.0  # seconds for each of two solves: of the denominator's sign and the numerator's


def rescaled(model: Any, write: Callable[[Translation], Any]) -> tuple[Any, list[Any]] | None:
    """The new block and all that it replaces; None unless the quotient can be made linear.

    ``write`` makes a block of all rows and the objective of a translation.
    """
    found = components(model)
    if found.others or len(found.objectives) != 1:
        return None
    walker, (objective,) = Walker(), found.objectives
    walker.component = objective
    if quotient(objective.expr, walker) is None:
        return None
    rows = (side for constraint in found.constraints for side in sides(constraint))
    if not any(map(needs_rewriting, (objective.expr, *rows))):
        return None
    try:
        translation = Translator(model).translation()
    except CurvatureError:  # a smooth term, which is left to the user's solver
        return None
    problem = multiplied_out(translation.problem)
    assert isinstance(problem, Fractional)
    if homogeneous.obstacle(problem) or any(isinstance(term, Norm) for _, term in problem.terms):
        return None
    with naming(translation):
        linear = _linear(problem, objective.name)
    columns = np.append(translation.columns, problem.width)
    bounds = list(zip(linear.lower[columns].tolist(), linear.upper[columns].tolist(), strict=True))
    own = scaled_block(translation.variables, bounds)
    variables = list(own.scaled.values())
    block = write(Translation(linear, columns, variables, [], objective, translation.sense))
    block.quotient = own
    sets = [suffix for suffix in found.suffixes if suffix.local_name in ("sosno", "ref")]
    return block, [*found.constraints, *found.ordered_sets, *sets, objective]


def _linear(problem: Fractional, owner: str) -> Problem:
    """The problem in variables that are scaled by about 1 where the denominator is least."""
    request = Request(is_global=True)
    guess = denominator.by_bounds(problem)
    problem, level, answer = denominator.by_search(
        course.solve, guess.problem, request, Clock(_PATIENCE)
    )
    assert answer is not None
    is_mixed = problem.integer.any() or any(isinstance(t, Quantile) for _, t in problem.terms)
    if level < 0:
        raise UnsupportedError(
            f"{owner}: the sign of the denominator could not be proven. Add a constraint that "
            "keeps it on one side of 0, such as denominator >= 0.001."
        )
    if level == 0 and is_mixed:
        raise denominator.BadDenominator("reaches 0, which leaves no big-M,")
    unit = level if 0 < level < math.inf else 1.0
    problem = replace(
        problem,
        cost=problem.cost / unit,
        constant=problem.constant / unit,
        divisor=problem.divisor / unit,
        divisor_constant=problem.divisor_constant / unit,
    )
    least = -math.inf if _is_one_sided(problem, request) else 1.0
    linear = homogeneous.homogenised(problem, least, 1.0 if level else math.inf)
    if not problem.integer.any():
        return linear
    lower, upper = implied_bounds(problem)
    if (lower > upper).any():
        lower, upper = problem.lower, problem.upper
    whole = np.flatnonzero(problem.integer)
    if not np.isfinite(upper - lower)[whole].all():
        raise UnsupportedError(
            f"{owner}: to make the quotient linear, every integer variable needs both bounds."
        )
    return homogeneous.with_integers(linear, whole, lower[whole], upper[whole])


def _is_one_sided(problem: Fractional, request: Request) -> bool:
    """Whether a denominator of at most 1 will do, which spares a risk its other, harder side."""
    if not problem.is_term[problem.divisor != 0].any():
        return False
    above = course.solve(
        problem.weighted(1.0, 0.0), replace(request, rel_gap=0.5), Clock(_PATIENCE)
    )
    return above.value < 0

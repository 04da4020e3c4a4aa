"""Quotients under a constant level, multiplied out: ``N / D >= a`` iff ``(N - a D) / d >= 0``.

``d`` is any constant with the sign of ``D``, so each denominator must be shown to keep its sign.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.problem import Affine, Floats, Problem, tolerances
from pyomo_dc.problem.outcome_terms import Probability, Quotients
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.sizes import column_sizes
from pyomo_dc.subsolvers import Clock, MipControl, Status, factory


def multiplied_out(problem: Problem, x: Floats | None = None) -> Problem:
    """The translated problem without `Quotients`. Their rows now hold a quantile less its level.

    With a point ``x``, ``d`` is the denominator there, so that a row's dual is per unit of ratio.
    """
    if not any(isinstance(term, Quotients) for _, term in problem.terms):
        return problem
    relaxed = _relaxed(problem)
    sizes = column_sizes(problem, relaxed.lower, relaxed.upper)
    terms, ends = list(problem.terms), np.array([problem.row_lower, problem.row_upper])
    for place, (columns, term) in enumerate(problem.terms):
        if isinstance(term, Quotients):
            above, below = term.halves
            level = 0.0
            if not isinstance(term.measure, Probability):
                level = _take_level(problem, int(columns[0]), term.name, ends)
            scales = below.row_sizes(sizes)
            signs = _signs(relaxed, below, scales, term)
            if x is not None:
                scales = np.where(below(x) == 0, scales, np.abs(below(x)))
            margins = (above - below * level).mixed(sparse.diags_array(signs / scales).tocsr())
            terms[place] = columns, replace(term.measure, arguments=margins)
    return replace(problem, terms=tuple(terms), row_lower=ends[0], row_upper=ends[1])


def _take_level(problem: Problem, column: int, name: str, ends: Floats) -> float:
    """The constant that a column is compared with. In ``ends``, it becomes 0."""
    matrix = problem.matrix
    entries = np.flatnonzero(matrix.indices == column)
    rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
    is_inner = any(column in term.arguments.columns for _, term in problem.terms)
    has_company = (np.diff(matrix.indptr)[rows] > 1).any()
    limited = np.argwhere(np.isfinite(ends[:, rows]))
    if problem.cost[column] or is_inner or has_company or len(limited) > 1:
        raise UnsupportedError(
            f"{name}: the VaR of a quotient can only be compared with a constant. Use a "
            "VaRConstraint whose lower= and upper= are numbers or Params; for the best level, "
            "solve for several values of a mutable Param."
        )
    if not len(limited):
        return 0.0
    side, which = limited[0]
    level = float(ends[side, rows[which]] / matrix.data[entries[which]])
    ends[side, rows[which]] = 0.0
    return level


def _relaxed(problem: Problem) -> Problem:
    """The linear rows, with the bounds that they and the terms imply."""
    lower, upper = implied_bounds(problem)
    if (lower > upper).any():
        lower, upper = problem.lower.copy(), problem.upper.copy()
    for columns, term in problem.terms:
        least, greatest = term.range(lower, upper)
        lower[columns] = np.maximum(lower[columns], least)
        upper[columns] = np.maximum(np.minimum(upper[columns], greatest), lower[columns])
    integer = np.zeros_like(problem.integer)
    return replace(problem, lower=lower, upper=upper, integer=integer, terms=())


def _signs(relaxed: Problem, below: Affine, scales: Floats, term: Quotients) -> Floats:
    """The sign of each denominator: by the bounds where they tell, and else by LPs."""
    least, greatest = below.ranges(relaxed.lower, relaxed.upper)
    noise = tolerances.SUBSOLVER * scales
    signs = np.where(least >= -noise, 1.0, np.where(greatest <= noise, -1.0, 0.0))
    if signs.all():
        return signs
    solver = factory("highs")(relaxed, Clock())
    solver.add_rows(relaxed.matrix, relaxed.row_lower, relaxed.row_upper)
    matrix = below.csr(relaxed.width)
    for row in np.flatnonzero(signs == 0).tolist():
        for sign in (1.0, -1.0):
            factor = sign / scales[row]
            solver.set_cost(factor * matrix[[row]].toarray()[0], factor * below.offset[row])
            found = solver.solve(MipControl())
            if found.status is Status.INFEASIBLE:  # the solve itself will say so
                return np.where(signs == 0, 1.0, signs)
            if found.status is Status.OPTIMAL and found.value >= -tolerances.SUBSOLVER:
                signs[row] = sign
                break
        else:
            scenario = row % (len(signs) // term.measure.members)
            raise UnsupportedError(
                f"{term.name}: the bounds and the linear constraints do not keep the denominator "
                f"of scenario {scenario} (counted from 0) to one sign. Add a constraint for each "
                "scenario, such as denominator >= a small positive number."
            )
    return signs

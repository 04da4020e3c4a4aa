"""Moving a point off the edge of a domain, where Pyomo could not evaluate it.

The best weight under an entropy may be ``exp(-100)``, which a subsolver returns as 0. We take
``0 log 0`` as 0, but Python does not, nor the root of a rounding error below 0.
"""

import numpy as np

from pyomo_dc.problem import Floats, Problem, tolerances
from pyomo_dc.problem.terms import Curve

_TINY = 1e-100  # of a size: nothing beside any tolerance, yet 1 / _TINY is finite


def inside_domains(problem: Problem, x: Floats, sizes: Floats) -> Floats:
    """``x``, moved by no more than rounding so that entropies and roots have positive arguments."""
    is_movable = ~(problem.is_term | problem.integer)
    for _, term in problem.terms:
        if not (isinstance(term, Curve) and term.needs_positive):
            continue
        values, arguments = term.arguments(x), term.arguments
        is_outside = values <= 0 if term.kind == "entropy" else values < 0
        is_near = values >= -tolerances.FEASIBILITY * arguments.row_sizes(sizes)
        for row in np.flatnonzero(is_outside & is_near):
            _, columns, slopes = arguments.rows(np.array([row]))
            room = np.where(slopes > 0, (problem.upper - x)[columns], (x - problem.lower)[columns])
            reach = np.abs(slopes) * np.minimum(room, sizes[columns]) * is_movable[columns]
            if reach.any():
                best, x = reach.argmax(), x.copy()
                rounding = 8 * tolerances.EPSILON * (np.abs(slopes) @ np.abs(x[columns]))
                rise = rounding - values[row] + _TINY * reach[best]
                x[columns[best]] += min(rise, reach[best]) / slopes[best]
    return x

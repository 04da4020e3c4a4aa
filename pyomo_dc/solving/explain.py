"""How near a model without a feasible point comes to its risk limits."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.methods.request import Request
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.solving import searching
from pyomo_dc.subsolvers import Clock


def limit_rows(problem: Problem) -> Ints:
    """The rows of a translated problem that hold a nonlinear term."""
    return np.flatnonzero(abs(problem.matrix) @ problem.is_term)


def nearest_point(problem: Problem, sizes: Floats, request: Request, clock: Clock) -> Floats | None:
    """A point that meets the linear rows and violates the others least, by a local method."""
    rows = limit_rows(problem)
    below, above = (rows[np.isfinite(end[rows])] for end in (problem.row_lower, problem.row_upper))
    rows, count = np.concatenate([below, above]), len(below) + len(above)
    if not count:
        return None
    signs = np.where(np.arange(count) < len(below), 1.0, -1.0)
    entries = signs * row_sizes(problem.matrix, sizes)[rows], (rows, np.arange(count))
    slacks = sparse.csr_array(entries, shape=(len(problem.row_lower), count))
    elastic = replace(
        problem,
        cost=np.pad(np.ones(count), (problem.width, 0)),
        constant=0.0,
        matrix=sparse.hstack([problem.matrix, slacks], format="csr"),
        lower=np.pad(problem.lower, (0, count)),
        upper=np.pad(problem.upper, (0, count), constant_values=np.inf),
        integer=np.pad(problem.integer, (0, count)),
    )
    local = replace(request, is_global=False, method="auto", rel_gap=1e-4)
    x = searching.solve(elastic, local, clock).x
    return None if x is None else x[: problem.width]

"""A quotient as a linear objective, by the change of variables of Charnes and Cooper.

With ``t = 1 / denominator(x)`` and ``y = t x``, a row ``a @ x >= b`` is ``a @ y >= b t``, and a
term that is positively homogeneous, as all risk measures are, is the same term of ``y`` and ``t``.
The quotient is the numerator of ``(y, t)`` where their denominator is 1.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Bools, Floats, Problem, terms
from pyomo_dc.problem.fractional import Fractional

_HOMOGENEOUS = (terms.Quantile, terms.TailMean, terms.WorstCase, terms.Norm, terms.Maximum)


def obstacle(problem: Problem) -> terms.Term | None:
    """A term that does not grow in proportion to its arguments, if there is one."""
    for _, term in problem.terms:
        if type(term) not in _HOMOGENEOUS or getattr(term, "utility", None) is not None:
            return term
    return None


def homogenised(problem: Fractional, least: float = -math.inf, most: float = 1.0) -> Problem:
    """The problem in ``y``, then ``t``, with its denominator between ``least`` and ``most``.

    The denominator must be positive. A negative quotient needs only ``most``, which is convex for
    a risk, and a positive one only ``least``. Integrality is dropped.
    """
    width = problem.width
    bounded = np.flatnonzero(_is_proper(problem.lower) | _is_proper(problem.upper))
    unit_rows = sparse.eye_array(width, format="csr")[bounded]
    matrix = sparse.vstack([problem.matrix, unit_rows], format="csr")
    own = [np.where(end == 0, side * np.inf, end) for side, end in _sides(problem)]
    lower = np.concatenate([problem.row_lower, own[0][bounded]])
    upper = np.concatenate([problem.row_upper, own[1][bounded]])
    below = np.flatnonzero(np.isfinite(lower))
    above = np.flatnonzero(np.isfinite(upper) & (lower != upper))
    ends = np.concatenate([lower[below], upper[above]])
    rows = sparse.hstack([matrix[np.concatenate([below, above])], -ends[:, None]], format="csr")
    divisor = sparse.csr_array(np.append(problem.divisor, problem.divisor_constant)[None, :])
    is_equation = (lower == upper)[below]
    return Problem(
        np.append(problem.cost, problem.constant),
        problem.shift,
        sparse.vstack([rows, divisor], format="csr"),
        np.concatenate([np.zeros(len(below)), np.full(len(above), -np.inf), [least]]),
        np.concatenate([np.where(is_equation, 0.0, np.inf), np.zeros(len(above)), [most]]),
        np.append(np.where(problem.lower >= 0, 0.0, -np.inf), 0.0),
        np.append(np.where(problem.upper <= 0, 0.0, np.inf), np.inf),
        np.zeros(width + 1, dtype=bool),
        tuple((columns, _with_scale(term, width)) for columns, term in problem.terms),
    )


def _sides(problem: Problem) -> tuple[tuple[int, Floats], ...]:
    return (-1, problem.lower), (1, problem.upper)


def _is_proper(bounds: Floats) -> Bools:
    return np.isfinite(bounds) & (bounds != 0)


def _with_scale(term: terms.Term, scale: int) -> terms.Term:
    """The term with its arguments' constants multiplied by the column ``scale``."""
    arguments, offset = term.arguments, term.arguments.offset
    if not offset.any():
        return term
    return replace(term, arguments=arguments - offset + Affine.on([scale], offset[:, None]))

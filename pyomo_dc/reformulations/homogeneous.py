"""A quotient as a linear objective, by the change of variables of Charnes and Cooper.

With ``t = 1 / denominator(x)`` and ``y = t x``, a row ``a @ x >= b`` is ``a @ y >= b t``, and a
term that is positively homogeneous, as all risk measures are, is the same term of ``y`` and ``t``.
The quotient is the numerator of ``(y, t)`` where their denominator is 1.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Bools, Floats, Ints, Problem, terms
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.problem.tolerances import INTEGRALITY
from pyomo_dc.reformulations.builder import Builder

_HOMOGENEOUS = (terms.Quantile, terms.TailMean, terms.WorstCase, terms.Norm, terms.Maximum)


def obstacle(problem: Problem) -> terms.Term | None:
    """A term that does not grow in proportion to its arguments, if there is one."""
    for _, term in problem.terms:
        if type(term) not in _HOMOGENEOUS or getattr(term, "utility", None) is not None:
            return term
    return None


def homogenised(
    problem: Fractional, least: float = -math.inf, largest_scale: float = math.inf
) -> Problem:
    """The problem in ``y``, then ``t``, with a denominator from ``least`` to 1.

    The denominator must be positive. A negative quotient needs no ``least``, and is then convex for
    a convex risk. Integrality is dropped; `with_integers` brings it back.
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
        np.concatenate([np.where(is_equation, 0.0, np.inf), np.zeros(len(above)), [1.0]]),
        np.append(np.where(problem.lower >= 0, 0.0, -np.inf), 0.0),
        np.append(np.where(problem.upper <= 0, 0.0, np.inf), largest_scale),
        np.zeros(width + 1, dtype=bool),
        tuple((columns, _with_scale(term, width)) for columns, term in problem.terms),
    )


def least_square(problem: Fractional, numerator: float) -> Problem | None:
    """For a denominator that is just a norm: its least square in ``(y, t)`` at a given numerator.

    That is a quadratic program, which is solved faster and more exactly than one with a cone. Its
    last column is the square.
    """
    used = np.flatnonzero(problem.divisor)
    if len(used) != 1 or problem.divisor_constant or problem.divisor[used[0]] < 0:
        return None
    scaled = homogenised(problem)
    norm = next((term for columns, term in scaled.terms if columns[0] == used[0]), None)
    if not isinstance(norm, terms.Norm):
        return None
    builder = Builder(
        replace(
            scaled,
            matrix=scaled.matrix[:-1],
            row_lower=scaled.row_lower[:-1],
            row_upper=scaled.row_upper[:-1],
        )
    )
    least = -math.inf if problem.is_term[problem.cost != 0].any() else numerator  # stay convex
    builder.add_rows(Affine.of(sparse.csr_array(scaled.cost[None, :])), least, numerator)
    square, count = builder.add_columns(1), len(norm.arguments)
    pairs, factors = np.tile(np.arange(count), (2, 1)).T, np.full(count, problem.divisor[used] ** 2)
    term = terms.Products(norm.name, norm.arguments, pairs, factors, np.zeros(count, np.intp))
    cost = np.append(np.zeros(scaled.width), 1.0)
    return builder.build(cost=cost, constant=0.0, terms=(*scaled.terms, (square, term)))


def with_integers(scaled: Problem, columns: Ints, lower: Floats, upper: Floats) -> Problem:
    """Require that some ``y / t`` are whole numbers, within finite bounds. ``t`` is at most 1.

    Each is its lower bound plus binary digits, and a digit times ``t`` is linear (McCormick).
    """
    builder, scale = Builder(scaled), Affine.select(scaled.width - 1)
    lower, upper = np.ceil(lower - INTEGRALITY), np.floor(upper + INTEGRALITY)
    counts = np.array([max(int(span), 1).bit_length() for span in upper - lower])
    owners = np.repeat(np.arange(len(columns)), counts)
    digits = Affine.select(builder.add_columns(len(owners), 0.0, 1.0, integer=True))
    products = Affine.select(builder.add_columns(len(owners), 0.0, 1.0))
    for rows in (digits - products, -products + scale, products - digits - scale + 1.0):
        builder.add_rows(rows)
    worth = np.concatenate([2.0 ** np.arange(count) for count in counts])
    sums = products.mixed(sparse.csr_array((worth, (owners, np.arange(len(owners))))))
    builder.add_rows(sums + scale.mixed(lower[:, None]) - Affine.select(columns), 0.0, 0.0)
    return builder.build()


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

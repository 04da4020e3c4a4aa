"""Where a curve matters along each axis: a size for the columns that no linear row tells of.

``z - 1e-9 * z**2`` turns at 5e8, whatever bounds ``z`` has, and ``log(z) >= 25`` binds at 7e10.
"""

import numpy as np

from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.problem.terms import Curve, Declared, Products
from pyomo_dc.reformulations.bounds import Entries

_STEPS = 4.0 ** np.arange(-25, 31)
_MOST_INPUTS = 20


def balance_sizes(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    """For each column of a translated problem, known to lie in a box, such a size or infinity."""
    levels = _levels(lower, upper)
    sizes = np.full(problem.width, np.inf)
    with np.errstate(all="ignore"):
        for columns, term in problem.terms:
            weights = problem.cost[columns]
            if isinstance(term, Curve):
                found = _of_curve(term, weights, problem.cost, levels[columns])
            elif isinstance(term, Products):
                found = _of_products(term, weights, problem.cost, levels[columns])
            elif isinstance(term, Declared) and len(term.arguments.columns) <= _MOST_INPUTS:
                found = _of_declared(term, weights[0], problem.cost)
            else:
                continue
            sizes = np.where((found > 1e-30) & (found < 1e30), np.minimum(sizes, found), sizes)
    return sizes


def exponential_sizes(
    problem: Problem, columns: Ints, term: Curve, lower: Floats, upper: Floats
) -> Floats:
    """The values at which exponentials balance or bind, where those are far from 1."""
    row, col, data = Entries.of(term.arguments.entries)
    sizes = np.abs(_levels(lower, upper)[columns])
    with np.errstate(all="ignore"):
        slopes = np.abs(problem.cost[col] / (problem.cost[columns][row] * data))
        np.fmin.at(sizes, row, np.where(slopes > 0, slopes, np.nan))
        digits = np.abs(np.log10(sizes))
    return np.where((digits > 4) & (digits < 80), sizes, 1.0)


def _levels(lower: Floats, upper: Floats) -> Floats:
    """Each column's finite bound that is farther from 0; NaN without one."""
    lower, upper = (np.where(np.isfinite(end), end, np.nan) for end in (lower, upper))
    return np.where(np.isnan(upper) | (np.abs(lower) > np.abs(upper)), lower, upper)


def _of_curve(term: Curve, weights: Floats, cost: Floats, levels: Floats) -> Floats:
    """Where the curve's slope matches the column's cost, or else where it reaches its level."""
    row, col, data = Entries.of(term.arguments.entries)
    slopes, arguments = np.abs(cost[col] / (weights[row] * data)), np.ones(len(row))
    is_priced = np.isfinite(slopes) & (slopes > 0)
    if term.kind == "log":
        arguments = np.where(is_priced, 1 / slopes, np.exp(np.nan_to_num(levels[row])))
    elif term.kind == "power":
        turn = (slopes / abs(term.exponent)) ** (1 / np.float64(term.exponent - 1))
        arguments = np.where(is_priced, turn, np.abs(levels[row]) ** (1 / term.exponent))
    sizes = np.full(len(cost), np.inf)
    np.fmin.at(sizes, col, arguments / np.abs(data))
    return sizes


def _of_products(term: Products, weights: Floats, cost: Floats, levels: Floats) -> Floats:
    rows, offset = term.arguments.csr(len(cost)), term.arguments.offset
    (left, right), factors = term.pairs.T, term.factors * weights[term.owners]
    squares = rows[left].multiply(rows[right])
    slopes = cost + (factors * offset[right]) @ rows[left] + (factors * offset[left]) @ rows[right]
    turns = np.abs(slopes / (2 * factors @ squares))
    shares = np.nan_to_num(np.abs(term.factors / levels[term.owners]), posinf=0.0)
    return np.fmin(np.where(turns > 0, turns, np.inf), (shares @ abs(squares)) ** -0.5)


def _of_declared(term: Declared, weight: float, cost: Floats) -> Floats:
    """The step along an axis by which the slope has made half of its change."""
    columns, sizes = term.arguments.columns, np.full(len(cost), np.inf)
    for place, column in enumerate(columns.tolist()):
        points = np.outer(_STEPS, np.arange(len(columns)) == place)
        slopes = term.function.gradient(points)[:, place]
        known = np.flatnonzero(np.isfinite(slopes))
        if len(known) > 1:
            change = np.abs(slopes[known] - slopes[known[0]])
            enough = min(change.max() / 2, abs(cost[column] / weight) or np.inf)
            sizes[column] = _STEPS[known[(change >= enough).argmax()]] if enough > 0 else np.inf
    return sizes

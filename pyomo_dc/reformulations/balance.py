"""Where a curved objective balances along each axis: a size for columns that no row tells of.

``z - 1e-9 * z**2`` turns at 5e8, whatever bounds ``z`` has.
"""

import numpy as np

from pyomo_dc.problem import Floats, Problem
from pyomo_dc.problem.terms import Curve, Declared, Products
from pyomo_dc.reformulations.bounds import Entries

_STEPS = 4.0 ** np.arange(-25, 31)
_MOST_INPUTS = 20


def balance_sizes(problem: Problem) -> Floats:
    """For each column of a translated problem such a size, or infinity."""
    sizes = np.full(problem.width, np.inf)
    with np.errstate(all="ignore"):
        for columns, term in problem.terms:
            weights = problem.cost[columns]
            if isinstance(term, Curve):
                found = _of_curve(term, weights, problem.cost)
            elif isinstance(term, Products) and weights.any():
                found = _of_products(term, weights, problem.cost)
            elif isinstance(term, Declared) and len(term.arguments.columns) <= _MOST_INPUTS:
                found = _of_declared(term, weights[0], problem.cost)
            else:
                continue
            sizes = np.where((found > 1e-30) & (found < 1e30), np.minimum(sizes, found), sizes)
    return sizes


def _of_curve(term: Curve, weights: Floats, cost: Floats) -> Floats:
    """Where the curve's slope matches the column's cost, or else where its argument is 1."""
    row, col, data = Entries.of(term.arguments.entries)
    slopes, arguments = np.abs(cost[col] / (weights[row] * data)), np.ones(len(row))
    is_priced = np.isfinite(slopes) & (slopes > 0)
    if term.kind == "log":
        arguments = np.where(is_priced, 1 / slopes, 1.0)
    elif term.kind == "power":
        turn = (slopes / abs(term.exponent)) ** (1 / np.float64(term.exponent - 1))
        arguments = np.where(is_priced, turn, np.inf)
    sizes = np.full(len(cost), np.inf)
    np.minimum.at(sizes, col, arguments / np.abs(data))
    return sizes


def _of_products(term: Products, weights: Floats, cost: Floats) -> Floats:
    rows, offset = term.arguments.csr(len(cost)), term.arguments.offset
    (left, right), factors = term.pairs.T, term.factors * weights[term.owners]
    bends = factors @ rows[left].multiply(rows[right])
    slopes = cost + (factors * offset[right]) @ rows[left] + (factors * offset[left]) @ rows[right]
    return np.asarray(np.abs(slopes / (2 * bends)))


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

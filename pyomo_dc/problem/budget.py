"""How much weight of scenarios a quantile limit may give up."""

import math
from fractions import Fraction

import numpy as np

from pyomo_dc.measures import Floats, quantile_mass, quantile_rank

_LARGEST_DENOMINATOR = 10**6
_MOST_SUMS = 50_000


def budget_below(alpha: float, probabilities: Floats | None, count: int) -> tuple[Floats, float]:
    """Weights, and how much of them may lie below ``a`` when ``VaR_alpha >= a``.

    The mass below must be less than ``alpha``. That strict inequality would drown in a subsolver's
    tolerance, so weights are whole numbers where the probabilities have a common denominator, and
    otherwise the budget is lowered to the largest sum of weights that it admits.
    """
    if probabilities is None:
        return np.ones(count), quantile_rank(alpha, count) - 1.0
    weights = _whole_weights(probabilities)
    if weights is not None:
        return weights, quantile_rank(alpha, int(weights.sum())) - 1.0
    return _attained(probabilities * count, quantile_mass(alpha) * count)


def budget_above(alpha: float, probabilities: Floats | None, count: int) -> tuple[Floats, float]:
    """Weights, and how much of them may lie above ``a`` when ``VaR_alpha <= a``."""
    if probabilities is None:
        return np.ones(count), float(count - quantile_rank(alpha, count))
    weights = _whole_weights(probabilities)
    if weights is not None:
        return weights, float(weights.sum() - quantile_rank(alpha, int(weights.sum())))
    return _attained(probabilities * count, (1 - quantile_mass(alpha)) * count)


def sums_around(weights: Floats, budget: float) -> tuple[float, float] | None:
    """The largest sum of some ``weights`` within ``budget`` and the smallest above it.

    None if there are too many different sums to list.
    """
    if (weights == weights[0]).all():
        fitting = min(math.floor(budget / weights[0]), len(weights))
        return fitting * weights[0], (fitting + 1) * weights[0]
    sums, above = np.zeros(1), math.inf
    for weight in np.sort(weights)[::-1]:
        more = sums + weight
        above = min(above, more[more > budget].min(initial=math.inf))
        sums = np.unique(np.concatenate([sums, more[more <= budget]]))
        if len(sums) > _MOST_SUMS:
            return None
    return float(sums[-1]), float(above)


def _attained(weights: Floats, budget: float) -> tuple[Floats, float]:
    sums = sums_around(weights, budget)
    # Adding the same weights in another order must not leave the budget.
    return weights, budget if sums is None else min(sums[0] * (1 + 1e-12), budget)


def _whole_weights(probabilities: Floats) -> Floats | None:
    denominator = 1
    while denominator <= _LARGEST_DENOMINATOR:
        weights = probabilities * denominator
        error = np.abs(weights - np.round(weights)) - 1e-13 * weights
        if error.max() <= 0:
            return np.round(weights)
        fraction = Fraction(float(weights[error.argmax()]))
        factor = fraction.limit_denominator(_LARGEST_DENOMINATOR).denominator
        if factor == 1:
            break
        denominator *= factor
    return None

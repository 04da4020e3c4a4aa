"""AVaR and shortfall: convex when bounded from below, a choice of scenarios when from above."""

import numpy as np

from pyomo_dc.measures import spelled_out
from pyomo_dc.problem import Affine, TailLimit
from pyomo_dc.problem.budget import budget_above
from pyomo_dc.problem.terms import TailMean
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.quantile import chance_limit


def at_least(builder: LockingBuilder, term: TailMean, level: Affine) -> None:
    """``AVaR >= level``, or ``E min(X, 0) >= level``."""
    builder.add_tail(TailLimit(term.name, term.arguments, term.probabilities, term.alpha, level))


def at_most(builder: LockingBuilder, term: TailMean, level: Affine) -> None:
    """The wrong side of a concave function.

    ``AVaR <= level`` iff some ``eta >= VaR`` has ``eta + E u / alpha <= level``, with
    ``u >= X - eta`` on a set of mass at most ``alpha``, the tail, and ``u >= 0`` outside it.
    Where a tail always holds whole scenarios, ``eta`` drops out of the sum and may lie above all.
    ``E min(X, 0) <= level`` iff ``E u <= level``, where each ``u_s`` is at least 0 or at
    least ``X_s``.
    """
    outcome, count = term.arguments, len(term.arguments)
    probabilities = spelled_out(term.probabilities, count)
    least, greatest = outcome.ranges(builder.lower, builder.upper)
    size = outcome.size(builder.sizes)
    if term.alpha is None:
        u = builder.add_bounded(count, (np.minimum(least, 0.0), 0.0), size)
        builder.add_rows(level - u.total(probabilities))
        builder.add_chance(chance_limit(term.name, u, np.ones(count), count, u - outcome, outcome))
        return
    eta = builder.add_bounded(1, (least.min(), greatest.max()), size)
    u = builder.add_bounded(count, (least - greatest.max(), np.zeros(count)), size)
    builder.add_rows(level - eta - u.total(probabilities / term.alpha))
    weights, budget = budget_above(1 - term.alpha, term.probabilities, count)
    is_whole = abs(budget - term.alpha * weights.sum()) <= 1e-12 * budget
    if is_whole and weights.max() == weights[weights > 0].min():
        builder.add_rows((u - outcome + eta).take(weights > 0))
        builder.add_chance(chance_limit(term.name, u, weights, budget, guide=outcome))
        return
    beyond, above = outcome - eta, budget_above(term.alpha, term.probabilities, count)
    builder.add_chance(chance_limit(term.name, -beyond, *above, guide=-outcome))
    builder.add_chance(chance_limit(term.name, u, weights, budget, u - beyond, beyond))

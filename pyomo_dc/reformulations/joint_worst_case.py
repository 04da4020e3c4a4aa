"""A joint chance limit under a ball, where only right-hand sides are random.

With ``d_i`` the distance of atom ``i`` from a breach, the limit holds iff some ``t`` and
``r >= max(t - d, 0)`` have ``alpha t - E r >= radius`` (Chen, Kuhn and Wiesemann). An atom keeps
``margin >= t - r_i`` in every member, or is given up and has ``r_i >= t``.

At the least such ``t``, the atoms nearer than ``t`` have less than ``alpha`` of the mass. That
bounds ``t``, and bounds each member's offset by a quantile of its data, so that only the few atoms
beyond that quantile need a big-M.
"""

import math

import numpy as np

from pyomo_dc import measures
from pyomo_dc.problem import Affine
from pyomo_dc.problem.budget import budget_below
from pyomo_dc.problem.outcome_terms import JointWorstCase
from pyomo_dc.problem.terms import Quantile
from pyomo_dc.reformulations import quantile, worst_case
from pyomo_dc.reformulations.locks import LockingBuilder

at_most = worst_case.refuse_direction


def at_least(builder: LockingBuilder, term: JointWorstCase, level: Affine) -> None:
    """All members reach ``level`` with probability ``1 - alpha``, throughout the ball."""
    ball, alpha, members = term.ball, term.alpha, len(term.directions)
    count, probabilities = len(ball.atoms), ball.probabilities
    given = None if probabilities.min() == probabilities.max() else probabilities
    if not ball.radius:
        plain = Quantile(term.name, -term.outcome(ball.atoms), given, 1 - alpha, members)
        quantile.at_most(builder, plain, -level)
        return
    weights, budget = budget_below(alpha, given, count)
    size, farthest = term.size(builder.sizes), ball.radius / (alpha - budget / weights.sum())
    t = builder.add_bounded(1, (0.0, farthest), size)
    r = builder.add_bounded(count, (0.0, farthest), size)
    builder.add_rows(t * alpha - r.total(probabilities) - ball.radius)

    data, offsets = term.directions @ ball.atoms.T, term.arguments - level - t
    floors = np.array([-measures.quantile(values, alpha, given) for values in data])
    columns = Affine.select(builder.add_columns(members, floors, math.inf, size))
    builder.add_rows(offsets - columns)
    margins = columns.take(np.repeat(np.arange(members), count)) + data.ravel()
    nearness = margins + r.take(np.tile(np.arange(count), members))
    builder.add_chance(quantile.chance_limit(term.name, nearness, weights, budget, r - t))

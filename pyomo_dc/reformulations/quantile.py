"""A limit on a quantile is a limit on the weight of the scenarios that miss the level.

``VaR_alpha(X) >= a`` iff ``P(X < a) < alpha``, and ``VaR_alpha(X) <= a`` iff
``P(X > a) <= 1 - alpha``.
"""

import numpy as np

from pyomo_dc.problem import Affine, ChanceLimit, Floats
from pyomo_dc.problem.budget import budget_above, budget_below
from pyomo_dc.problem.terms import Quantile
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.pieces import unfolded
from pyomo_dc.reformulations.shared_sums import on_shared_sums


def at_least(builder: LockingBuilder, term: Quantile, level: Affine) -> None:
    """``VaR >= level``."""
    assert term.members == 1, "a joint quantile is only ever bounded from above"
    weights, budget = budget_below(term.alpha, term.probabilities, len(term.arguments))
    margins = unfolded(builder, term.arguments - level, len(term.arguments))
    builder.add_chance(chance_limit(term.name, margins, weights, budget, mass=term.alpha))


def at_most(builder: LockingBuilder, term: Quantile, level: Affine) -> None:
    """``VaR <= level``."""
    count = len(term.arguments) // term.members
    weights, budget = budget_above(term.alpha, term.probabilities, count)
    margins = in_one_unit(builder, level - on_shared_sums(builder, term.arguments), count)
    margins = unfolded(builder, margins, count)
    builder.add_chance(chance_limit(term.name, margins, weights, budget, mass=1 - term.alpha))


def in_one_unit(builder: LockingBuilder, margins: Affine, count: int) -> Affine:
    """The members of a joint limit on ``count`` scenarios, all with the size of the smallest.

    None grows, so a user's big-M still holds for each.
    """
    if len(margins) == count:
        return margins
    members = [margins.take(rows) for rows in np.arange(len(margins)).reshape(-1, count)]
    sizes = [member.size(builder.sizes) for member in members]
    return Affine.stack([m * (min(sizes) / s) for m, s in zip(members, sizes, strict=True)])


def chance_limit(
    name: str,
    margins: Affine,
    weights: Floats,
    budget: float,
    fallback: Affine | None = None,
    guide: Affine | None = None,
    mass: float | None = None,
) -> ChanceLimit:
    """A `ChanceLimit` without the scenarios of weight 0."""
    counts = weights > 0
    if not counts.all():
        margins = margins.take(np.tile(counts, len(margins) // len(weights)))
        fallback = None if fallback is None else fallback.take(counts)
        guide = None if guide is None else guide.take(counts)
    return ChanceLimit(name, margins, weights[counts], budget, fallback, guide, mass)

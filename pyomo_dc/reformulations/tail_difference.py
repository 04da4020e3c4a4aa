"""The difference of two neighbouring tail sums of one outcome is its quantile.

If no set of scenarios has a mass strictly between ``beta`` and ``alpha``, then
``alpha AVaR_alpha - beta AVaR_beta = (alpha - beta) VaR_alpha``. This reads the D.C. form of VaR
backwards, because a quantile has the far stronger formulation.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy import sparse

from pyomo_dc.measures import quantile_mass, spelled_out
from pyomo_dc.problem import Affine, Problem
from pyomo_dc.problem.budget import sums_around
from pyomo_dc.problem.terms import Quantile, TailMean

_MOST_TAILS = 100


def with_quantiles(problem: Problem) -> Problem:
    """Redefine the wider tail of each such pair as the quantile, and leave the other unused."""
    inner = {column for _, term in problem.terms for column in term.arguments.columns.tolist()}
    tails = [
        (place, int(columns[0]), term)
        for place, (columns, term) in enumerate(problem.terms)
        if isinstance(term, TailMean) and term.alpha is not None and columns[0] not in inner
    ]
    if not 2 <= len(tails) <= _MOST_TAILS:
        return problem
    table = sparse.vstack([problem.matrix, sparse.csr_array(problem.cost[None, :])], format="csc")
    terms, factors = list(problem.terms), np.ones(problem.width)
    for (place, column, wide), (_, other, narrow) in permutations(tails, 2):
        assert wide.alpha is not None and narrow.alpha is not None
        sums = table[:, [column, other]].toarray() / [wide.alpha, narrow.alpha]
        cancel = sums.any() and np.allclose(sums[:, 0], -sums[:, 1], rtol=1e-12, atol=0)
        if cancel and factors[column] == factors[other] == 1 and _are_neighbours(wide, narrow):
            factors[column], factors[other] = 1 - narrow.alpha / wide.alpha, 0.0
            quantile = Quantile(wide.name, wide.arguments, wide.probabilities, wide.alpha)
            terms[place] = terms[place][0], quantile
    matrix = sparse.csr_array(problem.matrix @ sparse.diags_array(factors))
    matrix.eliminate_zeros()
    return replace(problem, cost=problem.cost * factors, matrix=matrix, terms=tuple(terms))


def _are_neighbours(wide: TailMean, narrow: TailMean) -> bool:
    assert wide.alpha is not None and narrow.alpha is not None
    if wide.alpha <= narrow.alpha or not _are_equal(wide.arguments, narrow.arguments):
        return False
    first, second = (spelled_out(t.probabilities, len(t.arguments)) for t in (wide, narrow))
    sums = sums_around(first, quantile_mass(wide.alpha)) if (first == second).all() else None
    return sums is not None and sums[0] <= narrow.alpha * (1 + 1e-12)


def _are_equal(first: Affine, second: Affine) -> bool:
    return (
        np.array_equal(first.offset, second.offset)
        and np.array_equal(first.columns, second.columns)
        and abs(first.block - second.block).sum() == 0
    )

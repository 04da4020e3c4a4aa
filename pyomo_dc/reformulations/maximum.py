"""A maximum is at most a level if all its arguments are, and at least a level if one is."""

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, ChanceLimit
from pyomo_dc.problem.terms import Maximum
from pyomo_dc.reformulations.locks import LockingBuilder


def _beyond(term: Maximum, level: Affine) -> Affine:
    return term.arguments - level.take(np.repeat(np.arange(len(level)), term.arity))


def at_most(builder: LockingBuilder, term: Maximum, level: Affine) -> None:
    """``max <= level``: rows."""
    builder.add_rows(-_beyond(term, level))


def at_least(builder: LockingBuilder, term: Maximum, level: Affine) -> None:
    """``max >= level``: all arguments but one may be given up.

    A batch of maxima of two is one limit, with the second arguments as its fallback.
    """
    count, margins = len(level), _beyond(term, level)
    rows = np.arange(len(margins)).reshape(count, term.arity)
    if term.arity == 2 and count > 1:
        sizes = term.size(builder.sizes)  # units may differ; no row grows, so a user's M holds
        alike = sparse.diags_array(np.min(sizes) / sizes, format="csr")
        first, second = (margins.take(rows[:, k]).mixed(alike) for k in (0, 1))
        builder.add_chance(
            ChanceLimit(term.name, first, np.ones(count), count, second, first - second)
        )
        return
    for own in rows:
        weights = np.ones(term.arity)
        builder.add_chance(ChanceLimit(term.name, margins.take(own), weights, term.arity - 1))

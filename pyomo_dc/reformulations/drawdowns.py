"""Drawdowns by their recursion ``D_t = max(D_(t-1) - X_t, 0)``, which takes one row a period."""

from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Affine, ChanceLimit, Rows
from pyomo_dc.problem.outcome_terms import Drawdowns
from pyomo_dc.reformulations.locks import LockingBuilder


def at_most(builder: LockingBuilder, term: Drawdowns, level: Affine) -> None:
    """``D <= level``: rows, because the columns are not negative."""
    depths, carried = _recursion(builder, term, level, 1.0)
    builder.add_rows(depths - carried)


def at_least(builder: LockingBuilder, term: Drawdowns, level: Affine) -> None:
    """``D >= level``: each period carries its drawdown on, or is given up and has none."""
    depths, carried = _recursion(builder, term, level, -1.0)
    count = len(depths)
    builder.add_chance(ChanceLimit(term.name, carried - depths, np.ones(count), count, -depths))


def _recursion(
    builder: LockingBuilder, term: Drawdowns, level: Affine, side: float
) -> tuple[Affine, Affine]:
    """A column ``D_t`` for each period up to the last that is asked for, and ``D_(t-1) - X_t``."""
    count = int(term.periods[-1]) + 1
    gains = (
        term.arguments if count == len(term.arguments) else term.arguments.take(np.arange(count))
    )
    depths = level
    if len(level) < count:
        every = replace(term, periods=np.arange(count))
        bounds = every.range(builder.lower, builder.upper)
        depths = builder.add_bounded(count, bounds, term.size(builder.sizes))
        builder.add_rows((level - depths.take(term.periods)) * side)
    shift = Rows(np.arange(-1, count).clip(0), np.arange(count - 1), np.ones(count - 1))
    return depths, depths.mixed(shift.csr(count)) - gains

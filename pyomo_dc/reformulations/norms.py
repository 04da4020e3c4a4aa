"""Limits on norms: rows for 1 and infinity, and a cone with a graph a coordinate for 2."""

import math

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine
from pyomo_dc.problem.functions import Length, SquareOverLinear
from pyomo_dc.problem.terms import Norm
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.quadratic import add_squares

_SHORT = 3


def at_most(builder: LockingBuilder, term: Norm, level: Affine) -> None:
    """``norm <= level``."""
    limit_norms(builder, term.name, term.arguments, 2, level)


def at_least(builder: LockingBuilder, term: Norm, level: Affine) -> None:
    """``norm >= level``. A long vector is compared by squares, which a box bounds one by one."""
    if len(term.arguments) <= _SHORT:
        builder.push(term.arguments)
        builder.push(-term.arguments)
        inputs, outputs = builder.columns_for(term.arguments), builder.columns_for(level)
        builder.add_graph(term.name, Length(), inputs[None, :], outputs, is_convex=False)
        return
    size = term.size(builder.sizes)
    length = builder.add_bounded(1, term.range(builder.lower, builder.upper), size)
    builder.add_rows(length - level)
    inner = Affine.select(add_squares(builder, term.name, term.arguments, is_convex=False))
    builder.add_rows(inner.total() - Affine.select(add_squares(builder, term.name, length, True)))


def limit_norms(
    builder: LockingBuilder, name: str, vectors: Affine, order: float, level: Affine
) -> None:
    """Require of each group of consecutive rows, one a row of ``level``, a norm within that row."""
    count, length = len(level), len(vectors) // len(level)
    owners = np.repeat(np.arange(count), length)
    size = vectors.size(builder.sizes)
    if order == math.inf:
        parts = level.take(owners)
    else:
        parts = Affine.select(builder.add_columns(len(vectors), 0.0, size=size))
        sums = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
        builder.add_rows(level - parts.mixed(sums))
    if order != 2:
        least, greatest = vectors.ranges(builder.lower, builder.upper)
        builder.add_rows((parts - vectors).take(greatest >= 0))
        builder.add_rows((parts + vectors).take(least < 0))
        return
    builder.push(vectors)
    builder.push(-vectors)
    radii = builder.columns_for(level, (0.0, math.inf))
    inputs = np.column_stack([builder.columns_for(vectors), radii[owners]])
    builder.add_graph(name, SquareOverLinear(), inputs, parts.columns, is_convex=True)

"""Special ordered sets by binaries, each of which splits a set in two.

Binary ``k`` says that the run which may differ from 0 starts at member ``k`` or earlier. A member
with moderate bounds is switched off by them. Any other needs none: that it is at most 0 or switched
on is ``max(-member, on - 1) >= 0``, a term like the user's own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Floats, Ints, Problem
from pyomo_dc.problem.terms import Maximum
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.sizes import column_sizes

_MODERATE = 1e3  # a larger bound, in sizes of its column, would let a binary's tolerance through


class Sets(NamedTuple):
    """The members of all sets, one after the other, and each set's length and type."""

    name: str
    members: Affine
    lengths: Sequence[int]
    levels: Sequence[int]


def with_ordered_sets(problem: Problem, sets: Sets) -> Problem:
    """The translated problem with the sets' columns, rows and terms appended."""
    lower, upper = implied_bounds(problem)
    if (lower > upper).any():
        lower, upper = problem.lower, problem.upper
    sizes = sets.members.row_sizes(column_sizes(problem, lower, upper))
    least, greatest = sets.members.ranges(lower, upper)
    builder, terms = Builder(problem), list(problem.terms)
    is_on = _switches(builder, sets)
    for members, reach in ((sets.members, greatest), (-sets.members, -least)):
        near = np.flatnonzero((reach > 0) & (reach <= _MODERATE * sizes))
        if len(near):
            builder.add_rows(_times(is_on, near, reach[near]) - members.take(near))
        far = np.flatnonzero(reach > _MODERATE * sizes)
        if len(far):
            either = Affine.stack([-members.take(far), _times(is_on - 1.0, far, sizes[far])])
            pairs = np.arange(2 * len(far)).reshape(2, -1).T.ravel()
            columns = builder.add_columns(len(far))
            terms.append((columns, Maximum(sets.name, either.take(pairs), 2)))
            builder.add_rows(Affine.select(columns))
    return builder.build(terms=tuple(terms))


def _switches(builder: Builder, sets: Sets) -> Affine:
    """For each member, 1 if the chosen run of its set covers it, else 0."""
    lengths = np.array(sets.lengths)
    splits = lengths - sets.levels
    columns = builder.add_columns(int(splits.sum()), 0.0, 1.0, integer=True)
    if len(later := columns[_counting(splits) > 0]):
        builder.add_rows(Affine.select(later) - Affine.select(later - 1))
    firsts = np.repeat(columns[_counting(splits) == 0], lengths)

    def starts_by(places: Ints) -> Affine:
        is_last = places >= np.repeat(splits, lengths)
        inner = np.flatnonzero((places >= 0) & ~is_last)
        entries = np.ones(len(inner)), (inner, (firsts + places)[inner])
        return Affine.of(sparse.csr_array(entries, (len(places), builder.width)), 1.0 * is_last)

    places = _counting(lengths)
    return starts_by(places) - starts_by(places - np.repeat(sets.levels, lengths))


def _counting(lengths: Ints) -> Ints:
    """0, 1, ... up to each of the lengths, one after the other."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _times(rows: Affine, which: Ints, factors: Floats) -> Affine:
    return rows.take(which).mixed(sparse.diags_array(factors, format="csr"))

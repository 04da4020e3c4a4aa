"""Special ordered sets by binaries. Binary ``k`` says that the run which may differ from 0 starts
at member ``k`` or earlier, so branching on it splits the set in two.

Where a row caps the sum of the members, as in a piecewise linear function, the sums on both sides
of each split are switched, which gives the convex hull. Else a
member with moderate bounds is switched off by them. Any other needs none: that it is at most 0 or
switched on is ``max(-member, on - 1) >= 0``, a term like the user's own.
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
_LONGEST = 50  # the sums of a longer set would take too many entries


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
    splits = _Splits(builder, sets)
    caps = np.repeat(_caps(problem, sets, least), sets.lengths)
    is_capped = caps <= _MODERATE * sizes
    if is_capped.any():
        splits.switch_sums(np.flatnonzero(is_capped), caps)
        least, greatest = (np.where(is_capped, 0.0, end) for end in (least, greatest))
    is_on = splits.starts_by(0) - splits.starts_by(-splits.levels)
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


class _Splits:
    """The binaries of all sets. Each attribute has an entry for each member."""

    def __init__(self, builder: Builder, sets: Sets) -> None:
        lengths = np.array(sets.lengths)
        counts = lengths - sets.levels
        self.levels = np.repeat(sets.levels, lengths)
        self._builder, self._members = builder, sets.members
        self._places, self._counts = _counting(lengths), np.repeat(counts, lengths)
        self._firsts = np.repeat(builder.width + np.cumsum(counts) - counts, lengths)
        columns = builder.add_columns(int(counts.sum()), 0.0, 1.0, integer=True)
        later = columns[_counting(counts) > 0]
        if len(later):
            builder.add_rows(Affine.select(later) - Affine.select(later - 1))

    def starts_by(self, shift: Ints | int) -> Affine:
        """Whether the run starts at or before the place that is ``shift`` after each member's."""
        places = self._places + shift
        inner = np.flatnonzero((places >= 0) & (places < self._counts))
        entries = np.ones(len(inner)), (inner, (self._firsts + places)[inner])
        matrix = sparse.csr_array(entries, shape=(len(places), self._builder.width))
        return Affine.of(matrix, 1.0 * (places >= self._counts))

    def switch_sums(self, members: Ints, caps: Floats) -> None:
        """Cap the sums before and after each split of these members' sets, or make them 0."""
        at = members[self._places[members] < self._counts[members]]
        early = _times(self.starts_by(0), at, caps[at])
        for first, lengths, room in (
            (at - self._places[at], self._places[at] + 1, early),
            (at + self.levels[at], self._counts[at] - self._places[at], -early + caps[at]),
        ):
            owners = np.repeat(np.arange(len(at)), lengths)
            sums = self._members.take(first[owners] + _counting(lengths))
            self._builder.add_rows(room - sums.mixed(_ones(owners, np.arange(len(owners)))))


def _caps(problem: Problem, sets: Sets, least: Floats) -> Floats:
    """For each set of members that are not negative, the cap that one row puts on their sum."""
    matrix, entries, rows = problem.matrix, sets.members.entries, {}
    for row in np.flatnonzero(np.isin(np.diff(matrix.indptr), sets.lengths)).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if np.ptp(factors := matrix.data[span]) == 0:
            end = (problem.row_upper if factors[0] > 0 else problem.row_lower)[row]
            rows[frozenset(matrix.indices[span].tolist())] = end / factors[0]
    caps, stops = np.full(len(sets.lengths), np.inf), np.cumsum(sets.lengths)
    for place, (stop, length) in enumerate(zip(stops, sets.lengths, strict=True)):
        columns = entries.indices[entries.indptr[stop - length] : entries.indptr[stop]]
        if len(columns) == length <= _LONGEST and least[stop - length : stop].min() >= 0:
            caps[place] = rows.get(frozenset(columns.tolist()), np.inf)
    return caps


def _counting(lengths: Ints) -> Ints:
    """0, 1, ... up to each of the lengths, one after the other."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _ones(rows: Ints, columns: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def _times(rows: Affine, which: Ints, factors: Floats) -> Affine:
    return rows.take(which).mixed(sparse.diags_array(factors, format="csr"))

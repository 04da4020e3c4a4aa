"""A concave piecewise linear margin is at least 0 iff all of its pieces are.

So a scenario with a tax or an ``abs`` of its own becomes a joint scenario, whose rows hold only the
model's variables. That spares a column a scenario, and the searches work in few dimensions.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, Floats, Ints
from pyomo_dc.problem.terms import Maximum
from pyomo_dc.reformulations.locks import LockingBuilder

_MOST_PIECES = 8  # of one row


class _Pieces(NamedTuple):
    """Rows in the order of the margins that they come from, which ``origins`` name."""

    matrix: sparse.csr_array
    offset: Floats
    origins: Ints


def unfolded(builder: LockingBuilder, margins: Affine, count: int) -> Affine:
    """The margins of ``count`` scenarios with more members, if most have a few pieces each."""
    if not (builder.unfolds and builder.holds_terms(margins)):
        return margins
    maxima = [(c, term) for c, term in builder.problem.terms if type(term) is Maximum]
    if not maxima:
        return margins
    pieces = _Pieces(margins.csr(builder.width), margins.offset, np.arange(len(margins)))
    for columns, term in reversed(maxima):
        while (more := _unfolded_once(pieces, columns, term, count)) is not None:
            if np.bincount(more.origins).max() > _MOST_PIECES:
                return margins
            pieces = more
    scenarios = pieces.origins % count
    lengths = np.bincount(scenarios)
    if 2 * np.count_nonzero(lengths > len(margins) // count) < count:
        return margins
    order, starts = np.argsort(scenarios, kind="stable"), np.cumsum(lengths) - lengths
    rows = order[starts + np.minimum(np.arange(lengths.max())[:, None], lengths - 1)].ravel()
    return Affine.of(pieces.matrix[rows], pieces.offset[rows])


def _unfolded_once(pieces: _Pieces, columns: Ints, term: Maximum, count: int) -> _Pieces | None:
    """Replace one maximum in each row by each of its arguments; None if no row has one to spare.

    A maximum that several scenarios share, such as a trading cost, is cheaper as a column.
    """
    matrix, offset, origins = pieces
    entries = np.flatnonzero(np.isin(matrix.indices, columns))
    rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
    places, scenarios = np.searchsorted(columns, matrix.indices[entries]), origins[rows] % count
    user = np.zeros(len(columns), dtype=np.intp)
    user[places] = scenarios
    stays = np.isin(places, places[(user[places] != scenarios) | (matrix.data[entries] >= 0)])
    rows, first = np.unique(rows[~stays], return_index=True)
    if not len(rows):
        return None
    entries, places = entries[~stays][first], places[~stays][first]
    rest, copies = matrix.copy(), np.ones(len(offset), dtype=np.intp)
    rest.data[entries], copies[rows] = 0.0, term.arity
    each = np.arange(term.arity)
    targets = ((np.cumsum(copies) - copies)[rows, None] + each).ravel()
    sources = (places[:, None] * term.arity + each).ravel()
    factors = np.repeat(matrix.data[entries], term.arity)
    mixing = sparse.csr_array((factors, (targets, sources)), (copies.sum(), len(term.arguments)))
    old = np.repeat(np.arange(len(offset)), copies)
    new = sparse.csr_array(rest[old] + mixing @ term.arguments.csr(matrix.shape[1]))
    new.eliminate_zeros()
    return _Pieces(new, offset[old] + mixing @ term.arguments.offset, origins[old])

"""A quadratic as a signed sum of squares of affine functions: its D.C. split.

Squares of one sign stay as the user wrote them. Anything else is multiplied out and split by its
eigenvalues, a connected block at a time; ``x * y`` so becomes ``((x + y)**2 - (x - y)**2) / 4``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.problem import Affine, Bools, Floats, Ints, Rows, tolerances
from pyomo_dc.problem.functions import Square
from pyomo_dc.problem.terms import Products
from pyomo_dc.reformulations.curves import push_inputs
from pyomo_dc.reformulations.locks import LockingBuilder

MOST_ENTRIES = 10_000_000
_LARGEST_BLOCK = 2000  # a larger one is split product by product
_SMALL_BLOCK = 200  # a larger one too, if it is sparse and that hides no convexity
_ZERO = 1e-13  # an eigenvalue below this share of the largest is rounding


class Squares(NamedTuple):
    """Each column is its ``linear`` row plus ``factors[i] * bases[i]**2`` for the ``i`` it owns."""

    bases: Affine
    factors: Floats
    owners: Ints
    linear: Affine


def at_most(builder: LockingBuilder, term: Products, level: Affine) -> None:
    """``term <= level``."""
    _compare(builder, term, level, 1.0)


def at_least(builder: LockingBuilder, term: Products, level: Affine) -> None:
    """``term >= level``."""
    _compare(builder, term, level, -1.0)


def _compare(builder: LockingBuilder, term: Products, level: Affine, side: float) -> None:
    bases, factors, owners, linear = split(term, builder.sizes)
    outputs = np.zeros(len(factors), dtype=np.intp)
    for is_convex in (True, False):
        which = np.flatnonzero((side * factors > 0) == is_convex)
        if len(which):
            outputs[which] = add_squares(builder, term.name, bases.take(which), is_convex)
    squares = sparse.csr_array((factors, (owners, outputs)), shape=(len(level), builder.width))
    builder.add_rows((level - linear - Affine.of(squares)) * side)


def add_squares(builder: LockingBuilder, name: str, bases: Affine, is_convex: bool) -> Ints:
    """New columns that are at least the squares of ``bases``, or at most if not ``is_convex``."""
    inputs = builder.columns_for(bases)
    push_inputs(builder, Square(), bases, inputs, is_convex)
    largest = np.maximum(builder.lower[inputs] ** 2, builder.upper[inputs] ** 2)
    size = builder.sizes[inputs] ** 2
    outputs = builder.add_bounded(len(inputs), (0.0, largest), size).columns
    builder.add_graph(name, Square(), inputs[:, None], outputs, is_convex)
    return outputs


def split(term: Products, sizes: Floats) -> Squares:
    """Split each column's quadratic, in coordinates in which the columns have size 1."""
    if (squares := _split_densely(term, sizes)) is not None:
        return squares
    width, count = term.arguments.width, int(term.owners[-1]) + 1
    rows, offset = term.arguments.csr(width), term.arguments.offset
    left, right = term.pairs.T
    is_kept = _is_sum_of_squares(term, rows)[term.owners]
    kept, expanded = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)

    def by_owner(weights: Floats, places: Ints) -> sparse.csr_array:
        entries = (term.factors * weights)[expanded], (term.owners[expanded], places[expanded])
        return sparse.csr_array(entries, shape=(count, len(offset)))

    linear = (by_owner(offset[right], left) + by_owner(offset[left], right)) @ rows
    constant = by_owner(offset[right], left) @ offset
    quadratic, owners, columns = _multiplied_out(term, rows, expanded, sizes)
    vectors, values = _diagonalised(quadratic)
    places = vectors.indices
    bases = Rows(vectors.indptr, columns[places], vectors.data / sizes[columns[places]])
    return Squares(
        Affine.stack([term.arguments.take(left[kept]), Affine.of(bases.csr(width))]),
        np.concatenate([term.factors[kept], values]),
        np.concatenate([term.owners[kept], owners[places[vectors.indptr[:-1]]]]),
        Affine.of(sparse.csr_array(linear), constant),
    )


def _split_densely(term: Products, sizes: Floats) -> Squares | None:
    """`split` without SciPy, for one small quadratic that joins all its columns; else None."""
    arguments, factors, (left, right) = term.arguments, term.factors, term.pairs.T
    columns, offset = arguments.columns, arguments.offset
    if term.owners[-1] or not len(columns):
        return None
    is_alike = (left == right).all() and abs(np.sign(factors).sum()) == len(factors)
    if is_alike and len(factors) <= 2 * len(columns) + 2:
        return Squares(arguments.take(left), factors, term.owners, Affine.constant(0.0))
    if len(columns) > _SMALL_BLOCK or len(arguments) > 4 * _SMALL_BLOCK:
        return None
    block = arguments.block.toarray() if sparse.issparse(arguments.block) else arguments.block
    table = np.zeros((len(arguments), len(arguments)))
    np.add.at(table, (left, right), factors / 2)
    table += table.T
    scaled = block * sizes[columns]
    matrix = scaled.T @ table @ scaled
    if not matrix[0, 1:].all():
        return None
    values, vectors = np.linalg.eigh(matrix)
    kept = _counts(values)
    bases = Affine.on(columns, vectors.T[kept] / sizes[columns])
    linear = Affine.on(columns, 2 * (offset @ table @ block)[None, :], offset @ table @ offset)
    return Squares(bases, values[kept], np.zeros(kept.sum(), dtype=np.intp), linear)


def _counts(values: Floats) -> Bools:
    """Which eigenvalues are more than rounding; each row holds those of one matrix."""
    return np.abs(values) > _ZERO * values.shape[-1] * np.abs(values).max(axis=-1, keepdims=True)


def completed_squares(rows: Affine, others: list[Affine]) -> Affine | None:
    """Rows whose squares add up to those of ``rows`` plus the ``others``, each a single row.

    None if that sum is negative somewhere. ``|R|**2 + 2 s @ R = |R + s|**2 - |s|**2``.
    """
    width = max(part.width for part in (rows, *others))
    slopes = np.array([part.csr(width).toarray()[0] for part in others])
    shift, slope = np.zeros(len(rows)), slopes.sum(axis=0) / 2
    if slope.any():
        matrix = rows.csr(width).T.tocsr()
        used = np.flatnonzero((np.diff(matrix.indptr) > 0) | (slope != 0))
        if len(used) * len(rows) > MOST_ENTRIES:
            return None
        table = matrix[used].toarray()
        units = np.abs(table).max(axis=1)
        if not units.all():
            return None
        table, slope = table / units[:, None], slope[used] / units
        shift = np.linalg.lstsq(table, slope)[0]
        size = (np.abs(slopes[:, used]) / units).max()
        if np.abs(table @ shift - slope).max() > tolerances.SUBSOLVER * size:
            return None
    constants = [*(part.offset[0] for part in others), -shift @ shift, -2 * shift @ rows.offset]
    left, noise = sum(constants), tolerances.NOISE * len(rows) * np.abs(constants).sum()
    if left < -noise:
        return None
    return Affine.stack([rows + shift, *[Affine.constant(abs(left) ** 0.5)] * int(left > noise)])


def _is_sum_of_squares(term: Products, rows: sparse.csr_array) -> Bools:
    """For each column, whether it has only squares, of one sign, and no more than is economical."""
    products = np.bincount(term.owners)
    is_square = term.pairs[:, 0] == term.pairs[:, 1]
    agreeing = np.abs(np.bincount(term.owners, np.sign(term.factors) * is_square))
    ones = np.ones(len(term.owners))
    member = sparse.csr_array(
        (ones, (term.owners, term.pairs[:, 0])), (len(products), rows.shape[0])
    )
    columns = np.diff(sparse.csr_array(member @ abs(rows)).indptr)
    return (agreeing == products) & (products <= 2 * columns + 2)


def _multiplied_out(
    term: Products, rows: sparse.csr_array, products: Ints, sizes: Floats
) -> tuple[sparse.csr_array, Ints, Ints]:
    """One symmetric matrix with a block for each owner, and each index's owner and column."""
    width = rows.shape[1]
    sides = [rows[term.pairs[products, side]].tocoo() for side in (0, 1)]
    keys = [term.owners[products][side.row] * width + side.col for side in sides]
    indices = np.unique(np.concatenate(keys))
    shape = len(products), len(indices)
    lengths = [np.bincount(side.row, minlength=len(products)) for side in sides]
    blocks = np.bincount(indices // max(width, 1))
    if (entries := min(lengths[0] @ lengths[1], blocks @ blocks)) > MOST_ENTRIES:
        raise UnsupportedError(
            f"{term.name}: multiplied out, the quadratic has up to {entries:,} terms, and at most "
            f"{MOST_ENTRIES:,} are taken. Give each long factor a variable of its own."
        )
    left, right = (
        sparse.csr_array(
            (side.data * sizes[side.col], (side.row, indices.searchsorted(key))), shape
        )
        for side, key in zip(sides, keys, strict=True)
    )
    half = (
        left.T @ sparse.diags_array(term.factors[products] / 2) @ right if len(products) else left
    )
    return sparse.csr_array(half + half.T), indices // max(width, 1), indices % max(width, 1)


def _diagonalised(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    """Rows ``v_i`` and numbers ``d_i`` with ``x @ matrix @ x = sum(d_i * (v_i @ x)**2)``."""
    from scipy.sparse.csgraph import connected_components

    matrix.eliminate_zeros()
    count = matrix.shape[0]
    labels = connected_components(matrix, directed=False)[1] if count else np.zeros(0, dtype=int)
    order, lengths = np.argsort(labels, kind="stable"), np.bincount(labels)
    vectors, values = [sparse.csr_array((0, count))], [np.zeros(0)]
    for length in np.unique(lengths).tolist():  # blocks of one size go to LAPACK together
        members = order[lengths[labels[order]] == length]
        entries = matrix[members][:, members].tocoo()
        if length > _LARGEST_BLOCK or (length > _SMALL_BLOCK and _suits_products(entries)):
            found = _by_products(entries, members, count)
        else:
            found = _by_eigenvalues(entries, members.reshape(-1, length), count)
        vectors.append(found[0])
        values.append(found[1])
    return sparse.vstack(vectors, format="csr"), np.concatenate(values)


def _suits_products(entries: sparse.coo_array) -> bool:
    """Whether a matrix is sparse, and has a dominant diagonal or is plainly indefinite."""
    diagonal, rows, columns = entries.diagonal(), entries.row, entries.col
    if entries.nnz > 20 * len(diagonal):
        return False
    is_dominant = (
        2 * np.abs(diagonal) * (1 + _ZERO) >= np.bincount(rows, np.abs(entries.data))
    ).all()
    minors = diagonal[rows] * diagonal[columns] - (1 - 1e-9) * entries.data**2
    return bool(is_dominant or (minors < 0).any())


def _by_eigenvalues(
    entries: sparse.coo_array, members: Ints, width: int
) -> tuple[sparse.csr_array, Floats]:
    count, length = members.shape
    blocks = np.zeros((count, length, length))
    blocks[entries.row // length, entries.row % length, entries.col % length] = entries.data
    values, vectors = np.linalg.eigh(blocks)
    kept = _counts(values)
    rows = Rows.dense(members[np.nonzero(kept)[0]], vectors.transpose(0, 2, 1)[kept])
    return rows.csr(width), values[kept]


def _by_products(
    entries: sparse.coo_array, members: Ints, width: int
) -> tuple[sparse.csr_array, Floats]:
    """``2 a x y = |a| ((x + sign(a) y)**2 - x**2 - y**2)``: convex if the diagonal dominates."""
    if (entries.diagonal() < 0).all():
        rows, values = _by_products(-entries, members, width)
        return rows, -values
    above = entries.row < entries.col
    pairs = members[np.column_stack([entries.row[above], entries.col[above]])]
    signs = np.column_stack([np.ones(above.sum()), np.sign(entries.data[above])])
    spent = np.bincount(entries.row, np.abs(entries.data) * (entries.row != entries.col))
    diagonal = entries.diagonal() - spent
    kept = np.abs(diagonal) > _ZERO * spent
    singles = Rows.dense(members[kept, None], np.ones((kept.sum(), 1)))
    rows = sparse.vstack([Rows.dense(pairs, signs).csr(width), singles.csr(width)], format="csr")
    return rows, np.concatenate([np.abs(entries.data[above]), diagonal[kept]])

"""Vector-valued affine functions of a problem's columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pyomo_dc.measures import Floats, Ints

Bools = NDArray[np.bool_]
Matrix = Any  # a two-dimensional NumPy array or a SciPy ``csr_array``

_SMALL = 1 << 12  # entries up to which a dense matrix is cheaper than SciPy's constructor
_CHUNK = 1 << 19  # entries of a dense matrix that one temporary array may hold


class Rows(NamedTuple):
    """The three arrays of a CSR matrix, far cheaper to make than SciPy's, which can stand in."""

    indptr: Ints
    indices: Ints
    data: Floats

    @classmethod
    def dense(cls, columns: Ints, block: Floats) -> Rows:
        """Rows of equal length. ``columns`` is one list for all, or one a row like ``block``."""
        count, width = block.shape
        indices = np.empty((count, width), dtype=np.intp)
        indices[:] = columns
        return cls(np.arange(count + 1) * width, indices.ravel(), block.ravel())

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        """The rows of all ``parts``, one below the other."""
        starts = np.cumsum([0, *(len(part.data) for part in parts)])
        ends = (part.indptr[1:] + start for part, start in zip(parts, starts, strict=False))
        return cls(
            np.concatenate([starts[:1], *ends]),
            np.concatenate([part.indices for part in parts]),
            np.concatenate([part.data for part in parts]),
        )

    def csr(self, width: int) -> sparse.csr_array:
        """The same rows as a SciPy matrix."""
        shape = (len(self.indptr) - 1, width)
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=shape)


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """``matrix`` with zero columns appended, sharing its arrays."""
    return Rows(matrix.indptr, matrix.indices, matrix.data).csr(width)


def row_ranges(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each row of ``matrix @ x`` on a box, which may be open."""
    ends = np.column_stack([lower, upper])
    is_open = np.isinf(ends)
    ends = np.column_stack([np.where(is_open, 0.0, ends), is_open])
    least, greatest = [], []
    for block in _chunks(matrix):
        size = abs(block)
        rising, falling = (size + block) @ ends / 2, (size - block) @ ends / 2
        low_open, high_open = rising[:, 2] + falling[:, 3] > 0, rising[:, 3] + falling[:, 2] > 0
        least.append(np.where(low_open, -np.inf, rising[:, 0] - falling[:, 1]))
        greatest.append(np.where(high_open, np.inf, rising[:, 1] - falling[:, 0]))
    return np.concatenate(least), np.concatenate(greatest)


@lru_cache(maxsize=16)
def _identity(count: int) -> Matrix:
    return np.eye(count) if count**2 <= _SMALL else sparse.eye_array(count, format="csr")


def _chunks(matrix: Matrix) -> Iterator[Matrix]:
    if sparse.issparse(matrix):
        yield matrix
        return
    step = max(_CHUNK // max(matrix.shape[1], 1), 1)
    for start in range(0, max(len(matrix), 1), step):
        yield matrix[start : start + step]


@dataclass(frozen=True, eq=False)
class Affine:
    """``x -> matrix @ (inputs @ x) + offset``.

    The scenario data stay in ``matrix`` as the user gave them. Signs and scales go into the small
    ``inputs``, so that a large table is never copied. ``x`` may have any length beyond
    `width`: a function stays valid when columns are appended to its problem.
    """

    matrix: Matrix
    inputs: Rows
    offset: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array, offset: ArrayLike = 0.0) -> Affine:
        """``matrix @ x + offset``."""
        columns, positions = np.unique(matrix.indices, return_inverse=True)
        block = Rows(matrix.indptr, positions, matrix.data).csr(len(columns))
        is_dense = 4 * block.nnz >= block.shape[0] * block.shape[1]
        return cls.on(columns, block.toarray() if is_dense else block, offset)

    @classmethod
    def on(cls, columns: ArrayLike, block: Matrix, offset: ArrayLike = 0.0) -> Affine:
        """``block @ x[columns] + offset``."""
        columns = np.asarray(columns, dtype=np.intp)
        count = len(columns)
        inputs = Rows(np.arange(count + 1), columns, np.ones(count))
        return cls(block, inputs, np.zeros(block.shape[0]) + np.asarray(offset))

    @classmethod
    def select(cls, columns: ArrayLike) -> Affine:
        """``x[columns]``."""
        columns = np.atleast_1d(columns)
        return cls.on(columns, _identity(len(columns)))

    @classmethod
    def constant(cls, values: ArrayLike) -> Affine:
        """A function without columns."""
        values = np.atleast_1d(values)
        return cls.on([], np.zeros((len(values), 0)), values)

    @classmethod
    def stack(cls, parts: Sequence[Affine]) -> Affine:
        """The rows of all ``parts``, one below the other."""
        if len(parts) == 1:
            return parts[0]
        offset = np.concatenate([part.offset for part in parts])
        if cls.is_best_factored(parts):
            blocks = sparse.block_diag([sparse.csr_array(part.matrix) for part in parts], "csr")
            return cls(blocks, Rows.stack([part.inputs for part in parts]), offset)
        width = max(part.width for part in parts)
        return cls.of(Rows.stack([part.entries for part in parts]).csr(width), offset)

    @staticmethod
    def is_best_factored(parts: Sequence[Affine]) -> bool:
        """Whether multiplying out would take several times the room, and much of it."""
        factored = sum(part.matrix.size + len(part.inputs.data) for part in parts)
        widths = (len(part.inputs.data) / max(part.matrix.shape[1], 1) for part in parts)
        expanded = sum(part.matrix.size * width for part, width in zip(parts, widths, strict=True))
        return expanded > max(4 * factored, _CHUNK / 8)

    def __len__(self) -> int:
        return len(self.offset)

    def __call__(self, x: Floats) -> Floats:
        return self.matrix @ (self._mixing @ x[self.columns]) + self.offset

    def __mul__(self, factor: float) -> Affine:
        return Affine(self.matrix, self._inputs_times(factor), self.offset * factor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __add__(self, other: Affine | float | Floats) -> Affine:
        """The sum; a single row is added to every row of the other function."""
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.inputs, self.offset + other)
        if len(self) == 1 < len(other):
            return other + self
        if not len(other.columns):
            return self + other.offset
        if len(other) == 1 < len(self):
            line = other.rows(np.zeros(1, dtype=np.intp))
            other = Affine(np.ones((len(self), 1)), line, other.offset)
        inputs = Rows.stack([self.inputs, other.inputs])
        blocks = [self.matrix, other.matrix]
        if any(sparse.issparse(block) for block in blocks):
            matrix = sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
        else:
            matrix = np.hstack(blocks)
        return Affine(matrix, inputs, self.offset + other.offset)

    def __sub__(self, other: Affine | float | Floats) -> Affine:
        return self + -other

    @cached_property
    def columns(self) -> Ints:
        """The columns on which the function depends, in increasing order."""
        return np.unique(self.inputs.indices).astype(np.intp)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether most rows have columns of their own, as the scenarios of a tree do."""
        return 4 * int((self.block != 0).sum()) < len(self) * len(self.columns)

    @property
    def width(self) -> int:
        """The least length of an ``x``."""
        return int(self.columns[-1]) + 1 if len(self.columns) else 0

    @cached_property
    def _mixing(self) -> Matrix:
        inputs, shape = self.inputs, (len(self.inputs.indptr) - 1, len(self.columns))
        positions = np.searchsorted(self.columns, inputs.indices)
        if shape[0] * shape[1] > 1 << 16 or sparse.issparse(self.matrix):
            return Rows(inputs.indptr, positions, inputs.data).csr(shape[1])
        mixing = np.zeros(shape)
        mixing[np.repeat(np.arange(shape[0]), np.diff(inputs.indptr)), positions] = inputs.data
        return mixing

    def _inputs_times(self, factors: Floats | float) -> Rows:
        return Rows(self.inputs.indptr, self.inputs.indices, self.inputs.data * factors)

    @cached_property
    def block(self) -> Matrix:
        """The coefficients of `columns`, multiplied out: dense or CSR, as ``matrix`` is."""
        block = self.matrix @ self._mixing
        return sparse.csr_array(block) if sparse.issparse(block) else np.ascontiguousarray(block)

    @property
    def entries(self) -> Rows:
        """The coefficients that are not zero."""
        block = self.block
        if sparse.issparse(block):
            return Rows(block.indptr.copy(), self.columns[block.indices], block.data.copy())
        rows, places = np.nonzero(block)
        starts = np.searchsorted(rows, np.arange(len(block) + 1))
        return Rows(starts, self.columns[places], block[rows, places])

    def csr(self, width: int) -> sparse.csr_array:
        """The coefficients of all ``width`` columns."""
        return self.entries.csr(width)

    def rows(self, which: Ints) -> Rows:
        """The coefficients of some rows, ready for a subsolver."""
        block = self.block[which]
        if isinstance(block, np.ndarray):
            return Rows.dense(self.columns, block)
        return Rows(block.indptr, self.columns[block.indices], block.data)

    def take(self, which: Ints | Bools) -> Affine:
        """The function made of some rows."""
        return Affine(self.matrix[which], self.inputs, self.offset[which])

    def combination(self, which: Ints, weights: Floats) -> tuple[Floats, float]:
        """The weighted sum of some rows: its coefficients of `columns`, and its constant."""
        if 4 * len(which) < len(self):
            summed = weights @ self.matrix[which]
        else:  # gathering so many rows would copy most of the table
            summed = np.bincount(which, weights, len(self)) @ self.matrix
        return summed @ self._mixing, float(weights @ self.offset[which])

    def mixed(self, weights: Matrix) -> Affine:
        """``weights @ self``: a row for each row of ``weights``."""
        if sparse.issparse(weights):
            product = sparse.csr_array(weights @ self.csr(self.width))
            return Affine.of(product, weights @ self.offset)
        return Affine(weights, self.entries, weights @ self.offset)

    def total(self, weights: Floats | None = None) -> Affine:
        """The sum of all rows, weighted if ``weights`` are given, as a single row."""
        weights = np.ones(len(self)) if weights is None else weights
        coefficients, constant = self.combination(np.arange(len(self)), weights)
        return Affine.on(self.columns, coefficients[None, :], constant)

    def rescaled(self, sizes: Floats) -> Affine:
        """The same function of ``x / sizes``."""
        return Affine(self.matrix, self._inputs_times(sizes[self.inputs.indices]), self.offset)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each row on a box."""
        box = lower[self.columns], upper[self.columns]
        parts = [row_ranges(chunk @ self._mixing, *box) for chunk in _chunks(self.matrix)]
        least, greatest = (np.concatenate(ends) for ends in zip(*parts, strict=True))
        return least + self.offset, greatest + self.offset

    @cached_property
    def typical_coefficients(self) -> Floats:
        """For each of `columns`, the mean size of its coefficients that are not zero."""
        matrix, mixing = self.matrix, self._mixing
        if (
            sparse.issparse(matrix) and np.diff(matrix.indptr).max(initial=0) <= 1
        ):  # nothing adds up
            sums, entries = (
                np.bincount(matrix.indices, sizes, matrix.shape[1])
                for sizes in (np.abs(matrix.data), matrix.data != 0)
            )
            return sums @ abs(mixing) / np.maximum(entries @ (mixing != 0), 1)
        total, count = np.zeros(len(self.columns)), np.zeros(len(self.columns))
        for chunk in _chunks(self.matrix):
            block = abs(chunk @ self._mixing)
            total += block.sum(axis=0)
            count += (block != 0).sum(axis=0)
        return total / np.maximum(count, 1)

    def size(self, sizes: Floats) -> float:
        """The order of magnitude of the rows, where ``sizes`` are those of the columns."""
        largest = float((self.typical_coefficients * sizes[self.columns]).max(initial=0.0))
        return largest or float(np.abs(self.offset).max(initial=0.0)) or 1.0

    def row_sizes(self, sizes: Floats) -> Floats:
        """The order of magnitude of each row."""
        entries, largest = self.entries, np.abs(self.offset)
        rows = np.repeat(np.arange(len(self)), np.diff(entries.indptr))
        np.maximum.at(largest, rows, np.abs(entries.data) * sizes[entries.indices])
        return np.where(largest > 0, largest, 1.0)

    def signs(self) -> tuple[Ints, Ints]:
        """The columns with a positive coefficient in some row, and those with a negative one."""
        rising, falling = np.zeros((2, len(self.columns)))
        for chunk in _chunks(self.matrix):
            block = chunk @ self._mixing
            rising += (block > 0).sum(axis=0)
            falling += (block < 0).sum(axis=0)
        return self.columns[rising > 0], self.columns[falling > 0]

"""A linear program as plain arrays, for the subsolvers that take it anew and for the checks."""

from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows

_NO_INTS = np.zeros(0, dtype=np.intp)


class StoredProgram:
    """All of `Subsolver` but ``solve``, on arrays. Changes are cheap enough for an inner loop."""

    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    integer: Bools

    def __init__(self, problem: "Problem | StoredProgram") -> None:
        self.cost, self.constant = problem.cost, problem.constant
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.integer = problem.integer
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self._parts = [(_NO_INTS, _NO_INTS, np.zeros(0))]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """A problem's columns and rows."""
        program = cls(problem)
        program.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
        return program

    def copy(self) -> "StoredProgram":
        """The same program, to be changed apart."""
        twin = StoredProgram(self)
        twin.row_lower, twin.row_upper = self.row_lower.copy(), self.row_upper.copy()
        twin._parts = [self.entries]
        return twin

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Each row's number of entries; then their columns and values, row after row."""
        if len(self._parts) > 1:
            counts, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
            self._parts = [(counts, columns, values)]
        return self._parts[0]

    @property
    def matrix(self) -> sparse.csr_array:
        """The rows as a new matrix, without zeros."""
        counts, columns, values = self.entries
        rows = Rows(np.append(0, counts.cumsum()), columns.copy(), values.copy())
        matrix = rows.csr(len(self.cost))
        matrix.eliminate_zeros()
        return matrix

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        self._parts.append((rows.indptr[1:] - rows.indptr[:-1], rows.indices, rows.data))
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])

    def delete_rows(self, rows: Ints) -> None:
        counts, columns, values = self.entries
        kept = np.ones(len(counts), dtype=bool)
        kept[rows] = False
        each = kept.repeat(counts)
        self._parts = [(counts[kept], columns[each], values[each])]
        self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.lower[columns], self.upper[columns] = lower, upper

    def set_cost(self, cost: Floats, constant: float) -> None:
        self.cost, self.constant = cost.copy(), constant

    def set_integer(self, integer: Bools) -> None:
        self.integer = integer.copy()

    def problem(self) -> Problem:
        """The program as it stands."""
        rows = self.matrix, self.row_lower, self.row_upper
        return Problem(self.cost, self.constant, *rows, self.lower, self.upper, self.integer)

    def live_rows(self) -> Ints:
        """The rows that have a bound and a coefficient."""
        is_bounded = np.isfinite(self.row_lower) | np.isfinite(self.row_upper)
        return np.flatnonzero(is_bounded & (np.diff(self.matrix.indptr) > 0))

    def is_plainly_infeasible(self) -> bool:
        """Whether bounds cross, or a row without coefficients excludes 0."""
        is_empty = np.diff(self.matrix.indptr) == 0
        excess = [
            self.lower - self.upper,
            self.row_lower - self.row_upper,
            self.row_lower[is_empty],
            -self.row_upper[is_empty],
        ]
        return any(part.max(initial=0.0) > 1e-9 for part in excess)

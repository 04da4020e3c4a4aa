"""The bookkeeping of subsolvers that take the whole program anew at each solve."""

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.subsolvers.protocol import TOLERANCE


class StoredProgram:
    """All of `Subsolver` but ``solve``, on arrays."""

    def __init__(self, problem: Problem) -> None:
        self.cost, self.constant = problem.cost, problem.constant
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.integer = problem.integer
        self.matrix = sparse.csr_array((0, problem.width))
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        added = Rows(rows.indptr, rows.indices, rows.data).csr(len(self.cost))
        self.matrix = sparse.vstack([self.matrix, added], format="csr")
        self.matrix.eliminate_zeros()
        self.row_lower = np.concatenate([self.row_lower, lower])
        self.row_upper = np.concatenate([self.row_upper, upper])

    def delete_rows(self, rows: Ints) -> None:
        kept = np.delete(np.arange(len(self.row_lower)), rows)
        self.matrix = self.matrix[kept]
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

    def dual_bound(self, duals: Floats) -> float:
        """The lower bound that any multipliers of the rows give, by weak duality."""
        reduced = self.cost - self.matrix.T @ duals
        rounding = TOLERANCE * np.maximum(np.abs(self.cost), 1)
        ends = np.where(reduced > 0, self.lower, self.upper)
        ends[np.isinf(ends) & (np.abs(reduced) <= rounding)] = 0.0
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        sides[duals == 0] = 0.0
        return float(duals @ sides + reduced @ ends + self.constant)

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

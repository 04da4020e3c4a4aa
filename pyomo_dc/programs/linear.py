"""A linear program in a subsolver, whose rows keep their handles and whose answers are checked."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import SUBSOLVER
from pyomo_dc.programs import mixed
from pyomo_dc.programs.checked import Checked
from pyomo_dc.subsolvers import Clock, Factory, MipControl, Solution


class LinearProgram:
    """A problem's rows, bounds and integers, kept warm in a subsolver.

    Callers add rows of their own and address them by handles, which stay valid while cuts and
    other rows come and go. The problem's own rows have the handles 0, 1, ...

    Attributes
    ----------
    work
        An estimate of the effort so far, in units of about a microsecond. It does not depend on
        the machine, so a search that stops by it repeats exactly.
    """

    def __init__(self, problem: Problem, subsolver: Factory, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self._checked = Checked(problem, subsolver, clock)
        self.lower, self.upper = self._checked.lower, self._checked.upper
        self.cost, self.constant, self.integer = problem.cost, problem.constant, problem.integer
        self.work = 0.0
        self.abilities = self._checked.subsolver.abilities
        self._issued = 0
        self._handles = np.zeros(0, dtype=np.intp)  # by position, increasing
        self._rows = np.zeros((0, 4))  # by position: lower, upper, nonzeros, a cut's last use
        self._solves = 0
        self._duals = self._rows[:, 0]
        self._dual_handles = self._handles
        self.add_rows(problem.matrix, problem.row_lower, problem.row_upper)

    def add_rows(self, rows: Rows, lower: Floats | float, upper: Floats | float = math.inf) -> Ints:
        """Append rows, and return their handles."""
        count = len(rows.indptr) - 1
        added = np.empty((count, 4))
        added[:, 0], added[:, 1], added[:, 3] = lower, upper, math.inf
        added[:, 2] = len(rows.data) / max(count, 1)
        handles = np.arange(self._issued, self._issued + count)
        if count:
            self._checked.add_rows(rows, added[:, 0].copy(), added[:, 1].copy())
            self._issued += count
            self._handles = np.concatenate([self._handles, handles])
            self._rows = np.concatenate([self._rows, added])
        return handles

    def delete_rows(self, handles: Ints) -> None:
        """Remove rows. The basis survives if none of them is binding."""
        if len(handles):
            kept = np.ones(len(self._handles), dtype=bool)
            kept[self._handles.searchsorted(handles)] = False
            self._checked.delete_rows(np.flatnonzero(~kept))
            self._handles, self._rows = self._handles[kept], self._rows[kept]

    def set_row_bounds(
        self, handles: Ints, lower: Floats | float, upper: Floats | float = math.inf
    ) -> None:
        """Change the bounds of distinct rows."""
        if len(handles):
            places = self._handles.searchsorted(handles)
            self._rows[places, 0], self._rows[places, 1] = lower, upper
            self._checked.set_row_bounds(places, self._rows[places, 0], self._rows[places, 1])

    def set_column_bounds(
        self, columns: Ints, lower: Floats | float, upper: Floats | float
    ) -> None:
        """Change the bounds of distinct columns."""
        if len(columns):
            self.lower[columns], self.upper[columns] = lower, upper
            self._checked.set_column_bounds(columns, self.lower[columns], self.upper[columns])

    def set_cost(self, cost: Floats, constant: float = 0.0) -> None:
        """Replace the objective."""
        self.cost, self.constant = cost, constant
        self._checked.set_cost(cost, constant)

    def set_integer(self, integer: Bools) -> None:
        """Say which columns are integer."""
        self.integer = integer
        self._checked.set_integer(integer)

    def duals(self, handles: Ints) -> Floats:
        """The duals of rows at the last optimal solve without integers; 0 for newer rows."""
        if not len(self._duals):
            return np.zeros(len(handles))
        places = np.minimum(self._dual_handles.searchsorted(handles), len(self._duals) - 1)
        return self._duals[places] * (self._dual_handles[places] == handles)

    @contextmanager
    def continuous(self, fixed_at: Floats | None = None) -> Iterator[None]:
        """Within this context the integer columns are relaxed, or fixed at a point's values."""
        integer, whole = self.integer, np.flatnonzero(self.integer)
        lower, upper = self.lower[whole], self.upper[whole]
        self.set_integer(np.zeros_like(integer))
        if fixed_at is not None:
            self.set_column_bounds(whole, np.round(fixed_at[whole]), np.round(fixed_at[whole]))
        try:
            yield
        finally:
            self.set_column_bounds(whole, lower, upper)
            self.set_integer(integer)

    def _claim(self, control: MipControl, is_linear: bool = False) -> Solution:
        """Solve the rows once. Without integers the answer is not checked yet."""
        if self.integer.any():
            solution = mixed.solve(self._checked, control)
        else:
            solution = self._checked.claim(control, is_linear)
        self._solves += 1
        size = len(self._handles) + len(self.cost) + self._rows[:, 2].sum() / 8
        overhead = 250 if self.abilities.warm_start else 10_000 + 20 * size
        if solution.duals is None and self.integer.any():
            overhead += min(60_000 + 100 * size, 2000 * (1 + solution.nodes) * self.integer.sum())
        self.work += (
            overhead
            + size * (0.5 + 0.03 * solution.iterations + 3 * solution.nodes)
            + 500 * solution.nodes
        )
        return self._noted(solution)

    def _noted(self, solution: Solution) -> Solution:
        if solution.duals is not None:
            self._duals, self._dual_handles = solution.duals, self._handles
            if self.problem.convex:
                used = self._rows[:, 3]
                used[(solution.duals != 0) & np.isfinite(used)] = self._solves
        return solution

    def _steepest_ray(self) -> Floats | None:
        """A direction in which the rows let the objective fall without end, if one is found."""
        columns, handles = np.arange(len(self.cost)), self._handles
        lower, upper, rows = self.lower.copy(), self.upper.copy(), self._rows[:, :2].copy()
        self.set_column_bounds(columns, -1.0 * np.isinf(lower), 1.0 * np.isinf(upper))
        self.set_row_bounds(handles, *np.where(np.isinf(rows), rows, 0.0).T)
        try:
            ray = self._checked.claim(MipControl(), is_linear=True).x
        finally:
            self.set_column_bounds(columns, lower, upper)
            self.set_row_bounds(handles, *rows.T)
        return ray if ray is not None and self.cost @ ray < -SUBSOLVER else None

"""Ipopt through ``cyipopt.Problem``, with sparse exact derivatives."""

import math
from typing import Any

import cyipopt
import numpy as np

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.subsolvers.clock import Clock
from pyomo_dc.subsolvers.forking import ProcessLock
from pyomo_dc.subsolvers.highs import Highs
from pyomo_dc.subsolvers.protocol import TOLERANCE, Abilities, MipControl, Solution, Status
from pyomo_dc.subsolvers.stored import StoredProgram

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it reads an ipopt.opt in the working folder
    "bound_relax_factor": 0.0,
    "tol": TOLERANCE / 10,
    "constr_viol_tol": TOLERANCE / 10,
    "acceptable_iter": 0,
    "mu_strategy": "adaptive",
    "max_iter": 300,
}
_SOLVED = 0
_OVERRUN = 0.3  # seconds
_CHECKED = 1e-6  # what a point that Ipopt calls optimal may miss the conditions by
_LOCK = ProcessLock()  # MUMPS, Ipopt's usual linear solver, is not thread-safe


class Ipopt(StoredProgram):
    """See `Subsolver`. The programs are convex, so a point where Ipopt converges is optimal.

    Ipopt has no integers, and its "infeasible" and "diverging" prove nothing. Whatever it does not
    solve goes to a twin of the linear rows in HiGHS, which the caller then refines by cuts.
    """

    abilities = Abilities(warm_start=False, nonlinear=True)

    def __init__(self, problem: Problem, clock: Clock) -> None:
        super().__init__(problem)
        self._clock, self._epigraphs = clock, problem.epigraphs
        self.linear = Highs(problem, clock)
        self._last = np.zeros(problem.width)
        self._is_settled = False  # Ipopt has had its turn, and only cuts were added since

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        super().add_rows(rows, lower, upper)
        self.linear.add_rows(rows, lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        self.linear.delete_rows(rows)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        self.linear.set_row_bounds(rows, lower, upper)
        self._is_settled = False

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_column_bounds(columns, lower, upper)
        self.linear.set_column_bounds(columns, lower, upper)
        self._is_settled = False

    def set_cost(self, cost: Floats, constant: float) -> None:
        super().set_cost(cost, constant)
        self.linear.set_cost(cost, constant)
        self._is_settled = False

    def set_integer(self, integer: Bools) -> None:
        super().set_integer(integer)
        self.linear.set_integer(integer)

    def solve(self, control: MipControl) -> Solution:
        if not (self._is_settled or self.integer.any() or self.is_plainly_infeasible()):
            solution = self._solve_nonlinear()
            if solution is not None:
                return solution
            self._clock.check()
            self._is_settled = True
        return self.linear.solve(control)

    def _solve_nonlinear(self) -> Solution | None:
        rows = self.live_rows()
        callbacks = _Callbacks(self, rows, self._epigraphs, self._clock)
        curved = sum(len(graph.outputs) for graph in self._epigraphs)
        lower = np.concatenate([self.row_lower[rows], np.full(curved, -math.inf)])
        upper = np.concatenate([self.row_upper[rows], np.zeros(curved)])
        # With as many equations as free columns Ipopt ignores the objective.
        if (lower == upper).sum() >= (self.lower < self.upper).sum():
            return None
        program = cyipopt.Problem(
            len(self.cost), len(lower), callbacks, self.lower, self.upper, lower, upper
        )
        for name, value in _OPTIONS.items():
            program.add_option(name, value)
        with self._clock.holding(_LOCK.lock), np.errstate(all="ignore"):
            x, info = program.solve(np.clip(self._last, self.lower, self.upper))
        if info["status"] != _SOLVED or not np.abs(x).max() <= 1e9:
            return None
        if not self._is_optimal(callbacks, x, info["mult_g"], lower, upper):
            return None
        self._last = x
        duals = np.zeros(len(self.row_lower))
        duals[rows] = -info["mult_g"][: len(rows)]
        evidence = np.append(duals, info["mult_g"][len(rows) :])
        duals[np.abs(duals) < 1e-7] = 0.0  # an interior point leaves no multiplier at zero
        value = float(self.cost @ x + self.constant)
        return Solution(Status.OPTIMAL, x, value, value, duals, 0, callbacks.iterations, evidence)

    def _is_optimal(
        self, calls: "_Callbacks", x: Floats, multipliers: Floats, lower: Floats, upper: Floats
    ) -> bool:
        """The conditions of Karush, Kuhn and Tucker, for the rows and the columns alike."""
        rows, columns = calls.jacobianstructure()
        reduced = self.cost + np.bincount(columns, calls.jacobian(x) * multipliers[rows], len(x))
        levels, prices = np.append(calls.constraints(x), x), np.append(-multipliers, reduced)
        above, below = levels - np.append(lower, self.lower), np.append(upper, self.upper) - levels
        gains = np.abs(prices) * np.minimum(np.where(prices > 0, above, below), 1)
        is_feasible = np.minimum(above, below).min() >= -_CHECKED * max(np.abs(x).max(), 1)
        return bool(is_feasible and gains.max() <= _CHECKED * max(np.abs(self.cost).max(), 1))


class _Callbacks:
    """The linear rows, then ``f_i(x[inputs[i]]) - x[outputs[i]] <= 0``, in cyipopt's terms."""

    def __init__(self, program: StoredProgram, rows: Ints, epigraphs: Any, clock: Clock) -> None:
        self._cost, self._matrix = program.cost, program.matrix[rows].tocoo()
        self._epigraphs, self._clock = epigraphs, clock
        self._starts = np.cumsum([len(rows), *(len(graph.outputs) for graph in epigraphs)])
        self.iterations, self._seen = 0, clock.elapsed()

    def objective(self, x: Floats) -> float:
        return float(self._cost @ x)

    def gradient(self, x: Floats) -> Floats:
        return self._cost

    def constraints(self, x: Floats) -> Floats:
        curved = (graph.value(x[graph.inputs]) - x[graph.outputs] for graph in self._epigraphs)
        return np.concatenate([np.atleast_1d(self._matrix @ x), *curved])

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = [self._matrix.row], [self._matrix.col]
        for graph, start in zip(self._epigraphs, self._starts, strict=False):
            entries = np.column_stack([graph.inputs, graph.outputs])
            rows.append(np.repeat(start + np.arange(len(entries)), entries.shape[1]))
            columns.append(entries.ravel())
        return np.concatenate(rows), np.concatenate(columns)

    def jacobian(self, x: Floats) -> Floats:
        values = [self._matrix.data]
        for graph in self._epigraphs:
            slopes = graph.gradient(x[graph.inputs])
            values.append(np.column_stack([slopes, -np.ones(len(slopes))]).ravel())
        return np.concatenate(values)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        # Ipopt adds up entries that share a place. The leading one keeps the list from being empty.
        rows, columns = [np.zeros(1, dtype=np.intp)], [np.zeros(1, dtype=np.intp)]
        for graph in self._epigraphs:
            first, second = (graph.inputs[:, side] for side in graph.function.pattern())
            rows.append(np.maximum(first, second).ravel())
            columns.append(np.minimum(first, second).ravel())
        return np.concatenate(rows), np.concatenate(columns)

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        values = [np.zeros(1)]
        for graph, start in zip(self._epigraphs, self._starts, strict=False):
            weights = multipliers[start : start + len(graph.outputs), None]
            values.append((weights * graph.hessian(x[graph.inputs])).ravel())
        return np.concatenate(values)

    def intermediate(self, *_: Any) -> bool:
        """Whether to go on. An iteration cannot be stopped, so a long one must fit in the time."""
        self.iterations += 1
        before, self._seen = self._seen, self._clock.elapsed()
        return self._clock.remaining() > max(self._seen - before - _OVERRUN, 0.0)

"""Any Pyomo solver as the subsolver. It gets a new model at each solve, so it is the slowest."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.subsolvers.clock import Clock
from pyomo_dc.subsolvers.protocol import Abilities, MipControl, Solution, Status
from pyomo_dc.subsolvers.stored import StoredProgram

_Ended = pyo.TerminationCondition
_STATUSES = {
    _Ended.optimal: Status.OPTIMAL,
    _Ended.globallyOptimal: Status.OPTIMAL,
    _Ended.infeasible: Status.INFEASIBLE,
    _Ended.unbounded: Status.UNBOUNDED,
    _Ended.infeasibleOrUnbounded: Status.UNBOUNDED,
    _Ended.maxTimeLimit: Status.LIMIT,
    _Ended.userInterrupt: Status.LIMIT,
}
# A solver's tolerances have no common name. Multiplying the rows and the cost by this turns the
# usual 1e-6 or 1e-7 into the precision that the algorithms expect.
_EMPHASIS = 1024.0


def resolve(choice: Any) -> Any:
    """The Pyomo solver that a name or an instance stands for, if it can run."""
    solver = choice
    if isinstance(choice, SolverBase) and not isinstance(choice, LegacySolverWrapper):
        solver = pyo.SolverFactory(choice.name, options=choice.config.solver_options.value())
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        if isinstance(choice, str):
            solver = pyo.SolverFactory(choice)
        is_usable = hasattr(solver, "solve") and solver.available(exception_flag=False)
    if not is_usable:
        raise SubsolverError(
            f"The subsolver {getattr(choice, 'name', choice)!r} is not available. Install it, or "
            "choose subsolver='highs' or 'glpk', which come with pyomo_dc."
        )
    return solver


class External(StoredProgram):
    """See `Subsolver`."""

    abilities = Abilities(warm_start=False)

    def __init__(self, problem: Problem, clock: Clock, solver: Any) -> None:
        super().__init__(problem)
        self._clock, self._solver = clock, solver

    def solve(self, control: MipControl) -> Solution:
        if self.is_plainly_infeasible():
            return Solution(Status.INFEASIBLE, bound=math.inf)
        solution = self._solve()
        if solution.status is Status.UNCLEAR:
            return self._diagnosis()
        if self.integer.any() and solution.bound > control.cutoff:
            return Solution(Status.INFEASIBLE, bound=control.cutoff)
        return solution

    def _solve(self, elastic: bool = False) -> Solution:
        rows = self.live_rows()
        model = self._model(rows, elastic)
        seconds = self._clock.remaining()
        limit = {} if seconds == math.inf else {"timelimit": max(math.ceil(seconds), 1)}
        try:
            results = self._solver.solve(model, load_solutions=False, **limit)
        except (ApplicationError, RuntimeError, OSError):
            return Solution(Status.UNCLEAR)
        status = _STATUSES.get(results.solver.termination_condition, Status.UNCLEAR)
        if status is Status.INFEASIBLE:
            return Solution(status, bound=math.inf)
        if status is not Status.OPTIMAL:
            return Solution(status)
        if not len(results.solution):
            return Solution(Status.UNCLEAR)
        model.solutions.load_from(results)
        x = np.array([variable.value for variable in model.x.values()], dtype=float)
        value = model.elastic.value if elastic else float(self.cost @ x + self.constant)
        if self.integer.any():
            return Solution(status, x, value, value - self._gap(results))
        return Solution(status, x, value, value, self._duals(model))

    def _diagnosis(self) -> Solution:
        """Some solvers answer only ``other``. Ask for the least violation, which always exists."""
        least = self._solve(elastic=True)
        if least.status is Status.OPTIMAL and least.value > 1e-9:
            return Solution(Status.INFEASIBLE, bound=math.inf)
        # The caller proves an unbounded problem by a ray, or else reports an unclear one.
        return Solution(Status.UNBOUNDED if least.status is Status.OPTIMAL else Status.UNCLEAR)

    def _model(self, rows: Ints, elastic: bool) -> Any:
        model = pyo.ConcreteModel()
        start = np.clip(0.0, self.lower, self.upper).tolist()
        model.x = pyo.Var(range(len(start)))
        x = list(model.x.values())
        for column, variable in enumerate(x):
            variable.bounds = float(self.lower[column]), float(self.upper[column])
            variable.domain = pyo.Integers if self.integer[column] else pyo.Reals
            variable.set_value(start[column], skip_validation=True)
        model.elastic = pyo.Var(bounds=(0, None if elastic else 0), initialize=0.0)
        slack = _EMPHASIS * model.elastic

        def linear(columns: Ints, values: Floats) -> Any:
            pairs = zip((_EMPHASIS * values).tolist(), columns.tolist(), strict=True)
            return LinearExpression([MonomialTermExpression((a, x[j])) for a, j in pairs])

        model.rows = pyo.Constraint(pyo.Any)
        model.anchor = pyo.Constraint(
            expr=model.elastic >= 0
        )  # writers refuse a model without rows
        for row in rows.tolist():
            span = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
            body = linear(self.matrix.indices[span], self.matrix.data[span])
            if self.row_lower[row] > -math.inf:
                model.rows[row, 1] = body + slack >= _EMPHASIS * float(self.row_lower[row])
            if self.row_upper[row] < math.inf:
                model.rows[row, -1] = body - slack <= _EMPHASIS * float(self.row_upper[row])
        used = np.flatnonzero(self.cost * (not elastic))
        model.cost = pyo.Objective(expr=linear(used, self.cost[used]) + slack)
        if not self.integer.any():
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    def _duals(self, model: Any) -> Floats:
        duals = np.zeros(len(self.row_lower))
        for (row, sign), constraint in model.rows.items():
            duals[row] += sign * abs(model.dual.get(constraint) or 0.0)
        return duals

    @staticmethod
    def _gap(results: Any) -> float:
        """The gap at which the solver's own settings let it stop, where it reports one."""
        ends = results.problem.lower_bound, results.problem.upper_bound
        if all(isinstance(end, int | float) and math.isfinite(end) for end in ends):
            return abs(ends[1] - ends[0]) / _EMPHASIS
        return 0.0

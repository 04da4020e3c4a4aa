"""Any Pyomo solver as the subsolver. It gets a new model at each solve, so it is the slowest.

Such a solver may be local, ignore integers or stop at a gap of its own, so its word is no proof:

- a point must meet the rows, the bounds and the integers;
- an LP is optimal if its duals show it, or else HiGHS finds no better value;
- with integers the bound is the one that the solver reports, or else that of the relaxation;
- a program is infeasible or unbounded only if HiGHS agrees.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.subsolvers.calling import PyomoSolver
from pyomo_dc.subsolvers.certificates import dual_bound
from pyomo_dc.subsolvers.clock import Clock, Stopped
from pyomo_dc.subsolvers.highs import Highs
from pyomo_dc.subsolvers.protocol import Abilities, MipControl, Solution, Status
from pyomo_dc.subsolvers.stored import StoredProgram

_Ended = pyo.TerminationCondition
_PROVEN = (_Ended.optimal, _Ended.globallyOptimal)
_SOLVED = (*_PROVEN, _Ended.locallyOptimal, _Ended.feasible, _Ended.maxIterations)
_STOPPED = (_Ended.maxTimeLimit, _Ended.userInterrupt)
# A solver's tolerances have no common name. Multiplying the rows and the cost by this turns the
# usual 1e-6 or 1e-7 into the precision that the algorithms expect.
_EMPHASIS = 1024.0
_FEASIBLE = 1e-5  # the loosest tolerance in common use; the algorithms check their points anew
_OPTIMAL = 1e-7


class External(StoredProgram):
    """See `Subsolver`."""

    abilities = Abilities(warm_start=False)

    def __init__(self, problem: Problem, clock: Clock, solver: PyomoSolver) -> None:
        super().__init__(problem)
        self._clock, self._solver = clock, solver

    def solve(self, control: MipControl) -> Solution:
        if self.is_plainly_infeasible():
            return Solution(Status.INFEASIBLE, bound=math.inf)
        try:
            model = self._model()
            results = self._solver.solve(model, self._clock, control.rel_gap)
            ended = results.solver.termination_condition
            if ended not in _SOLVED and self._clock.remaining() <= 0:
                ended = _Ended.userInterrupt
            x = self._point(model, results) if ended in _SOLVED + _STOPPED else None
        except Stopped:
            return Solution(Status.LIMIT)
        except (Exception, SystemExit) as error:
            return self._failed(f"raised {error!r}")
        is_mip = self.integer.any()
        if ended in _STOPPED and (x is None or not is_mip):
            return Solution(Status.LIMIT)
        if ended not in _SOLVED + _STOPPED:
            return self._without_point(ended, control)
        if x is None:
            return self._failed(f"answered '{ended}' without a feasible point")
        if is_mip:
            status = Status.LIMIT if ended in _STOPPED else Status.OPTIMAL
            return self._mip_solution(status, x, results, control.cutoff)
        return self._lp_solution(x, self._duals(model))

    def _lp_solution(self, x: Floats, duals: Floats) -> Solution:
        value, bound = float(self.cost @ x + self.constant), dual_bound(self, duals, x)
        enough = value - _OPTIMAL * max(abs(value), 1)
        if not bound >= enough:
            check = self._by_highs(MipControl())
            if check.duals is None or check.bound < enough:
                return self._failed("returned a point that is not optimal")
            bound, duals = check.bound, check.duals
        return Solution(Status.OPTIMAL, x, min(value, bound), min(value, bound), duals)

    def _mip_solution(self, status: Status, x: Floats, results: Any, cutoff: float) -> Solution:
        value = float(self.cost @ x + self.constant)
        bound = _reported_bound(results) / _EMPHASIS + self.constant
        # Some interfaces copy the objective into the bound, however the solver ended.
        is_proof = results.solver.termination_condition in _PROVEN
        if not -math.inf < bound <= value + (1 if is_proof else -1) * _OPTIMAL * max(abs(value), 1):
            bound = self._by_highs(MipControl(), is_relaxed=True).bound
        bound = min(bound, value)
        if bound > cutoff:
            return Solution(Status.INFEASIBLE, bound=cutoff)
        return Solution(status, x, value, bound)

    def _without_point(self, ended: Any, control: MipControl) -> Solution:
        """Some solvers answer only ``other`` where a program is infeasible or unbounded."""
        check = self._by_highs(MipControl(rel_gap=math.inf, cutoff=control.cutoff))
        if check.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return check
        return self._failed(f"answered '{ended}' to a program that has an optimum")

    def _by_highs(self, control: MipControl, is_relaxed: bool = False) -> Solution:
        if self._clock.remaining() <= 0:
            return Solution(Status.LIMIT)
        problem = self.problem()
        highs = Highs(replace(problem, integer=problem.integer & (not is_relaxed)), self._clock)
        highs.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
        return highs.solve(control)

    def _failed(self, fault: str) -> Solution:
        if self._clock.remaining() <= 0:
            return Solution(Status.LIMIT)
        self._solver.complain(fault)
        return Solution(Status.UNCLEAR)

    def _point(self, model: Any, results: Any) -> Floats | None:
        if not len(results.solution):
            return None
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo warns of a point at a limit
        model.solutions.load_from(results)
        x = np.array([variable.value for variable in model.x.values()], dtype=float)
        is_feasible = np.isfinite(x).all() and self.problem().linear_violation(x) <= _FEASIBLE
        return x if is_feasible else None

    def _model(self) -> Any:
        model = pyo.ConcreteModel()
        start = np.clip(0.0, self.lower, self.upper).tolist()
        model.x = pyo.Var(range(len(start)))
        x = list(model.x.values())
        for column, variable in enumerate(x):
            variable.bounds = float(self.lower[column]), float(self.upper[column])
            variable.domain = pyo.Integers if self.integer[column] else pyo.Reals
            variable.set_value(start[column], skip_validation=True)

        def linear(columns: Ints, values: Floats) -> Any:
            pairs = zip((_EMPHASIS * values).tolist(), columns.tolist(), strict=True)
            return LinearExpression([MonomialTermExpression((a, x[j])) for a, j in pairs])

        # Writers refuse a model without rows, and one with a constant objective.
        model.zero = pyo.Var(bounds=(0, 0), initialize=0.0)
        model.anchor = pyo.Constraint(expr=model.zero >= 0)
        model.rows = pyo.Constraint(pyo.Any)
        matrix = self.matrix
        for row in self.live_rows().tolist():
            self._clock.check()
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = linear(matrix.indices[span], matrix.data[span])
            if self.row_lower[row] > -math.inf:
                model.rows[row, 1] = body >= _EMPHASIS * float(self.row_lower[row])
            if self.row_upper[row] < math.inf:
                model.rows[row, -1] = body <= _EMPHASIS * float(self.row_upper[row])
        used = np.flatnonzero(self.cost)
        model.cost = pyo.Objective(expr=linear(used, self.cost[used]) + model.zero)
        if not self.integer.any():
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    def _duals(self, model: Any) -> Floats:
        duals = np.zeros(len(self.row_lower))
        for (row, sign), constraint in model.rows.items():
            duals[row] += sign * abs(model.dual.get(constraint) or 0.0)
        return duals


def _reported_bound(results: Any) -> float:
    try:
        return float(results.problem.lower_bound)
    except (AttributeError, TypeError, ValueError):
        return -math.inf

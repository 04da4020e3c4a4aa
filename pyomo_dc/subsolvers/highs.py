"""HiGHS in process, through highspy."""

import math
from typing import Any

import highspy
import numpy as np

from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.subsolvers.clock import Clock, Stopped, in_background
from pyomo_dc.subsolvers.listener import Listener
from pyomo_dc.subsolvers.protocol import TOLERANCE, Abilities, MipControl, Solution, Status

_Model = highspy.HighsModelStatus
_STATUSES = {
    _Model.kOptimal: Status.OPTIMAL,
    _Model.kInfeasible: Status.INFEASIBLE,
    _Model.kUnbounded: Status.UNBOUNDED,
    _Model.kUnboundedOrInfeasible: Status.UNBOUNDED,
    _Model.kTimeLimit: Status.LIMIT,
    _Model.kSolutionLimit: Status.LIMIT,  # also the node limit
    _Model.kInterrupt: Status.LIMIT,
}
# ``threads`` stays unset: HiGHS keeps one pool for each thread, and fails a run that asks for
# another size of it.
_OPTIONS = {
    "output_flag": False,
    "parallel": "off",
    "presolve": "off",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
}
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_LARGE = 20_000  # nonzeros from which a first LP is presolved and listens for an interrupt
_VERY_LARGE = 50_000  # and from which it runs in a thread, as does a MIP
_GRACE = 0.25  # seconds to wait for that thread after the time is up
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on", "simplex_strategy": 4},
    {"solver": "ipm", "ipm_iteration_limit": 500},
)


class _Abandoned:
    """Stands in for a HiGHS that another thread still runs, while its owner cleans up."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("change", "delete")):
            return lambda *_: highspy.HighsStatus.kOk
        raise Stopped


class Highs:
    """The default subsolver. See `Subsolver`."""

    abilities = Abilities()

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._clock = clock
        self._highs: Any = highspy.Highs()
        self._columns = np.arange(problem.width, dtype=np.int32)
        self._is_mip = self._is_cold = False
        self._set_options(_OPTIONS)
        self._check(self._highs.addVars(problem.width, problem.lower, problem.upper))
        self.set_cost(problem.cost, problem.constant)
        self.set_integer(problem.integer)
        self._is_cold = True

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        size = len(rows.data)
        self._check(
            self._highs.addRows(
                len(lower), lower, upper, size, rows.indptr[:-1], rows.indices, rows.data
            )
        )

    def delete_rows(self, rows: Ints) -> None:
        self._check(self._highs.deleteRows(len(rows), rows))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_cost(self, cost: Floats, constant: float) -> None:
        self._check(self._highs.changeColsCost(len(cost), self._columns, cost))
        self._check(self._highs.changeObjectiveOffset(constant))

    def set_integer(self, integer: Bools) -> None:
        if self._is_mip or integer.any():
            kinds = integer.astype(np.uint8)
            self._check(self._highs.changeColsIntegrality(len(kinds), self._columns, kinds))
            self._is_mip, self._is_cold = bool(integer.any()), True

    def solve(self, control: MipControl) -> Solution:
        return self._solve_mip(control) if self._is_mip else self._solve_lp(control.lp_cutoff)

    def _solve_lp(self, cutoff: float) -> Solution:
        highs = self._highs
        is_large = highs.getNumNz() > _LARGE
        first: dict[str, Any] = {"presolve": "on"} if is_large and self._is_cold else {}
        if cutoff < math.inf and not self._is_cold:
            first["objective_bound"] = cutoff
        status = self._run_lp(first, is_large)
        if status is Status.UNCLEAR and highs.getModelStatus() == _Model.kObjectiveBound:
            if highs.getObjectiveValue() >= cutoff:
                duals = np.array(highs.getSolution().row_dual)
                return Solution(Status.INFEASIBLE, bound=cutoff, evidence=duals)
            status = self._run_lp({}, is_large)
        if self._is_cold and is_large and status in (Status.INFEASIBLE, Status.UNBOUNDED):
            status = Status.UNCLEAR  # presolve's verdicts are not taken on trust
        self._is_cold = False
        for options in _RETRIES:
            if status is not Status.UNCLEAR:
                break
            self._clock.check()
            highs.clearSolver()
            status = self._run_lp(options, is_large=True)
        if status is Status.INFEASIBLE:
            ray = highs.getDualRay()[2] if highs.getDualRayExist()[1] else None
            return Solution(status, bound=math.inf, evidence=ray)
        if status is not Status.OPTIMAL:
            return Solution(status)
        solution, value = highs.getSolution(), highs.getObjectiveValue()
        iterations = highs.getInfoValue("simplex_iteration_count")[1]
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        return Solution(status, x, value, value, duals, iterations=max(iterations, 0))

    def _run_lp(self, options: dict[str, Any], is_large: bool) -> Status:
        highs = self._highs
        if self._clock.limit < math.inf:  # an LP's limit counts all earlier runs too
            highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.remaining())
        if self._is_cold or is_large:  # beyond this it is cycling
            size = highs.getNumRow() + len(self._columns)
            highs.setOptionValue("simplex_iteration_limit", min(100_000 + 100 * size, 2**31 - 1))
        usual = {name: highs.getOptionValue(name)[1] for name in options}
        self._set_options(options)
        status = self._run_watched(MipControl()) if is_large else self._run()
        self._set_options(usual)
        return status

    def _solve_mip(self, control: MipControl) -> Solution:
        highs = self._highs
        self._set_options(
            {
                "presolve": "on",
                "simplex_iteration_limit": 2**31 - 1,
                "time_limit": self._clock.remaining(),
                "mip_feasibility_tolerance": control.tolerance,
                "mip_rel_gap": control.rel_gap,
                "mip_abs_gap": control.abs_gap,
                "objective_bound": control.cutoff,
                "mip_max_nodes": control.node_limit or 2**31 - 1,
                "mip_heuristic_effort": 0.05 * control.heuristics,
                **{f"mip_heuristic_run_{name}": control.heuristics for name in _HEURISTICS},
            }
        )
        highs.clearSolver()
        if control.start is not None:
            highs.setSolution(len(self._columns), self._columns, control.start)

        status = self._run_watched(control)
        if status is Status.UNCLEAR and self._clock.remaining() > 0:
            self._set_options({"presolve": "off", "time_limit": self._clock.remaining()})
            highs.clearSolver()
            status = self._run_watched(control)
        self._set_options({"presolve": "off", "objective_bound": math.inf, "time_limit": math.inf})
        return self._mip_solution(status, control.cutoff)

    def _mip_solution(self, status: Status, cutoff: float) -> Solution:
        info = self._highs.getInfo()
        nodes = max(info.mip_node_count, 0)
        if status is Status.INFEASIBLE:
            return Solution(status, bound=cutoff, nodes=nodes)
        if status not in (Status.OPTIMAL, Status.LIMIT):
            return Solution(status, nodes=nodes)
        # A run that stopped before its first node may report a bound of 0, which means nothing.
        is_proven = status is Status.OPTIMAL or nodes > 0 or info.mip_dual_bound != 0
        bound = min(info.mip_dual_bound, cutoff) if is_proven else -math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            status = Status.LIMIT if status is Status.LIMIT else Status.UNCLEAR
            return Solution(status, bound=bound, nodes=nodes)
        if status is Status.OPTIMAL and info.objective_function_value > cutoff:
            return Solution(Status.INFEASIBLE, bound=bound, nodes=nodes)
        x = np.array(self._highs.getSolution().col_value)
        return Solution(status, x, info.objective_function_value, bound, nodes=nodes)

    def _run(self) -> Status:
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError:
            return Status.UNCLEAR
        return _STATUSES.get(highs.getModelStatus(), Status.UNCLEAR)

    def _run_watched(self, control: MipControl) -> Status:
        """Run with callbacks, in which Python takes a Ctrl-C."""
        highs, listener = self._highs, Listener(self._clock, control)

        def watch(event: Any) -> None:
            nodes, bound = 0, 0.0
            if self._is_mip:
                nodes, bound = event.data_out.mip_node_count, event.data_out.mip_dual_bound
            event.interrupt(listener.should_stop(nodes, bound if nodes or bound else -math.inf))

        for_lp = [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        callbacks = [highs.cbMipInterrupt] if self._is_mip else for_lp
        for callback in callbacks:
            callback.subscribe(watch)
        try:
            status = self._run_aside(listener) if highs.getNumNz() > _VERY_LARGE else self._run()
        finally:
            for callback in callbacks if self._highs is highs else ():
                callback.unsubscribe(watch)
        listener.finish()
        return status

    def _run_aside(self, listener: Listener) -> Status:
        """HiGHS may not look up from a presolve or a factorisation for seconds: do not wait."""
        if not (self._is_cold or self._is_mip):
            return self._run()
        running = in_background(self._run)
        try:
            return self._clock.with_grace(_GRACE).wait_for(running)
        except BaseException:
            if not running.done():
                listener.error, self._highs = Stopped(), _Abandoned()
            raise

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._check(self._highs.setOptionValue(name, value))

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SubsolverError(
                "HiGHS rejected a subproblem. That happens when coefficients span more than about "
                "15 orders of magnitude: tighten very large bounds, or rescale the model."
            )

"""hybrid_dca and dc_bnb for ``pyomo.environ`` and the ``pyomo`` command."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self

from pyomo import opt
from pyomo.common.enums import ObjectiveSense, SolverAPIVersion
from pyomo.core.expr.symbol_map import SymbolMap

from pyomo_dc.plugins.interface import Solver, as_mapping

if TYPE_CHECKING:
    from pyomo_dc.plugins.session import Finished


class LegacySolver(Solver):
    """Written out, because Pyomo's own wrapper would call a local optimum optimal."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, name: str) -> bool:
        """Whether a model may have this feature, in the words of Pyomo's own solvers."""
        quadratic = "quadratic_objective", "quadratic_constraint"
        return name in ("linear", "integer", "sos1", "sos2", *quadratic)

    def set_options(self, given: Any) -> None:
        """Add to ``options``, from a dict or from text."""
        self.options.update(as_mapping(given))

    def config_block(self, init: bool = False) -> Any:
        """The settings of the ``pyomo solve`` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve ``model``: ``solve(model, tee=, timelimit=, load_solutions=, options={...})``.

        Every option may also be a keyword. ``results.history`` has the bounds over time.
        """
        finished, is_loaded = self._solve(model, {}, keywords)
        found, results = finished.verdict, opt.SolverResults()
        ended = opt.TerminationCondition[finished.status]
        solver, problem = results.solver.add(), results.problem.add()
        solver.name, solver.termination_condition = self.name, ended
        solver.status = opt.TerminationCondition.to_solver_status(ended)
        solver.message = solver.termination_message = found.message
        solver.wallclock_time = finished.seconds
        solver.statistics.branch_and_bound.number_of_bounded_subproblems = found.nodes
        problem.name, problem.sense = model.name, ObjectiveSense(finished.sense)
        problem.lower_bound, problem.upper_bound = finished.bounds
        problem.number_of_variables = len(finished.variables)
        problem.number_of_constraints = finished.constraints
        problem.number_of_objectives = 1
        results.history, results.conflict = finished.history, finished.conflict
        if found.values is not None:
            _attach_solution(results, finished, model, is_loaded)
        return results


def _attach_solution(results: Any, finished: Finished, model: Any, is_loaded: bool) -> None:
    """Put the point where Pyomo looks for it: on the model if loaded, else on the results."""
    solution = opt.Solution()
    solution.status = opt.SolutionStatus[finished.quality]
    solution.gap = finished.bounds[1] - finished.bounds[0]
    # By name if not loaded, so that the results pickle small and load into any copy.
    symbols = SymbolMap(id if is_loaded else attrgetter("name"))
    solution.variable = {symbols.getSymbol(v): {"Value": number} for v, number in finished.point}
    if finished.wanted and (duals := finished.duals()) is not None:
        for constraint, number in duals.dual.items() if "dual" in finished.wanted else ():
            solution.constraint[symbols.getSymbol(constraint)] = {"Dual": number}
        for variable, number in duals.rc.items() if "rc" in finished.wanted else ():
            entry = solution.variable.setdefault(symbols.getSymbol(variable), {})
            entry.update(Value=entry.get("Value", variable.value), Rc=number)
    if not is_loaded:
        solution._cuid = False
        results.solution.insert(solution)
        results._smap_id = None
    elif hasattr(model, "solutions"):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))


class HybridDCA(LegacySolver):
    """Fast and local."""

    name = "hybrid_dca"


class DCBranchAndBound(LegacySolver):
    """Global, with a proof."""

    name = "dc_bnb"

"""hybrid_dca and dc_bnb for ``pyomo.environ`` and the ``pyomo`` command."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

from pyomo import opt
from pyomo.common.enums import ObjectiveSense, SolverAPIVersion
from pyomo.core.base.PyomoModel import ModelSolution

from pyomo_dc.plugins.interface import Solver, as_mapping

if TYPE_CHECKING:
    from pyomo_dc.plugins.session import Finished

Entries = dict[int, tuple[Any, dict[str, float]]]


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
        if found.values is not None and not is_loaded:
            _attach_to_results(results, finished)
        elif found.values is not None and hasattr(model, "solutions"):
            _attach_to_model(model, finished)
        return results


def _entries(finished: Finished) -> tuple[Entries, Entries]:
    """What a Pyomo solution holds of each variable and each constraint, by its ``id``."""
    variables = {id(v): (v, {"Value": number}) for v, number in finished.point}
    constraints = {}
    if finished.wanted and (duals := finished.duals()) is not None:
        if "dual" in finished.wanted:
            constraints = {id(row): (row, {"Dual": number}) for row, number in duals.dual.items()}
        for v, number in duals.rc.items() if "rc" in finished.wanted else ():
            variables.setdefault(id(v), (v, {"Value": v.value}))[1]["Rc"] = number
    return variables, constraints


def _attach_to_results(results: Any, finished: Finished) -> None:
    """By name, so that the results pickle small and load into any copy of the model."""
    solution = opt.Solution()
    solution.status = opt.SolutionStatus[finished.quality]
    solution.gap = finished.bounds[1] - finished.bounds[0]
    solution.variable, solution.constraint = (
        {part.name: entry for part, entry in entries.values()} for entries in _entries(finished)
    )
    solution._cuid, results._smap_id = False, None
    results.solution.insert(solution)


def _attach_to_model(model: Any, finished: Finished) -> None:
    """What ``add_solution`` would make of it, without a symbol map and a walk over the model."""
    solution = ModelSolution()
    solution.status = opt.SolutionStatus[finished.quality]
    solution.gap = finished.bounds[1] - finished.bounds[0]
    solution._entry["variable"], solution._entry["constraint"] = _entries(finished)
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(solution)


class HybridDCA(LegacySolver):
    """Fast and local."""

    name = "hybrid_dca"


class DCBranchAndBound(LegacySolver):
    """Global, with a proof."""

    name = "dc_bnb"

"""hybrid_dca and dc_bnb for ``pyomo.contrib.solver``."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError

from pyomo_dc.plugins.interface import Solver

if TYPE_CHECKING:
    from pyomo_dc.plugins.session import Finished

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "locallyOptimal": TerminationCondition.convergenceCriteriaSatisfied,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "maxIterations": TerminationCondition.iterationLimit,
    "userInterrupt": TerminationCondition.interrupted,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "noSolution": TerminationCondition.locallyInfeasible,
}


class _Loader(SolutionLoader):
    def __init__(self, model: Any, finished: Finished) -> None:
        self._pyomo_model = model
        self._finished = finished

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(ComponentMap(self._finished.point), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if (duals := self._finished.duals()) is None:
            raise NoDualsError
        return dict(_chosen(duals.dual, cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if (duals := self._finished.duals()) is None:
            raise NoReducedCostsError
        return _chosen(duals.rc, vars_to_load)


def _chosen(values: Any, wanted: Sequence[Any] | None) -> Any:
    keys = values if wanted is None else wanted
    return ComponentMap((key, values[key]) for key in keys if key in values)


class ModernSolver(Solver, SolverBase):
    """Options may also be set on ``config``."""

    def __init__(self, **keywords: Any) -> None:
        from pyomo_dc.plugins.options import OPTIONS

        Solver.__init__(self, **keywords)
        self.config = BranchAndBoundConfig()
        raising = self.config.get("raise_exception_on_nonoptimal_result")
        raising.set_default_value(False)
        raising.reset()
        for key, option in OPTIONS[self.name].items():
            if key not in self.config:
                entry = ConfigValue(option.default, description=option.description)
                self.config.declare(key, entry)

    def available(self) -> Any:
        return Availability.FullLicense

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve ``model``. Every option may be a keyword."""
        started = datetime.datetime.now(datetime.UTC)
        entries = self.config._data.values()
        configured = {entry.name(): entry.value() for entry in entries if entry._userSet}
        configured["solver_options"] = self.config.solver_options.value()
        finished, _ = self._solve(model, configured, keywords)
        found, results = finished.verdict, Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.termination_condition = _CONDITIONS[finished.status]
        results.incumbent_objective, results.objective_bound = found.objective, found.bound
        results.solution_loader = NoSolutionSolutionLoader(model, found.message)
        if found.values is not None:
            results.solution_status = SolutionStatus[finished.quality]
            results.solution_loader = _Loader(model, finished)
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = finished.seconds
        extras = found.message, finished.history, finished.conflict
        for key, entry in zip(("message", "history", "conflict"), extras, strict=True):
            results.extra_info.add(key, ConfigValue(entry))
        return results


class HybridDCA(ModernSolver):
    """Fast and local."""

    name = "hybrid_dca"


class DCBranchAndBound(ModernSolver):
    """Global, with a proof."""

    name = "dc_bnb"

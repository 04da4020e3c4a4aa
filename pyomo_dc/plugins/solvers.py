"""hybrid_dca and dc_bnb, for both of Pyomo's solver interfaces."""

import datetime
import importlib.metadata
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pyomo import opt
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.enums import ObjectiveSense, SolverAPIVersion
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.expr.symbol_map import SymbolMap

from pyomo_dc.algorithms.request import Ending
from pyomo_dc.errors import OptionError
from pyomo_dc.plugins import options, session

_Ended = modern.TerminationCondition
_MODERN = {
    Ending.OPTIMAL: _Ended.convergenceCriteriaSatisfied,
    Ending.LOCAL: _Ended.convergenceCriteriaSatisfied,
    Ending.TIME: _Ended.maxTimeLimit,
    Ending.ITERATIONS: _Ended.iterationLimit,
    Ending.INTERRUPT: _Ended.interrupted,
    Ending.INFEASIBLE: _Ended.provenInfeasible,
    Ending.UNBOUNDED: _Ended.unbounded,
    Ending.NO_SOLUTION: _Ended.locallyInfeasible,
}
#: Keywords that Pyomo passes to any solver. They concern files, and we write none.
_IGNORED = (
    "solver_io",
    "keepfiles",
    "symbolic_solver_labels",
    "file_determinism",
    "report_timing",
    "working_dir",
    "timer",
)
_CALL = ("tee", "load_solutions", "raise_exception_on_nonoptimal_result")


def _as_mapping(given: Any) -> dict[str, Any]:
    """Options as a dict, from a dict, a Pyomo config or text like ``"seed=1 threads=2"``."""
    if isinstance(given, str):
        return dict(word.partition("=")[::2] for word in shlex.split(given))
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(f"options must be a dict, not a {type(given).__name__}.")
    return dict(given or {})


class _Solver:
    """What both interfaces share. Bad options are reported at ``solve``: the factory hides errors."""

    name: ClassVar[str]

    def _keep(self, keywords: Mapping[str, Any]) -> None:
        self.options = Bunch(**_flattened(keywords))

    def _solve(
        self, model: Any, defaults: Mapping[str, Any], keywords: Mapping[str, Any]
    ) -> tuple[session.Finished, dict[str, Any]]:
        sources = [dict(defaults), _as_mapping(self.options), _flattened(keywords)]
        call: dict[str, Any] = {"load_solutions": True}
        for source in sources:
            call |= {key: source.pop(key) for key in _CALL if key in source}
        request, time_limit = options.checked(self.name, *sources)
        finished = session.solve(self.name, model, request, time_limit, call.get("tee"))
        if call.get(_CALL[2]) and finished.verdict.ending is not Ending.OPTIMAL:
            raise NoOptimalSolutionError
        if call["load_solutions"]:
            finished.load()
        return finished, call

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        return tuple(map(int, importlib.metadata.version("pyomo_dc").split(".")[:3]))


def _flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key in ("solver_options", "options", "options_string"):
        flat |= _as_mapping(keywords.get(key))
    skipped = ("solver_options", "options", "options_string", *_IGNORED)
    return flat | {
        k: v for k, v in keywords.items() if k not in skipped and (v is not None or k not in flat)
    }


class _Loader(SolutionLoader):
    def __init__(self, model: Any, finished: session.Finished) -> None:
        self._pyomo_model = model
        self._values = ComponentMap(
            zip(finished.variables, finished.verdict.values or (), strict=True)
        )

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        wanted = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((v, self._values[v]) for v in wanted if v in self._values)


class ModernSolver(_Solver, SolverBase):
    """The interface of ``pyomo.contrib.solver``."""

    def __init__(self, **keywords: Any) -> None:
        SolverBase.__init__(self)
        self._keep(keywords)

    def available(self) -> Any:
        return Availability.FullLicense

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve ``model``. Every option may be a keyword."""
        started = datetime.datetime.now(datetime.UTC)
        configured = {
            entry.name(): entry.value() for entry in self.config._data.values() if entry._userSet
        }
        configured["solver_options"] = self.config.solver_options.value()
        finished, _ = self._solve(model, _flattened(configured), keywords)
        found, results = finished.verdict, modern.Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.termination_condition = _MODERN[found.ending]
        results.incumbent_objective, results.objective_bound = found.objective, found.bound
        results.solution_loader = NoSolutionSolutionLoader(model, found.message)
        if found.values is not None:
            is_optimal = found.ending is Ending.OPTIMAL
            results.solution_status = modern.SolutionStatus["optimal" if is_optimal else "feasible"]
            results.solution_loader = _Loader(model, finished)
        results.timing_info.start_timestamp, results.timing_info.wall_time = (
            started,
            finished.seconds,
        )
        for key, entry in (("message", found.message), ("history", finished.history)):
            results.extra_info.add(key, ConfigValue(entry))
        return results


class LegacySolver(_Solver):
    """The interface of ``pyomo.environ``. Pyomo's own wrapper would call a local optimum optimal."""

    def __init__(self, **keywords: Any) -> None:
        self._keep(keywords)

    def __enter__(self) -> "LegacySolver":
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

    def set_options(self, given: Any) -> None:
        """Add to ``options``, from a dict or from text."""
        self.options.update(_as_mapping(given))

    def config_block(self, init: bool = False) -> Any:
        """The settings of the ``pyomo solve`` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve ``model``: ``solve(model, tee=, timelimit=, load_solutions=, options={...})``.

        Every option may also be a keyword. ``results.history`` has the bounds over time.
        """
        finished, call = self._solve(model, {}, keywords)
        found, results = finished.verdict, opt.SolverResults()
        ended = opt.TerminationCondition[found.ending.value]
        results.solver.name, results.solver.termination_condition = self.name, ended
        results.solver.status = opt.TerminationCondition.to_solver_status(ended)
        results.solver.message = results.solver.termination_message = found.message
        results.solver.wallclock_time = finished.seconds
        results.solver.statistics.branch_and_bound.number_of_bounded_subproblems = found.nodes
        results.problem.name, results.problem.sense = model.name, ObjectiveSense(finished.sense)
        results.problem.lower_bound, results.problem.upper_bound = finished.bounds
        results.problem.number_of_variables = len(finished.variables)
        results.problem.number_of_constraints = finished.constraints
        results.problem.number_of_objectives = 1
        results.history = finished.history
        if found.values is not None:
            _attach_solution(results, finished, model if call["load_solutions"] else None)
        return results


def _attach_solution(results: Any, finished: session.Finished, loaded: Any) -> None:
    """Put the point where Pyomo looks for it: in the ``loaded`` model's list, or on the results."""
    solution, symbols, found = opt.Solution(), SymbolMap(), finished.verdict
    solution.status = opt.SolutionStatus[
        "optimal" if found.ending is Ending.OPTIMAL else "feasible"
    ]
    solution.gap = finished.bounds[1] - finished.bounds[0]
    for place, (variable, number) in enumerate(
        zip(finished.variables, found.values or (), strict=True)
    ):
        symbols.addSymbol(variable, f"x{place}")
        solution.variable[f"x{place}"] = {"Value": number}
    if loaded is None:
        results.solution.insert(solution)
        results._smap, results._smap_id = symbols, id(symbols)
    elif hasattr(loaded, "solutions"):
        loaded.solutions.clear(clear_symbol_maps=False)
        loaded.solutions.add_symbol_map(symbols)
        loaded.solutions.add_solution(solution, id(symbols))


def _config(name: str) -> Any:
    config = BranchAndBoundConfig()
    config.get("raise_exception_on_nonoptimal_result").set_default_value(False)
    config.get("raise_exception_on_nonoptimal_result").reset()
    for key, option in options.OPTIONS[name].items():
        if key not in config:
            config.declare(key, ConfigValue(option.default, description=option.description))
    return config


class HybridDCA(ModernSolver):
    """Fast and local."""

    CONFIG = _config("hybrid_dca")


class DCBranchAndBound(ModernSolver):
    """Global, with a proof."""

    CONFIG = _config("dc_bnb")


class LegacyHybridDCA(LegacySolver):
    """Fast and local."""

    name = "hybrid_dca"


class LegacyDCBranchAndBound(LegacySolver):
    """Global, with a proof."""

    name = "dc_bnb"


SolverFactory.register("hybrid_dca", doc="Fast local solver for VaR limits and D.C. programs")(
    HybridDCA, LegacyHybridDCA
)
SolverFactory.register("dc_bnb", doc="Global solver for VaR limits and D.C. programs")(
    DCBranchAndBound, LegacyDCBranchAndBound
)

"""What both of Pyomo's solver interfaces share: options from every place, and the call itself."""

from __future__ import annotations

import importlib.metadata
import shlex
import time
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_dc.errors import OptionError

if TYPE_CHECKING:
    from pyomo_dc.plugins.session import Finished

#: Keywords that Pyomo's tools pass to any solver. They concern an executable and the files that
#: go to and from it, and we have none.
_IGNORED = frozenset(
    "allow_quadratic_constraint allow_quadratic_objective available column_order "  # noqa: SIM905
    "default_variable_value executable export_defined_variables export_nonlinear_variables "
    "file_determinism force_objective_constant include_all_variable_bounds io_options keepfiles "
    "labeler linear_presolve output_fixed_variable_bounds report_timing row_order save_results "
    "scale_model select show_section_timing skip_trivial_constraints solnfile solver_io "
    "symbolic_solver_labels timer validate working_dir writer_config".split()
)
_NESTED = ("solver_options", "options", "options_string")
_FLAGS = ("load_solutions", "raise_exception_on_nonoptimal_result", "use_signal_handling")


class Solver:
    """Bad options are reported at ``solve``, because Pyomo's factory hides errors."""

    name: ClassVar[str]

    def __init__(self, **keywords: Any) -> None:
        self.options = Bunch(**flattened(keywords))

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        return _version()

    def _solve(
        self, model: Any, config: Mapping[str, Any], keywords: Mapping[str, Any]
    ) -> tuple[Finished, bool]:
        """The result, and whether its point was loaded."""
        called = time.monotonic()
        from pyomo_dc.plugins import options, session

        sources = [as_mapping(self.options), flattened(config), flattened(keywords)]
        given = [(key, source.pop(key, None)) for source in sources for key in session.Call._fields]
        call = session.Call(**{key: value for key, value in given if value is not None})
        for key in _FLAGS:
            if (flag := getattr(call, key)) not in (True, False):
                raise OptionError(f"{self.name}: {key} must be True or False, not {flag!r}.")
        request, time_limit = options.checked(self.name, *sources)
        # A first call loads the package, which may use up half of its time but no more.
        time_limit -= min(time.monotonic() - called, time_limit / 2)
        finished = session.solve(self.name, model, request, time_limit, call)
        if call.raise_exception_on_nonoptimal_result and finished.status != "optimal":
            raise NoOptimalSolutionError
        if call.load_solutions:
            finished.load()
        return finished, call.load_solutions


@cache
def _version() -> tuple[int, ...]:
    return tuple(map(int, importlib.metadata.version("pyomo_dc").split(".")[:3]))


def as_mapping(given: Any) -> dict[str, Any]:
    """Options as a dict, from a dict, a Pyomo config or text like ``"seed=1 threads=2"``."""
    if isinstance(given, str):
        return dict(word.partition("=")[::2] for word in shlex.split(given))
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(f"options must be a dict, not a {type(given).__name__}.")
    return dict(given or {})


def flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords and the options nested in them, in one dict. A keyword wins."""
    flat: dict[str, Any] = {}
    for key in _NESTED:
        flat |= as_mapping(keywords.get(key))
    for key, value in keywords.items():
        if key not in _NESTED and key not in _IGNORED and (value is not None or key not in flat):
            flat[key] = value
    return flat

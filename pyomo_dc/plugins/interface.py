"""What both of Pyomo's solver interfaces share: options from every place, and the call itself."""

from __future__ import annotations

import importlib.metadata
import shlex
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_dc.errors import OptionError

if TYPE_CHECKING:
    from pyomo_dc.plugins.session import Finished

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
_NESTED = ("solver_options", "options", "options_string")
_FLAGS = {"load_solutions": True, "raise_exception_on_nonoptimal_result": False}


class Solver:
    """Bad options are reported at ``solve``, because Pyomo's factory hides errors."""

    name: ClassVar[str]

    def __init__(self, **keywords: Any) -> None:
        self.options = Bunch(**flattened(keywords))

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        return tuple(map(int, importlib.metadata.version("pyomo_dc").split(".")[:3]))

    def _solve(
        self, model: Any, config: Mapping[str, Any], keywords: Mapping[str, Any]
    ) -> tuple[Finished, bool]:
        """The result, and whether its point was loaded."""
        called = time.monotonic()
        from pyomo_dc.plugins import options, session

        sources = [as_mapping(self.options), flattened(config), flattened(keywords)]
        call: dict[str, Any] = {"tee": False, **_FLAGS}
        for source in sources:
            given = {key: source.pop(key, None) for key in call}
            call |= {key: value for key, value in given.items() if value is not None}
        for key in _FLAGS:
            if call[key] not in (True, False):
                raise OptionError(f"{self.name}: {key} must be True or False, not {call[key]!r}.")
        request, time_limit = options.checked(self.name, *sources)
        # A first call loads the package, which may use up half of its time but no more.
        time_limit -= min(time.monotonic() - called, time_limit / 2)
        finished = session.solve(self.name, model, request, time_limit, call["tee"])
        if call["raise_exception_on_nonoptimal_result"] and finished.status != "optimal":
            raise NoOptimalSolutionError
        if call["load_solutions"]:
            finished.load()
        return finished, call["load_solutions"]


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
        if key in ("logfile", "solnfile", "suffixes") and not value:
            continue
        if key not in _NESTED + _IGNORED and (value is not None or key not in flat):
            flat[key] = value
    return flat

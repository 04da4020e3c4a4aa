"""Calling a Pyomo solver: one at a time, within the clock, and leaving its settings alone."""

import logging
import math
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt.solver import SystemCallSolver

from pyomo_dc.errors import SubsolverError
from pyomo_dc.subsolvers.clock import POLL, Clock, in_background
from pyomo_dc.subsolvers.forking import ProcessLock

# Pyomo's temporary files and its capture of output belong to the whole process.
_LOCK = ProcessLock()
_GRACE = 0.3  # seconds in which a solver that is out of time may still answer
_GAPS = ("rel_gap", "mip_gap")  # in the configurations of Pyomo's newer interfaces
_TIME_LIMITS = ("time_limit", "timelimit")
_CANCELS = ("cancelSolve", "terminate", "interruptSolve")  # of HiGHS, Gurobi and SCIP


class PyomoSolver:
    """The Pyomo solver that a name or an instance stands for."""

    def __init__(self, choice: Any) -> None:
        self.name = str(getattr(choice, "name", choice))
        self._choice, self._complaints = choice, set[str]()
        with _LOCK.lock, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            is_usable = False
            with suppress(Exception):
                self._solver = _made(choice)
                is_usable = hasattr(self._solver, "solve") and _is_available(self._solver)
        if not is_usable:
            raise SubsolverError(
                f"The subsolver {self.name!r} is not available. Install it, or choose "
                "subsolver='highs' or 'glpk', which come with pyomo_dc."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return PyomoSolver, (self._choice,)

    def solve(self, model: Any, clock: Clock, rel_gap: float) -> Any:
        """The results, not loaded. Raises what the solver raises, and `Stopped` if it stalls."""
        solver = self._solver
        with clock.holding(_LOCK.lock), _configured(solver, rel_gap):
            limit = _time_limit(solver, clock.remaining())
            call = partial(solver.solve, model, load_solutions=False, **limit)
            answer = in_background(call, daemon=True)
            patience = clock.with_grace(_GRACE)
            while not wait([answer], timeout=POLL).done:
                if clock.remaining() <= 0:
                    _cancel(solver)
                if not _is_pyomos(solver):
                    patience.check()
            return answer.result()

    def complain(self, fault: str) -> None:
        """Log a fault, once."""
        if fault not in self._complaints and len(self._complaints) < 5:
            self._complaints.add(fault)
            logging.getLogger("pyomo_dc").warning(
                "The subsolver %r %s. That answer is not used; subsolver='highs' may do better.",
                self.name,
                fault,
            )


def _made(choice: Any) -> Any:
    if isinstance(choice, SolverBase) and not isinstance(choice, LegacySolverWrapper):
        return pyo.SolverFactory(choice.name, options=choice.config.solver_options.value())
    return pyo.SolverFactory(choice) if isinstance(choice, str) else choice


def _is_available(solver: Any) -> bool:
    return not hasattr(solver, "available") or bool(solver.available(exception_flag=False))


def _time_limit(solver: Any, seconds: float) -> dict[str, float]:
    if seconds == math.inf:
        return {}
    if _is_pyomos(solver) and not isinstance(solver, SystemCallSolver):
        return {"timelimit": seconds + 1e-3}
    return {"timelimit": max(math.floor(seconds + _GRACE), 1)}  # glpsol takes only whole seconds


def _is_pyomos(solver: Any) -> bool:
    """These are never left running: they hold the process's output, or its temporary files."""
    return type(solver).__module__.startswith("pyomo.")


@contextmanager
def _configured(solver: Any, rel_gap: float) -> Iterator[None]:
    """Ask for our gap unless the user has set one. Afterwards the solver is as it was."""
    config = getattr(solver, "config", None)
    before = {name: getattr(config, name) for name in _GAPS + _TIME_LIMITS if hasattr(config, name)}
    try:
        for name in _GAPS:
            if before.get(name, 0.0) is None:
                setattr(config, name, rel_gap)
        yield
    finally:
        for name, value in before.items():
            setattr(config, name, value)
        if before:
            solver.config = config  # some replace it by a copy with the call's keywords


def _cancel(solver: Any) -> None:
    for name in _CANCELS:
        with suppress(Exception):
            getattr(solver._solver_model, name)()

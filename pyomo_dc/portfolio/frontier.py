"""Sweeping a mutable Param of any model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.param import ParamData

from pyomo_dc import measures
from pyomo_dc.errors import InputError, OptionError
from pyomo_dc.plugins import options as solver_options
from pyomo_dc.plugins.interface import Solver, as_mapping, flattened
from pyomo_dc.plugins.session import interruptible
from pyomo_dc.portfolio.sweep import Sweep
from pyomo_dc.subsolvers import Clock, Stopped


def frontier(
    model: Any,
    parameter: Any,
    values: Iterable[float],
    solver: Any = "hybrid_dca",
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve ``model`` at each value of a mutable Param. The model is left as it was.

    Each level starts from its neighbour's point, and a point that is also feasible and better at
    another level is carried there, so a looser limit never shows a worse value.

    Parameters
    ----------
    model : Pyomo model
    parameter : mutable scalar Param, or one entry of an indexed one
    values : numbers
    solver : "hybrid_dca" or "dc_bnb", by name or as made by ``SolverFactory``
    executor : concurrent.futures.Executor, optional
        Solves levels side by side, as does ``threads=``.
    **options
        The solver's options. ``time_limit`` holds for each level.

    Returns
    -------
    DataFrame
        Indexed by the values, with ``objective``, ``bound``, ``status``, ``seconds`` and a column
        for each variable. A level without a point has NaN there. After Ctrl-C, unfinished levels
        have the status ``"userInterrupt"``.
    """
    defaults: dict[str, Any] = {}
    if isinstance(solver, Solver):
        solver, defaults = solver.name, as_mapping(solver.options)
    if solver not in solver_options.SOLVERS:
        raise OptionError(f"frontier: solver must be 'hybrid_dca' or 'dc_bnb', not {solver!r}.")
    sources = defaults, flattened(options), {"executor": executor}
    request, time_limit = solver_options.checked(solver, *sources)
    levels = _checked_levels(model, parameter, values)
    clock = Clock()
    with _restoring(parameter), interruptible(clock):
        sweep = Sweep(model, parameter, sorted(set(levels)), request)
        with suppress(Stopped, KeyboardInterrupt):
            sweep.solve(time_limit, clock)
        sweep.carry_points()
        return sweep.table(levels)


def _checked_levels(model: Any, parameter: Any, values: Iterable[float]) -> list[float]:
    if not isinstance(parameter, ParamData) or not parameter.parent_component().mutable:
        raise InputError(
            "frontier: the parameter must be one mutable Param, such as "
            "m.level = Param(initialize=-0.01, mutable=True), or one entry of an indexed one."
        )
    if parameter.model() is not getattr(model, "model", lambda: None)():
        raise InputError(f"frontier: {parameter.name} belongs to another model. Pass this one's.")
    listed = list(values) if np.iterable(values) else [values]
    levels = measures.checked_array(listed, "frontier", "the values")
    if levels.ndim != 1 or not levels.size:
        raise InputError("frontier: the values must be a list of at least one number.")
    return levels.tolist()


@contextmanager
def _restoring(parameter: Any) -> Iterator[None]:
    before = parameter._value
    try:
        yield
    finally:
        parameter._value = before

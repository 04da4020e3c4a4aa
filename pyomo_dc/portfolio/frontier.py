"""Sweeping a mutable Param of any model."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.param import ParamData
from tqdm.auto import tqdm

from pyomo_dc import measures
from pyomo_dc.algorithms import entry
from pyomo_dc.algorithms.parallel import Pool
from pyomo_dc.algorithms.request import Answer, Ending, Request
from pyomo_dc.algorithms.run import Settings
from pyomo_dc.errors import InputError, OptionError
from pyomo_dc.plugins import options as solver_options
from pyomo_dc.plugins.session import interruptible, naming
from pyomo_dc.plugins.verdict import Verdict, verdict
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.subsolvers import Clock, Stopped
from pyomo_dc.translate.model import Translation, Translator


def frontier(
    model: Any,
    parameter: Any,
    values: Iterable[float],
    solver: str = "hybrid_dca",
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
    solver : "hybrid_dca" or "dc_bnb"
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
    if solver not in solver_options.SOLVERS:
        raise OptionError(f"frontier: solver must be 'hybrid_dca' or 'dc_bnb', not {solver!r}.")
    nested = options.pop("options", None) or {}
    request, time_limit = solver_options.checked(solver, nested, options, {"executor": executor})
    levels = _checked_levels(model, parameter, values)
    clock = Clock()
    with _restoring(parameter), interruptible(clock):
        sweep = _Sweep(model, parameter, sorted(set(levels)), request)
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
    levels = measures.checked_array(
        list(np.atleast_1d(values) if np.isscalar(values) else values), "frontier", "the values"
    )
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


def _solve_level(
    problem: Problem, request: Request, clock: Clock, time_limit: float, starts: list[Floats]
) -> tuple[Answer, float]:
    """What a worker runs. Its clock starts when it does, and hears of an interrupt from ``clock``."""
    started = time.monotonic()
    answer = entry.solve(problem, request, _LevelClock(time_limit, clock), starts)
    return answer, time.monotonic() - started


class _LevelClock(Clock):
    def __init__(self, limit: float, sweep: Clock) -> None:
        super().__init__(limit)
        self._sweep = sweep

    def remaining(self) -> float:
        self.interrupted = self.interrupted or self._sweep.interrupted
        return super().remaining()


class _Sweep:
    """The distinct levels in increasing order, and what is known of each."""

    def __init__(self, model: Any, parameter: Any, levels: list[float], request: Request) -> None:
        self._parameter, self._levels, self._request = parameter, levels, request
        self._translator = Translator(model, varying=parameter)
        if not self._translator.is_varying:
            raise InputError(
                f"frontier: no active constraint, objective or bound uses {parameter.name}. "
                "Pass the Param itself to the block, not its value."
            )
        self._translations: dict[int, Translation] = {}
        self._answers: dict[int, Answer] = {}
        self._verdicts: dict[int, Verdict] = {}
        self._seconds: dict[int, float] = {}

    def _at(self, place: int) -> Translation:
        """The translation of a level, with the Param set to it."""
        self._parameter.set_value(self._levels[place])
        if place not in self._translations:
            self._translations[place] = self._translator.translation()
        return self._translations[place]

    def solve(self, time_limit: float, clock: Clock) -> None:
        """Keep every worker busy with a level. Level ``i`` of ``w`` workers starts from ``i - w``."""
        request, waiting = self._request, list(range(len(self._levels)))
        alone = replace(request, executor=None, threads=1)
        spread = Settings(threads=request.threads, executor=request.executor)
        bar = tqdm(total=len(waiting), desc="frontier", unit="level", leave=False, disable=None)
        with Pool[tuple[Answer, float]](spread, clock) as pool, bar:
            while waiting or len(pool):
                while waiting and len(pool) < pool.capacity:
                    place = waiting.pop(0)
                    parts = self._at(place).problem, alone, clock, time_limit, self._starts(place)
                    pool.submit(place, _solve_level, *parts)
                with naming(self._translations[0]):
                    place, (answer, self._seconds[place]) = pool.collect()
                self._record(place, answer)
                bar.update()
                if answer.ending is Ending.INTERRUPT:
                    break

    def _starts(self, place: int) -> list[Floats]:
        solved = [other for other, found in self._verdicts.items() if found.values is not None]
        if solved:
            return [self._moved(min(solved, key=lambda other: abs(other - place)), place)]
        start = self._at(place).present_point() if self._request.tuning["warmstart"] else None
        return [] if start is None else [start]

    def _moved(self, source: int, target: int) -> Floats:
        """One level's point in the columns of another."""
        old, new = self._translations[source], self._translations[target]
        values = dict(zip(map(id, old.variables), self._verdicts[source].values or (), strict=True))
        x = np.zeros(new.problem.width)
        x[new.columns] = [values.get(id(variable), 0.0) for variable in new.variables]
        return x

    def _record(self, place: int, answer: Answer) -> None:
        self._answers[place] = answer
        self._verdicts[place] = verdict(self._at(place), answer, self._request)

    def carry_points(self) -> None:
        """Pass each point on to the next level, up and then down, where it is feasible and better."""
        places = sorted(self._verdicts)
        for order in (places, places[::-1]):
            source = None
            for place in order:
                if source is not None:
                    self._offer(source, place)
                source = place if self._verdicts[place].values is not None else source

    def _offer(self, source: int, place: int) -> None:
        problem, answer = self._translations[place].problem, self._answers[place]
        x = problem.completed(self._moved(source, place))
        activity, sizes = problem.matrix @ x, abs(problem.matrix) @ np.abs(x)
        excess = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        is_feasible = (excess <= 1e-8 * sizes).all() and (
            (problem.lower <= x) & (x <= problem.upper)
        ).all()
        known = self._verdicts[place]
        to_beat = (
            math.inf
            if known.objective is None
            else self._translations[place].sense * known.objective
        )
        if is_feasible and problem.value(x) < to_beat and answer.sizes is not None:
            ending = Ending.LOCAL if answer.ending is Ending.NO_SOLUTION else answer.ending
            if ending is not Ending.INFEASIBLE:
                better = replace(answer, ending=ending, x=x, value=problem.value(x))
                found = verdict(self._at(place), better, self._request)
                if found.values is not None:
                    self._answers[place], self._verdicts[place] = better, found

    def table(self, levels: list[float]) -> pd.DataFrame:
        """A row for each of the user's values, in the user's order."""
        rows, names = {}, {id(v): v.name for v in self._at(0).variables}
        for place, level in enumerate(self._levels):
            row: dict[str, Any] = {"objective": math.nan, "bound": math.nan}
            rows[level] = row | {"status": Ending.INTERRUPT.value, "seconds": 0.0}
            if place in self._verdicts:
                found, variables = self._verdicts[place], self._translations[place].variables
                rows[level] |= {
                    "objective": math.nan if found.objective is None else found.objective,
                    "bound": math.nan if found.ending is Ending.INFEASIBLE else found.bound,
                    "status": found.ending.value,
                    "seconds": self._seconds[place],
                }
                pairs = zip(variables, found.values or (), strict=False)
                rows[level] |= {_column(names.get(id(v)) or v.name): x for v, x in pairs}
        columns = [*_FIXED, *map(_column, names.values())]
        index = pd.Index(levels, name=self._parameter.name)
        return pd.DataFrame([rows[level] for level in levels], index=index, columns=columns)


_FIXED = ("objective", "bound", "status", "seconds")


def _column(name: str) -> str:
    return f"{name} (variable)" if name in _FIXED else name

"""Solving a model at many levels of one Param, each with the help of its neighbours."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from pyomo_dc.errors import InputError
from pyomo_dc.methods.parallel import Pool
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Settings
from pyomo_dc.plugins.session import naming
from pyomo_dc.plugins.verdict import Verdict, verdict
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.solving import course
from pyomo_dc.subsolvers import Clock
from pyomo_dc.translate.model import Translation, Translator


def _solve_level(
    problem: Problem, request: Request, clock: Clock, time_limit: float, starts: list[Floats]
) -> tuple[Answer, float]:
    """What a worker runs. Its time starts now; ``clock`` tells it of an interrupt."""
    started = time.monotonic()
    answer = course.solve(problem, request, _LevelClock(time_limit, clock), starts)
    return answer, time.monotonic() - started


class _LevelClock(Clock):
    def __init__(self, limit: float, sweep: Clock) -> None:
        super().__init__(limit)
        self._sweep = sweep

    def remaining(self) -> float:
        self.interrupted = self.interrupted or self._sweep.interrupted
        return super().remaining()


class Sweep:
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
        for place in (0, len(levels) - 1):  # a value outside its domain fails before any solve
            self._at(place)

    def _at(self, place: int) -> Translation:
        """The translation of a level, with the Param set to it."""
        self._parameter.set_value(self._levels[place])
        if place not in self._translations:
            self._translations[place] = self._translator.translation()
        return self._translations[place]

    def solve(self, time_limit: float, clock: Clock) -> None:
        """Keep every worker busy with a level, which starts from the nearest one solved."""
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
                clock.interrupted |= answer.ending is Ending.INTERRUPT
                if clock.interrupted:  # start no more, but collect what is about to finish
                    waiting.clear()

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
        """Pass each point to the next level, up and then down, where it is feasible and better."""
        places = sorted(self._verdicts)
        for order in (places, places[::-1]):
            source = None
            for place in order:
                if source is not None:
                    self._offer(source, place)
                source = place if self._verdicts[place].values is not None else source

    def _offer(self, source: int, place: int) -> None:
        translation, answer = self._translations[place], self._answers[place]
        if answer.sizes is None or answer.ending is Ending.INFEASIBLE:
            return
        problem, known = translation.problem, self._verdicts[place].objective
        x = problem.completed(self._moved(source, place))
        to_beat = math.inf if known is None else translation.sense * known
        if problem.value(x) < to_beat and self._fits(x, source, place):
            ending = Ending.LOCAL if answer.ending is Ending.NO_SOLUTION else answer.ending
            better = replace(answer, ending=ending, x=x, value=problem.value(x))
            found = verdict(self._at(place), better, self._request)
            if found.values is not None:
                self._answers[place], self._verdicts[place] = better, found

    def _fits(self, x: Floats, source: int, place: int) -> bool:
        """Whether a point misses no row or bound by more than at the level that it came from."""
        old, new = (self._translations[level].problem for level in (source, place))
        before = old.completed(self._moved(source, source))
        if not (new.row_excess(x) <= np.maximum(old.row_excess(before), 0.0)).all():
            return False
        room = max((old.lower - before).max(), (before - old.upper).max(), 0.0)
        return bool(((new.lower - room <= x) & (x <= new.upper + room)).all())

    def table(self, levels: list[float]) -> pd.DataFrame:
        """A row for each of the user's values, in the user's order."""
        translations = [self._at(0), *self._translations.values()]
        distinct = {id(v): v for translation in translations for v in translation.variables}
        rows, names = {}, {key: _column(v.name) for key, v in distinct.items()}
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
                rows[level] |= {names[id(v)]: x for v, x in pairs}
        columns = [*_FIXED, *names.values()]
        index = pd.Index(levels, name=self._parameter.name)
        return pd.DataFrame([rows[level] for level in levels], index=index, columns=columns)


_FIXED = ("objective", "bound", "status", "seconds")


def _column(name: str) -> str:
    return f"{name} (variable)" if name in _FIXED else name

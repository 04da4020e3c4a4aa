"""The method "auto": several starts, each a descent and then a walk, until they agree.

A start depends only on the seed and its number, so starts can run anywhere and in any order.
Effort is capped by a count of work and not by the clock, so that a seed repeats its answer.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.local.descent import COARSE, Descent, Failed, State
from pyomo_dc.methods.local.starts import first_state
from pyomo_dc.methods.local.walk import Walk, ruggedness
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Stopped

WORK = 4.5e6  # in all; see `ConvexProgram.work`
_LEAST_WORK = 5e4
_AGREEING = 3
_SHARE = 0.06  # of the work, for one start: many short walks beat a few long ones
_MOST_STARTS = 32
_MANY = 30  # given-up scenarios, from which each start takes more steps
_LARGE_TREE = 100  # scenarios
_PENALTIES = (10.0, 1.0, 100.0)  # a low one lets a start cross infeasible ground, a high one not


class _Result(NamedTuple):
    merit: float = math.inf
    work: float = 0.0
    difficulty: float = 0.0  # the least work that a landscape like this one deserves
    points: tuple[Floats, ...] = ()
    is_unbounded: bool = False


def solve(run: Run, relaxed: Floats, effort: float) -> None:
    """Search from the user's points, from the relaxation's optimum, and from starts of our own."""
    problem, settings = run.problem, run.settings
    search = _Search(run, relaxed, effort)
    results: list[_Result] = []
    with Pool[_Result](settings, run.clock) as pool:
        is_spread = settings.executor is not None or settings.threads > 1
        while not search.is_done(results):
            if is_spread and search.has_many_starts:
                copy = replace(run, settings=for_worker(settings), report=_silent)
                numbers = range(len(results), len(results) + min(pool.capacity, 4))
                tasks = [(replace(copy), relaxed, effort, number) for number in numbers]
                results += [_merged(run, result) for _, result in pool.map(_run_start, tasks)]
                run.clock.check()
            else:
                results.append(search.start(len(results)))
    if problem.hypographs and run.point is not None and not run.is_closed:
        descent = Descent(run, _penalty(run, 0))
        with suppress(Failed):
            descent.until_feasible(descent.from_point(run.point))
        run.exhausted = not descent.has_converged


def _penalty(run: Run, number: int) -> float:
    return max(float(np.abs(run.problem.cost).max()), 1.0) * _PENALTIES[number % len(_PENALTIES)]


def _difficulty(state: State) -> float:
    given_up = sum(int(chosen.sum()) for chosen in state.given_up)
    return 8 * ruggedness(state) ** 3 * max(given_up / _MANY, 1.0)


def _silent(progress: object) -> None:
    pass


def _run_start(run: Run, relaxed: Floats, effort: float, number: int) -> _Result:
    """What a worker runs, on its own copy of the run."""
    result = _Result()
    try:
        result = _Search(run, relaxed, effort).start(number)
    except Unbounded:
        return _Result(is_unbounded=True)
    except Stopped:
        pass
    return result._replace(points=tuple(x for x in (run.point, run.nearest) if x is not None))


def _merged(run: Run, result: _Result) -> _Result:
    if result.is_unbounded:
        raise Unbounded
    for x in result.points:
        run.offer(x)
    return result._replace(points=())


class _Search:
    """The starts that run in one place. Without tangents they share one warm descent."""

    def __init__(self, run: Run, relaxed: Floats, effort: float) -> None:
        self._run, self._relaxed, self._effort = run, relaxed, effort
        self._is_smooth = bool(run.problem.hypographs)
        self._descent: Descent | None = None
        self._work = effort * WORK
        self._work_of_one = _SHARE * self._work
        trees = [limit for limit in run.problem.chances if limit.margins.is_sparse]
        if sum(len(limit.weights) for limit in trees) > _LARGE_TREE:
            # With recourse, gains in one part of the tree add to those in another: one long walk.
            self._work = self._work_of_one = self._work / 2

    @property
    def has_many_starts(self) -> bool:
        return self._work_of_one < self._work

    def is_done(self, results: list[_Result]) -> bool:
        if self._run.is_closed or len(results) >= _MOST_STARTS:
            return True
        work = sum(result.work for result in results)
        if work >= self._work:
            return True
        best = min(results, default=_Result()).merit
        tolerance = 100 * COARSE if self._is_smooth else 1e-7
        agreeing = sum(r.merit - best <= tolerance * max(abs(best), 1e-2) for r in results)
        if self._is_smooth:
            return (
                agreeing >= _AGREEING
                and len(results) >= 8 * self._effort
                and self._run.point is not None
            )
        # A strong local optimum may draw several starts, so a rugged landscape gets more work.
        least = max(_LEAST_WORK, min(results, default=_Result()).difficulty)
        return work >= self._effort * least and agreeing >= max(_AGREEING * self._effort, 1)

    def start(self, number: int) -> _Result:
        run, random = self._run, np.random.default_rng([self._run.settings.seed, number])
        if self._is_smooth:
            self._descent = Descent(run, _penalty(run, number))
            self._descent.precision = COARSE
        descent = self._descent = self._descent or Descent(run)
        before, walk = descent.work, Walk(descent, random)
        try:
            state = first_state(descent, walk, self._relaxed, number, random)
            if run.problem.chances:
                share = 1 if descent.restriction.program.abilities.warm_start else 0.3
                state = walk.search(state, self._effort * share, before + share * self._work_of_one)
            state = descent.until_feasible(state)
        except Failed:
            return _Result(work=descent.work - before)
        return _Result(state.merit, descent.work - before, _difficulty(state))

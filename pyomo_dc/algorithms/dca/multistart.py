"""The method "auto": several starts, each a descent and then a walk, until they agree.

A start depends only on the seed and its number, so starts can run anywhere and in any order.
Effort is capped by a count of work and not by the clock, so that a seed repeats its answer.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.algorithms.dca.descent import COARSE, Descent, Failed, State
from pyomo_dc.algorithms.dca.integers import IntegerDescent
from pyomo_dc.algorithms.dca.walk import Walk, ruggedness
from pyomo_dc.algorithms.parallel import Pool, for_worker
from pyomo_dc.algorithms.run import Run, Unbounded
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Stopped

WORK = 5e6  # in all; see `ConvexProgram.work`
_LEAST_WORK = 4e4
_AGREEING = 3
_SHARE = 0.06  # of the work, for one start: many short walks beat a few long ones
_MOST_STARTS = 32
_LARGE_TREE = 100  # scenarios
_PENALTIES = (10.0, 1.0, 100.0)  # a low one lets a start cross infeasible ground, a high one not


class _Result(NamedTuple):
    merit: float = math.inf
    work: float = 0.0
    ruggedness: float = 0.0
    points: tuple[Floats, ...] = ()
    is_unbounded: bool = False


def solve(run: Run, relaxed: Floats, effort: float) -> None:
    """Search from the user's points, from the relaxation's optimum, and from starts of our own."""
    problem, settings = run.problem, run.settings
    if problem.integer.any():
        _solve_with_integers(run, relaxed, effort)
        return
    search = _Search(run, relaxed, effort)
    results: list[_Result] = []
    with Pool[_Result](settings, run.clock) as pool:
        is_spread = settings.executor is not None or settings.threads > 1
        while not search.is_done(results):
            if is_spread and search.has_many_starts:
                copy = replace(run, settings=for_worker(settings), report=_silent)
                numbers = range(len(results), len(results) + min(pool.capacity, 4))
                tasks = [(replace(copy), relaxed, effort, number) for number in numbers]
                results += [
                    _merged(run, r)
                    for _, r in sorted(pool.map(_run_start, tasks), key=lambda r: r[0])
                ]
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
        if (
            any(sparse.issparse(limit.margins.matrix) for limit in run.problem.chances)
            and sum(len(limit.weights) for limit in run.problem.chances) > _LARGE_TREE
        ):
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
        least = max(_LEAST_WORK, 8 * min(results, default=_Result()).ruggedness ** 3)
        return work >= self._effort * least and agreeing >= max(_AGREEING * self._effort, 1)

    def start(self, number: int) -> _Result:
        run, random = self._run, np.random.default_rng([self._run.settings.seed, number])
        if self._is_smooth:
            self._descent = Descent(run, _penalty(run, number))
            self._descent.precision = COARSE
        descent = self._descent = self._descent or Descent(run)
        before, walk = descent.work, Walk(descent, random)
        try:
            state = self._first_state(descent, walk, number, random)
            if run.problem.chances:
                share = 1 if descent.restriction.program.abilities.warm_start else 0.3
                state = walk.search(state, self._effort * share, before + share * self._work_of_one)
            state = descent.until_feasible(state)
        except Failed:
            return _Result(work=descent.work - before)
        return _Result(state.merit, descent.work - before, ruggedness(state))

    def _first_state(
        self, descent: Descent, walk: Walk, number: int, random: np.random.Generator
    ) -> State:
        points = [*self._run.starts, self._relaxed]
        if self._is_smooth:
            x = points[number] if number < len(points) else _random_point(self._run, random)
            return walk.filled(descent.until_feasible(descent.from_point(x)), is_greedy=True)
        if number % 4 == 2:
            return walk.gradually(is_greedy=False)
        if number % 4 == 3:
            return walk.from_sample()
        if number:
            x = _scattered(self._run, self._relaxed, random)
            return walk.filled(descent.from_point(x), is_greedy=False)
        states = [walk.filled(descent.from_point(x), is_greedy=True) for x in points]
        return min([*states, walk.gradually(is_greedy=True)], key=lambda state: state.merit)


def _scattered(run: Run, like: Floats, random: np.random.Generator) -> Floats:
    """A point as large as ``like``, on a few random columns. It serves only to rank scenarios."""
    problem, x = run.problem, like.copy()
    for limit in problem.chances:
        columns = (limit.margins if limit.guide is None else limit.guide).columns
        shares = random.dirichlet(np.full(len(columns), 0.2)) * np.abs(like[columns]).sum()
        x[columns] = np.where(problem.upper[columns] > 0, shares, -shares)
    return x


def _random_point(run: Run, random: np.random.Generator) -> Floats:
    """Uniform in the bounds, which are cut to a few sizes around the origin where they are wide."""
    problem = run.problem
    anchor = np.clip(0.0, problem.lower, problem.upper)
    return random.uniform(
        np.maximum(problem.lower, anchor - 4), np.minimum(problem.upper, anchor + 4)
    )


def _solve_with_integers(run: Run, relaxed: Floats, effort: float) -> None:
    """Search without the integers; then alternate between choosing them and walking with them fixed."""
    problem = run.problem
    continuous = replace(problem, integer=np.zeros_like(problem.integer))
    free = Run(continuous, run.settings, run.clock, starts=run.starts, bound=run.bound)
    descent, random = IntegerDescent(run), np.random.default_rng(run.settings.seed)
    with suppress(Failed):
        states = [descent.from_point(x) for x in run.starts]
        with suppress(Unbounded):  # without the integers, which proves nothing
            solve(free, relaxed, effort / 2)
        points = [x for x in (free.point, free.nearest) if x is not None][:1] + [relaxed]
        points += [_random_point(run, random) for _ in range(3 * bool(problem.hypographs))]
        states += [descent.from_point(x) for x in points]
        state = descent.until_feasible(min(states, key=lambda state: state.merit))
        while problem.chances and descent.work < effort * WORK / 2 and not run.is_closed:
            start = state
            state = Walk(descent, random).search(
                state, effort / 4, descent.work + effort * WORK / 6
            )
            fixed = Descent(run, descent.restriction.penalty)
            with fixed.restriction.program.continuous(fixed_at=state.x):
                found = Walk(fixed, random).search(fixed.from_point(state.x), effort / 2, WORK / 12)
            state = min(state, descent.from_point(found.x), key=lambda state: state.merit)
            if not state.beats(start):
                break

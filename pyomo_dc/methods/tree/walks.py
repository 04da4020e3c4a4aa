"""The local search on the kernel: walks from several starts.

A walk relaxes integers and may miss a fallback, so there small trees follow around its end.
Effort is capped by a count of work, not by the clock, so that a seed repeats its answer.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dc.kernels.search import State
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.tree.explorer import Explorer
from pyomo_dc.problem import Floats, Ints
from pyomo_dc.subsolvers import Stopped

_LONGEST_WALK = 5e7
_PATIENCE = 10.0  # moves without a gain, in units of the ruggedness
_AGREEING = 6
_FREED = 6  # given-up scenarios that a small tree decides anew, on average
_CONCENTRATION = 0.2
_PAUSE = 1.5e5  # the work of a start in Python
_MOST_RESUMPTIONS = 200
_LEAST_TASK, _MOST_TASKS = 2e7, 8


class Walks:
    """Looks for better incumbents on an explorer's kernel, between its searches."""

    def __init__(self, explorer: Explorer) -> None:
        assert explorer.program is not None
        self._explorer, self._run, self._program = explorer, explorer.run, explorer.program
        self._random = np.random.default_rng(self._run.settings.seed)
        self._points: list[Floats] = []
        self._values: list[float] = []
        self._ruggedness = 0.0
        chances = self._run.problem.chances
        #: Without integers and fallbacks, a walk's point is a feasible one.
        self.is_plain = not self._run.problem.integer.any()
        self.is_plain &= all(limit.fallback is None for limit in chances)
        self.work = 0.0

    def begin(self, relaxed: Floats | None) -> None:
        """Take the first starts from the run, and from the optimum without the limits."""
        run = self._run
        self._relaxed = (
            np.clip(0.0, run.problem.lower, run.problem.upper) if relaxed is None else relaxed
        )
        self._points = [*run.starts, self._relaxed if run.point is None else run.point]

    def spend(self, work: float) -> None:
        """Make at least one start, and more until ``work`` is spent."""
        explorer, end = self._explorer, self.work + work
        while self._run.problem.chances and not self._run.is_closed:
            self._run.clock.check()
            before = explorer.work
            self._start(min(max(work / 3, _PAUSE), _LONGEST_WALK))
            self.work += explorer.work - before + _PAUSE
            if self.work >= end and not self._points:
                return

    def spend_together(self, work: float, pool: Pool[Any]) -> None:
        """The same by all of the run's workers, where each would have enough to do."""
        count = min(pool.capacity, _MOST_TASKS, int(work / _LEAST_TASK))
        if count > 1 and self._run.problem.chances:
            self._spread(pool, count, work / count)
        else:
            self.spend(work)

    def until_agreed(self, work: float) -> None:
        """Go on until the starts agree, or ``work`` is spent in all."""
        run = self._run
        with Pool[Any](run.settings, run.clock) as pool:
            while self.work < work and run.problem.chances and not run.is_closed:
                self.spend_together(min(self.work / 4, 3 * _LONGEST_WALK * pool.capacity), pool)
                if self.have_agreed():
                    return

    def have_agreed(self) -> bool:
        """Whether many starts ended at the best value, after the work that its ruggedness asks."""
        best = min(self._values, default=math.inf)
        agreeing = sum(value - best <= 1e-7 * max(abs(best), 1e-2) for value in self._values)
        return agreeing >= _AGREEING and self.work >= 1e3 * self._ruggedness**3

    def _spread(self, pool: Pool[Any], count: int, work: float) -> None:
        """Let each of some workers spend ``work``, with a seed of its own."""
        run, seeds = self._run, self._random.integers(1 << 62, size=count).tolist()
        settings = [replace(for_worker(run.settings), seed=seed) for seed in seeds]
        tasks = [(Run(run.problem, own, run.clock), self._relaxed, work) for own in settings]
        for _, x in pool.map(_walk_apart, tasks):
            if x is not None:
                run.offer(x)
                self._values.append(run.problem.value(x) - self._program.form.constant)
        self.work += count * work
        run.clock.check()

    def _start(self, work: float) -> None:
        run, program, number = self._run, self._program, len(self._values)
        is_greedy = bool(self._points) or number == 1
        given_up = self._worst(self._points.pop()) if self._points else self._new_set(number)
        found = self._walk(given_up, _PATIENCE, work, is_greedy)
        self._values.append(math.inf if found is None else found[2])
        if found is None:
            return
        if found[2] <= min(self._values):
            self._ruggedness = found[3]
        if self.is_plain:
            return
        if found[2] + program.form.constant < run.cutoff:
            self._search_near(found[0], 0, work)
        if run.point is not None and number > 1:
            self._search_near(self._worst(run.point), self._random.geometric(1 / _FREED), work)

    def _walk(
        self, given_up: Ints, patience: float, work: float, is_greedy: bool
    ) -> tuple[Ints, Floats, float, float] | None:
        """A walk. It is resumed while it runs out of work, or leads and is cut off by a limit."""
        run, program, engine = self._run, self._program, self._program.engine
        seed = int(self._random.integers(1 << 62))
        for _ in range(_MOST_RESUMPTIONS):
            if (found := engine.walk(given_up, seed, patience, work, is_greedy)) is None:
                break
            x, leads = (
                program.form.expanded(found[1]),
                found[2] + program.form.constant < run.cutoff,
            )
            is_cut_off = leads and program.limits and program.separate(x)
            if leads and not is_cut_off:
                run.offer(x)
            if not is_cut_off and engine.work < engine.last_work:
                break
            given_up, patience, is_greedy = found[0], 0.0, True
            run.clock.check()
        return found

    def _search_near(self, given_up: Ints, freed: int, work: float) -> None:
        """Search the tree in which all but some of these scenarios stay given up."""
        held = self._random.permutation(given_up)[freed:]
        self._explorer.begin([np.column_stack([held, np.full(len(held), State.GIVEN_UP)])])
        self._explorer.explore(work)
        self._explorer.drop()

    def _new_set(self, number: int) -> Ints:
        """Different kinds of start fall into different valleys."""
        random, count = self._random, len(self._program.engine.weights)
        if number % 4 == 1:
            return np.zeros(0, dtype=np.intp)
        if number % 4 == 3:  # the best point on half of the scenarios
            return np.flatnonzero(random.random(count) < 0.5)
        x, problem = self._relaxed.copy(), self._run.problem
        for limit in problem.chances:  # a point as large, on a few random columns
            columns = (limit.margins if limit.guide is None else limit.guide).columns
            shares = random.dirichlet(np.full(len(columns), _CONCENTRATION))
            shares *= np.abs(self._relaxed[columns]).sum()
            x[columns] = np.where(problem.upper[columns] > 0, shares, -shares)
        return self._worst(x)

    def _worst(self, x: Floats) -> Ints:
        """The scenarios that fare worst at ``x``, within the budgets, numbered as the kernel's."""
        chosen, first = [], 0
        for limit in self._run.problem.chances:
            scores = limit.scenario_margins(x) if limit.guide is None else limit.guide(x)
            lowest = limit.lowest(scores)
            chosen.append(
                first + (lowest if limit.fallback is None else lowest[scores[lowest] < 0])
            )
            first += len(scores)
        return np.concatenate(chosen)


def _walk_apart(run: Run, relaxed: Floats, work: float) -> Floats | None:
    """What a worker runs, with a run of its own."""
    with suppress(Stopped):
        walks = Walks(Explorer(run))
        walks.begin(relaxed)
        walks.spend(work)
    return run.point

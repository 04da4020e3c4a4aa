"""Integer recourse for a given first stage: a small mixed-integer program for each block."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods import local
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.recourse.second_stage import Reply
from pyomo_dc.methods.recourse.structure import FIRST, Stages
from pyomo_dc.methods.recourse.subproblems import Undecided
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.problem import Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import FEASIBILITY, SUBSOLVER
from pyomo_dc.subsolvers import Clock


class _Result(NamedTuple):
    y: Floats | None
    value: float
    bound: float


class _Block(NamedTuple):
    """A block's best when its scenario is given up, and when it is kept."""

    free: _Result
    kept: _Result


class Completion:
    """Completes first stages of a problem with at most one limit on its recourse."""

    def __init__(self, run: Run, stages: Stages) -> None:
        self._run, self._stages, self._first = run, stages, stages.first
        self._columns = _members(stages.column_blocks, stages.count)
        self._rows = _members(stages.row_blocks, stages.count)
        self._weights, self._budget = np.zeros(stages.count), 0.0
        self._margins = [np.zeros(0, dtype=np.intp)] * stages.count
        problem, height = stages.problem, len(stages.row_blocks)
        self._matrix, self._lower = problem.matrix, problem.row_lower
        for limit, blocks in stages.limits:
            self._weights[blocks], self._budget = limit.weights, limit.budget
            owners = _members(np.tile(blocks, limit.members), stages.count)
            self._margins = [height + rows for rows in owners]
            self._matrix = Rows.stack([problem.matrix, limit.margins.entries]).csr(problem.width)
            self._lower = np.append(problem.row_lower, -limit.margins.offset)
        self._upper = np.append(problem.row_upper, np.full(len(self._lower) - height, np.inf))

    def complete(self, x: Floats, relaxed: Reply, gap: float) -> float:
        """Offer the best point with the first stage ``x``; return a bound on all such points.

        The blocks stop as soon as those solved, with the relaxations of the rest, reach the cutoff.
        """
        run, problem = self._run, self._stages.problem
        point = np.zeros(problem.width)
        point[self._first] = x
        fixed, shift, floors = problem.value(point), self._matrix @ point, relaxed.costs(x)
        guess = np.zeros(problem.width)
        guess[np.concatenate(self._columns)] = relaxed.y
        settings = replace(for_worker(run.settings), rel_gap=0.0, abs_gap=gap / len(floors))
        blocks: list[_Block] = []
        with Pool[_Block](run.settings, run.clock) as pool:
            while len(blocks) < len(floors):
                if fixed + floors.sum() >= run.cutoff:
                    return float(fixed + floors.sum())
                numbers = range(len(blocks), len(floors))[: 2 * pool.capacity - 1]
                tasks = [(*self._task(n, shift, guess), floors[n]) for n in numbers]
                results = pool.map(_solve_block, [(*t, settings, run.clock) for t in tasks])
                run.clock.check()
                blocks += [block for _, block in results]
                floors[numbers] = [block.free.bound for _, block in results]
        if np.isposinf(floors).any():
            return math.inf
        self._offer(point, blocks)
        extras = np.array([max(block.kept.bound - block.free.bound, 0.0) for block in blocks])
        return float(fixed + floors.sum() + self._least_extra(extras))

    def _task(self, number: int, shift: Floats, guess: Floats) -> tuple[Problem, int, Floats]:
        """The block with its margins as the last rows, their number, and its relaxation's point."""
        whole, columns = self._stages.problem, self._columns[number]
        rows = np.concatenate([self._rows[number], self._margins[number]])
        ends = (end[rows] - shift[rows] for end in (self._lower, self._upper))
        sides = (part[columns] for part in (whole.lower, whole.upper, whole.integer))
        block = Problem(whole.cost[columns], 0.0, self._matrix[rows][:, columns], *ends, *sides)
        return block, len(self._margins[number]), guess[columns]

    def _order(self, extras: Floats) -> Ints:
        """The blocks whose scenario costs something to keep, the dearest for its weight first."""
        dear = np.flatnonzero((extras > 0) & (self._weights > 0))
        return dear[np.argsort(-extras[dear] / self._weights[dear], kind="stable")]

    def _offer(self, point: Floats, blocks: list[_Block]) -> None:
        if any(block.free.y is None for block in blocks):
            return
        chosen, left = [block.kept for block in blocks], self._budget
        for n in self._order(np.array([b.kept.value - b.free.value for b in blocks])).tolist():
            if self._weights[n] <= left:
                chosen[n], left = blocks[n].free, left - self._weights[n]
        if all(result.y is not None for result in chosen):
            for columns, result in zip(self._columns, chosen, strict=True):
                point[columns] = result.y
            self._run.offer(point)

    def _least_extra(self, extras: Floats) -> float:
        """What the kept scenarios cost at least: as if a part of one could be given up."""
        is_lost = np.isposinf(extras)
        left = self._budget - self._weights[is_lost].sum()
        if left < -SUBSOLVER:
            return math.inf
        order = self._order(np.where(is_lost, 0.0, np.nan_to_num(extras)))
        weights = self._weights[order]
        return float(extras[order] @ np.clip((np.cumsum(weights) - left) / weights, 0.0, 1.0))


def _members(blocks: Ints, count: int) -> list[Ints]:
    """For each block, the places at which it stands in ``blocks``."""
    order = np.argsort(blocks, kind="stable")
    return np.split(order, blocks[order].searchsorted(np.arange(count) + FIRST + 1))[1:]


def _solve_block(
    kept: Problem, margins: int, guess: Floats, floor: float, settings: Settings, clock: Clock
) -> _Block:
    """Solve without the margins, unless the relaxation has; then with them, if they are missed."""
    lower = kept.row_lower.copy()
    lower[len(lower) - margins :] = -np.inf
    free, guess = replace(kept, row_lower=lower), np.where(kept.integer, np.round(guess), guess)
    if free.is_feasible(guess, SUBSOLVER) and free.value(guess) <= floor + settings.abs_gap:
        best = _Result(guess, free.value(guess), floor)
    else:
        best = _solved(free, settings, clock)
    if best.y is None or kept.row_excess(best.y).max(initial=0.0) <= FEASIBILITY / 2:
        return _Block(best, best)
    return _Block(best, _solved(kept, settings, clock))


def _solved(problem: Problem, settings: Settings, clock: Clock) -> _Result:
    if not problem.width:
        return _Result(None, math.inf, math.inf)
    run = Run(problem, settings, clock)
    try:
        local.solve(run, "auto")
    except Unbounded:
        raise Undecided from None
    return _Result(run.point, run.value, run.bound)

"""Boxes in a first stage of few columns, for a joint limit that gives up many scenarios.

In a small box the scenarios near the quantile have nearly the same slope ``a``. A row
``a_s x + b_s >= 0`` implies ``a x >= t_s = -b_s - max over the box of (a_s - a) x``, so ``a x`` is
at least the quantile of the ``t_s``. That is the box's cut. Between it and the greatest ``a x``
that beats the incumbent, most scenarios surely hold or surely fail. Once few are left, the box is
a small problem for the table of methods.
"""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.methods import choice
from pyomo_dc.methods.parallel import for_worker
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, ChanceLimit, Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import NOISE, SUBSOLVER
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.subsolvers import Status

#: By the columns in the limit: the given-up scenarios from which boxes beat a search on scenarios.
_MANY = {1: 60, 2: 60, 3: 60, 4: 300, 5: 1000, 6: 3000}
_FEW = 16  # given-up scenarios, up to which a box is left to that search
_DEEPEST = 80


class _Cell(NamedTuple):
    """A box, its open scenarios, their budget, and cuts ``cuts[:, :-1] @ x >= cuts[:, -1]``."""

    bound: float
    number: int
    ends: Floats
    scenarios: Ints
    budget: float
    cuts: Floats
    x: Floats


def suits(problem: Problem) -> bool:
    """Whether boxes are the way to search ``problem``."""
    if len(problem.chances) != 1 or problem.integer.any():
        return False
    limit = problem.chances[0]
    many = _MANY.get(len(limit.margins.columns), math.inf)
    return limit.fallback is None and limit.budget >= many * limit.weights.mean()


def solve(run: Run, most_cells: float = math.inf) -> bool:
    """Search best first. False, with nothing done, if no finite box holds the better points."""
    search = _Search(run)
    root = search.root()
    if root is None:
        return False
    cells, stuck = [root], math.inf
    for count in itertools.count():
        run.prove(min(cells[0].bound if cells else math.inf, stuck, run.cutoff))
        if not cells or cells[0].bound >= run.cutoff or count >= most_cells:
            break
        run.nodes += 1
        cell = search.narrowed(heapq.heappop(cells))
        if cell is None:
            continue
        halves = search.halves(cell)
        if not halves:
            stuck = min(stuck, search.finish(cell))
        elif math.isqrt(count) ** 2 == count:
            search.look_for_point(cell)
        for half in halves:
            heapq.heappush(cells, half)
    return True


class _Search:
    def __init__(self, run: Run) -> None:
        self._run, self._problem = run, run.problem
        self._limit = limit = run.problem.chances[0]
        self._columns, count = limit.margins.columns, len(limit.weights)
        block = limit.margins.block
        block = block.toarray() if sparse.issparse(block) else block
        self._slopes = block.reshape(limit.members, count, -1)
        self._offsets = limit.margins.offset.reshape(limit.members, count)
        self._numbers = itertools.count()
        self._cheapest, self._farthest = (
            ConvexProgram(run.problem, run.settings.subsolver, run.clock) for _ in range(2)
        )
        objective = Rows.dense(np.arange(run.problem.width), run.problem.cost[None, :])
        self._cutoff = self._farthest.add_rows(objective, -math.inf)
        self._cuts = np.zeros(0, dtype=np.intp)

    def root(self) -> _Cell | None:
        """The box of all points that beat the incumbent, if it is finite."""
        problem, columns, limit = self._problem, self._columns, self._limit
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for column, unit in zip(columns, np.eye(len(columns)), strict=True):
            lower[column] = max(lower[column], -self._greatest(-unit))
            upper[column] = min(upper[column], self._greatest(unit))
        if (lower > upper).any():  # there is no such point, so any box will do
            lower = upper = np.clip(0.0, problem.lower, problem.upper)
        ends = np.array([lower, upper])[:, columns]
        if not np.isfinite(ends).all():
            box = implied_bounds(replace(problem, lower=lower, upper=upper), with_chances=True)
            ends = np.array(box)[:, columns]
        if not np.isfinite(ends).all() or (ends[0] > ends[1]).any():
            return None
        x = ends.mean(axis=0) if self._run.point is None else self._run.point[columns]
        every, cuts = np.arange(len(limit.weights)), np.zeros((0, len(columns) + 1))
        return _Cell(self._run.bound, next(self._numbers), ends, every, limit.budget, cuts, x)

    def _greatest(self, direction: Floats) -> float:
        """A bound on ``direction @ x`` over the points of the present box below the cutoff."""
        program, cost = self._farthest, np.zeros(self._problem.width)
        cost[self._columns] = -direction
        program.set_row_bounds(self._cutoff, -math.inf, self._run.cutoff - self._problem.constant)
        program.set_cost(cost)
        return -program.solve().bound

    def narrowed(self, cell: _Cell) -> _Cell | None:
        """The cell with its cut and bound, and without the decided scenarios; None if empty."""
        slopes, offsets = self._slopes[:, cell.scenarios], self._offsets[:, cell.scenarios]
        weights = self._limit.weights[cell.scenarios]
        limit = replace(self._limit, weights=weights, budget=cell.budget)
        centre, radii = cell.ends.mean(axis=0), (cell.ends[1] - cell.ends[0]) / 2
        direction = _near_quantile(limit, slopes, offsets, cell.x).mean(axis=0)
        values = slopes @ centre + offsets
        errors = np.abs(slopes - direction) @ radii + SUBSOLVER
        least = -limit.critical((values + errors).min(axis=0))  # of direction @ (x - centre)

        self._farthest.set_column_bounds(self._columns, *cell.ends)
        greatest = self._greatest(direction) - direction @ centre
        if greatest < least:
            return None
        swings = np.abs(slopes) @ radii + SUBSOLVER
        fails = (values + np.minimum(greatest + errors, swings) < 0).any(axis=0)
        holds = (values + np.maximum(least - errors, -swings) >= 0).all(axis=0) & ~fails
        budget = cell.budget - weights[fails].sum() * (1 - NOISE * (weights % 1).any())
        if budget < 0:
            return None
        cuts = cell.cuts
        if math.isfinite(least):
            cuts = np.vstack([cuts, np.append(direction, least + direction @ centre)])
        scenarios = cell.scenarios[~fails & ~holds]
        return self._bounded(cell._replace(scenarios=scenarios, budget=budget, cuts=cuts))

    def _bounded(self, cell: _Cell) -> _Cell | None:
        program = self._cheapest
        program.delete_rows(self._cuts)
        self._cuts = program.add_rows(
            Rows.dense(self._columns, cell.cuts[:, :-1]), cell.cuts[:, -1]
        )
        program.set_column_bounds(self._columns, *cell.ends)
        solution = program.solve()
        if solution.status is Status.INFEASIBLE or solution.bound >= self._run.cutoff:
            return None
        x = cell.x if solution.x is None else solution.x[self._columns]
        return cell._replace(bound=max(cell.bound, solution.bound), x=x)

    def halves(self, cell: _Cell) -> list[_Cell]:
        """Split where the slopes differ most over the box; nothing if the cell is small enough."""
        weights = self._limit.weights[cell.scenarios]
        choices = min(cell.budget, weights.sum() - cell.budget)
        if choices <= _FEW * self._limit.weights.mean() or len(cell.cuts) >= _DEEPEST:
            return []
        slopes, offsets = self._slopes[:, cell.scenarios], self._offsets[:, cell.scenarios]
        limit = replace(self._limit, weights=weights, budget=cell.budget)
        near = _near_quantile(limit, slopes, offsets, cell.x)
        widths = cell.ends[1] - cell.ends[0]
        merits = (near.std(axis=0) + 0.02 * np.abs(slopes).mean(axis=(0, 1))) * widths
        column = int(merits.argmax())
        if merits[column] <= SUBSOLVER:
            return []
        left, right = cell.ends.copy(), cell.ends.copy()
        left[1, column] = right[0, column] = cell.ends[:, column].mean()
        return [
            cell._replace(number=next(self._numbers), ends=ends, x=np.clip(cell.x, *ends))
            for ends in (left, right)
        ]

    def _part(self, cell: _Cell) -> Problem:
        """The cell as a problem of its own."""
        problem, scenarios = self._problem, cell.scenarios
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self._columns], upper[self._columns] = cell.ends
        cuts, weights = Rows.dense(self._columns, cell.cuts[:, :-1]), self._limit.weights[scenarios]
        slopes, offsets = self._slopes[:, scenarios], self._offsets[:, scenarios]
        margins = Affine.on(self._columns, slopes.reshape(-1, len(self._columns)), offsets.ravel())
        limit = replace(self._limit, margins=margins, weights=weights, budget=cell.budget)
        return replace(
            problem,
            matrix=Rows.stack([problem.matrix, cuts]).csr(problem.width),
            row_lower=np.append(problem.row_lower, cell.cuts[:, -1]),
            row_upper=np.append(problem.row_upper, np.full(len(cell.cuts), np.inf)),
            lower=lower,
            upper=upper,
            chances=(limit,) if weights.sum() > cell.budget else (),
        )

    def look_for_point(self, cell: _Cell) -> None:
        """Give up the scenarios that suit the cell's point, and keep the others."""
        run, x = self._run, np.zeros(self._problem.width)
        x[self._columns] = cell.x
        found = Restriction(self._part(cell), run.settings.subsolver, run.clock).best_like(x)
        if found is not None:
            run.offer(found)

    def finish(self, cell: _Cell) -> float:
        """Search the cell by the table's method; its bound, if that leaves it open."""
        run = self._run
        settings = replace(for_worker(run.settings), tuning={"heuristics": False})
        part = Run(self._part(cell), settings, run.clock, point=run.point, value=run.value)
        part.bound = cell.bound
        choice.solve_part(part)
        run.nodes += part.nodes
        if part.point is not run.point and part.point is not None:
            run.offer(part.point)
        return part.bound


def _near_quantile(limit: ChanceLimit, slopes: Floats, offsets: Floats, x: Floats) -> Floats:
    """The slopes of the lowest rows of the scenarios that lie around the quantile at ``x``."""
    if not offsets.size:
        return np.zeros((1, len(x)))
    values = slopes @ x + offsets
    margins, count = values.min(axis=0), min(8 + offsets.shape[1] // 16, offsets.shape[1])
    distances = np.abs(margins - min(limit.critical(margins), margins.max()))
    near = np.argpartition(distances, count - 1)[:count]
    return slopes[values[:, near].argmin(axis=0), near]

"""Rows that some optimum meets, because wasting money never pays.

A model with trading costs lets a node buy and sell the same asset until its wealth is gone, and
one whose budget is an inequality lets it leave money lying. No optimum does so, but a relaxation
gains from mixing such a node with a rich one.

The proof is a direction that passes the saved amount on, keeps every row, lowers no margin and
raises no cost, and raises the *merit*, the sum of all margins less the cost. Where the merit is
bounded, an optimum of the greatest merit has no such amount to save.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dc.methods.milp.trees.paths import Heights, own_rows
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, Bools, Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import NOISE, SUBSOLVER
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.cost_bounds import in_curved_limits, scenario_rows
from pyomo_dc.reformulations.tightening import below
from pyomo_dc.subsolvers import Status

_REWARD = 1e4  # for a unit saved, where raising a bounded column by a unit costs 1
_EAGERNESS = 1e-3  # and the column of most merit earns this
_GAIN = 1e-6  # of merit, for a unit saved

#: A row that has room, and the sign of the change in it that uses the room.
_Saving = tuple[int, float]


class _Trip(NamedTuple):
    """Two columns that cancel in the row ``stock``, and waste something in the row ``cash``."""

    columns: tuple[int, int]
    stock: int
    cash: int
    sign: float


def without_waste(run: Run, relaxed: Floats, nodes: Sequence[Ints]) -> Problem:
    """The run's problem with rows against waste. Its optimum is no greater than the run's.

    It may be less, because upper bounds that stand in the proof's way are dropped, where neither
    ``relaxed`` nor the incumbent reaches them. ``nodes`` are the columns of the tree's parents.
    """
    problem = run.problem
    trips = _round_trips(problem)
    budgets = _tight_inequalities(problem, relaxed, np.concatenate(own_rows(problem, nodes)))
    savings = sorted({(trip.cash, trip.sign) for trip in trips} | set(budgets))
    if not savings:
        return problem
    reached = relaxed if run.point is None else np.maximum(relaxed, run.point)
    directions = _Directions(run, savings, may_rise=reached < problem.upper - 1e-6)
    heights = Heights(problem, nodes).rows[[row for row, _ in savings]]
    usable = set[_Saving]()
    for height in np.unique(heights):
        usable.update(savings[i] for i in directions.usable(np.flatnonzero(heights == height)))
    opened = replace(problem, upper=np.where(directions.is_raised, math.inf, problem.upper))
    if not usable or not _has_best(run, opened, directions.merit):
        return problem
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    for row, sign in usable.intersection(budgets):
        lower[row] = upper[row] = upper[row] if sign > 0 else lower[row]
    builder = Builder(replace(opened, row_lower=lower, row_upper=upper))
    _forbid(builder, [trip for trip in trips if (trip.cash, trip.sign) in usable])
    return builder.build()


def level_column(problem: Problem) -> int | None:
    """The objective's one column, if making it worse keeps every point feasible."""
    if np.count_nonzero(problem.cost) != 1:
        return None
    column = int(np.flatnonzero(problem.cost)[0])
    step = np.sign(problem.cost)
    change = problem.matrix @ step
    ahead = np.where(change > 0, problem.row_upper, problem.row_lower)
    is_blocked = np.isfinite(ahead[change != 0])
    is_stiff = problem.integer[column] or in_curved_limits(problem)[column] or is_blocked.any()
    return None if is_stiff or (scenario_rows(problem)[0] @ step < 0).any() else column


def _round_trips(problem: Problem) -> list[_Trip]:
    matrix = sparse.csc_array(problem.matrix)
    matrix.sort_indices()
    is_free = np.isfinite(problem.lower) & ~problem.integer & ~in_curved_limits(problem)
    is_free &= np.diff(matrix.indptr) >= 2
    is_free[scenario_rows(problem)[0].indices] = False
    alike = defaultdict(list)
    for column in np.flatnonzero(is_free & (problem.cost >= 0)).tolist():
        alike[matrix.indices[slice(*matrix.indptr[column : column + 2])].tobytes()].append(column)
    lengths = np.diff(problem.matrix.indptr)
    found = (_trip(problem, matrix, lengths, *pair) for pair in alike.values() if len(pair) == 2)
    return [trip for trip in found if trip is not None]


def _trip(
    problem: Problem, matrix: sparse.csc_array, lengths: Ints, first: int, second: int
) -> _Trip | None:
    spans = [slice(*matrix.indptr[column : column + 2]) for column in (first, second)]
    rows, (one, other) = matrix.indices[spans[0]], (matrix.data[span] for span in spans)
    opposed = np.flatnonzero((one * other < 0) & (problem.row_lower == problem.row_upper)[rows])
    if not len(opposed):
        return None
    stock = opposed[lengths[rows[opposed]].argmin()]
    saved = one - other * one[stock] / other[stock]  # by how much less of both lowers each row
    is_loosened = np.isinf(np.where(saved > 0, problem.row_lower[rows], problem.row_upper[rows]))
    matters = np.abs(saved) > NOISE * np.abs(one)
    left = np.flatnonzero(matters & ~(is_loosened & (matters.sum() > 1)))
    if len(left) != 1:
        return None
    return _Trip((first, second), rows[stock], int(rows[left[0]]), float(np.sign(saved[left[0]])))


def _tight_inequalities(problem: Problem, x: Floats, ignored: Ints) -> list[_Saving]:
    """The rows with one side, which binds at ``x``."""
    is_upper = np.isinf(problem.row_lower)
    is_tight = (is_upper != np.isinf(problem.row_upper)) & (problem.row_excess(x) > -1e-7)
    is_tight[ignored] = False
    return [(row, 1.0 if is_upper[row] else -1.0) for row in np.flatnonzero(is_tight).tolist()]


class _Directions:
    """The LP of the directions, with one more column for the amount of each saving.

    A direction raises a bounded column only if that ``may_rise``, and then unwillingly.
    """

    def __init__(self, run: Run, savings: list[_Saving], may_rise: Bools) -> None:
        problem, scenarios = run.problem, scenario_rows(run.problem)[0]
        self.merit = scenarios.sum(axis=0) - problem.cost
        self.is_raised = np.zeros(problem.width, dtype=bool)
        is_frozen, is_capped = (
            problem.integer | in_curved_limits(problem),
            np.isfinite(problem.upper),
        )
        cannot_fall = is_frozen | np.isfinite(problem.lower) | (problem.cost < 0)
        may_rise[scenarios.indices[scenarios.data < 0]] = False  # an M may rest on their bounds
        cannot_rise = is_frozen | (is_capped & ~(may_rise & cannot_fall)) | (problem.cost > 0)
        rows, signs = np.array(savings).T
        count, shape = scenarios.shape[0], (len(problem.row_lower), len(savings))
        amounts = sparse.csr_array((-signs, (rows.astype(int), np.arange(len(rows)))), shape)
        cost = is_capped - _EAGERNESS * self.merit / (np.abs(self.merit).max() or 1.0)
        self._cone = Problem(
            np.append(cost, np.full(len(savings), -_REWARD)),
            0.0,
            sparse.block_array([[problem.matrix, amounts], [scenarios, None]], format="csr"),
            np.append(np.where(np.isinf(problem.row_lower), -math.inf, 0.0), np.zeros(count)),
            np.append(np.where(np.isinf(problem.row_upper), math.inf, 0.0), [math.inf] * count),
            np.append(np.where(cannot_fall, 0.0, -math.inf), np.zeros(len(savings))),
            np.append(np.where(cannot_rise, 0.0, math.inf), np.zeros(len(savings))),
            np.zeros(problem.width + len(savings), dtype=bool),
        )
        self._run = run

    def usable(self, savings: Ints) -> list[int]:
        """Those of the savings that can be passed on. One LP serves all, if they do not meet."""
        run, width = self._run, len(self.merit)
        cone = replace(self._cone, upper=self._cone.upper.copy())
        cone.upper[width + savings] = 1.0
        found = ConvexProgram(cone, run.settings.subsolver, run.clock).solve().x
        if found is None:
            return []
        found = np.clip(np.where(np.abs(found) > NOISE, found, 0.0), cone.lower, cone.upper)
        parts = self._parts(found)
        activity, noise = (cone.matrix @ parts).tocoo(), NOISE * (abs(cone.matrix) @ np.abs(found))
        rows, values = activity.row, activity.data
        excess = np.maximum(cone.row_lower[rows] - values, values - cone.row_upper[rows])
        is_proof = self.merit @ parts[:width] > _GAIN
        is_proof[activity.col[excess > noise[rows]]] = False
        is_proof &= (parts[width:] != 0).sum(axis=0) == 1
        is_used = (abs(parts) @ is_proof > 0) & (found > 0)
        self.is_raised |= is_used[:width]
        return np.flatnonzero(is_used[width:] & (found[width:] > 0.5)).tolist()

    def _parts(self, direction: Floats) -> sparse.csr_array:
        """A column for each piece of ``direction`` that no binding row ties to another."""
        moved, matrix = np.flatnonzero(direction), self._cone.matrix
        ties = abs(matrix[np.abs(matrix @ direction) < SUBSOLVER][:, moved])
        graph = sparse.block_array([[None, ties.T], [ties, None]])
        count, labels = csgraph.connected_components(graph, directed=False)
        places = moved, labels[: len(moved)]
        return sparse.csr_array((direction[moved], places), (len(direction), count))


def _has_best(run: Run, problem: Problem, merit: Floats) -> bool:
    """Whether the rows bound both the cost and the merit, of the points that matter."""
    if np.count_nonzero(problem.cost) == 1:  # an ever worse level would raise every margin
        problem = below(problem, run.value)
    linear = replace(problem, integer=np.zeros_like(problem.integer))
    program = ConvexProgram(linear, run.settings.subsolver, run.clock)
    for cost in (problem.cost, -merit):
        program.set_cost(cost)
        if program.solve().status is not Status.OPTIMAL:
            return False
    return True


def _forbid(builder: Builder, trips: list[_Trip]) -> None:
    """One column of a trip is at its bound, so the other is at most what the stock's row offers.

    For ``hold = inherited + buy - sell`` that is ``sell <= inherited`` and ``buy <= hold``.
    """
    problem, lines, floors = builder.problem, [], []
    for trip in trips:
        span = slice(*problem.matrix.indptr[trip.stock : trip.stock + 2])
        columns, entries = problem.matrix.indices[span], problem.matrix.data[span]
        lower = problem.lower[columns]
        for own, other in (trip.columns, trip.columns[::-1]) if np.isfinite(lower).all() else ():
            sign = -np.sign(entries[columns == own][0])
            is_used = (columns == own) | ((sign * entries > 0) & (columns != other))
            line = sign * entries[is_used]
            rest = max(sign * (entries @ lower - problem.row_lower[trip.stock]), 0.0)
            lines.append(Rows.dense(columns[is_used], line[None, :]))
            floors.append(line @ lower[is_used] - rest - NOISE * (np.abs(entries) @ np.abs(lower)))
    if lines:
        builder.add_rows(Affine.of(Rows.stack(lines).csr(builder.width)), np.array(floors))

"""The big-M program of a problem as one warm LP, whose scenario rows are added when violated."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_dc.methods.milp.tree import Node
from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem, Rows
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.big_m import BigMs
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import TOLERANCE, Clock, Factory, MipControl, Solution, Status, Subsolver
from pyomo_dc.subsolvers.protocol import KeepsBases

_LARGEST_M = 1e5  # as a coefficient, a larger one is more than a subsolver's tolerances can bear
_BATCH = 12  # rows added at a time, at least


class _LazyRows:
    """``function(x) + slopes * x[binaries] + intercepts >= 0``, row by row.

    A row that is too steep does without its binary, and holds only where the binary is fixed.
    """

    def __init__(
        self, function: Affine, binaries: Ints, slopes: Floats, intercepts: Floats | float = 0.0
    ) -> None:
        self.steep = np.flatnonzero(np.abs(slopes) > _LARGEST_M)
        self._function, self._binaries, self._slopes = function, binaries, slopes.copy()
        self._intercepts = intercepts + np.zeros(len(function))
        self._holds_at = slopes[self.steep] < 0
        self._slopes[self.steep], self._intercepts[self.steep] = 0.0, math.inf
        self._is_absent = np.ones(len(function), dtype=bool)
        self._handles = np.zeros(len(function), dtype=np.intp)
        self._present = 0
        self.cost = 15 + function.matrix.size / 2000 + len(function) / 100
        #: ``function`` at the last point checked.
        self.values = np.zeros(len(function))

    def add_violated(self, program: ConvexProgram, x: Floats) -> bool:
        """Add the most violated of the absent rows; False if ``x`` meets them all."""
        self.values = self._function(x)
        slack = self.values + self._slopes * x[self._binaries] + self._intercepts
        rows = np.flatnonzero((slack < -TOLERANCE / 10) & self._is_absent)
        batch = _BATCH + self._present // 4
        if len(rows) > batch:
            rows = rows[np.argpartition(slack[rows], batch)[:batch]]
        return self._add(program, rows)

    def follow_bounds(self, program: ConvexProgram) -> None:
        """Switch the steep rows on and off by the present bounds of their binaries."""
        binaries = self._binaries[self.steep]
        is_on = np.where(self._holds_at, program.lower[binaries], 1 - program.upper[binaries]) > 0
        self._intercepts[self.steep] = np.where(is_on, 0.0, math.inf)
        rows = self.steep[~self._is_absent[self.steep]]
        program.set_row_bounds(self._handles[rows], self._floors(rows))

    def _floors(self, rows: Ints) -> Floats:
        return -self._function.offset[rows] - self._intercepts[rows]

    def add_all(self, program: ConvexProgram) -> None:
        """Add every absent row."""
        self._add(program, np.flatnonzero(self._is_absent))

    def _add(self, program: ConvexProgram, rows: Ints) -> bool:
        if len(rows):
            own = self._function.rows(rows)
            extended = Rows(
                own.indptr + np.arange(len(rows) + 1),
                np.insert(own.indices, own.indptr[1:], self._binaries[rows]),
                np.insert(own.data, own.indptr[1:], self._slopes[rows]),
            )
            self._handles[rows] = program.add_rows(extended, self._floors(rows))
            self._is_absent[rows] = False
            self._present += len(rows)
        return bool(len(rows))


class Relaxation:
    """The formulation of `reformulations.big_m`, with its integers relaxed.

    Attributes
    ----------
    binaries
        Each scenario's column. Those that cannot be given up share one column, fixed at 0.
    """

    def __init__(
        self, problem: Problem, big_ms: Sequence[BigMs], subsolver: Factory, clock: Clock
    ) -> None:
        self._problem = problem
        builder = Builder(problem)
        self._never = builder.add_columns(1, 0.0, 0.0)
        self._margins: list[_LazyRows] = []
        self._fallbacks: list[_LazyRows] = []
        self._budgets: list[tuple[Ints, Floats, float]] = []
        limits = zip(problem.chances, big_ms, strict=True)
        binaries = [self._add_limit(builder, limit, ms) for limit, ms in limits]
        self.binaries = np.concatenate([np.zeros(0, dtype=np.intp), *binaries])
        self._steep = [rows for rows in self._margins + self._fallbacks if len(rows.steep)]
        self._relaxed = builder.build(chances=(), integer=np.zeros(builder.width, dtype=bool))

        def remembered(problem: Problem, clock: Clock) -> Subsolver:
            made = subsolver(problem, clock)
            self._keeper = made if isinstance(made, KeepsBases) else None
            return made

        self.program = ConvexProgram(self._relaxed, remembered, clock)
        for columns, weights, budget in self._budgets:
            self.program.add_rows(Rows.dense(columns, weights[None, :]), -math.inf, budget)
        self._last_basis: Any = None
        if not self.program.abilities.warm_start:
            self._add_all()

    def _add_limit(self, builder: Builder, limit: ChanceLimit, ms: BigMs) -> Ints:
        count = len(limit.weights)
        is_optional = (ms.margins.reshape(-1, count) > 0).any(axis=0)
        is_optional &= limit.weights <= limit.budget
        columns = builder.add_columns(int(is_optional.sum()), 0.0, 1.0)
        binaries = np.repeat(self._never, count)
        binaries[is_optional] = columns
        self._budgets.append((columns, limit.weights[is_optional], limit.budget))
        relief = np.maximum(ms.margins, 0.0)
        self._margins.append(_LazyRows(limit.margins, np.tile(binaries, limit.members), relief))
        if limit.fallback is not None and ms.fallback is not None:
            room = np.maximum(ms.fallback, 0.0)
            self._fallbacks.append(_LazyRows(limit.fallback, binaries, -room, room))
        return binaries

    def _add_all(self) -> None:
        for rows in self._margins + self._fallbacks:
            rows.add_all(self.program)

    def _move_to(self, node: Node) -> bool:
        """Set the bounds of a node; False if they show that it is empty."""
        lower, upper = self._relaxed.lower.copy(), self._relaxed.upper.copy()
        upper[self.binaries[list(node.kept)]] = 0.0
        lower[self.binaries[list(node.given_up)]] = 1.0
        for column, least, greatest in node.ranges:
            lower[column], upper[column] = least, greatest
        for columns, weights, budget in self._budgets:  # exactly, where the LP has a tolerance
            spent = lower[columns]
            left = budget - weights @ spent
            if left < 0:
                return False
            upper[columns[(weights > left + 1e-13 * budget) & (spent == 0)]] = 0.0
        if (lower > upper).any():
            return False
        program = self.program
        changed = np.flatnonzero((lower != program.lower) | (upper != program.upper))
        program.set_column_bounds(changed, lower[changed], upper[changed])
        for rows in self._steep:
            rows.follow_bounds(program)
        return True

    @property
    def is_complete(self) -> bool:
        """Whether whole binaries alone make a solution feasible."""
        return not self._steep

    def solve(self, node: Node, cutoff: float, progress: Callable[[float], None]) -> Solution:
        """The LP of a node; INFEASIBLE if nothing in it is below ``cutoff``.

        ``progress`` gets the bounds of the node that are reached on the way.
        """
        if not self._move_to(node):
            return Solution(Status.INFEASIBLE)
        if self._keeper is not None and node.basis and node.basis is not self._last_basis:
            self._keeper.restore(node.basis)
        self._last_basis = None
        groups, control = self._margins + self._fallbacks, MipControl(lp_cutoff=cutoff)
        while True:
            solution = self.program.solve(control)
            if solution.status is not Status.OPTIMAL or solution.x is None:
                return solution
            if solution.bound >= cutoff:
                return Solution(Status.INFEASIBLE)
            self.program.work += sum(rows.cost for rows in groups)
            added = [rows.add_violated(self.program, solution.x) for rows in groups]
            if not any(added):
                return solution
            progress(solution.bound)

    def solve_with_integers(self, node: Node, control: MipControl) -> Solution:
        """Leave a node to the subsolver's own search. The relaxation is of no use afterwards."""
        if not self._move_to(node):
            return Solution(Status.INFEASIBLE, bound=math.inf)
        self._add_all()
        added = self._relaxed.width - self._problem.width
        self.program.set_integer(np.append(self._problem.integer, np.ones(added, dtype=bool)))
        return self.program.solve(control)

    def with_basis(self, node: Node) -> Node:
        """``node``, set to start from the basis of the last solve."""
        if self._keeper is None:
            return node
        self._last_basis = self._keeper.basis()
        size = 2 * self._relaxed.width + self._relaxed.matrix.shape[0]
        return node._replace(basis=self._last_basis, basis_size=size)

    def deficits(self) -> list[Floats]:
        """For each limit, how far each scenario is below 0 at the last solution."""
        return [
            -rows.values.reshape(-1, len(limit.weights)).min(axis=0)
            for rows, limit in zip(self._margins, self._problem.chances, strict=True)
        ]

    def is_undecided(self) -> Bools:
        """Which scenarios the last node left open."""
        return (self.program.lower < self.program.upper)[self.binaries]

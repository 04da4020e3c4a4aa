"""The second engine: the subsolver, for any model and wherever the kernel doubts."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.kernels.search import Engine, State, Verdict
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.methods.tree.proposals import Proposals
from pyomo_dc.problem import Affine, Bools, Floats
from pyomo_dc.problem.tolerances import FEASIBILITY, REPORTED, SUBSOLVER
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.dense_form import DenseForm
from pyomo_dc.subsolvers import MipControl, Solution, Status

_FAR = 1e5  # where a node is unbounded, its optimum in such a box stands for the ray
_ABSENT = -1


class Judge:
    """Examines the engine's present node, and leaves its proposals in the engine."""

    def __init__(self, run: Run, engine: Engine, form: DenseForm | None) -> None:
        self._run, self._engine, problem = run, engine, run.problem
        columns = np.arange(problem.width) if form is None else form.columns
        self._places = np.flatnonzero(problem.integer[columns])  # among the engine's columns
        self._integers = columns[self._places]
        self._proposals = Proposals(engine, form, self._places)
        parts, owners, first = [Affine.constant(np.zeros(0))], [np.zeros(0, dtype=np.intp)], 0
        for limit in problem.chances:
            own = first + np.arange(len(limit.weights))
            parts += [limit.margins] + [limit.fallback] * (limit.fallback is not None)  # type: ignore[list-item]
            owners += [np.tile(own, limit.members)] + [-1 - own] * (limit.fallback is not None)
            first += len(own)
        self._rows = Affine.stack(parts[1:] or parts)
        self._is_fallback = np.concatenate(owners) < 0
        self._scenarios = np.where(self._is_fallback, -1, 1) * np.concatenate(owners)
        self._scenarios -= self._is_fallback
        self._renew()

    def _renew(self) -> None:
        run = self._run
        problem = replace(run.problem, integer=np.zeros_like(run.problem.integer))
        self._program = ConvexProgram(problem, run.settings.subsolver, run.clock)
        self._handles = np.full(len(self._rows), _ABSENT)
        self._is_on = np.zeros(len(self._rows), dtype=bool)

    @property
    def is_warm(self) -> bool:
        """Whether the subsolver is one that runs in this process."""
        return self._program.abilities.warm_start

    def relaxed(self) -> Floats | None:
        """Solve the present node, which is the root, and report its bound and its point."""
        solution = self._solve(self._must_hold(), math.inf)
        self._run.prove(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
        if solution.x is not None:
            self._run.offer(solution.x)
        return solution.x

    def examine(self, cutoff: float) -> tuple[Verdict, float]:
        """CLOSED or SPLIT, and a bound for what the search so leaves behind."""
        run, must_hold = self._run, self._must_hold()
        solution = self._solve(must_hold, cutoff)
        if solution.status is Status.INFEASIBLE or solution.bound >= cutoff:
            return Verdict.CLOSED, cutoff
        is_open = solution.status is Status.UNBOUNDED
        x = self._far_point(must_hold) if is_open else solution.x
        if x is None:
            return Verdict.CLOSED, max(solution.bound, run.bound)
        margins, fallbacks = self._margins(x)
        if self._proposals.propose(x, margins, fallbacks, math.inf if is_open else cutoff):
            return Verdict.SPLIT, cutoff
        run.offer(x)
        if is_open:
            return self._follow_ray(x, margins)
        return Verdict.CLOSED, max(solution.bound, run.bound)

    def _must_hold(self) -> Bools:
        """By row. An open scenario that outweighs what is left of its budget is as good as kept."""
        engine = self._engine
        state, spare = np.asarray(engine.state), np.asarray(engine.spare)[np.asarray(engine.limits)]
        is_given_up = state == State.GIVEN_UP
        is_kept = (state == State.KEPT) | (np.asarray(engine.weights) > spare) & ~is_given_up
        return np.where(self._is_fallback, is_given_up[self._scenarios], is_kept[self._scenarios])

    def _margins(self, x: Floats) -> Floats:
        """Each scenario's least margin, and that of its fallback."""
        least = np.full((2, len(self._engine.weights)), np.inf)
        np.minimum.at(least, (self._is_fallback.astype(int), self._scenarios), self._rows(x))
        return least

    def _solve(self, must_hold: Bools, cutoff: float) -> Solution:
        bounds = np.reshape(self._engine.bounds, (2, -1))[:, self._places]
        bounds = np.where(np.abs(bounds) < 1e29, bounds, np.copysign(np.inf, bounds))
        if (bounds[0] > bounds[1]).any():  # a bound that is not whole can be branched past
            return Solution(Status.INFEASIBLE)
        for is_last in (False, True):
            self._program.set_column_bounds(self._integers, *bounds)
            solution = self._solve_rows(must_hold, cutoff)
            if is_last or solution.status is not Status.UNCLEAR:
                break
            self._renew()
        return solution

    def _solve_rows(self, must_hold: Bools, cutoff: float) -> Solution:
        """Solve with the rows that must hold. A warm subsolver gets them as they are violated."""
        program, rows, before = self._program, self._rows, self._program.work
        changed = np.flatnonzero((self._handles != _ABSENT) & (self._is_on != must_hold))
        floors = np.where(must_hold[changed], -rows.offset[changed], -np.inf)
        program.set_row_bounds(self._handles[changed], floors)
        self._is_on, batch = must_hold, max(len(rows.columns) // 2, 8)
        missing = np.flatnonzero(must_hold & (self._handles == _ABSENT))
        wanted = missing if len(missing) <= batch or not self.is_warm else missing[:0]
        while True:
            if len(wanted):
                self._handles[wanted] = program.add_rows(rows.rows(wanted), -rows.offset[wanted])
            solution = program.solve(MipControl(lp_cutoff=cutoff))
            wanted = missing = missing[self._handles[missing] == _ABSENT]
            if solution.x is not None and len(missing):
                margins = rows(solution.x)[missing]
                wanted = missing[np.argsort(margins)[: min(batch, (margins < -SUBSOLVER).sum())]]
            if not len(wanted) or solution.status is Status.INFEASIBLE or solution.bound >= cutoff:
                self._engine.work += 1e3 * (program.work - before) + 3e5 + 3 * rows.matrix.size
                return solution

    def _far_point(self, must_hold: Bools) -> Floats | None:
        program = self._program
        columns, lower, upper = (
            np.arange(len(program.lower)),
            *np.array([program.lower, program.upper]),
        )
        centre = np.clip(0.0, lower, upper)
        try:
            for radius in (_FAR, _FAR**2):
                box = np.maximum(lower, centre - radius), np.minimum(upper, centre + radius)
                program.set_column_bounds(columns, *box)
                if (x := self._solve_rows(must_hold, math.inf).x) is not None:
                    return x
        finally:
            program.set_column_bounds(columns, lower, upper)
        return None

    def _follow_ray(self, x: Floats, margins: Floats) -> tuple[Verdict, float]:
        """A far point needs no split. Its choice of scenarios has a ray, or one of them ends it."""
        is_open = np.asarray(self._engine.state) == State.OPEN
        must_hold = self._must_hold()
        is_chosen = (margins < -FEASIBILITY / 2)[self._scenarios] == self._is_fallback
        must_hold |= is_open[self._scenarios] & is_chosen
        solution = self._solve(must_hold, math.inf)
        if solution.status is Status.UNBOUNDED and self._can_start(x, must_hold):
            raise Unbounded
        if solution.x is not None:
            self._run.offer(solution.x)
            margins = np.abs(self._margins(solution.x)).min(axis=0)
        if not is_open.any():
            return Verdict.CLOSED, self._run.bound
        self._proposals.branch_on(int(np.flatnonzero(is_open)[margins[is_open].argmin()]))
        return Verdict.SPLIT, math.inf

    def _can_start(self, x: Floats, must_hold: Bools) -> bool:
        """Whether a ray may start at ``x``. No audit follows, so rows count by their own terms."""
        problem, rows = self._run.problem, self._rows
        x = np.where(problem.integer, np.round(x), x)
        terms = abs(rows.block) @ np.abs(x[rows.columns]) + np.abs(rows.offset)
        return bool((rows(x) >= -REPORTED * terms)[must_hold].all()) and problem.is_feasible(x)

"""The course on a tree: rule out waste, enclose each parent, cut, find points, enclose again."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dc.methods import local
from pyomo_dc.methods.local.descent import Descent, Failed, worst
from pyomo_dc.methods.local.walk import Walk
from pyomo_dc.methods.milp.formulation import Formulation
from pyomo_dc.methods.milp.trees.dominance import without_waste
from pyomo_dc.methods.milp.trees.master import Master
from pyomo_dc.methods.milp.trees.paths import Heights
from pyomo_dc.methods.milp.trees.ranges import Wall, least, walls_of, within
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.restriction import scores
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.cost_bounds import in_curved_limits, scenario_rows
from pyomo_dc.reformulations.lowering import with_bounds
from pyomo_dc.reformulations.siblings import Family
from pyomo_dc.reformulations.tightening import narrowed
from pyomo_dc.subsolvers import Status

_REACHES = (0.1, 0.03, 0.01, 0.003)  # of a parent's wealth, in the steps of a dive
_WALK = 4e5  # work after each of them
_MOST_ROUNDS = 12
_BISECTIONS = 10
_WORTHWHILE = 0.02  # of the gap, for another round
_SAFETY = 1e-8


class Strengthening:
    """The rows that it adds keep some optimum, if one is below the run's cutoff."""

    def __init__(self, run: Run, families: Sequence[Family]) -> None:
        self._run = run
        self._families = sorted(families, key=lambda family: family.columns[0])
        sets = [family.columns for family in self._families]
        heights = Heights(run.problem, sets)
        self._paths = heights.paths()
        self._upper = [some for some in sets if heights.columns[some].min() > 0]
        self._base, self._walls = run.problem, list[Wall]()
        self._may_guess = run.settings.tuning.get("heuristics", True)
        self._prices: dict[int, float] = {}

    def search_locally(self) -> bool:
        """Cut once and dive. False if there is no hull to go by."""
        master = self._first_master()
        if master is not None:
            self._dive(master)
        return master is not None and bool(master.hulls)

    def finished(self) -> Formulation | None:
        """Raise the bound for as long as that pays. Return what is left to search, if anything."""
        run, master = self._run, self._first_master()
        if master is not None:
            self._dive(master)
            if run.point is None and self._may_guess:
                local.find_incumbent(run, effort=0.5)
            self._bisect()
        for number in range(_MOST_ROUNDS):
            if master is None or run.point is None or run.is_closed:
                break
            before, gap = run.bound, run.value - run.bound
            self._narrow(master)
            master = self._proven(Master(run, self._walled(self._base), self._families))
            if master is not None and number % 3 == 2:
                self._dive(master)
            if run.bound - before < _WORTHWHILE * gap:
                break
        return None if master is None or run.is_closed else master.formulation()

    def _first_master(self) -> Master | None:
        run, families = self._run, self._families
        sizes = [len(family.weights) for family in families]
        run.log(f"found a tree: {len(families)} parents with {sum(sizes)} children")
        linear = replace(run.problem, integer=np.zeros_like(run.problem.integer))
        program = ConvexProgram(linear, run.settings.subsolver, run.clock)
        if not program.abilities.warm_start:  # thousands of small LPs would each start a process
            return None
        solution = program.solve()
        run.prove(solution.bound)
        if solution.x is None:
            return None
        self._walk_from(solution.x, [scores(limit, solution.x) for limit in run.problem.chances])
        if run.is_closed:
            return None
        self._base = without_waste(run, solution.x, [family.columns for family in families])
        self._walls = walls_of(run, self._base, families, self._paths)
        self._base = self._boxed(self._base)
        return self._proven(Master(run, self._walled(self._base), families))

    def _boxed(self, problem: Problem) -> Problem:
        """``problem`` with bounds by LP on the parents' columns that the walls leave open."""
        run, walled = self._run, self._walled(problem)
        columns = np.unique(np.concatenate([family.columns for family in self._families]))
        ends = np.array([problem.lower, problem.upper])
        missing = np.argwhere(np.isinf(np.array(implied_bounds(walled))[:, columns]))
        if len(missing):
            linear = replace(walled, integer=np.zeros_like(walled.integer))
            program = ConvexProgram(linear, run.settings.subsolver, run.clock)
            for side, place in missing.tolist():
                sign = -1.0 if side else 1.0
                end = least(program, columns[place : place + 1], np.array([sign]))
                if end == -math.inf:
                    break
                ends[side, columns[place]] = sign * end
        return replace(problem, lower=ends[0], upper=ends[1])

    def _walled(self, problem: Problem) -> Problem:
        run = self._run
        if np.count_nonzero(problem.cost) == 1:  # such as a VaR, which all families then share
            problem = narrowed(
                problem, -math.inf if _level(problem) is None else run.bound, run.cutoff
            )
        return within(problem, self._walls)

    def _proven(self, master: Master) -> Master | None:
        """Solve, report the bound and round. None if there is no solution to go on from."""
        run, cutoff = self._run, self._run.cutoff
        try:
            solution = master.solve()
        finally:
            run.prove(min(master.solution.bound, cutoff))
        run.nodes += 1
        run.prove(min(solution.bound, cutoff))
        if solution.x is None or run.is_closed:
            return None
        self._walk_from(solution.x, master.scores())
        return master

    def _narrow(self, master: Master) -> None:
        """Raise the lower walls of the parents that breach: poorer points cannot beat the cutoff.

        With ``cost + price * wealth >= v``, the others have ``wealth >= (v - cutoff) / price``.
        The best price is that at which the LP's cost rises to the cutoff; each round comes nearer.
        """
        run, program, (_, x, value, *_) = self._run, master.program, master.solution
        assert x is not None
        cost, constant, gap = program.cost, program.constant, run.cutoff - value
        pairs = zip(master.hulls, x[master.breached], strict=True)
        wanted = {hull.family.columns.tobytes() for hull, weight in pairs if weight > 1e-3}
        wanted |= {columns.tobytes() for columns in self._upper}
        for number, wall in enumerate(self._walls):
            room = float(wall.line @ x[wall.columns]) - wall.floor
            if wall.lower and wall.columns.tobytes() in wanted and room > 1e-6 and gap > 0:
                price, priced = self._prices.get(number, 4 * gap / room), cost.copy()
                priced[wall.columns] += price * wall.line
                program.set_cost(priced, constant)
                if (solution := program.solve()).x is not None:
                    error = _SAFETY * max(abs(solution.bound), 1.0)
                    floor = (solution.bound - error - run.cutoff) / price
                    self._walls[number] = wall._replace(floor=max(floor, wall.floor))
                    loss = max(float(cost @ solution.x) + constant - value, gap / 4)
                    self._prices[number] = price * max(math.sqrt(gap / loss), 0.5)

    def _bisect(self) -> None:
        """Where the objective is a level that all families share, try the hulls at fixed levels.

        With a range of levels, they would mix a low one here with a high one there.
        """
        run, column = self._run, _level(self._base)
        if column is None or run.point is None or run.bound == -math.inf:
            return
        hard = run.value
        for _ in range(_BISECTIONS):
            middle = (run.bound + min(hard, run.cutoff)) / 2
            level = (middle - self._base.constant) / self._base.cost[column]
            fixed = with_bounds(self._base, np.array([column]), np.array(level), np.array(level))
            master = Master(run, within(fixed, self._walls), self._families)
            solution = master.solve()
            if solution.status is Status.INFEASIBLE:
                run.prove(middle)
            elif solution.x is not None:
                hard = middle
                self._walk_from(solution.x, master.scores(), _WALK)
            if run.is_closed or hard <= run.bound:
                return

    def _dive(self, master: Master) -> None:
        """Hold the upper parents ever closer to the solution, so that the hulls become exact."""
        run, problem = self._run, self._walled(self._base)
        for reach in _REACHES if self._upper else ():
            x = master.solution.x
            if x is None or run.is_closed or not self._may_guess:
                return
            lower, upper = problem.lower.copy(), problem.upper.copy()
            for columns in self._upper:
                room = reach * np.abs(x[columns]).sum()
                lower[columns] = np.maximum(lower[columns], x[columns] - room)
                upper[columns] = np.minimum(upper[columns], x[columns] + room)
            near = replace(problem, lower=lower, upper=upper)
            near = within(near, walls_of(run, near, self._families, self._paths, signs=[1.0]))
            master = Master(run, near, self._families)
            if (found := master.solve().x) is not None:
                self._walk_from(found, master.scores(), _WALK)

    def _walk_from(self, x: Floats, each: Sequence[Floats], work: float = 0.0) -> None:
        """Give up the scenarios with the lowest of ``each`` limit's scores, and walk on."""
        if not self._may_guess:
            return
        descent, limits = self._descent, self._run.problem.chances
        given_up = [worst(limit, some) for limit, some in zip(limits, each, strict=True)]
        if self._run.problem.integer.any():
            descent.forget()
        with suppress(Failed), descent.restriction.program.continuous(fixed_at=x):
            state = self._walk.filled(descent.descend(descent.solve(given_up)), is_greedy=True)
            descent.until_feasible(self._walk.search(state, 1.0, descent.work + work))

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._run, subsolver=self._run.settings.subsolver)

    @cached_property
    def _walk(self) -> Walk:
        return Walk(self._descent, np.random.default_rng(self._run.settings.seed))


def _level(problem: Problem) -> int | None:
    """The objective's one column, if making it worse keeps every point feasible."""
    if np.count_nonzero(problem.cost) != 1:
        return None
    column = int(np.flatnonzero(problem.cost)[0])
    step = np.sign(problem.cost)
    change = problem.matrix @ step
    is_blocked = np.isfinite(np.where(change > 0, problem.row_upper, problem.row_lower)) & (
        change != 0
    )
    is_stiff = problem.integer[column] or in_curved_limits(problem)[column] or is_blocked.any()
    return None if is_stiff or (scenario_rows(problem)[0] @ step < 0).any() else column

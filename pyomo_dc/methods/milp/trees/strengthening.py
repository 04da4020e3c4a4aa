"""The course on a tree: rule out waste, enclose each parent, cut, find points, enclose again."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.methods import local
from pyomo_dc.methods.milp.formulation import Formulation
from pyomo_dc.methods.milp.trees.dominance import level_column, without_waste
from pyomo_dc.methods.milp.trees.master import Master
from pyomo_dc.methods.milp.trees.paths import Heights
from pyomo_dc.methods.milp.trees.points import Points
from pyomo_dc.methods.milp.trees.ranges import Wall, box_of, walls_of, within
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Problem
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.restriction import scores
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
        self._points = Points(run)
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
            if run.point is None and self._points.is_allowed:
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
        self._points.walk_from(
            solution.x, [scores(limit, solution.x) for limit in run.problem.chances]
        )
        if run.is_closed:
            return None
        self._base = without_waste(run, solution.x, [family.columns for family in families])
        self._walls = walls_of(run, self._base, families, self._paths)
        lower, upper = box_of(run, self._walled(self._base), families)
        self._base = replace(self._base, lower=lower, upper=upper)
        return self._proven(Master(run, self._walled(self._base), families))

    def _walled(self, problem: Problem) -> Problem:
        run = self._run
        if np.count_nonzero(problem.cost) == 1:  # such as a VaR, which all families then share
            floor = -math.inf if level_column(problem) is None else run.bound
            problem = narrowed(problem, floor, run.cutoff)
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
        self._points.walk_from(solution.x, master.scores())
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
        run, column = self._run, level_column(self._base)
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
                self._points.walk_from(solution.x, master.scores(), _WALK)
            if run.is_closed or hard <= run.bound:
                return

    def _dive(self, master: Master) -> None:
        """Hold the upper parents ever closer to the solution, so that the hulls become exact."""
        run, problem = self._run, self._walled(self._base)
        for reach in _REACHES if self._upper else ():
            x = master.solution.x
            if x is None or run.is_closed or not self._points.is_allowed:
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
                self._points.walk_from(found, master.scores(), _WALK)

"""The LP in which each family's hull stands for its scenario rows."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.milp.formulation import Formulation
from pyomo_dc.methods.milp.trees.hulls import Hull
from pyomo_dc.methods.milp.trees.paths import own_rows
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, Floats, Problem, Rows
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.big_m import BigMs, box_big_ms, has_big_ms, with_binaries
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.siblings import Family
from pyomo_dc.subsolvers import Solution, Status

_MOST_ROUNDS = 40
_VIOLATED = 2e-3  # of a child's weight
_WIDEST = 1e5  # a box beyond this is no better than none


class Master:
    """``problem`` with a column for the weight that each family breaches, and cuts under it.

    The families of a limit with one row a scenario share out its budget. Any other limit stands
    here with its binaries, if it has Ms.
    """

    def __init__(self, run: Run, problem: Problem, families: Sequence[Family]) -> None:
        self._run, self._box = run, implied_bounds(problem)
        lower, upper = self._box
        owns = own_rows(problem, [family.columns for family in families])
        self.hulls = []
        for family, own in zip(families, owns, strict=True):
            run.clock.check()
            if (upper - lower)[family.columns].max() < _WIDEST:
                ends = lower[family.columns], upper[family.columns]
                self.hulls.append(Hull(problem, family, own, *ends))
        builder = Builder(problem)
        most = [hull.family.weights.sum() / hull.unit for hull in self.hulls]
        self.breached = builder.add_columns(len(most), 0.0, most)
        self._cuts: list[tuple[Rows, float]] = []
        shared = self._share_budgets(builder)
        self._problem = builder.build()
        is_open = [not has_big_ms(limit, lower, upper) for limit in problem.chances]
        relaxed = self._formulation(without={*shared, *np.flatnonzero(is_open).tolist()}).problem
        relaxed = replace(relaxed, integer=np.zeros_like(relaxed.integer))
        self.program = ConvexProgram(relaxed, run.settings.subsolver, run.clock)
        self.solution = Solution(Status.UNCLEAR)

    def _share_budgets(self, builder: Builder) -> set[int]:
        """Add the budgets of the limits that need no binaries here, and return their numbers."""
        places: dict[int, list[int]] = {}
        for place, hull in enumerate(self.hulls):
            places.setdefault(hull.family.limit, []).append(place)
        shared = set()
        for number, own in places.items():
            limit, hulls = builder.chances[number], [self.hulls[place] for place in own]
            if limit.members == 1 and sum(len(h.family.rows) for h in hulls) == len(limit.weights):
                units = np.array([[hull.unit for hull in hulls]])
                room = Affine.on(self.breached[own], -units, limit.budget * (1 + 1e-11))
                builder.add_rows(room * (1 / units.max()))
                shared.add(number)
        return shared

    def solve(self) -> Solution:
        """Add cuts until the hulls are met. Each round's bound holds."""
        for _ in range(_MOST_ROUNDS):
            solution = self.program.solve()
            if solution.x is None:
                return solution if solution.status is Status.INFEASIBLE else self.solution
            self.solution = solution
            if solution.bound >= self._run.cutoff or not self._separate(solution.x):
                break
        return self.solution

    def _separate(self, x: Floats) -> bool:
        found = []
        for hull, column in zip(self.hulls, self.breached.tolist(), strict=True):
            self._run.clock.check()
            slopes, intercept = hull.cut(x)
            if slopes @ x[hull.family.columns] + intercept > x[column] + _VIOLATED:
                size = max(float(np.abs(slopes).max()), 1.0)
                line = np.append(-slopes, 1.0)[None, :] / size
                found.append(
                    (Rows.dense(np.append(hull.family.columns, column), line), intercept / size)
                )
        if found:
            lines, floors = zip(*found, strict=True)
            self.program.add_rows(Rows.stack(lines), np.array(floors))
            self._cuts += found
        return bool(found)

    def scores(self) -> list[Floats]:
        """For each limit, how little the last solution wants to give up each scenario."""
        x, limits = self.solution.x, self._problem.chances
        assert x is not None
        shares = [np.zeros(len(limit.margins)) for limit in limits]
        for hull in self.hulls:
            shares[hull.family.limit][hull.family.rows] = hull.shares()
        return [
            1e-3 * limit.scenario_margins(x) - share.reshape(limit.members, -1).max(axis=0)
            if limit.fallback is None
            else limit.scenario_margins(x) - limit.fallback(x)
            for limit, share in zip(limits, shares, strict=True)
        ]

    def formulation(self) -> Formulation:
        """All limits with their binaries, and the cuts."""
        problem, binaries = self._formulation(without=set())
        builder = Builder(problem)
        if self._cuts:
            lines, floors = zip(*self._cuts, strict=True)
            builder.add_rows(Affine.of(Rows.stack(lines).csr(builder.width)), np.array(floors))
        return Formulation(builder.build(), binaries)

    def _formulation(self, without: set[int]) -> Formulation:
        limits = self._problem.chances
        numbers = [number for number in range(len(limits)) if number not in without]
        if not numbers:
            return Formulation(replace(self._problem, chances=()), [])
        big_ms = {number: box_big_ms(limits[number], *self._box) for number in numbers}
        pairs = zip(self.hulls, self.breached.tolist(), strict=True)
        hulls = [(hull, column) for hull, column in pairs if hull.family.limit in big_ms]
        for hull, _ in hulls:
            _lower_to(big_ms[hull.family.limit], hull)
        chosen = replace(self._problem, chances=tuple(limits[number] for number in numbers))
        problem, binaries = with_binaries(chosen, list(big_ms.values()))
        builder, by_number, lines = Builder(problem), dict(zip(numbers, binaries, strict=True)), []
        for hull, column in hulls:  # what a family breaches is given up
            weights, z = limits[hull.family.limit].weights, by_number[hull.family.limit]
            scenarios = np.unique(hull.family.rows % len(z))
            scenarios = scenarios[z[scenarios] >= 0]
            line = np.append(weights[scenarios] / hull.unit, -1.0)
            lines.append(Rows.dense(np.append(z[scenarios], column), line[None, :]))
        if lines:
            builder.add_rows(Affine.of(Rows.stack(lines).csr(builder.width)), 0.0, math.inf)
        return Formulation(builder.build(), binaries)


def _lower_to(big_ms: BigMs, hull: Hull) -> None:
    rows, tighter = hull.family.rows, hull.big_ms()
    tighter = np.where(tighter > 0, np.maximum(tighter, 1e-6), 0.0)  # a solver drops less
    big_ms.margins[rows] = np.minimum(big_ms.margins[rows], tighter)

"""A subsolver whose claims about linear programs are checked on a copy of the rows."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import DUST, FEASIBILITY, ROUNDING, SMALLEST_GAP
from pyomo_dc.programs import refinement
from pyomo_dc.subsolvers import Clock, Factory, MipControl, Solution, Status, checked_solve
from pyomo_dc.subsolvers.certificates import dual_bound, misses, proves_infeasible
from pyomo_dc.subsolvers.stored import StoredProgram


class Checked(StoredProgram):
    """Takes changes as a `Subsolver` does. `claim` asks the subsolver, and `proven` checks that."""

    def __init__(self, problem: Problem, subsolver: Factory, clock: Clock) -> None:
        super().__init__(problem)
        self.clock, self.factory = clock, subsolver
        self.own_rows = len(problem.row_lower)
        self.subsolver = subsolver(problem, clock)

    @classmethod
    def loaded(cls, problem: Problem, subsolver: Factory, clock: Clock) -> "Checked":
        """With the problem's rows."""
        program = cls(problem, subsolver, clock)
        program.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
        return program

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        self.subsolver.add_rows(rows, lower, upper)
        super().add_rows(rows, lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        self.subsolver.delete_rows(rows)
        super().delete_rows(rows)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.subsolver.set_row_bounds(rows, lower, upper)
        super().set_row_bounds(rows, lower, upper)

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.subsolver.set_column_bounds(columns, lower, upper)
        super().set_column_bounds(columns, lower, upper)

    def set_cost(self, cost: Floats, constant: float) -> None:
        self.subsolver.set_cost(cost, constant)
        super().set_cost(cost, constant)

    def set_integer(self, integer: Bools) -> None:
        self.subsolver.set_integer(integer)
        super().set_integer(integer)

    def claim(self, control: MipControl, is_linear: bool = False) -> Solution:
        """The subsolver's word. With ``is_linear``, a nonlinear one leaves out its epigraphs."""
        self.clock.check()
        subsolver = (
            getattr(self.subsolver, "linear", self.subsolver) if is_linear else self.subsolver
        )
        return checked_solve(subsolver, control, self.cost, self.constant)

    def proven(self, claim: Solution, control: MipControl) -> Solution:
        """A claim without integers, or a better answer, with the bound that multipliers prove.

        UNBOUNDED is passed on as it is.
        """
        if claim.status in (Status.UNBOUNDED, Status.LIMIT):
            return claim
        if claim.status is Status.INFEASIBLE:
            return self._without_point(claim, control)
        if claim.x is None or claim.duals is None:
            return self.refined()
        enough = claim.value - self.allowance(claim.x, claim.value, control)
        bound = min(dual_bound(self, claim.duals, claim.x, enough), claim.value)
        if bound >= enough:
            return claim._replace(bound=bound)
        second = self.refined()
        if second.status is Status.UNCLEAR or (second.x is not None and second.bound < bound):
            return claim._replace(bound=bound)
        return second

    def allowance(self, x: Floats, value: float, control: MipControl) -> float:
        """How far a bound may stay below the value of ``x`` without a second opinion."""
        size = max(float(np.abs(self.cost) @ np.abs(x)), 1.0)
        return max(SMALLEST_GAP * size, control.rel_gap * abs(value)) / 4 + ROUNDING * abs(value)

    def refined(self) -> Solution:
        """The second opinion."""
        return refinement.solve(self, self.clock)

    def holds(self, x: Floats) -> bool:
        """Whether ``x``, moved into its bounds, meets the problem's rows beside their own terms.

        Rows that were added since are scaled by whoever made them, so the usual tolerance will do.
        """
        x = np.clip(x, self.lower, self.upper)
        missed, own = misses(self, x, FEASIBILITY), self.own_rows
        dust = DUST * np.abs(x[~self.integer]).max(initial=0.0)
        return not ((missed[:own] > dust).any() or (missed[own:] > FEASIBILITY / 2).any())

    def _without_point(self, claim: Solution, control: MipControl) -> Solution:
        evidence, cutoff = claim.evidence, control.lp_cutoff
        if claim.bound < math.inf and cutoff < math.inf:
            if evidence is not None and dual_bound(self, evidence, None, cutoff) >= cutoff:
                return claim._replace(bound=cutoff)
            control = replace(control, lp_cutoff=math.inf)
            return self.proven(self.claim(control, is_linear=True), control)
        if evidence is not None and proves_infeasible(self, evidence):
            return claim._replace(bound=math.inf)
        return self.refined()

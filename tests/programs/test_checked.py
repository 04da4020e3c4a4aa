"""No claim of a subsolver gets past its check, and what fails is solved another way."""

import math

import numpy as np
import pytest

from pyomo_dc.programs import mixed, refinement
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.subsolvers import Clock, Solution, Status, factory
from pyomo_dc.subsolvers.highs import Highs
from pyomo_dc.subsolvers.stored import StoredProgram
from tests.subsolvers.programs import knapsack, program, reference

LIES = {
    "infeasible": lambda n: Solution(Status.INFEASIBLE, bound=math.inf, evidence=np.ones(3)),
    "unbounded": lambda n: Solution(Status.UNBOUNDED),
    "a poor point": lambda n: Solution(Status.OPTIMAL, np.zeros(n), 0.5, 0.5, np.zeros(3)),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_false_claim_is_mended(lie):
    class Lying(Highs):
        def solve(self, control):
            return LIES[lie](14)

    solution = ConvexProgram(knapsack(False), Lying, Clock()).solve()
    assert [solution.bound, solution.value] == pytest.approx([reference(knapsack(False))] * 2)


def test_a_search_whose_point_is_not_feasible_is_not_believed():
    problem = knapsack(items=8)

    class Greedy(Highs):
        def solve(self, control):
            if not self._is_mip:
                return super().solve(control)
            return Solution(Status.OPTIMAL, np.ones(8), *[problem.value(np.ones(8))] * 2)

    solution = ConvexProgram(problem, Greedy, Clock()).solve()
    assert [solution.bound, solution.value] == pytest.approx([reference(problem)] * 2)


@pytest.mark.parametrize(
    ("problem", "status", "value"),
    [
        (program([1, -1e-18], [1, 1], (1, np.inf), (0, [1, 1e20])), Status.OPTIMAL, -100),
        (program([0, 1], [1, 1e-20], (2, np.inf), (0, [1, np.inf])), Status.OPTIMAL, 1e20),
        (program([1, -1 - 1e-10], [1, -1], (0, np.inf), (0, np.inf)), Status.UNBOUNDED, math.inf),
        (program([1, 1], [[1, 1], [1, 1]], ([1, 0], [2, 1 - 1e-9])), Status.INFEASIBLE, math.inf),
    ],
)
def test_refinement_sees_below_the_tolerances(problem, status, value):
    solution = refinement.solve(StoredProgram.of(problem), Clock())
    assert (solution.status, solution.value) == (status, pytest.approx(value))


def test_which_programs_a_subsolver_may_search():
    def is_reliable(coefficient, value):
        problem = program([1, 1], [1, coefficient], (0, np.inf), (0, np.inf), [False, True])
        return mixed.is_reliable(problem, np.array([0, value]))

    assert is_reliable(1e4, 1)
    assert not (is_reliable(1e9, 1) or is_reliable(1e-9, 1) or is_reliable(1, 1e9))


def test_an_equation_without_whole_solutions_ends():
    problem = program([0, 0], [2, -4], (1, 1), (-np.inf, np.inf), integer=True)
    assert ConvexProgram(problem, factory("glpk"), Clock()).solve().status is Status.INFEASIBLE

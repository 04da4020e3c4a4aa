from dataclasses import replace

import numpy as np
import pytest

from pyomo_dc.problem import Epigraph, Rows
from pyomo_dc.problem.functions import Square
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.subsolvers import Clock, MipControl, Status, Stopped, factory
from tests.subsolvers.programs import program


@pytest.fixture(params=["highs", "glpk"])
def make(request):
    return lambda problem: ConvexProgram(problem, factory(request.param), Clock())


def parabola(is_whole=False):
    """``x**2 - 2.6 x`` without bounds: -1.69 at 1.3, and -1.6 at 1."""
    square = Epigraph("f", Square(), np.array([[0]]), np.array([1]), np.ones((1, 1)), np.ones(1))
    problem = program([-2.6, 1], [0, 1], (0, np.inf), (-np.inf, np.inf))
    return replace(problem, convex=(square,), integer=np.array([is_whole, False]))


def test_handles_outlive_deletions(make):
    convex = make(program([1, 2], [1, 1], (0, np.inf), (-9, 9)))
    handles = convex.add_rows(Rows.dense(np.arange(2), np.eye(2)), np.array([5.0, 1.0]))
    convex.delete_rows(handles[:1])
    convex.set_row_bounds(handles[1:], 2.0)
    assert convex.solve().x == pytest.approx([-2, 2])
    assert convex.duals(handles[1:]) == pytest.approx([1])


@pytest.mark.parametrize(("is_whole", "optimum"), [(False, -1.69), (True, -1.6)])
def test_cuts_close_a_ray_and_report_bounds(make, is_whole, optimum):
    bounds = []
    control = MipControl(progress=lambda nodes, bound: bounds.append(bound))
    solution = make(parabola(is_whole)).solve(control)
    assert (solution.status, solution.value) == (Status.OPTIMAL, pytest.approx(optimum))
    assert bounds and max(bounds) <= optimum + 1e-8


def test_unbounded_needs_a_point(make):
    rows, free = [[0, 1], [0, 1]], (0, np.inf)
    assert make(program([-1, 0], rows, (1, 2), free)).solve().status is Status.UNBOUNDED
    assert make(program([-1, 0], rows, ([0, 3], [1, 4]), free)).solve().status is Status.INFEASIBLE


def test_a_stopped_outer_approximation_keeps_its_point(make, monkeypatch):
    convex, plain, found = make(parabola(is_whole=True)), ConvexProgram._solve_fixed, []

    def once(self, x):
        if found:
            raise Stopped
        found.append(plain(self, x + np.array([3, 0])))
        return found[0]

    monkeypatch.setattr(ConvexProgram, "_solve_fixed", once)
    solution = convex.solve()
    assert (solution.status, solution.value) == (Status.LIMIT, found[0].value)
    assert -1.7 < solution.bound <= -1.6 + 1e-8

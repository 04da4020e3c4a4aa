import threading

import pyomo.environ as pyo
import pytest

from pyomo_dc.subsolvers import Clock, MipControl, Status
from tests.subsolvers import programs
from tests.subsolvers.programs import FAULTS, Faulty, knapsack, loaded, reference


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_false_claim_is_not_passed_on(fault, integer):
    problem = knapsack(integer, items=8)
    solution = loaded(Faulty(fault), problem).solve(MipControl())
    assert solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    assert solution.bound <= reference(problem) + 1e-7
    assert solution.x is None or problem.is_feasible(solution.x, 1e-6)
    if solution.status is Status.OPTIMAL and not integer:
        assert solution.value == pytest.approx(reference(problem))


def test_an_lp_is_proven_without_duals():
    def without_duals(solve, model):
        results = solve(model)
        results.solution[0].constraint.clear()
        return results

    solution = loaded(Faulty(without_duals), knapsack(False)).solve(MipControl())
    assert solution.bound == pytest.approx(reference(knapsack(False)))
    assert solution.duals.any()


def test_the_cause_is_logged_once(caplog):
    solver = loaded(Faulty(programs.raises), knapsack())
    assert [solver.solve(MipControl()).status for _ in range(2)] == [Status.UNCLEAR] * 2
    assert caplog.text.count("no licence") == 1


def test_a_stalled_solver_is_left_behind():
    released, clock = threading.Event(), Clock()

    def stalls(solve, model):
        clock.interrupted = True
        released.wait()

    try:
        assert loaded(Faulty(stalls), knapsack(), clock).solve(MipControl()).status is Status.LIMIT
        assert loaded("appsi_highs", knapsack(False)).solve(MipControl()).status is Status.OPTIMAL
    finally:
        released.set()


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_the_users_solver_keeps_its_settings(name):
    solver = pyo.SolverFactory(name)
    before = solver.config.value()
    loaded(solver, knapsack(items=5), Clock(100)).solve(MipControl())
    assert {name: solver.config.value()[name] for name in before} == before

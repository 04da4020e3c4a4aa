"""What a model without a point is told."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods.request import Answer, Ending
from pyomo_dc.solving import course
from tests import models

DATA = models.returns(20)


def level_in(results):
    return float(results.solver.message.rstrip(".").split()[-1])


def test_a_target_beyond_the_best_asset(solver):
    m = models.var_model(DATA, level=-1)
    m.target = pyo.Constraint(expr=m.gain.mean() >= 0.05)
    results = models.solve(m, solver)
    assert "target asks for at least 0.05; the best level that can be" in results.solver.message
    assert level_in(results) == pytest.approx(DATA.mean().max())
    assert "target" in results.conflict["constraints"] and "risk" not in results.solver.message


def test_caps_that_sum_below_the_budget(solver):
    results = models.solve(models.var_model(DATA, level=-1, bounds=(0, 0.3)), solver)
    assert results.solver.message == (
        "The model is infeasible. In conflict: budget; the upper bounds of w[a], w[b], w[c]. "
        "budget asks for 1; the best level that can be reached is 0.9."
    )


def test_a_risk_limit_and_the_one_row_that_forces_the_risk():
    m = models.var_model(DATA)
    m.caps = pyo.Constraint(list(m.w), rule=lambda m, a: m.w[a] <= 0.95)
    m.mandate = pyo.Constraint(expr=m.w["c"] >= 0.8)
    m.loose = dc.VaRConstraint(outcome=m.gain, alpha=0.2, lower=-0.5)
    results = models.solve(m)
    assert (
        {"risk", "mandate"} <= set(results.conflict["constraints"]) <= {"risk", "mandate", "budget"}
    )
    limit = np.c_[DATA, -np.ones(20)], 0, np.ones(20), 1
    bounds = [0, 0, 0.8, -1], [0.95, 0.95, 0.95, 1]
    best = models.big_m_optimum([0, 0, 0, 1], [limit], bounds, ([1, 1, 1, 0], 1, 1))
    assert "can be reached" in results.solver.message
    assert level_in(results) == pytest.approx(best, rel=1e-5)


def test_whole_numbers_and_crossed_bounds():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers), pyo.Var(bounds=(0, 1))
    m.other = pyo.Constraint(expr=m.x + m.n >= 1)
    m.thirds = pyo.Constraint(expr=3 * m.n == 7)
    m.goal = pyo.Objective(expr=m.x)
    message = models.solve(m).solver.message
    assert "In conflict: thirds; the whole value of n. thirds asks for 7;" in message
    assert message.endswith(" is 6.")
    m.x.setlb(2)
    assert (
        "In conflict: the lower bound of x; the upper bound of x." in models.solve(m).solver.message
    )


def test_one_of_many_conflicts_and_a_miss_in_the_seventh_digit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(0, 1))
    m.high = pyo.Constraint(range(200), rule=lambda m, i: m.x[i] >= 1.0000004)
    m.goal = pyo.Objective(expr=m.x[0])
    results = models.solve(m)
    assert [len(names) for names in results.conflict.values()] == [1, 0, 1, 0]
    assert "at least 1.0000004; with other constraints eased" in results.solver.message


@pytest.mark.parametrize(("miss", "is_blamed"), [(1e-13, False), (1e-3, True)])
def test_a_stop_names_no_rounding_error_and_claims_no_best(monkeypatch, miss, is_blamed):
    def gives_up(problem, request, clock, *_):
        clock.limit = 0
        nearest = np.array([1.0, 0, 0, 0])
        return Answer(Ending.NO_SOLUTION, nearest=nearest, sizes=np.ones(problem.width))

    monkeypatch.setattr(course, "solve", gives_up)
    results = models.solve(models.var_model(DATA, level=np.sort(DATA["a"])[1] + miss))
    assert models.status(results) == "maxTimeLimit" and results.conflict is None
    assert ("risk asks" in results.solver.message) == is_blamed
    assert ("found so far" in results.solver.message) == is_blamed
    assert results.problem.upper_bound == math.inf

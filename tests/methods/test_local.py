"""The local methods, against a plain MILP."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods.local import textbook
from pyomo_dc.problem import Affine, ChanceLimit
from tests import models


def tight_case(seed):
    data = models.returns(60, 5, seed)
    return data, models.quantile(np.asarray(data).mean(axis=1), 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_auto_finds_the_optimum_and_the_others_a_feasible_point_at_best_as_good(seed):
    data, level = tight_case(seed)
    best = models.var_optimum(data, 0.1, level)
    for method in ("auto", "hybrid", "simplified"):
        m = models.var_model(data, 0.1, level)
        results = models.solve(m, "hybrid_dca", method=method)
        assert results.problem.lower_bound <= best + 1e-9 <= results.problem.upper_bound + 2e-9
        if models.status(results) != "noSolution":
            assert (np.asarray(data) @ models.weights(m) < level).sum() <= 5
        if method == "auto":
            assert models.objective(m) == pytest.approx(best, rel=1e-6)


def test_a_seed_repeats_its_answer():
    data, level = models.returns(150, 12), -0.008
    points = []
    for _ in range(2):
        m = models.var_model(data, 0.1, level)
        models.solve(m, "hybrid_dca", seed=3)
        points.append(models.weights(m).tolist())
    assert points[0] == points[1]
    assert sum(points[0]) == pytest.approx(1)


def test_the_set_v_holds_each_way_to_break_a_tie():
    margins = Affine.on([0], np.zeros((5, 1)), [-2.0, 0.0, 0.0, 0.0, 1.0])
    limit = ChanceLimit("risk", margins, np.ones(5), 3.0)
    found = [sorted(chosen) for (chosen,) in textbook._subgradients([limit], np.zeros(1), 64)]
    assert sorted(found) == [[0, 1, 2], [0, 1, 3], [0, 2, 3]]
    assert len(list(textbook._subgradients([limit], np.zeros(1), 1))) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_truncation_lies_between_the_avar_portfolio_and_the_optimum(sign):
    data = models.returns(80, 4, 2)
    m = models.portfolio(data)
    m.goal.deactivate()
    gain = dc.Outcome(data, m.w)
    m.tail = dc.AVaRExpression(outcome=gain, alpha=0.1)
    m.convex = pyo.Objective(expr=m.tail.expr, sense=pyo.maximize)
    m.risk = dc.VaRExpression(outcome=sign * gain, alpha=0.1 if sign > 0 else 0.9)
    models.optimum(m)
    start = sign * m.risk.expr()
    m.convex.deactivate()
    m.quantile = pyo.Objective(expr=sign * m.risk.expr, sense=pyo.maximize)
    assert models.status(models.solve(m, "hybrid_dca", method="truncation")) == "locallyOptimal"
    assert start < models.objective(m) <= models.optimum(m) + 1e-9


def test_truncation_needs_a_var_objective():
    with pytest.raises(dc.errors.UnsupportedError, match="VaRExpression in the objective"):
        models.solve(models.var_model(), "hybrid_dca", method="truncation")


def test_truncation_where_the_avar_lies_below_any_var():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(1, 1.1))
    data = np.array([[-50.0, -40.0], [1.0, -1.0], [-1.0, 2.0], [3.0, 3.0], [4.0, 1.0]])
    m.risk = dc.VaRExpression(outcome=dc.Outcome(data, m.x), alpha=0.4)
    m.goal = pyo.Objective(expr=m.risk.expr, sense=pyo.maximize)
    models.solve(m, "hybrid_dca", method="truncation")
    assert m.goal() == pytest.approx(0.1)


def test_truncation_keeps_the_users_bound_on_the_level():
    m = pyo.ConcreteModel()
    m.x, m.capital = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 10))
    outcome = dc.Outcome(np.array([[-3.0], [-1.0], [2.0], [3.0], [4.0]]), [m.x], m.capital)
    m.risk = dc.VaRConstraint(outcome=outcome, alpha=0.4, lower=0)
    m.goal = pyo.Objective(expr=5 * m.x - m.capital, sense=pyo.maximize)
    results = models.solve(m, "hybrid_dca", method="truncation")
    assert models.status(results) == "locallyOptimal"
    assert m.goal() == pytest.approx(40)

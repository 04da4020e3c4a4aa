"""Quotients as objectives, against rescaled programs written by hand and closed forms."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import CurvatureError, ModelError
from tests import models
from tests.solving import by_hand

DATA = models.returns(40, 4)


def ratio_model(measure, data=DATA, **keywords):
    m = models.portfolio(data, **keywords)
    if measure == "volatility":
        c, w = np.cov(data.T), list(m.w.values())
        risk = pyo.sqrt(sum(c[i, j] * w[i] * w[j] for i, j in np.ndindex(c.shape)))
    else:
        m.tail = {"var": dc.VaRExpression, "avar": dc.AVaRExpression}[measure](
            outcome=m.gain, alpha=0.1
        )
        risk = -m.tail.expr
    m.goal.expr = m.gain.mean() / risk
    return m


@pytest.mark.parametrize("measure", ["var", "avar"])
@pytest.mark.parametrize("bounds", [(0, 1), (0.05, 0.4)])
def test_mean_over_a_risk(solver, measure, bounds):
    m = ratio_model(measure, bounds=bounds)
    best = by_hand.best_ratio(DATA.to_numpy(), measure, 0.1, bounds)
    results = models.solve(m, solver)
    assert m.goal() == pytest.approx(best, rel=3e-6)
    assert results.problem.upper_bound >= best * (1 - 1e-8)
    assert models.status(results) == "optimal" or (solver, measure) == ("hybrid_dca", "var")
    assert all(line["upper_bound"] >= best * (1 - 1e-8) for line in results.history)


def test_the_tangency_portfolio(solver):
    m = ratio_model("volatility", bounds=(None, None))
    direction = np.linalg.solve(np.cov(DATA.T), DATA.mean())
    assert models.optimum(m, solver) == pytest.approx(math.sqrt(direction @ DATA.mean()), rel=2e-6)
    assert models.weights(m) == pytest.approx(direction / direction.sum(), abs=2e-3)


def test_signs_factors_and_summands_in_a_clone_and_a_pickle():
    m = ratio_model("avar")
    best = by_hand.best_ratio(DATA.to_numpy(), "avar", 0.1)
    m.named = pyo.Expression(expr=m.gain.mean() / m.tail.expr)
    m.goal.expr, m.goal.sense = 3 - (-2 * m.named) / 4, pyo.minimize
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert models.optimum(copy) == pytest.approx(3 - best / 2, rel=2e-6)


def test_when_every_mean_is_negative():
    data = DATA[:10] - 0.06
    m = ratio_model("avar", data)
    singles = [data[c].mean() / -models.tail_mean(data[c], 0.1) for c in data]
    assert models.optimum(m) == pytest.approx(max(singles), rel=2e-6)  # quasiconvex: a vertex


@pytest.mark.parametrize("measure", ["var", "avar"])
def test_cash_makes_the_quotient_0_over_0(measure):
    m = ratio_model(measure, DATA.assign(cash=0.0))
    assert models.optimum(m) == pytest.approx(
        by_hand.best_ratio(DATA.to_numpy(), measure, 0.1), rel=3e-6
    )


def test_a_denominator_of_both_signs_and_the_remedy(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(-1, 3))
    m.goal = pyo.Objective(expr=m.x / (m.y + 0.5))
    with pytest.raises(CurvatureError, match=r"goal: the denominator y \+ 0.5 takes both signs"):
        models.solve(m, solver)
    m.remedy = pyo.Constraint(expr=m.y + 0.5 >= 0.001)
    assert models.optimum(m, solver) == pytest.approx(1 / 3.5)
    m.goal.sense = pyo.maximize
    assert models.optimum(m, solver) == pytest.approx(2000)
    m.remedy.set_value(m.y + 0.5 >= 0)
    with pytest.raises(CurvatureError, match="reaches 0"):
        models.solve(m, solver)
    m.goal.expr = m.x / (m.y - m.y)
    with pytest.raises(ModelError, match="always 0"):
        models.solve(m, solver)


def test_an_idle_limit_on_the_denominator_keeps_the_model_convex():
    m = ratio_model("avar")
    m.one_side = pyo.Constraint(expr=m.tail.expr <= -1e-4)
    best = by_hand.best_ratio(DATA.to_numpy(), "avar", 0.1)
    assert models.optimum(m, "hybrid_dca") == pytest.approx(best, rel=2e-6)


def test_whole_numbers_and_a_square():
    m = pyo.ConcreteModel()
    m.n, m.k = (pyo.Var(within=pyo.Integers, bounds=(0, 9)) for _ in range(2))
    m.goal = pyo.Objective(expr=((m.n - 4.4) ** 2 + 3 * m.k + 7) / (1 + m.n + m.k))
    best = min(((n - 4.4) ** 2 + 3 * k + 7) / (1 + n + k) for n, k in np.ndindex(10, 10))
    assert models.optimum(m) == pytest.approx(best)


def test_infeasible_unbounded_and_unattained():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, 2))
    m.goal = pyo.Objective(expr=m.x / m.y, sense=pyo.maximize)
    assert models.status(models.solve(m)) == "unbounded"
    m.goal.expr = m.x / (m.x + m.y)
    results = models.solve(m, rel_gap=1e-3)
    assert 0.999 <= m.goal() <= results.problem.upper_bound == pytest.approx(1)
    m.never = pyo.Constraint(expr=m.x + m.y <= 0.5)
    assert models.status(models.solve(m)) == "infeasible"


def test_a_frontier_of_quotients():
    m = ratio_model("avar")
    m.cap = pyo.Param(initialize=1.0, mutable=True)
    m.caps = pyo.Constraint(list(m.w), rule=lambda m, a: m.w[a] <= m.cap)
    table = dc.frontier(m, m.cap, [0.3, 0.5])
    best = [by_hand.best_ratio(DATA.to_numpy(), "avar", 0.1, (0, cap)) for cap in (0.3, 0.5)]
    assert list(table["objective"]) == pytest.approx(best, rel=2e-6)

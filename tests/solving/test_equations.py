"""Variables that a nonlinear equation defines."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

import pyomo_dc as dc
from tests import models


def test_a_collocated_running_cost(solver):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.paid = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.speed, m.paying = dae.DerivativeVar(m.x), dae.DerivativeVar(m.paid)
    m.steer = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == m.u[t])
    m.pay = pyo.Constraint(m.t, rule=lambda m, t: m.paying[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(2), m.paid[0].fix(0)
    m.goal = pyo.Objective(expr=m.paid[1])
    with pytest.raises(dc.errors.ModelError, match="speed.*dae.collocation"):
        models.solve(m, solver)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=3)
    assert models.optimum(m, solver) == pytest.approx(4 * math.tanh(1), rel=1e-5)


def test_a_tax_that_only_a_limit_pushes(solver):
    data = models.returns(30)
    m = models.portfolio(data)
    gains = [sum(float(r) * m.w[a] for a, r in row.items()) for _, row in data.iterrows()]
    m.net = pyo.Var(range(30))
    m.tax = pyo.Constraint(
        range(30), rule=lambda m, s: m.net[s] == gains[s] - 0.2 * dc.maximum(gains[s] - 0.01, 0)
    )
    m.risk = dc.VaRConstraint(outcome=dc.Outcome.from_expressions(m.net), alpha=0.1, lower=-0.02)
    models.solve(m, solver)
    assert m.goal() == pytest.approx(models.var_optimum(data), rel=2e-6)
    assert max(abs(row.slack()) for row in m.tax.values()) < 1e-12


def test_a_chain_of_definitions():
    m = pyo.ConcreteModel()
    m.wealth, m.eat = pyo.Var(range(4), bounds=(0, 10)), pyo.Var(range(3), bounds=(0.01, 10))
    m.wealth[0].fix(4)
    m.grow = pyo.Constraint(
        range(3), rule=lambda m, t: m.wealth[t + 1] == 2 * pyo.sqrt(m.wealth[t]) - m.eat[t]
    )
    m.goal = pyo.Objective(expr=sum(m.eat.values()) + m.wealth[3] / 2, sense=pyo.maximize)
    assert models.optimum(m, "hybrid_dca") == pytest.approx(4 + 1 + 1, rel=1e-6)


@pytest.mark.parametrize("target", [3.0, -1.0])
def test_an_equation_whose_other_half_matters(target):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2.5)), pyo.Var(bounds=(-5, 9))
    m.curve = pyo.Constraint(expr=m.y == m.x**2)
    m.goal = pyo.Objective(expr=(m.x - 0.1) ** 2 + (m.y - target) ** 2)
    x = np.linspace(-2, 2.5, 450_001)
    best = ((x - 0.1) ** 2 + (x**2 - target) ** 2).min()
    assert models.optimum(m) == pytest.approx(best, rel=1e-5)

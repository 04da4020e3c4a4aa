"""General D.C. programs, against values worked out on paper or on a grid."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from tests import models
from tests.conftest import require


def box(*bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])
    return m, *m.x.values()


def grid(*bounds):
    return np.meshgrid(*(np.linspace(*ends, 1001) for ends in bounds))


def reached(m, solver, **options):
    results = models.solve(m, solver, **options)
    allowed = ("optimal",) if solver == "dc_bnb" else ("optimal", "locallyOptimal")
    assert models.status(results) in allowed
    return models.objective(m)


@pytest.mark.parametrize("bounds", [(-10, 10), (-1000, 1000)])
def test_a_quartic_whatever_its_bounds(solver, bounds):
    require("cyipopt")
    m, x = box(bounds)
    m.goal = pyo.Objective(expr=x**4 - x**2 - x)
    assert reached(m, solver) == pytest.approx(-1.054784, abs=1e-6)
    assert x.value == pytest.approx(0.8846, abs=1e-3)


@pytest.mark.parametrize("subsolver", ["ipopt", "highs", "glpk"])
def test_a_declared_split(solver, subsolver):
    require("cyipopt")
    m, x = box((0, 2))
    m.f = dc.DCExpression(convex=x**4, concave=-3 * x**2 - x)
    m.goal = pyo.Objective(expr=m.f.expr)
    assert reached(m, solver, subsolver=subsolver) == pytest.approx(-3.513905, abs=1e-6)
    assert x.value == pytest.approx(1.301, abs=1e-3)


@pytest.mark.parametrize("units", [(1, 1), (1e9, 1e-3)])
def test_a_product_in_a_constraint(solver, units):
    a, b = units
    m, x, y = box((0, 6 * a), (0, 4 * b))
    m.limit = pyo.Constraint(expr=x * y <= 4 * a * b)
    m.goal = pyo.Objective(expr=x / a + y / b, sense=pyo.maximize)
    assert reached(m, solver) == pytest.approx(20 / 3, rel=1e-6)


@pytest.mark.parametrize("method", ["simplified", "hybrid"])
def test_the_plain_dca_follows_its_start(method):
    m, x, y = box((0, 6), (0, 4))
    m.limit = pyo.Constraint(expr=x * y <= 4)
    m.goal = pyo.Objective(expr=x + y, sense=pyo.maximize)
    for start, value in (((0.5, 4), 5), ((6, 0.5), 20 / 3)):
        x.value, y.value = start
        assert reached(m, "hybrid_dca", method=method, warmstart=True) == pytest.approx(value)


def test_a_concave_part_in_two_variables(solver):
    require("cyipopt")
    m, x, y = box((-1, 2), (-1, 2))
    concave = -2 * pyo.log(pyo.exp(2 * x) + pyo.exp(y))
    m.f = dc.DCExpression(convex=pyo.cosh(x) + y**4, concave=concave)
    m.goal = pyo.Objective(expr=m.f.expr)
    a, b = grid((-1, 2), (-1, 2))
    best = (np.cosh(a) + b**4 - 2 * np.log(np.exp(2 * a) + np.exp(b))).min()
    assert reached(m, solver) == pytest.approx(best, abs=1e-5)


def test_kinks(solver):
    m, x, y = box((-3, 2), (-1, 1.5))
    m.apart = pyo.Constraint(expr=abs(x - y) >= 1.5)
    second = dc.kth_smallest([x, y, x + y, 0.3], 2)
    m.goal = pyo.Objective(expr=abs(x) + 2 * abs(y - 0.2) - dc.maximum(x, y, 0.1) + second)
    a, b = grid((-3, 2), (-1, 1.5))
    values = abs(a) + 2 * abs(b - 0.2) - np.maximum(np.maximum(a, b), 0.1)
    values += np.sort([a, b, a + b, 0.3 + 0 * a], axis=0)[1]
    assert reached(m, solver) == pytest.approx(values[abs(a - b) >= 1.5 - 1e-9].min(), abs=1e-7)


def test_quotients_and_an_exponential(solver):
    require("cyipopt")
    m, x, y = box((1, 3), (1, 2))
    m.goal = pyo.Objective(expr=x / y + y**2 / x - pyo.exp(-x))
    a, b = grid((1, 3), (1, 2))
    assert reached(m, solver) == pytest.approx((a / b + b**2 / a - np.exp(-a)).min(), abs=1e-5)


def test_the_outside_of_a_circle(solver):
    m, x, y = box((0, 2), (0, 2))
    m.outside = pyo.Constraint(expr=pyo.sqrt(x**2 + y**2) >= 1)
    m.goal = pyo.Objective(expr=3 * x + 2 * y)
    assert reached(m, solver) == pytest.approx(2, rel=1e-6)


def test_a_product_with_an_integer(solver):
    m, x, y = box((0, 6), (0, 4))
    y.domain = pyo.Integers
    m.limit = pyo.Constraint(expr=x * y <= 4.5)
    m.goal = pyo.Objective(expr=x + 2 * y - (x - 2.3) ** 2 / 9, sense=pyo.maximize)
    assert reached(m, solver) == pytest.approx(9.125 - 1.175**2 / 9, rel=1e-6)


@pytest.mark.parametrize("subsolver", ["auto", "glpk"])
def test_convex_models_are_optimal_under_the_local_solver(subsolver):
    require("cyipopt")
    m, x, y = box((None, None), (None, None))
    m.ellipse = pyo.Constraint(expr=pyo.sqrt(x**2 + x * y + y**2) <= 1)
    m.goal = pyo.Objective(expr=x, sense=pyo.maximize)
    assert models.optimum(m, "hybrid_dca", subsolver=subsolver) == pytest.approx(math.sqrt(4 / 3))
    m, x, y = box((0, None), (0, None))
    m.budget = pyo.Constraint(expr=x + 2 * y <= 3)
    m.goal = pyo.Objective(expr=pyo.log(x) + 2 * pyo.log(y), sense=pyo.maximize)
    assert models.optimum(m, "hybrid_dca", subsolver=subsolver) == pytest.approx(0, abs=1e-7)


def test_the_least_variance_under_a_var_limit(solver):
    data = models.returns(30, 2)
    m = models.var_model(data, alpha=0.2, level=-0.004)
    covariance, w = np.cov(np.asarray(data).T), list(m.w.values())
    m.goal.deactivate()
    variance = sum(covariance[i, j] * w[i] * w[j] for i in range(2) for j in range(2))
    m.utility = pyo.Objective(expr=20 * variance - m.goal.expr)
    share = np.linspace(0, 1, 200_001)
    gains = np.asarray(data) @ np.array([share, 1 - share])
    level = np.quantile(np.sort(gains, axis=0)[5], 0.9)
    m.level = level
    values = 20 * gains.var(axis=0, ddof=1) - gains.mean(axis=0)
    best = values[(gains < level).sum(axis=0) <= 5].min()
    assert best > values.min()
    assert reached(m, solver) == pytest.approx(best, abs=1e-6)


def test_infeasible_and_unbounded(solver):
    m, x, y = box((0, 1), (0, 1))
    m.limit = pyo.Constraint(expr=x * y >= 2)
    m.goal = pyo.Objective(expr=x)
    assert models.status(models.solve(m, solver)) == "infeasible"
    m, x = box((None, None))
    m.goal = pyo.Objective(expr=-(x**2))
    assert models.status(models.solve(m, solver)) == "unbounded"


def test_a_power_whose_curvature_changes():
    m, x = box((-1, 1))
    m.goal = pyo.Objective(expr=x**3)
    with pytest.raises(dc.errors.CurvatureError, match=r"x\[0\]\*\*3"):
        models.solve(m)


def test_a_proof_needs_bounds_on_the_concave_part():
    m, x, y = box((None, None), (0, 1))
    m.goal = pyo.Objective(expr=x**2 + y - abs(x) - y**2)
    with pytest.raises(dc.errors.MissingBoundsError, match=r"x\[0\]"):
        models.solve(m)
    assert reached(m, "hybrid_dca") == pytest.approx(-0.25)

"""Rows by scenario, and probabilities as expressions."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import InputError, UnsupportedError
from tests import models

DEMAND = {"low": 1, "mid": 2, "high": 4, "peak": 8}
P = {"peak": 0.1, "high": 0.2, "mid": 0.3, "low": 0.4}


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.goal = pyo.Objective(expr=m.x)
    return m


def _rows(m):
    return {s: m.x >= demand for s, demand in DEMAND.items()}


def test_rows_of_every_kind(m):
    rows = [
        m.x == 3,
        [pyo.inequality(2, m.x, 4), m.x <= np.inf, True],
        [],
        False,
        {"a": 2 * m.x <= 7, "b": 1e9 * m.x >= 3.5e9},
    ]
    m.event = dc.ProbabilityExpression(rows=rows)
    m.x.value = 3
    assert (m.event.expr(), m.event.breaches()) == (0.6, [3, 4])
    m.goal.expr = -m.event.expr
    assert models.optimum(m) == -0.6


def test_indexed_rows(m, solver):
    m.shared = dc.ChanceConstraint(
        [1, 2], rows=_rows(m), probability={1: 0.3, 2: 0.75}, probabilities=P
    )
    assert models.optimum(m) == pytest.approx(4)
    assert m.shared[1].breaches() == ["peak"]
    own = {1: [m.x >= 5, m.x >= 6], 2: _rows(m)}
    m.own = dc.ChanceConstraint([1, 2], rows=own, probability=0.5)
    models.solve(m, solver)
    assert m.x.value == pytest.approx(5)
    with pytest.raises(InputError, match="could be scenarios"):
        m.unclear = dc.ChanceConstraint([1], rows={1: [m.x >= 1], 2: [m.x >= 2]}, probability=0.5)


def test_a_probability_has_a_price(m):
    m.p = pyo.Var(bounds=(0, 1))
    m.risk = dc.ChanceConstraint(rows=_rows(m), probability=m.p, probabilities=P)
    m.goal.expr = m.x - 12 * m.p
    assert models.optimum(m) == pytest.approx(4 - 12 * 0.9)


@pytest.mark.parametrize(("cap", "best"), [(0.5, 0), (4, 0.9), (7.9, 0.9), (10, 1)])
def test_the_best_probability_also_without_room(m, solver, cap, best):
    m.x.setub(cap)
    m.event = dc.ProbabilityExpression(rows=_rows(m), probabilities=P)
    m.goal.expr, m.goal.sense = 1 + 2 * m.event.expr, pyo.maximize
    results = models.solve(m, solver)
    assert m.goal() == pytest.approx(1 + 2 * best) == results.problem.lower_bound
    assert solver != "dc_bnb" or models.status(results) == "optimal"


@pytest.mark.parametrize(("level", "least"), [(-1, 0), (0.7, 2), (1, 8), (1.01, None)])
def test_a_probability_bounded_from_below(m, level, least):
    m.event = dc.ProbabilityExpression(rows=_rows(m), probabilities=P)
    m.limit = pyo.Constraint(expr=m.event.expr >= level)
    is_solved = models.status(models.solve(m)) == "optimal"
    assert (m.x.value if is_solved else None) == pytest.approx(least)


def test_a_probability_is_not_pushed_down_but_its_opposite_may_be_raised(m):
    m.goal.expr = -m.x
    m.event = dc.ProbabilityExpression(rows=_rows(m))
    m.limit = pyo.Constraint(expr=m.event.expr <= 0.5)
    with pytest.raises(UnsupportedError, match="event: .*opposite inequality"):
        models.solve(m)
    m.opposite = dc.ProbabilityExpression(rows=[m.x <= demand for demand in DEMAND.values()])
    m.limit.set_value(m.opposite.expr >= 0.5)
    assert models.optimum(m) == pytest.approx(-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda m: {}, "either"),
        (lambda m: {"rows": [m.x >= 1], "outcomes": dc.Outcome.from_expressions([1])}, "either"),
        (lambda m: {"outcomes": dc.Outcome.from_expressions([1]), "probabilities": [1]}, "rows="),
        (lambda m: {"rows": m.x >= 1}, "dict or a list"),
        (lambda m: {"rows": []}, "empty"),
        (lambda m: {"rows": [m.x - 1]}, "inequality.*x - 1"),
        (lambda m: {"rows": [m.x > 1]}, "strict"),
        (lambda m: {"rows": [m.x >= np.nan]}, "NaN"),
        (lambda m: {"rows": _rows(m), "probabilities": {"low": 1}}, "labels"),
    ],
)
def test_bad_input(m, keywords, message):
    with pytest.raises(InputError, match=f"risk: .*{message}"):
        m.risk = dc.ChanceConstraint(probability=0.5, **keywords(m))

"""Outcomes that are refused: the message shows the term, and what it recommends works."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import (
    CurvatureError,
    CurvatureWarning,
    InputError,
    ModelError,
    UnsupportedError,
)
from tests import models

of = dc.Outcome.from_expressions
R = [1.0, 2.0, 3.0, 4.0]


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(1, 2))
    m.many = pyo.Var(range(60), bounds=(0, 0))
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


def _limit(m, entries, lower=0):
    m.del_component("risk")
    m.risk = dc.VaRConstraint(outcome=of(entries), alpha=0.5, lower=lower)


def test_a_curved_term_is_shown_when_the_block_is_built_and_refused_at_the_solve(m):
    with pytest.warns(CurvatureWarning, match=r"risk: .*holds x\*\*2\. ") as caught:
        _limit(m, [sum(m.many.values()) + r - m.x**2 for r in R])
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ModelError, match=r"risk: .*holds x\*\*2\. "):
        models.solve(m)
    m.f = pyo.Var()
    m.define = pyo.Constraint(expr=m.f >= m.x**2)
    m.square = dc.DCExpression(convex=m.x**2)
    for remedy in (m.f, m.square.expr):
        with warnings.catch_warnings(action="error"):
            _limit(m, [r - remedy for r in R])
        assert models.optimum(m) == pytest.approx(2**0.5)


def test_a_named_term_that_was_translated_before_is_refused_too(m):
    m.named = pyo.Expression(expr=pyo.exp(m.x))
    m.first = pyo.Constraint(expr=m.named <= 9)
    with pytest.warns(CurvatureWarning):
        _limit(m, [r - m.named for r in R])
    with pytest.raises(ModelError, match=r"holds exp\(x\)"):
        models.solve(m)


def test_a_factor_may_be_fixed_after_the_block_is_built(m):
    with pytest.warns(CurvatureWarning):
        _limit(m, [r - m.x * m.y for r in R])
    m.y.fix(2)
    assert models.optimum(m) == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_quotients_with_constants_around_them(m, sign):
    m.level = pyo.Param(initialize=1.0, mutable=True)
    m.ratio = pyo.Expression(range(4), rule=lambda m, s: sign * R[s] * m.y / (sign * (1 + m.x)))
    m.risk = dc.ChanceConstraint(outcomes=2 * (of(m.ratio) - m.level), probability=0.75)
    assert models.optimum(m) == pytest.approx(3)
    m.level = 2.0
    m.risk.deactivate()
    m.rows = dc.ProbabilityExpression(rows=[ratio >= m.level for ratio in m.ratio.values()])
    m.goal.expr = m.x + 6 * m.rows.expr
    m.x.setlb(0.5)
    assert models.optimum(m) == pytest.approx(1 + 6 * 0.75)


def test_a_quotient_elsewhere_is_multiplied_out_by_the_user(m):
    ratios = [r / (1 + m.x) for r in R]
    with pytest.warns(CurvatureWarning, match="multiply out"):
        m.tail = dc.AVaRExpression(outcome=of(ratios), alpha=0.5)
    m.limit = pyo.Constraint(expr=m.tail.expr >= 0.5)
    with pytest.raises(ModelError, match=r"tail: .*1.0/\(1 \+ x\).*multiply out"):
        models.solve(m)
    m.plain = dc.AVaRExpression(outcome=of([r - 0.5 * (1 + m.x) for r in R]), alpha=0.5)
    m.limit.set_value(m.plain.expr >= 0)
    assert models.optimum(m) == pytest.approx(2)
    m.risk = dc.VaRConstraint(outcome=of(ratios) - m.y, alpha=0.5, lower=0)
    with pytest.raises(ModelError, match="risk: .*whole of a scenario"):
        models.solve(m)


def test_a_quotient_needs_a_constant_level(m):
    _limit(m, [r / (1 + m.x) for r in R], lower=m.y)
    with pytest.raises(UnsupportedError, match="risk: .*numbers or Params"):
        models.solve(m)
    m.level = pyo.Param(initialize=1, mutable=True)
    _limit(m, [r / (1 + m.x) for r in R], lower=m.level)
    assert models.optimum(m) == pytest.approx(1)


def test_a_denominator_is_kept_to_one_sign_by_constraints(m):
    m.z = pyo.Var()
    _limit(m, [r / (m.x - m.z) for r in R], lower=1)
    m.cap = pyo.Constraint(expr=m.z <= m.y)
    with pytest.raises(UnsupportedError, match="risk: .*scenario 0.*denominator >="):
        models.solve(m)
    m.positive = pyo.Constraint(expr=m.x - m.z >= 1e-3)
    m.y.setub(1.5)
    assert models.optimum(m) == pytest.approx(3.5)


def test_what_balls_refuse_when_a_block_is_built(m):
    data = np.array([R, R[::-1]]).T
    m.ball = dc.KantorovichBall(data=data, radius=0.1)
    tilted = [m.ball.outcome([m.y, 0], -m.x), m.ball.outcome([0, 1], 2 - m.x)]
    with pytest.raises(UnsupportedError, match="joint: .*a limit of its own"):
        m.joint = dc.ChanceConstraint(outcomes=tilted, probability=0.5)
    with pytest.raises(UnsupportedError, match="event: .*ChanceConstraint"):
        m.event = dc.ProbabilityExpression(outcomes=tilted[0])
    with pytest.raises(UnsupportedError, match="support='atoms'"):
        m.ball.outcome_from_expressions(R)
    with pytest.raises(InputError, match="sure: .*probability of 1"):
        m.sure = dc.ChanceConstraint(outcomes=tilted[0], probability=1)
    for name in ("joint", "event", "sure"):
        m.del_component(name)
    m.each = dc.ChanceConstraint([0, 1], outcomes=dict(enumerate(tilted)), probability=0.75)
    assert models.optimum(m) == pytest.approx(2 * (1 - 0.1 / 0.25))


def test_a_utility_with_variable_pieces_is_a_mean_of_minima(m):
    with pytest.raises(InputError, match="utility: .*not y.*dc.minimum"):
        m.utility = dc.UtilityExpression(outcome=of(R), slopes=[1, 0], intercepts=[0, m.y])
    m.del_component(m.utility)
    with pytest.raises(InputError, match="2 slopes and 1 intercepts"):
        m.utility = dc.UtilityExpression(outcome=of(R), slopes=[1, 0], intercepts=[0])
    m.del_component(m.utility)
    m.goal.expr = of([dc.minimum(r, m.y) for r in R]).mean()
    assert models.optimum(m) == pytest.approx(1.75)


def test_a_denominator_of_either_sign_gets_a_variable(m):
    m.apart = pyo.Constraint(expr=m.x - m.y >= 0.5)
    m.goal.expr = -m.x - 1 / (m.x - m.y)
    with pytest.raises(CurvatureError, match=r"goal: .*1/\(x - y\).*to one side\.$"):
        models.solve(m)
    m.gap = pyo.Var(bounds=(0.5, None))
    m.apart.set_value(m.gap == m.x - m.y)
    m.goal.expr = -m.x - 1 / m.gap
    assert models.optimum(m, subsolver="highs") == pytest.approx(-3)


def test_each_unknown_function_gets_a_remedy_of_its_own(m):
    m.whole, m.kink = pyo.Var(within=pyo.Integers), pyo.Var(bounds=(1, 3))
    m.near = pyo.Constraint(expr=m.whole <= m.x - 0.5)
    m.define = pyo.Constraint(expr=m.kink == dc.maximum(m.x - 1, 1))
    m.wave = dc.DCExpression(concave=pyo.sin(m.kink))
    for term, advice, remedy, best in [
        (pyo.floor(m.x - 0.5), "integer variable", m.whole, 3),
        (pyo.Expr_if(m.x >= 1, 1, m.x), "dc.minimum", dc.minimum(m.x, 1), 1),
        (pyo.sin(dc.maximum(m.x - 1, 1)), "DCExpression", m.wave.expr, 1),
    ]:
        m.goal.expr = term
        with pytest.raises(CurvatureError, match=advice):
            models.solve(m)
        m.goal.expr = remedy
        assert models.optimum(m, subsolver="highs") == pytest.approx(best)

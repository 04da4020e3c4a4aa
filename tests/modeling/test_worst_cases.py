"""Utilities, outcomes by atom and joint limits under a ball.

A solve proves a bound by the dual. The worst distribution, which must lie in the ball and reach
the same value, is the other half of the proof.
"""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from tests import models

DATA, P = models.returns(8), np.arange(1, 9) / 36
SLOPES, INTERCEPTS = np.array([0.5, 3, -0.2, 1, 1]), np.array([0.01, 0.03, 0.05, 0, 9])


def _is_in_ball(worst, norm, radius):
    cost = models.transport_cost(DATA, P, worst.atoms, worst.probabilities, norm)
    return cost <= radius * (1 + 1e-6)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("support", [None, (-0.15, 0.15), (None, 0.15), "atoms"])
def test_the_least_utility_is_reached(norm, support):
    m = models.portfolio(DATA, bounds=(-0.5, 1))
    m.ball = dc.KantorovichBall(data=DATA, radius=0.02, norm=norm, support=support, probabilities=P)
    m.u = dc.UtilityExpression(outcome=m.ball.outcome(m.w), slopes=SLOPES, intercepts=INTERCEPTS)
    m.goal.expr = m.u.expr
    best = models.optimum(m)
    worst = m.ball.worst_case(m.u)
    utilities = (np.outer(worst.atoms @ models.weights(m), SLOPES) + INTERCEPTS).min(axis=1)
    assert utilities @ worst.probabilities == pytest.approx(best, rel=1e-6)
    assert _is_in_ball(worst, norm, 0.02) and len(worst.atoms) <= 11
    if norm == 1 and support in ("atoms", (-0.15, 0.15)):
        assert models.optimum(m, ambiguity="exchange") == pytest.approx(best, rel=1e-5)


def test_pieces_are_read_at_each_solve():
    m = models.portfolio(DATA)
    models.set_weights(m, [0, 0, 1])
    m.slope = pyo.Param(["gain", "loss"], initialize=1, mutable=True)
    m.u = dc.UtilityExpression(
        [1], outcome=m.gain, slopes=m.slope, intercepts={"loss": 0.01, "gain": 0}
    )
    m.slope["loss"] = 3
    assert m.u[1].expr() == pytest.approx(np.minimum(DATA["c"], 3 * DATA["c"] + 0.01).mean())


def test_expressions_by_atom_agree_with_weights():
    m = models.portfolio(DATA)
    m.ball = dc.KantorovichBall(data=DATA, radius=0.02, support="atoms", probabilities=P)
    rows = {s: DATA.loc[s] @ [*m.w[:]] for s in DATA.index[::-1]}
    bonus = np.arange(8) / 100
    outcomes = m.ball.outcome_from_expressions(rows) + bonus, m.ball.outcome(m.w, bonus)
    m.short = dc.ShortfallExpression([0, 1], outcome=dict(enumerate(outcomes)), threshold=0.06)
    m.goal.expr = -m.short[0].expr
    best = models.optimum(m)
    worst = m.ball.worst_case(m.short[1])
    assert worst.values.tolist() == pytest.approx((DATA @ models.weights(m) + bonus).tolist())
    assert dc.measures.shortfall(worst.values, 0.06, worst.probabilities) == pytest.approx(-best)
    assert _is_in_ball(worst, 1, 0.02)
    assert models.optimum(m, ambiguity="exchange") == pytest.approx(best, rel=1e-5)
    m.goal.expr = m.ball.outcome_from_expressions(rows).mean()
    assert models.optimum(m) == pytest.approx(pyo.value(m.ball.outcome(m.w).mean()))


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_joint_limit_binds_in_its_worst_case(norm):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.ball = dc.KantorovichBall(data=DATA, radius=0.001, norm=norm, probabilities=P)
    spare = [m.ball.outcome([-1, -2, 0], m.x[0]), m.ball.outcome([0, 1, -1], m.x[1])]
    m.risk = dc.ChanceConstraint(outcomes=spare, probability=0.7)
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1])
    models.optimum(m)
    worst = m.ball.worst_case(m.risk)
    assert _is_in_ball(worst, norm, 0.001)
    assert worst.probabilities[worst.values < 1e-7].sum() == pytest.approx(0.3, abs=1e-6)
    assert m.risk.breaches() == DATA.index[np.minimum(*(y.values() for y in spare)) < 0].tolist()


@pytest.mark.parametrize(("radius", "least"), [(0, 2), (1e-9, 4 / 3), (0.1, 4 / 3 - 0.1)])
def test_equal_rows_with_different_expressions(radius, least):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.ball = dc.KantorovichBall(data=[[0], [0], [1]], radius=radius, support="atoms")
    outcome = m.ball.outcome_from_expressions([m.x, 3 * m.x, 2 * m.x])
    m.goal = pyo.Objective(expr=outcome.mean(), sense=pyo.maximize)
    assert models.optimum(m) == pytest.approx(least)

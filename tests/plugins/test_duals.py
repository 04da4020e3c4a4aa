"""Duals and reduced costs, against HiGHS and against finite differences."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_dc as dc
from tests import models

DATA = models.returns(30, 4, seed=2)


def importing(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def linear_program(sense):
    m = importing(pyo.ConcreteModel())
    m.x = pyo.Var(range(7), bounds=(0, 4e3))
    x = [m.x[i] / 1e3 for i in m.x]
    m.x[6].fix(1e3)
    m.most = pyo.Constraint(expr=x[0] + 2 * x[1] + x[6] <= 8)
    m.both = pyo.Constraint(expr=m.x[2] >= 3 * m.x[1] - 1e3 * x[3] - 2.5e3)
    m.equal = pyo.Constraint(expr=1e-3 * x[3] == 1e-3 * (x[0] - 2 * x[4] - 1))
    m.band = pyo.Constraint(expr=(1, x[4] + x[2] / 2, 5))
    m.idle = pyo.Constraint(expr=x[5] <= 9)
    gain = sum(c * v for c, v in zip([3, 7, -2, 0.1, -4, -1, 5], x, strict=True))
    m.goal = pyo.Objective(expr=-1e4 * sense * gain, sense=sense)
    return m


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("subsolver", ["highs", "glpk", "appsi_highs"])
def test_a_linear_program_as_in_highs(sense, subsolver):
    m, twin = linear_program(sense), linear_program(sense)
    models.solve(m, subsolver=subsolver)
    pyo.SolverFactory("highs").solve(twin)
    for ours, theirs in ((m.dual, twin.dual), (m.rc, twin.rc)):
        expected = {part.name: number for part, number in theirs.items()}
        assert {part.name: number for part, number in ours.items()} == pytest.approx(expected)
    assert sum(map(bool, m.dual.values())) >= 3 and any(m.rc.values())


def _var_limit(m):
    m.risk = dc.VaRConstraint([1, 2], outcome=m.gain, alpha=0.1, lower={1: -0.02 + m.shift, 2: -1})
    return m.risk[1].lower_limit


def _loss_limit(m):
    m.risk = dc.VaRConstraint(outcome=-1 * m.gain, alpha=0.9, upper=0.015 + m.shift)
    return m.risk.upper_limit


def _row(m, expression):
    m.row = pyo.Constraint(expr=expression)
    return m.row


def _measure(m, kind=dc.AVaRExpression, outcome=None):
    m.tail = kind(outcome=m.gain if outcome is None else outcome, alpha=0.1)
    return m.tail.expr


def _ball(m):
    m.ball = dc.KantorovichBall(data=DATA, radius=0.001)
    return m.ball.outcome(m.w)


def _ratio(m):
    m.goal.expr = m.gain.mean() / -_measure(m)
    return _row(m, m.w["a"] <= 0.2 + m.shift)


def _from_above(m):
    m.goal.sense = pyo.minimize
    return _row(m, _measure(m, outcome=dc.Outcome(DATA[:12], m.w)) <= -0.025 + m.shift)


def _funding_ratio(m):
    owed = [1 + 0.1 * m.w["d"] + 0.001 * s for s in range(len(DATA))]
    assets = [1 + sum(float(r) * m.w[a] for a, r in row.items()) for _, row in DATA.iterrows()]
    ratios = dc.Outcome.from_expressions([a / b for a, b in zip(assets, owed, strict=True)])
    m.risk = dc.VaRConstraint(outcome=ratios, alpha=0.1, lower=0.94 + m.shift)
    return m.risk.lower_limit


def _probability(m):
    m.odds = dc.ProbabilityExpression(outcomes=m.gain + 0.02)
    m.likely = pyo.Constraint(expr=m.odds.expr >= 0.9)
    return _row(m, m.w["d"] <= 0.1 + m.shift)


def _whole(m):
    m.held = pyo.Var(list(m.w), within=pyo.Binary)
    m.link = pyo.Constraint(list(m.w), rule=lambda m, a: m.w[a] <= m.held[a])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= 3)
    return _var_limit(m)


def _defined(m):
    m.fee = pyo.Var()
    m.goal.expr -= m.fee
    return _row(m, m.fee - 0.02 * sum(w**2 for w in m.w.values()) == m.shift)


def _against_curvature(m):
    m.goal.expr -= 0.1 * m.w["d"] ** 2
    return _row(m, m.w["a"] ** 2 + m.w["b"] ** 2 >= 0.2 + m.shift)


LIMITS = {
    "var": _var_limit,
    "var of a loss": _loss_limit,
    "avar": lambda m: _row(m, 100 * _measure(m) >= -4 + m.shift),
    "avar from above": _from_above,
    "worst var": lambda m: _row(m, _measure(m, dc.VaRExpression, _ball(m)) >= -0.03 + m.shift),
    "turnover": lambda m: _row(m, sum(abs(w - 0.25) for w in m.w.values()) <= 0.56 + m.shift),
    "squares": lambda m: _row(m, sum(w**2 for w in m.w.values()) <= 0.35 + m.shift),
    "drawdowns": lambda m: _row(m, _measure(m, outcome=-m.gain.drawdowns()) >= -0.05 + m.shift),
    "probability": _probability,
    "ratio": _ratio,
    "funding ratio": _funding_ratio,
    "integers": _whole,
    "defined": _defined,
    "against the curvature": _against_curvature,
}


@pytest.mark.parametrize("kind", LIMITS)
def test_finite_differences(kind):
    m = importing(models.portfolio(DATA))
    m.shift, m.total = (
        pyo.Param(initialize=0.0, mutable=True),
        pyo.Param(initialize=1.0, mutable=True),
    )
    m.cap = pyo.Param(initialize=0.55, mutable=True)
    m.budget.set_value(sum(m.w.values()) == m.total)
    for w in m.w.values():
        w.bounds = 0, m.cap
    row = LIMITS[kind](m)
    models.optimum(m)
    capped = sum(m.rc[w] for w in m.w.values() if w.value > 0.549)
    found = m.dual[row], m.dual[m.budget], capped
    m.dual.deactivate(), m.rc.deactivate()
    slopes = []
    for parameter in (m.shift, m.total, m.cap):
        middle, ends = parameter.value, []
        for step in (-1e-4, 1e-4):
            parameter.value = middle + step
            ends.append(models.optimum(m, rel_gap=1e-9))
        parameter.value = middle
        slopes.append((ends[1] - ends[0]) / 2e-4)
    assert found == pytest.approx(slopes, rel=2e-3, abs=2e-6) and abs(found[0]) > 1e-4


def test_a_bound_that_a_term_repeats_keeps_its_price(solver):
    m = importing(pyo.ConcreteModel())
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(None, -3))
    m.z = pyo.Var()
    m.row = pyo.Constraint(expr=m.z >= 2)
    m.goal = pyo.Objective(expr=abs(m.x) + m.y**2 + dc.maximum(5 * m.z, m.x))
    models.solve(m, solver)
    assert [m.rc[m.x], m.rc[m.y], m.dual[m.row]] == pytest.approx([1, -6, 5], rel=1e-4)


def test_nothing_stale_is_left(solver):
    m = importing(models.var_model())
    m.part = pyo.Block()
    m.part.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.part.slack[m.budget] = m.priority[m.w["a"]] = 7
    models.solve(m, solver)
    assert m.dual[m.risk.lower_limit] < 0 and not len(m.part.slack) and len(m.priority) == 1
    m.risk.deactivate()
    models.solve(m, solver)
    assert list(m.dual) == [m.budget]
    m.w["a"].setlb(0.6), m.w["b"].setlb(0.6)
    models.solve(m, solver)
    assert not len(m.dual) and not len(m.rc)


def test_every_way_to_ask():
    m = importing(models.var_model())
    models.solve(m)
    price, costs = m.dual[m.risk.lower_limit], [m.rc[w] for w in m.w.values()]
    results = models.solve(models.var_model(), load_solutions=False, suffixes=["dual", "r."])
    copy = importing(models.var_model()).clone()
    copy.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert copy.dual[copy.risk.lower_limit] == price
    assert [copy.rc[w] for w in copy.w.values()] == costs
    m.solutions.store_to(results)
    assert results.solution(0).constraint["risk.lower_limit"]["Dual"] == price
    plain = models.var_model()
    loader = SolverFactory("dc_bnb").solve(plain, load_solutions=False).solution_loader
    assert loader.get_duals([plain.risk.lower_limit]) == {plain.risk.lower_limit: price}
    assert np.allclose(list(loader.get_reduced_costs(list(plain.w.values())).values()), costs)
    importing(plain)
    loader.load_solution()
    stored = pickle.loads(pickle.dumps(plain))
    assert stored.dual[stored.risk.lower_limit] == price

import logging
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import DCError, MissingBoundsError, ModelError, OptionError
from tests import models
from tests.conftest import require

DATA, BEST = models.returns(), pytest.approx(models.var_optimum(), rel=1e-5)
REFORMULATE = pyo.TransformationFactory("dc.reformulate")


def _limited(m, block, lower=None, upper=None):
    m.risk = block
    m.limit = pyo.Constraint(expr=(lower, m.risk.expr, upper))


def _robust(m, **keywords):
    m.ball = dc.KantorovichBall(data=DATA, radius=0.0005, **keywords)
    return m.ball.outcome(m.w)


def _objective(m, expression):
    m.goal.expr = expression


def _var(m, outcome):
    m.risk = dc.VaRConstraint(outcome=outcome, alpha=0.1, lower=-0.03)


def _chance(m):
    others = dc.Outcome(models.returns(seed=1), m.w)
    m.risk = dc.ChanceConstraint(outcomes=[m.gain + 0.03, others + 0.03], probability=0.9)


def _tail(m, outcome):
    _limited(m, dc.AVaRExpression(outcome=outcome, alpha=0.1), -0.04)


def _short(m, outcome):
    _limited(m, dc.ShortfallExpression(outcome=outcome, threshold=0), upper=0.004)


CONVEX = {
    "avar": lambda m: _tail(m, m.gain),
    "cvar": lambda m: _limited(
        m, dc.AVaRExpression(outcome=-m.gain, alpha=0.9, side="upper"), None, 0.04
    ),
    "shortfall": lambda m: _short(m, m.gain),
    "minimum": lambda m: _objective(m, m.goal.expr + dc.minimum(m.w) - abs(m.w["a"] - 0.1)),
    "split": lambda m: _limited(m, dc.DCExpression(convex=dc.maximum(m.w)), upper=0.6),
    "worst mean": lambda m: _objective(m, _robust(m).mean()),
    "worst avar": lambda m: _tail(m, _robust(m, norm=math.inf)),
    "worst avar on a box": lambda m: _tail(m, _robust(m, support=(-0.2, 0.3))),
    "worst shortfall on atoms": lambda m: _short(m, _robust(m, support="atoms")),
}
OTHERS = {
    "var": lambda m: _var(m, m.gain),
    "var expression": lambda m: _limited(
        m, dc.VaRExpression(outcome=m.gain, alpha=0.1), -0.03, -0.01
    ),
    "chance": _chance,
    "avar from above": lambda m: _limited(
        m, dc.AVaRExpression(outcome=-m.gain, alpha=0.05), None, -0.05
    ),
    "kth smallest": lambda m: _objective(m, m.goal.expr + dc.kth_smallest(m.w, 2)),
    "worst var": lambda m: _var(m, _robust(m)),
}
ALL = CONVEX | OTHERS


def _model(name):
    m = models.portfolio(DATA)
    ALL[name](m)
    return m


def by_highs(m):
    return models.optimum(m, "highs", options={"mip_rel_gap": 1e-8, "mip_abs_gap": 0})


@pytest.mark.parametrize("name", ["var", "chance", "avar", "minimum", "split", "worst mean"])
@pytest.mark.parametrize("other", ["glpk", "highs", "appsi_highs", "lp", "nl", "mps", "gms", "bar"])
def test_other_solvers_and_writers_refuse_and_say_what_to_do(name, other, tmp_path):
    m = _model(name)
    models.set_weights(m, [0.5, 0.3, 0.2])
    if other == "glpk":
        require("glpsol")
    with pytest.raises(ModelError, match="dc.reformulate"):
        if other in ("glpk", "highs", "appsi_highs"):
            models.solve(m, other)
        else:
            m.write(str(tmp_path / f"model.{other}"))


@pytest.mark.parametrize("name", ALL)
def test_every_block(name):
    m = _model(name)
    plain = REFORMULATE.create_using(m)
    has_binaries = any(v.is_binary() for v in plain.component_data_objects(pyo.Var))
    assert has_binaries == (name in OTHERS)
    assert by_highs(plain) == pytest.approx(models.optimum(m), rel=1e-5)
    assert plain.goal() == pytest.approx(m.goal(), rel=1e-5)
    for constraint in plain.component_data_objects(pyo.Constraint):
        assert constraint.slack() >= -1e-6


@pytest.mark.parametrize("budget", [1, 3e9])
@pytest.mark.parametrize("other", ["glpk", "highs", "appsi_highs", "hybrid_dca"])
def test_any_solver_takes_the_result(other, budget):
    if other == "glpk":
        require("glpsol")
    m = models.var_model(level=-0.02 * budget, bounds=(0, None), budget=budget)
    REFORMULATE.apply_to(m)
    assert models.optimum(m, other) / budget == pytest.approx(models.var_optimum(), rel=1e-4)


@pytest.mark.parametrize("kind", ["lp", "nl", "mps", "gms", "bar"])
def test_any_writer_takes_the_result(kind, tmp_path, caplog):
    m = REFORMULATE.create_using(models.var_model())
    with caplog.at_level(logging.WARNING):
        m.write(str(path := tmp_path / f"model.{kind}"))
    assert path.stat().st_size and "unchanged(" not in path.read_text() and not caplog.text


def test_an_avar_limit_in_euros():
    m = models.portfolio(DATA, bounds=(0, None), budget=3e9)
    _limited(m, dc.AVaRExpression(outcome=m.gain, alpha=0.1), -0.03 * 3e9)
    REFORMULATE.apply_to(m)
    assert by_highs(m) / 3e9 == pytest.approx(models.avar_optimum(DATA, 0.1, -0.03))


def test_twice_cloned_and_pickled():
    m = models.var_model(level=-0.03)
    REFORMULATE.apply_to(m)
    once = models.printed(m)
    REFORMULATE.apply_to(m)
    assert models.printed(m) == once
    m.later = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=-0.02)
    REFORMULATE.apply_to(m)
    for each in (m.clone(), pickle.loads(pickle.dumps(m)), m):
        assert by_highs(each) == BEST
        assert each.risk.expr() == pytest.approx(-0.02, abs=1e-6)


def test_smooth_terms_are_kept():
    m = models.portfolio(DATA)
    m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.1)
    m.wave = pyo.Constraint(expr=pyo.sin(m.w["a"]) <= 0.9)
    m.goal.expr = m.tail.expr - pyo.cos(m.w["b"]) * m.w["c"] + pyo.exp(m.tail.expr)
    REFORMULATE.apply_to(m)
    text = str(m.dc_reformulation.objective.expr)
    assert m.wave.active and "cos(w[b])*w[c]" in text and "exp(" in text and "AVaR" not in text


def test_a_quadratic_objective_with_a_risk_term():
    m = models.portfolio(DATA)
    m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.1)
    m.goal.expr = m.tail.expr - sum(w**2 for w in m.w.values()) / 10
    plain = REFORMULATE.create_using(m)
    assert models.optimum(plain, "highs") == pytest.approx(models.optimum(m), rel=1e-5)


def test_a_euclidean_ball_becomes_cones():
    m = models.portfolio(DATA)
    _tail(m, _robust(m, norm=2))
    plain = REFORMULATE.create_using(m)
    degrees = {row.body.polynomial_degree() for row in plain.dc_reformulation.rows.values()}
    assert degrees == {1, 2}


@pytest.mark.parametrize("other", ["glpk", "highs", "appsi_highs", "dc_bnb"])
@pytest.mark.parametrize("change", ["level", "cap", "fixed", "freed", "row"])
def test_a_value_changed_afterwards_is_never_ignored(other, change):
    if other == "glpk":
        require("glpsol")
    m = models.var_model()
    m.cap = pyo.Param(initialize=0.9, mutable=True)
    m.w["c"].setub(m.cap)
    m.w["a"].fix(0.5)
    REFORMULATE.apply_to(m)
    solver = pyo.SolverFactory(other)
    solver.solve(m)
    if change == "row":
        m.budget.deactivate()
    elif change == "freed":
        m.w["a"].unfix()
    else:
        {"level": m.level, "cap": m.cap, "fixed": m.w["a"]}[change].set_value(0.95)
    with pytest.raises(DCError, match="after dc.reformulate"):
        solver.solve(m)


def test_bounds_may_be_narrowed_afterwards():
    m = REFORMULATE.create_using(models.var_model())
    m.w["c"].setub(0.3)
    m.w["b"].fix(-1e-12, skip_validation=True)
    assert by_highs(m) == pytest.approx(models.var_optimum(bounds=(0, [1, 0, 0.3])), rel=1e-5)


def test_an_infeasible_model_stays_infeasible():
    for level in (-0.001, 0.5):
        m = REFORMULATE.create_using(models.var_model(level=level))
        assert models.status(models.solve(m, "highs", load_solutions=False)) == "infeasible"


def test_a_model_without_an_objective():
    m = models.var_model()
    m.goal.deactivate()
    REFORMULATE.apply_to(m)
    m.goal.activate()
    assert by_highs(m) == BEST
    assert (DATA @ models.weights(m) < -0.02 - 1e-7).sum() == 3


def endless():
    """Any large ``y`` will do, at the price of some scenarios, and a larger one is no worse."""
    m = models.var_model()
    m.y = pyo.Var(range(2))
    tilts = np.zeros((40, 2))
    tilts[:3] = [[1, -1], [-1, 2], [-2, -1]]
    m.second = dc.VaRConstraint(outcome=m.gain + dc.Outcome(tilts, m.y), alpha=0.1, lower=-0.015)
    return m


def test_an_error_leaves_the_model_as_it_was():
    m = endless()
    before = models.printed(m)
    with pytest.raises(MissingBoundsError, match=r"\by\b"):
        REFORMULATE.apply_to(m)
    with pytest.raises(OptionError, match="bigM"):
        REFORMULATE.apply_to(m, bigM=10)
    assert models.printed(m) == before and np.isnan(models.weights(m)).all()

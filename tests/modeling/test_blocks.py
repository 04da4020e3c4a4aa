import copy
import io
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions

import pyomo_dc as dc
from pyomo_dc.errors import ConventionWarning, InputError
from tests import models

DATA, W = models.returns(), np.array([0.5, 0.3, 0.2])
X = DATA.to_numpy() @ W
BEST = pytest.approx(models.var_optimum(), rel=2e-6)


@pytest.fixture
def m():
    m = models.portfolio(DATA)
    models.set_weights(m, W)
    return m


@pytest.mark.parametrize("p", [None, np.tile([0.0, 0.01, 0.04, 0.05], 10)])
def test_values_are_exact_without_a_solve(m, p):
    gain = dc.Outcome(DATA, m.w, probabilities=p)
    m.var = dc.VaRExpression(outcome=gain, alpha=0.1)
    m.low = dc.AVaRExpression(outcome=gain, alpha=0.11)
    m.high = dc.AVaRExpression(outcome=gain, alpha=0.9, side="upper")
    m.short = dc.ShortfallExpression(outcome=gain, threshold=0.01)
    m.split = dc.DCExpression(convex=m.w["a"] ** 2, concave=-pyo.exp(m.w["b"]))
    assert pyo.value(m.var.expr) == pytest.approx(models.quantile(X, 0.1, p))
    assert pyo.value(m.low.expr) == pytest.approx(models.tail_mean(X, 0.11, p))
    assert pyo.value(m.high.expr) == pytest.approx(-models.tail_mean(-X, 0.1, p))
    assert pyo.value(m.short.expr) == pytest.approx(np.average(np.maximum(0.01 - X, 0), weights=p))
    assert pyo.value(m.split.expr) == pytest.approx(0.25 - math.exp(0.3))
    both = 2 * m.var.expr - m.low.expr
    assert both() == pytest.approx(2 * m.var.expr() - m.low.expr())
    halved = replace_expressions(m.var.expr.expr, {id(v): v / 2 for v in m.w.values()})
    assert pyo.value(halved) == pytest.approx(models.quantile(X, 0.1, p) / 2)


def test_order_statistics(m):
    assert pyo.value(dc.maximum(m.w)) == pyo.value(dc.maximum(*m.w.values(), 0)) == 0.5
    assert pyo.value(dc.minimum(v for v in m.w.values())) == pyo.value(dc.minimum(m.w[:])) == 0.2
    assert [pyo.value(dc.kth_smallest(m.w, k)) for k in (1, 2, 3)] == [0.2, 0.3, 0.5]
    assert (dc.maximum(1, 2), dc.kth_smallest([3, 1, 2], 2)) == (2, 2)
    for bad in (dc.maximum, lambda: dc.kth_smallest(m.w, 0), lambda: dc.minimum(m.gain, 0)):
        with pytest.raises(InputError, match="dc\\."):
            bad()


def _param(m, mutable):
    m.levels = pyo.Param(m.T, initialize={1: -0.02, 2: -0.03}, mutable=mutable)
    return m.levels


@pytest.mark.parametrize(
    "lower",
    [
        lambda m: {1: -0.02, 2: -0.03},
        lambda m: pd.Series({2: -0.03, 1: -0.02}),
        lambda m: lambda model, t: -0.01 - t / 100,
        lambda m: _param(m, False),
        lambda m: _param(m, True),
    ],
)
def test_keywords_by_index(m, lower):
    m.T = pyo.RangeSet(2)
    m.risk = dc.VaRConstraint(m.T, outcome={1: m.gain, 2: m.gain}, alpha=0.1, lower=lower(m))
    assert models.optimum(m) == BEST
    m.risk[1].deactivate()
    assert models.optimum(m) == pytest.approx(models.var_optimum(level=-0.03), rel=2e-6)
    m.risk.deactivate()
    assert models.optimum(m) == pytest.approx(0.02)


def test_two_index_sets_and_skipping(m):
    def alpha(model, i, name):
        return i / 10 if name == "x" else pyo.Constraint.Skip

    m.tail = dc.AVaRExpression([1, 2], ["x", "y"], outcome=lambda m, i, j: i * m.gain, alpha=alpha)
    assert pyo.value(m.tail[2, "x"].expr) == pytest.approx(models.tail_mean(2 * X, 0.2))
    assert m.tail[2, "y"].component("expr") is None
    assert isinstance(m.tail, dc.AVaRExpression)


def test_nested_in_an_indexed_block(m):
    def desk(b, i):
        b.level = pyo.Param(initialize=-0.01 - i / 100, mutable=True)
        b.risk = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=lambda b: b.level)

    m.desk = pyo.Block([1, 2], rule=desk)
    assert models.optimum(m) == BEST
    m.desk.deactivate()
    assert models.optimum(m) == pytest.approx(0.02)


def test_a_block_built_apart_and_attached_later_is_named_in_full(m):
    desk = pyo.Block()
    desk.risk = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=-0.02)
    m.desk = desk
    assert models.optimum(m) == BEST
    m.desk.del_component("risk")
    assert models.optimum(m) == pytest.approx(0.02)


def _pickled(m):
    return pickle.loads(pickle.dumps(m))


@pytest.mark.parametrize("duplicate", [lambda m: m.clone(), copy.deepcopy, _pickled])
def test_a_copy_stands_alone(duplicate):
    m = models.var_model()
    m.tails = dc.AVaRExpression([1, 2], outcome=lambda m, i: m.gain, alpha=lambda m, i: i / 10)
    m.ball = dc.KantorovichBall(data=DATA, radius=m.alpha / 100)
    m.worst = dc.ShortfallExpression(outcome=m.ball.outcome(m.w), threshold=0)
    m.chance = dc.ChanceConstraint(outcomes=[m.gain + 1], probability=0.9)
    m.split = dc.DCExpression(convex=dc.maximum(m.w))
    twin = duplicate(m)
    twin.level = -0.03
    assert models.optimum(twin) == pytest.approx(models.var_optimum(level=-0.03), rel=2e-6)
    assert np.isnan(models.weights(m)).all()
    x = DATA.to_numpy() @ models.weights(twin)
    assert twin.gain.values() == pytest.approx(x)
    assert pyo.value(twin.tails[2].expr) == pytest.approx(models.tail_mean(x, 0.2))
    assert twin.ball.worst_case(twin.worst).probabilities.sum() == pytest.approx(1)
    assert models.optimum(m) == BEST
    assert models.objective(duplicate(m)) == BEST


def test_abstract_model_with_a_data_file(tmp_path):
    a = pyo.AbstractModel()
    a.A, a.S, a.T = pyo.Set(), pyo.Set(), pyo.Set()
    a.r, a.alpha = pyo.Param(a.S, a.A), pyo.Param()
    a.level, a.radius = pyo.Param(a.T, mutable=True), pyo.Param(mutable=True)
    a.p = pyo.Param(a.S, default=1 / 40)
    a.w = pyo.Var(a.A, bounds=(0, 1))
    a.budget = pyo.Constraint(rule=lambda m: sum(m.w.values()) == 1)
    a.y = pyo.Expression(a.S, rule=lambda m, s: sum(m.r[s, i] * m.w[i] for i in m.A))

    def gain(m, *_):
        return dc.Outcome.from_expressions(m.y, m.p)

    a.risk = dc.VaRConstraint(a.T, outcome=gain, alpha=a.alpha, lower=a.level)
    a.ball = dc.KantorovichBall(data=DATA, radius=a.radius, probabilities=a.p)
    a.desk = pyo.Block()
    a.desk.tail = dc.AVaRExpression(outcome=lambda b: gain(b.model()), alpha=a.alpha)
    a.goal = pyo.Objective(rule=lambda m: m.ball.outcome(m.w).mean(), sense=pyo.maximize)
    assert "Not constructed" in models.printed(a.risk)
    for level in (-0.02, -0.03):
        (tmp_path / "a.dat").write_text(
            f"set A := a b c; set S := {' '.join(DATA.index)}; set T := 1 2;\n"
            f"param alpha := 0.1; param radius := 0; param level := 1 {level} 2 -0.5;\n"
            f"param r: a b c :=\n{DATA.to_csv(sep=' ', header=False)};"
        )
        m = a.create_instance(str(tmp_path / "a.dat"))
        assert models.optimum(m) == pytest.approx(models.var_optimum(level=level), rel=2e-6)
        x = DATA.to_numpy() @ models.weights(m)
        assert pyo.value(m.desk.tail.expr) == pytest.approx(models.tail_mean(x, 0.1))
    with pytest.raises(InputError, match="not constructed.*rule"):
        dc.Outcome(DATA, a.w)
    with pytest.raises(InputError, match="create_instance"):
        models.solve(a)


def test_an_abstract_model_may_hold_its_outcome():
    a = pyo.AbstractModel()
    a.x = pyo.Var(bounds=(0, 1))
    a.tail = dc.VaRExpression(outcome=dc.Outcome.from_expressions([a.x, 1 - a.x, 2]), alpha=0.3)
    a.goal = pyo.Objective(rule=lambda m: m.tail.expr, sense=pyo.maximize)
    assert models.optimum(a.create_instance()) == pytest.approx(0.5)


def test_printing_before_and_after_values():
    m, stream = models.var_model(), io.StringIO()
    m.display(ostream=stream)
    assert "level : VaR(w[a], w[b], w[c], alpha)" in models.printed(m)
    assert pyo.value(m.risk.expr, exception=False) is None
    models.set_weights(m, W)
    m.display(ostream=stream)
    assert f"{models.quantile(X, 0.1):.12f}"[:-2] in stream.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: dc.VaRConstraint(outcome=x, alpha=5, lower=0), "risk: alpha"),
        (lambda x: dc.VaRConstraint(outcome=x, alpha=0.1), "risk: .*lower= or upper="),
        (lambda x: dc.VaRConstraint(outcome=x, alpha=0.1, lower=math.nan), "risk: .*finite"),
        (lambda x: dc.VaRConstraint(outcome=x, alpha=0.1, lower="0"), "risk: .*str"),
        (lambda x: dc.VaRConstraint(outcome=x, alpha=0.1, limit=0), "no keyword 'limit'"),
        (lambda x: dc.VaRConstraint(x, 0.1, 0), "needs the keyword outcome="),
        (lambda x: dc.VaRExpression(outcome=x.mean(), alpha=0.1), "risk: .*dc.Outcome"),
        (lambda x: dc.VaRExpression([1, 2], outcome=x, alpha={1: 0.1}), r"risk\[2\]: alpha"),
        (lambda x: dc.VaRExpression([1, 2], outcome=x, alpha=[0.1, 0.2]), r"risk\[1\]: alpha"),
        (lambda x: dc.AVaRExpression(outcome=x, alpha=1), "risk: alpha"),
        (lambda x: dc.AVaRExpression(outcome=x, alpha=0.1, side="both"), "risk: side"),
        (lambda x: dc.ShortfallExpression(outcome=x, threshold=math.inf), "risk: .*finite"),
        (lambda x: dc.ChanceConstraint(outcomes=x, probability=95), "risk: probability"),
        (lambda x: dc.ChanceConstraint(outcomes=x, probability="a"), "risk: probability"),
        (lambda x: dc.ChanceConstraint(outcomes=[], probability=0.9), "risk: .*empty"),
        (lambda x: dc.DCExpression(convex=x), "risk: .*Outcome"),
    ],
)
def test_bad_input(m, make, message):
    with pytest.raises(InputError, match=message):
        m.risk = make(m.gain)


def test_a_block_whose_declaration_failed_is_not_passed_over(m):
    with pytest.raises(InputError):
        m.risk = dc.VaRConstraint(outcome=m.gain, alpha=10, lower=-0.02)
    with pytest.raises(InputError, match="risk: its declaration failed"):
        models.solve(m)
    m.del_component(m.risk)
    m.risk = dc.VaRExpression(outcome=m.gain, alpha=0.1)
    with pytest.raises(InputError, match="risk.expr"):
        m.limit = pyo.Constraint(expr=m.risk >= -0.02)


def test_a_confusion_of_conventions_warns_once_at_the_users_line(m):
    with pytest.warns(ConventionWarning, match="alpha=0.05") as caught:
        m.risk = dc.VaRConstraint([1, 2], outcome=m.gain, alpha=0.95, lower=0)
        models.solve(m, "hybrid_dca")
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        m.loss = dc.VaRConstraint(outcome=m.gain, alpha=0.95, upper=0)
        m.band = dc.VaRConstraint(outcome=m.gain, alpha=0.95, lower=0, upper=1)


def test_an_indexed_block_does_not_grow_in_silence(m):
    m.T = pyo.Set(initialize=[1])
    m.risk = dc.VaRConstraint(m.T, outcome=m.gain, alpha=0.1, lower=0)
    m.T.add(2)
    with pytest.raises(InputError, match="Declare it again"):
        m.risk[2]

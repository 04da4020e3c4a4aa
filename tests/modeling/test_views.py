"""What can be asked of an outcome or a block: parts, series, variance, drawdowns, breaches."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dc as dc
from pyomo_dc.errors import InputError, UnsupportedError
from pyomo_dc.reformulations.lowering import lowered
from pyomo_dc.translate.model import Translator
from tests import models

DATA, W = models.returns(), np.array([0.5, 0.3, 0.2])
X, P = DATA @ W, np.tile([0.0, 0.01, 0.04, 0.05], 10)


@pytest.fixture
def m():
    m = models.portfolio(DATA)
    models.set_weights(m, W)
    return m


def test_a_series_has_the_labels(m):
    pd.testing.assert_series_equal(m.gain.series(), X, check_names=False)
    m.y = pyo.Var([1, 2], ["a", "b"], initialize=3)
    assert dc.Outcome.from_expressions(m.y).series()[2, "a"] == 3
    ragged = dc.Outcome.from_expressions({(0,): 1, (0, 1): m.w["a"]}).series()
    assert ragged.to_dict() == {(0,): 1, (0, 1): 0.5}


@pytest.mark.parametrize("table", [DATA, sparse.csr_array(DATA.to_numpy())])
def test_given_conditions_the_probabilities(m, table):
    m.p = pyo.Param(range(40), initialize=P, mutable=True)
    labels = ["s7", "s2", "s1"] if table is DATA else [7, 2, 1]
    for p in (P, m.p):
        whole = dc.Outcome(table, list(m.w.values()), [m.w["a"]] * 40, p)
        part = whole.given(labels)
        assert part.series().index.tolist() == labels
        assert part.values() == pytest.approx(X.iloc[[7, 2, 1]] + 0.5)
        assert part.probabilities == pytest.approx([0.5, 0.4, 0.1])
        assert (part - whole.given(labels)).given(labels[1:]).probabilities[0] == pytest.approx(0.8)
    m.p[7] = 0
    assert pyo.value(part.mean()) == pytest.approx(X.iloc[[2, 1]] @ [0.8, 0.2] + 0.5)


def test_given_takes_masks_and_dates(m):
    assert m.gain.given((X < 0)[::-1]).series().equals(m.gain.series()[X < 0])
    dated = dc.Outcome(DATA.set_index(pd.date_range("2020-01-01", periods=40)), m.w)
    assert dated.given(["2020-02"]).values() == pytest.approx(X.iloc[31:])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("s1", "list of labels"),
        ([], "no scenario is given"),
        (["s1", "z"], "no scenario 'z'"),
        (["s1", "s1"], "twice"),
        (["s0"], "no probability"),
        ([True, False], "2 entries"),
    ],
)
def test_bad_labels(m, labels, message):
    with pytest.raises(InputError, match=message):
        dc.Outcome(DATA, m.w, 0, P).given(labels)


def test_drawdowns_start_from_a_peak_of_zero(m):
    depths = dc.Outcome.from_expressions([-1, 3 * m.w["a"], -0.25, 2, -1]).drawdowns()
    assert depths.values().tolist() == [1, 0, 0.25, 0, 1]
    assert (1 - 2 * depths).given([4, 2]).values().tolist() == [-1, 0.5]
    assert pyo.value(depths.mean()) == pytest.approx(0.45)


@pytest.mark.parametrize("count", [2, 40])
def test_variance_with_a_riskless_asset_and_an_offset(count):
    data, offset = DATA.assign(a=0.001)[:count], np.cos(np.arange(count)) / 50
    m = models.portfolio(data, bounds=(0, 1))
    m.goal.expr, m.goal.sense = dc.Outcome(data, m.w, offset).variance(), pyo.minimize
    problem = Translator(m).translation().problem
    models.set_weights(m, W)
    x = problem.completed(np.append(W, 0))
    assert [problem.value(x), m.goal()] == pytest.approx([np.var(data @ W + offset)] * 2)


def test_the_variance_of_scenarios_with_variables_of_their_own():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(150), bounds=lambda m, s: (s % 2 * 3, s % 2 * 3 + 1))
    m.goal = pyo.Objective(expr=dc.Outcome.from_expressions(m.y).variance())
    plain = pyo.TransformationFactory("dc.reformulate").create_using(m)
    assert [models.optimum(m), models.optimum(plain, "highs")] == pytest.approx([1, 1], rel=1e-5)


@pytest.mark.parametrize("shape", [(1000, 30), (600, 200)])
def test_memory_is_linear_in_the_data(shape):
    data, m = np.random.default_rng(0).normal(size=shape), pyo.ConcreteModel()
    m.w = pyo.Var(range(shape[1]), bounds=(0, 1))
    gain = dc.Outcome(data, m.w)
    m.risk = dc.VaRExpression(outcome=gain.drawdowns(), alpha=0.95)
    m.goal = pyo.Objective(expr=m.risk.expr if shape[1] == 30 else gain.variance())
    lowered(Translator(m).translation().problem)  # loads what is imported late
    tracemalloc.start()
    lowered(Translator(m).translation().problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * data.nbytes


def test_what_a_ball_does_not_take(m):
    y = dc.KantorovichBall(data=DATA, radius=0.1).outcome(m.w)
    for ask in (y.variance, y.drawdowns, lambda: y.given(["s1"])):
        with pytest.raises(UnsupportedError, match="under a ball"):
            ask()


def test_an_indexed_component_is_an_outcome(m):
    m.e = pyo.Expression([1, 2], list(X.index), rule=lambda m, t, s: t * DATA.loc[s] @ [*m.w[:]])
    m.y = pyo.Var([1, 2, 3], initialize={1: 5, 2: -1, 3: 2})
    m.each = dc.VaRExpression([1, 2], outcome=lambda m, t: m.e[t, :], alpha=0.1)
    m.shared = dc.AVaRExpression([1, 2], outcome=m.y, alpha={1: 1 / 3, 2: 2 / 3})
    m.single = dc.ChanceConstraint(outcomes=m.y, probability=0.5)
    m.joint = dc.ProbabilityExpression(outcomes=[m.e[1, :], 0.01 - m.gain])
    assert m.each[2].expr() == pytest.approx(2 * models.quantile(X, 0.1))
    assert [block.expr() for block in m.shared.values()] == pytest.approx([-1, 0.5])
    assert m.single.breaches() == [2]
    assert m.joint.expr() == X.between(0, 0.01).mean()


def test_breaches_are_labels_and_leave_out_scenarios_on_the_limit():
    m = models.var_model()
    m.band = dc.VaRConstraint(outcome=m.gain, alpha=0.5, lower=-0.03, upper=0.04)
    models.optimum(m)
    x = m.risk.outcome.series()
    assert m.risk.outcome is m.gain
    assert m.risk.breaches() == x.index[x < -0.02].tolist() and len(m.risk.breaches()) == 3
    assert m.band.breaches() == x.index[~x.between(-0.03, 0.04)].tolist()
    m.level = -0.02 + 1e-12
    assert len(m.risk.breaches()) == 3


def test_blocks_of_the_first_release_find_their_outcome_in_their_node(m):
    m.ball = dc.KantorovichBall(data=DATA, radius=0.001)
    m.risk = dc.VaRConstraint(outcome=m.ball.outcome(m.w), alpha=0.1, lower=-0.02)
    m.joint = dc.ChanceConstraint(outcomes=[m.gain + 0.02, 0.03 - m.gain], probability=0.5)
    del m.risk._outcomes, m.joint._outcomes
    m = pickle.loads(pickle.dumps(m))
    assert m.risk.breaches() == X.index[X < -0.02].tolist()
    assert m.joint.breaches() == np.flatnonzero(~X.between(-0.02, 0.03)).tolist()
    assert m.joint.outcome[1].values() == pytest.approx(0.03 - X)

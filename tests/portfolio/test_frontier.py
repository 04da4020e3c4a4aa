import math
import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import InputError
from pyomo_dc.solving import course
from tests import models

DATA, LEVELS = models.returns(), [-0.02, -0.001, -0.04, -0.012, -0.02]
OPTIMA = [models.var_optimum(level=level) or math.nan for level in LEVELS]


def check(table, expected):
    assert table["objective"].tolist() == pytest.approx(expected, rel=2e-6, nan_ok=True)


def test_levels_in_the_users_order_with_an_infeasible_row():
    m = models.var_model()
    before = models.printed(m)
    table = dc.frontier(m, m.level, LEVELS, "dc_bnb")
    assert models.printed(m) == before
    check(table, OPTIMA)
    assert table.index.tolist() == LEVELS and table.index.name == "level"
    assert list(table) == ["objective", "bound", "status", "seconds", "w[a]", "w[b]", "w[c]"]
    assert table["status"].tolist() == ["optimal", "infeasible", *["optimal"] * 3]
    assert table.iloc[1, 4:].isna().all()
    for level, row in table.dropna().iterrows():
        assert (DATA.to_numpy() @ row.iloc[4:].to_numpy(float) < level).sum() <= 3
        assert row["bound"] >= row["objective"]


@pytest.mark.parametrize("is_loss", [False, True])
def test_a_looser_limit_never_shows_a_worse_value(is_loss):
    data = models.returns(100, 6)
    m, levels = models.var_model(data), np.linspace(-0.04, -0.005, 15)
    if is_loss:
        m.risk.deactivate()
        m.loss = dc.VaRConstraint(outcome=-m.gain, alpha=0.9, upper=m.level)
    table = dc.frontier(m, m.level, -levels if is_loss else levels, method="simplified")
    values = table["objective"].fillna(-1).to_numpy()
    assert (np.diff(values) <= 0).all() and values[0] > values[-2] > 0


def test_a_param_as_alpha():
    m, alphas = models.var_model(), [0.01, 0.1, 0.2]
    check(dc.frontier(m, m.alpha, alphas, "dc_bnb"), [models.var_optimum(alpha=a) for a in alphas])


def test_a_param_in_a_bound_of_a_variable_that_only_the_objective_uses():
    m = models.var_model()
    m.cap = pyo.Param([1], initialize=1, mutable=True)
    m.bonus = pyo.Var(bounds=(0, m.cap[1]))
    m.goal.expr += m.bonus
    check(dc.frontier(m, m.cap[1], range(3), "dc_bnb"), OPTIMA[0] + np.arange(3))


def test_a_param_in_a_bound():
    m = models.var_model()
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.w.setub(m.cap)
    expected = [models.var_optimum(bounds=(0, cap)) or math.nan for cap in (0.3, 0.4, 1)]
    check(dc.frontier(m, m.cap, [0.3, 0.4, 1], "dc_bnb"), expected)


@pytest.mark.parametrize("kind", ["aversion", "radius"])
def test_a_param_in_the_objective_or_as_a_radius(kind):
    m, values = models.portfolio(DATA), [0, 0.002, 0.3]
    m.t = pyo.Param(mutable=True, initialize=0)
    m.ball = dc.KantorovichBall(data=DATA, radius=m.t if kind == "radius" else 0)
    m.tail = dc.AVaRExpression(outcome=m.ball.outcome(m.w), alpha=0.2)
    m.risk = pyo.Expression(expr=(m.t if kind == "aversion" else 1) * m.tail.expr)
    m.goal.expr += m.risk
    table, expected = dc.frontier(m, m.t, values), []
    for value in values:
        m.t = value
        expected.append(models.optimum(m))
    check(table, expected)
    assert expected[0] > expected[1] > expected[2]


def test_a_param_without_a_value_and_an_unbounded_level():
    m = pyo.ConcreteModel()
    m.t, m.status = pyo.Param(mutable=True), pyo.Var(bounds=(1, None))
    m.goal = pyo.Objective(expr=m.t * m.status)
    table = dc.frontier(m, m.t, [-1, 2])
    assert table["status"].tolist() == ["unbounded", "optimal"]
    assert table.at[2, "status (variable)"] == 1 and pyo.value(m.t, exception=False) is None


@pytest.mark.parametrize("is_signal", [False, True])
def test_an_interrupt_keeps_the_finished_rows(monkeypatch, is_signal):
    solve, turns = course.solve, iter(range(9))

    def interrupted(*arguments, **keywords):
        if next(turns) == 2:
            signal.raise_signal(signal.SIGINT) if is_signal else signal.default_int_handler(2, None)
        return solve(*arguments, **keywords)

    monkeypatch.setattr(course, "solve", interrupted)
    m = models.var_model()
    table = dc.frontier(m, m.level, [-0.04, -0.02, -0.012, -0.01], "dc_bnb")
    assert table["status"].tolist() == ["optimal"] * 2 + ["userInterrupt"] * 2
    check(table[:2], [OPTIMA[2], OPTIMA[0]])
    assert m.level.value == -0.02


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dc.frontier(m, m.w, [1]), "mutable Param"),
        (lambda m: dc.frontier(m, m.frozen, [1]), "mutable Param"),
        (lambda m: dc.frontier(m, m.unused, [1]), "uses unused"),
        (lambda m: dc.frontier(m, m.clone().level, [1]), "another model"),
        (lambda m: dc.frontier(m, m.level, []), "at least one"),
        (lambda m: dc.frontier(m, m.level, None), "values"),
        (lambda m: dc.frontier(m, m.level, [math.nan]), "NaN"),
        (lambda m: dc.frontier(m, m.alpha, [0.1, 2]), "risk: alpha"),
        (lambda m: dc.frontier(m, m.level, [0], "highs"), "solver must be"),
        (lambda m: dc.frontier(m, m.level, [0], sead=1), "unknown option"),
    ],
)
def test_bad_input(call, message):
    m = models.var_model()
    m.frozen, m.unused = pyo.Param(initialize=1), pyo.Param(initialize=1, mutable=True)
    with pytest.raises(InputError, match=message):
        call(m)
    assert (m.alpha.value, m.level.value) == (0.1, -0.02)


def test_a_solver_object_brings_its_options_and_the_time_limit_holds_for_each_level():
    m = models.var_model()
    table = dc.frontier(m, m.level, [-0.03, -0.02], pyo.SolverFactory("dc_bnb", time_limit=0))
    assert table["status"].tolist() == ["maxTimeLimit"] * 2


def test_threads_and_processes():
    m, context = models.var_model(), multiprocessing.get_context("forkserver")
    check(dc.frontier(m, m.level, LEVELS, "dc_bnb", threads=2, options={"seed": 1}), OPTIMA)
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, context)):
        with executor:
            check(dc.frontier(m, m.level, LEVELS, "dc_bnb", executor, method="milp"), OPTIMA)

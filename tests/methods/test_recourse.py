"""The decomposition, against big-M by hand on the undecomposed model."""

import math
import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods.recourse import cells, integers, sketch, subproblems
from tests.methods.two_stage_cases import Case, check, drawn, is_decomposed, optimum, solved

KINDS = [
    (1, "cost", "mean", ["copies", "free"]),
    (12, "cost", "mean", ["incomplete", "unequal"]),
    (3, "pulled", "mean", ["incomplete", "equations"]),
    (4, "joint", "mean", ["unequal", "free"]),
    (5, "two", "mean", []),
    (6, "first stage", "mean", ["whole first"]),
    (7, "cost", "var", ["free"]),
    (8, "pulled", "total", []),
    (9, "cost", "avar", []),
    (10, "cost", "var under a mean", []),
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_decomposition_proves_the_optimum(kind):
    assert is_decomposed(check(*kind))


def test_on_glpk():
    pytest.importorskip("swiglpk")
    assert is_decomposed(check(*KINDS[2], subsolver="glpk"))


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
def test_the_local_solver_decomposes_too(kind):
    best = optimum(*kind)
    _, bound, value, log = solved(Case(*kind).m, "hybrid_dca")
    assert is_decomposed(log) and bound <= best + 1e-6 and value == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("seed", [2, 7, 9, 31])
def test_integer_recourse_is_completed_block_by_block(seed, monkeypatch):
    monkeypatch.setattr(integers, "_FEWEST_INTEGERS", 0)
    limit, _, extras = drawn(seed)
    extras = [*extras, "whole recourse"] + ["whole first"] * (seed % 3 > 0)
    assert is_decomposed(check(seed, limit, "mean", extras, count=10))


def test_integer_recourse_that_stays_open_goes_to_big_m():
    log = check(33, "two", "mean", [*drawn(33)[2], "whole recourse"], count=10)
    assert "integer recourse" in log and "method milp" in log


def test_a_wide_master_is_searched_locally_through_its_sketch(monkeypatch):
    calls, around = [], sketch.Sketch.around
    monkeypatch.setattr(sketch.Sketch, "around", lambda *a: calls.append(1) or around(*a))
    kind = 4, "joint", "mean", []
    value = solved(Case(*kind, count=36).m, "hybrid_dca")[2]
    assert calls and value == pytest.approx(optimum(*kind, count=36), rel=2e-3)


def bakery(count, floor, rent=2.0):
    """One good. Returns the model and the demands."""
    demand, days = np.random.default_rng(count).gamma(9, 10, count), range(count)
    m = pyo.ConcreteModel()
    m.baked, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(days)
    m.stock = pyo.Constraint(days, rule=lambda m, d: m.sold[d] <= m.baked)
    m.wanted = pyo.Constraint(days, rule=lambda m, d: m.sold[d] <= float(demand[d]))
    profit = dc.Outcome.from_expressions([5 * m.sold[d] - rent * m.baked for d in days])
    m.risk = dc.VaRConstraint(outcome=profit, alpha=0.1, lower=floor)
    m.goal = pyo.Objective(expr=-profit.mean())
    return m, demand


def test_many_scenarios_match_the_closed_form():
    m, demand = bakery(1500, 120)
    baked = (5 * np.sort(demand)[149] - 120) / 2
    assert baked < np.quantile(demand, 0.6)
    status, _, _, log = solved(m)
    assert status == "optimal" and is_decomposed(log)
    assert m.baked.value == pytest.approx(baked, rel=1e-5)
    assert (5 * np.minimum(demand, m.baked.value) - 2 * m.baked.value < 120).sum() == 149


def test_an_unreachable_limit_is_infeasible():
    status, _, _, log = solved(bakery(60, 400)[0])
    assert status == "infeasible" and is_decomposed(log)


def test_an_unbounded_first_stage_is_left_to_the_whole_model():
    status, _, _, log = solved(bakery(60, 100, rent=-1.0)[0])
    assert status == "unbounded" and "searched together" in log


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[2]], ids=str)
def test_multipliers_that_prove_nothing_yield_no_verdict(kind, monkeypatch):
    cuts = subproblems._Batch._cuts

    def useless(*arguments):
        slopes, intercepts = cuts(*arguments)
        return slopes, intercepts - math.inf

    monkeypatch.setattr(subproblems._Batch, "_cuts", useless)
    assert "searched together" in check(*kind)


def test_a_block_that_no_first_stage_mends_is_infeasible():
    m = bakery(60, 100)[0]
    m.impossible = pyo.Constraint(expr=m.sold[7] >= 1e4)
    assert solved(m)[0] == "infeasible"


def test_a_curved_cost_of_the_first_stage():
    m, demand = bakery(80, 50)
    m.goal.set_value(m.goal.expr + 0.01 * m.baked**2)
    grid = np.linspace(0, 150, 30_001)
    profits = 5 * np.minimum(demand, grid[:, None]) - 2 * grid[:, None]
    best = (0.01 * grid**2 - profits.mean(axis=1))[(profits < 50).sum(axis=1) < 8].min()
    status, _, value, log = solved(m)
    assert status == "optimal" and "two stages" in log and value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[1], KINDS[6]], ids=str)
def test_boxes_prove_the_same_optimum(kind, monkeypatch):
    calls, narrowed = [], cells._Search.narrowed
    monkeypatch.setattr(cells._Search, "narrowed", lambda *a: calls.append(1) or narrowed(*a))
    monkeypatch.setattr(cells, "_MANY", dict.fromkeys(range(7), 0))
    monkeypatch.setattr(cells, "_FEW", 1)
    goal = kind[2]
    assert is_decomposed(
        check(kind[0], "none" if goal == "var" else "cost", goal, kind[3], count=30)
    )
    assert calls


class Pickling(Executor):
    """Runs each task on a copy, as a worker in another process would."""

    tasks = 0

    def submit(self, task):
        self.tasks += 1
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(task))())
        return future


def test_batches_are_spread(monkeypatch):
    monkeypatch.setattr(subproblems, "_BATCH", 80)
    executor = Pickling()
    assert is_decomposed(check(*KINDS[2], threads=2))
    assert is_decomposed(check(*KINDS[0], executor=executor)) and executor.tasks > 3


def test_a_stop_leaves_valid_bounds():
    best = optimum(*KINDS[3])
    for seconds in (0.02, 0.06):
        _, bound, value, _ = solved(Case(*KINDS[3]).m, time_limit=seconds)
        assert bound <= best + 1e-6 and (value >= best - 1e-6 or math.isinf(value))


def test_a_named_method_is_not_decomposed():
    assert "two stages" not in check(*KINDS[0], method="tree")


@pytest.mark.parametrize("count", [12, 41])
def test_least_median_regression_with_free_coefficients(count):
    """The best line has the slope of two of the points, and halves the narrowest band."""
    random = np.random.default_rng(count)
    u = random.normal(size=count)
    y = 40 - 7 * u + random.normal(size=count) + 30 * (np.arange(count) < count // 4)
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    errors = [abs(v - m.a - m.b * w) for v, w in zip(y.tolist(), u.tolist(), strict=True)]
    m.median = dc.VaRExpression(outcome=dc.Outcome.from_expressions(errors), alpha=0.5)
    m.goal = pyo.Objective(expr=m.median.expr)
    i, j = np.triu_indices(count, 1)
    heights = np.sort(y - ((y[i] - y[j]) / (u[i] - u[j]))[:, None] * u, axis=1)
    span = math.ceil(count / 2) - 1
    best = (heights[:, span:] - heights[:, :-span]).min() / 2
    status, _, value, _ = solved(m)
    assert status == "optimal" and value == pytest.approx(best, rel=1e-5)


def test_the_limit_on_the_farmer_from_mpi_sppy_binds():
    pytest.importorskip("mpisppy")
    from examples import farmer_mpi_sppy

    plans = farmer_mpi_sppy.main(60)
    assert plans.loc["VaR", "no limit"] < 41_000 <= plans.loc["VaR", "limit"] < 41_001
    assert plans.loc["mean profit", "limit"] < plans.loc["mean profit", "no limit"]

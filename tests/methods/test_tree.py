"""The tree on both engines, against enumeration."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods import tree
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.methods.tree import explorer, ladder, spreading, walks
from pyomo_dc.problem import Affine
from pyomo_dc.subsolvers import Clock, Stopped, factory
from tests.methods.chance_cases import (
    KINDS,
    optimum,
    portfolio,
    random_problem,
    with_column,
    with_row,
)

ENGINES = {
    "kernel": Settings(),
    "bare kernel": Settings(tuning={"heuristics": False}),
    "highs": Settings(kernels=False),
    "glpk": Settings(factory("glpk"), kernels=False),
}


def solved(problem, settings=ENGINES["bare kernel"]):
    run = Run(problem, settings)
    tree.solve(run)
    return run


def check(run, best):
    assert run.is_closed
    assert run.value == pytest.approx(best, rel=2e-6, abs=1e-8)
    assert run.bound <= best + 1e-9


def medium(seed, count, width, budget, depth=0.75):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(4, (count, width)) + np.linspace(0, 1, width)
    return portfolio(returns, np.sort(returns.mean(axis=1))[budget] * depth, budget)


@pytest.mark.parametrize("kind", KINDS)
def test_every_engine_agrees_with_enumeration(kind):
    for seed in range(2):
        problem = random_problem(kind, seed)
        best = optimum(problem)
        for settings in ENGINES.values():
            check(solved(problem, settings), best)


@pytest.mark.parametrize("kind", ["plain", "joint", "fallback", "integer"])
def test_without_a_dense_form_the_subsolver_searches_alone(kind, monkeypatch):
    monkeypatch.setattr(explorer, "dense_form", lambda problem: None)
    problem = random_problem(kind, 2)
    check(solved(problem), optimum(problem))


@pytest.mark.parametrize("seed", range(4))
def test_the_engines_agree_on_deeper_trees(seed):
    problem = medium(seed, 50, 6, 5)
    check(solved(problem), solved(problem, ENGINES["highs"]).value)


@pytest.mark.parametrize("seed", range(6))
def test_ties_duplicates_and_zero_reduced_costs(seed):
    rng = np.random.default_rng(seed)
    returns = rng.integers(-2, 3, (7, 3))[[0, 1, 2, 3, 4, 5, 6, 0, 1]][:, [0, 1, 2, 0, 1]] * 1.0
    problem = portfolio(returns, 0.0, 2)
    problem = replace(problem, cost=rng.integers(0, 2, 5) * 1.0)
    for settings in ENGINES.values():
        check(solved(problem, settings), optimum(problem))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(3))
def test_free_variables_need_no_bounds(engine, seed):
    returns = np.random.default_rng(seed).normal(0.2, 1, (9, 3))
    boxed = portfolio(returns, -2.0, 1, lower=-1e3, upper=1e3)
    free = replace(boxed, lower=np.full(3, -np.inf), upper=np.full(3, np.inf))
    best = optimum(boxed)
    if best > optimum(portfolio(returns, -2.0, 1, lower=-5e2, upper=5e2)) - 1:
        check(solved(free, ENGINES[engine]), best)
    else:
        with pytest.raises(Unbounded):
            solved(free, ENGINES[engine])


@pytest.mark.parametrize("seed", range(8))
def test_a_far_bound_is_not_taken_for_the_place_that_stands_in_for_it(seed):
    returns = np.random.default_rng(seed).normal(0.2, 1, (9, 3))
    problem = portfolio(returns, -2.0, 2, lower=-1e6, upper=1e6)
    check(solved(problem), optimum(problem))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_ray_that_only_one_scenario_stops_is_unbounded_once_that_may_go(engine):
    problem = with_column(random_problem("plain", 0), -1.0, 0.0, np.inf)
    limit = problem.chances[0]
    slopes = Affine.on([4], -np.eye(8)[:, :1])
    problem = replace(problem, chances=(replace(limit, margins=limit.margins + slopes + 5.0),))
    with pytest.raises(Unbounded):
        solved(problem, ENGINES[engine])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("most", [np.nextafter(0.5, 0), 0.5, 1.5, 2.7])
def test_an_integer_at_a_half_or_under_a_broken_bound(engine, most):
    plain = random_problem("plain", 0)
    by_bound = with_column(plain, -1.0, 0.0, most, integer=True)
    by_row = with_row(with_column(plain, -1.0, 0.0, 9.0, integer=True), np.eye(5)[4], -np.inf, most)
    for problem in (by_bound, by_row):
        check(solved(problem, ENGINES[engine]), solved(plain).value - np.floor(most))


@pytest.fixture
def low_rungs(monkeypatch):
    monkeypatch.setattr(ladder, "_DIRECT", 1e3)
    monkeypatch.setattr(ladder, "_LEAP", 0.0)
    monkeypatch.setattr(spreading, "_THREAD_ROUND", 2e4)
    monkeypatch.setattr(spreading, "_EXECUTOR_ROUND", 2e4)


@pytest.mark.parametrize("seed", [2, 3])
def test_the_bound_rises_and_is_valid_at_any_stop(seed, low_rungs):
    problem, bounds = medium(seed, 200, 12, 20), []
    best = solved(problem, ENGINES["kernel"]).value

    class Countdown(Clock):
        looks = 0

        def check(self):
            self.looks -= 1
            if self.looks < 0:
                raise Stopped

    for looks in (*range(1, 120, 7), 10**6):
        run = Run(problem, ENGINES["bare kernel"], Countdown())
        run.clock.looks = looks
        try:
            tree.solve(run)
        except Stopped:
            assert run.value >= best - 1e-6
        bounds.append(run.bound)
    assert bounds == sorted(bounds) and bounds[0] > -math.inf and len(set(bounds)) > 2
    check(run, best)


@pytest.mark.parametrize("seed", range(3))
def test_workers_prove_the_same_and_repeat_themselves(seed, low_rungs):
    problem, settings = medium(seed, 120, 10, 12), ENGINES["bare kernel"]
    best = solved(problem).value
    first, second = (solved(problem, replace(settings, threads=2)) for _ in range(2))
    check(first, best)
    assert first.nodes == second.nodes and (first.point == second.point).all()
    with ThreadPoolExecutor(3) as executor:
        check(solved(problem, replace(settings, executor=executor)), best)


def model_of(seed, count=24, width=6):
    returns = np.random.default_rng(seed).normal(np.linspace(0, 0.01, width), 0.03, (count, width))
    model = pyo.ConcreteModel()
    model.w = pyo.Var(range(width), bounds=(0, 1))
    model.budget = pyo.Constraint(expr=sum(model.w.values()) == 1)
    gain = dc.Outcome(returns, model.w)
    level = dc.measures.var(returns.mean(axis=1), 0.15)
    model.risk = dc.VaRConstraint(outcome=gain, alpha=0.15, lower=level)
    model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return model, gain, returns


def with_variance(model, gain, returns, periods=None):
    covariance, w = np.cov(returns[:periods].T), model.w
    model.goal.expr -= 5 * sum(covariance[i, j] * w[i] * w[j] for i in w for j in w)


def with_singular_variance(model, gain, returns):
    with_variance(model, gain, returns, periods=3)


def with_cardinality(model, gain, returns):
    model.held = pyo.Var(model.w.index_set(), within=pyo.Binary)
    model.link = pyo.Constraint(model.w.index_set(), rule=lambda m, i: m.w[i] <= m.held[i])
    model.few = pyo.Constraint(expr=sum(model.held.values()) <= 3)


def with_avar(model, gain, returns):
    model.tail = dc.AVaRExpression(outcome=gain, alpha=0.2)
    floor = dc.measures.avar(returns.mean(axis=1), 0.2)
    model.floor = pyo.Constraint(expr=model.tail.expr >= floor)


def with_volatility(model, gain, returns):
    model.calm = pyo.Constraint(expr=sum(w**2 for w in model.w.values()) <= 0.3)


def with_worst_case(model, gain, returns):
    model.del_component(model.risk)
    model.ball = dc.KantorovichBall(data=returns, radius=2e-4)
    model.risk = dc.VaRConstraint(outcome=model.ball.outcome(model.w), alpha=0.15, lower=-0.018)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "extend",
    [
        with_variance,
        with_singular_variance,
        with_cardinality,
        with_avar,
        with_volatility,
        with_worst_case,
    ],
)
def test_models_agree_with_the_big_m_formulation(extend, seed):
    model, gain, returns = model_of(seed)
    extend(model, gain, returns)
    values = []
    for solver, options in [
        ("dc_bnb", {"method": "milp", "subsolver": "highs"}),
        ("dc_bnb", {"method": "tree"}),
        ("dc_bnb", {"method": "tree", "heuristics": False}),
        ("dc_bnb", {"method": "tree", "subsolver": "glpk"}),
        ("hybrid_dca", {}),
    ]:
        results = pyo.SolverFactory(solver).solve(model, **options)
        assert results.solver.termination_condition == "optimal"
        values.append(pyo.value(model.goal))
    assert values == pytest.approx([values[0]] * len(values), rel=1e-5)


def test_a_walk_over_many_scenarios_looks_at_the_clock_and_spends_its_budget():
    pytest.importorskip("pyomo_dc.kernels.dense")
    run = Run(medium(0, 100_000, 4, 8000, depth=1.0))
    engine, looks = (own := explorer.Explorer(run)).engine, [0.0]
    run.clock.check = lambda: looks.append(engine.work)
    search = walks.Walks(own)
    search.begin(own.relaxed())
    search.spend(1.0)
    search.spend(1.0)
    assert np.diff([*looks, engine.work]).max() < 3e8 < engine.work
    assert (run.problem.chances[0].scenario_margins(run.point) < 0).sum() > 7990

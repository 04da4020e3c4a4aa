"""Both solvers against plain LPs and MILPs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dc as dc
from tests import models

DATA = models.returns()
R, MEAN, ONES = DATA.to_numpy(), DATA.mean().to_numpy(), np.ones(40)
BEST = models.var_optimum()


def check(m, solver, expected, **options):
    """dc_bnb proves the optimum. hybrid_dca gives a point, and bounds that enclose the optimum."""
    results, room = models.solve(m, solver, **options), 2e-6 * abs(expected) + 1e-9
    assert results.problem.lower_bound - room <= expected <= results.problem.upper_bound + room
    assert models.objective(m) in (results.problem.lower_bound, results.problem.upper_bound)
    assert models.status(results) in ("optimal", "locallyOptimal"), results.solver.message
    if solver == "dc_bnb" or models.status(results) == "optimal":
        assert models.status(results) == "optimal"
        assert models.objective(m) == pytest.approx(expected, abs=room)


def test_a_var_limit_on_each_subsolver(solver, subsolver):
    data = models.returns(20)
    m = models.var_model(data)
    check(m, solver, models.var_optimum(data), subsolver=subsolver)
    assert (data @ models.weights(m) < -0.02).sum() <= 1


def test_an_avar_limit_on_each_subsolver(subsolver):
    m = models.portfolio(DATA)
    m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.11)
    m.limit = pyo.Constraint(expr=m.tail.expr >= -0.03)
    found = models.optimum(m, "hybrid_dca", subsolver=subsolver)
    assert found == pytest.approx(models.avar_optimum(DATA, 0.11, -0.03), rel=2e-6)


def test_an_infeasible_model_on_each_subsolver(subsolver):
    m = models.var_model(models.returns(20), level=0.01)
    assert models.status(models.solve(m, subsolver=subsolver)) == "infeasible"


@pytest.mark.parametrize(
    ("solver", "method"),
    [("hybrid_dca", method) for method in ("hybrid", "simplified")]
    + [("dc_bnb", method) for method in ("conical", "spatial", "milp")],
)
def test_each_method(solver, method):
    check(models.var_model(), solver, BEST, method=method)


@pytest.mark.parametrize(("alpha", "allowed"), [(0.07, 6), (0.0701, 7), (0.01, 0), (0.002, 0)])
def test_breaches_counted_in_plain_floating_point(solver, alpha, allowed):
    data = models.returns(100, seed=3)
    m = models.var_model(data, alpha, -0.03)
    limit = data.to_numpy(), -0.03, np.ones(100), allowed
    check(m, solver, models.big_m_optimum(data.mean(), [limit], big=0.3))
    w = models.weights(m)
    for x in (data @ w, (data * w).sum(axis=1), m.gain.values()):
        assert (x < -0.03).sum() == allowed
    assert pyo.value(m.risk.expr) >= -0.03


def test_a_loss_may_exceed_its_limit_in_one_scenario_more(solver):
    m = models.portfolio(DATA)
    m.risk = dc.VaRConstraint(outcome=-m.gain, alpha=0.9, upper=0.02)
    check(m, solver, models.big_m_optimum(MEAN, [(R, -0.02, ONES, 4)]))
    assert (-R @ models.weights(m) > 0.02).sum() == 4


def test_a_scenario_split_in_two(solver):
    worst = DATA["c"].argmin()
    p = np.r_[ONES, 0.3] / 40
    p[worst] = 0.7 / 40
    check(models.var_model(DATA.iloc[[*range(40), worst]], probabilities=p), solver, BEST)


@pytest.mark.parametrize(
    ("shift", "scale", "budget"),
    [(1, 1, 1), (0, 3e9, 1), (1, 3e9, 1), (0, 1e-5, 1), (0, 1, 3e9), (1, 1, 2.5e6)],
)
def test_gross_returns_large_outcomes_and_euros(solver, shift, scale, budget):
    level = (shift - 0.02) * scale * budget
    m = models.var_model((DATA + shift) * scale, level=level, bounds=(0, None), budget=budget)
    check(m, solver, (BEST + shift) * scale * budget)
    assert (m.gain.values() < level).sum() == 3
    assert models.weights(m).sum() == pytest.approx(budget, rel=1e-9)


def test_max_f_is_min_minus_f(solver):
    m, twin = models.var_model(), models.var_model()
    twin.goal.expr, twin.goal.sense = -twin.goal.expr, pyo.minimize
    first, second = models.solve(m, solver), models.solve(twin, solver)
    assert models.weights(m) == pytest.approx(models.weights(twin), abs=1e-12)
    assert first.problem.upper_bound == pytest.approx(-second.problem.lower_bound)
    assert first.problem.lower_bound == pytest.approx(-second.problem.upper_bound)


def test_a_slack_avar_has_its_true_value(solver):
    m = models.portfolio(DATA)
    m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.1)
    m.limit = pyo.Constraint(expr=m.tail.expr >= -5)
    assert models.optimum(m, solver) == pytest.approx(0.02)
    assert pyo.value(m.tail.expr) == pytest.approx(np.sort(R[:, 2])[:4].mean())


@pytest.mark.parametrize("form", ["gain", "loss", "variable limit"])
def test_var_as_the_objective(solver, form):
    m = models.portfolio(DATA)
    limit = np.c_[R, -ONES], 0, ONES, 4 if form == "loss" else 3
    best = models.big_m_optimum([0, 0, 0, 1], [limit], ([0, 0, 0, -1], 1), ([1, 1, 1, 0], 1, 1))
    if form == "variable limit":
        m.t = pyo.Var()
        m.risk = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=m.t)
        m.goal.expr = m.t
    elif form == "gain":
        m.risk = dc.VaRExpression(outcome=m.gain, alpha=0.1)
        m.goal.expr = m.risk.expr
    else:
        m.risk = dc.VaRExpression(outcome=-m.gain, alpha=0.9)
        m.goal.expr, m.goal.sense, best = m.risk.expr, pyo.minimize, -best
    check(m, solver, best)
    if (solver, form) == ("hybrid_dca", "gain"):
        check(m, solver, best, method="truncation")


def test_several_limits_with_short_sales_and_sparse_data(solver):
    m = models.var_model(bounds=(-0.5, 1.5))
    outcome = dc.Outcome(sparse.csr_array(R), m.w)
    m.deep = dc.VaRConstraint(outcome=outcome, alpha=0.05, lower=-0.03)
    m.band = dc.VaRConstraint(outcome=outcome, alpha=0.75, lower=0, upper=0.03)
    limits = [(R, -0.02, ONES, 3), (R, -0.03, ONES, 1), (R, 0, ONES, 29), (-R, -0.03, ONES, 10)]
    check(m, solver, models.big_m_optimum(MEAN, limits, (-0.5, 1.5), big=0.5))


def test_whole_lots(solver):
    m = models.var_model(level=-0.4, bounds=(0, 20), budget=20)
    m.w.domain = pyo.NonNegativeIntegers
    best = models.big_m_optimum(MEAN, [(R, -0.4, ONES, 3)], (0, 20), (np.ones(3), 20, 20), 1)
    check(m, solver, best)
    assert (models.weights(m) % 1 == 0).all()


def test_cardinality(solver):
    data = models.returns(30, 4)
    m = models.var_model(data)
    m.held = pyo.Var(m.w.index_set(), domain=pyo.Binary)
    m.link = pyo.Constraint(m.w.index_set(), rule=lambda m, a: m.w[a] <= m.held[a])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= 2)
    pairs = [models.var_optimum(data[list(pair)]) for pair in itertools.combinations("abcd", 2)]
    check(m, solver, max(filter(None, pairs)))


def test_fixing_and_freeing_a_variable(solver):
    m = models.var_model()
    m.w["a"].fix(0.5)
    check(m, solver, models.var_optimum(bounds=([0.5, 0, 0], [0.5, 1, 1])))
    assert m.w["a"].fixed and m.w["a"].value == 0.5
    m.w.unfix()
    check(m, solver, BEST)
    m.w.fix()
    assert models.optimum(m, solver) == pytest.approx(MEAN @ models.weights(m))
    m.level = -0.01
    results = models.solve(m, solver)
    assert models.status(results) == "infeasible" and "risk" in results.solver.message


def test_params_of_every_kind_are_read_at_each_solve():
    m = models.portfolio(DATA)
    values = {"alpha": 0.1, "level": -0.02, "fee": 0.0, "scale": 1.0, "cap": 1.0}
    m.v = pyo.Param(list(values), initialize=values, mutable=True)
    m.p = pyo.Param(DATA.index, initialize=1 / 40, mutable=True)
    m.w["c"].setub(m.v["cap"])
    gain = m.v["scale"] * dc.Outcome(DATA, m.w, -m.v["fee"], m.p)
    m.risk = dc.VaRConstraint(outcome=gain, alpha=m.v["alpha"], lower=m.v["level"])
    m.goal.expr, shares = gain.mean(), ONES
    for key, number in [
        ("alpha", 0.2),
        ("level", -0.015),
        ("fee", 0.002),
        ("scale", 0.8),
        ("cap", 0.2),
    ]:
        m.v[key] = values[key] = number
        shares = np.roll(np.tile([0, 1, 1, 2], 10), 1) if key == "scale" else shares
        m.p.store_values(dict(zip(DATA.index, shares / 40, strict=True)))
        table = values["scale"] * (R - values["fee"])
        limit = table, values["level"], shares, 7
        best = models.big_m_optimum(
            shares @ table / 40, [limit], (0, [1, 1, values["cap"]]), big=0.5
        )
        check(m, "dc_bnb", best)


@pytest.mark.parametrize("probability", [0.9, 1])
@pytest.mark.parametrize("is_joint", [False, True])
def test_chance_constraints(solver, is_joint, probability):
    tables = [R, models.returns(seed=1).to_numpy()][: 1 + is_joint]
    m = models.portfolio(DATA)
    outcomes = (dc.Outcome(table, m.w, 0.03) for table in tables)
    m.safe = dc.ChanceConstraint(outcomes=outcomes, probability=probability)
    allowed = round(40 * (1 - probability))
    check(m, solver, models.big_m_optimum(MEAN, [(np.vstack(tables), -0.03, ONES, allowed)]))
    assert (np.min([t @ models.weights(m) + 0.03 for t in tables], axis=0) < 0).sum() <= allowed


def test_a_shortfall_below_a_variable_threshold(solver):
    m = models.portfolio(DATA)
    m.u = pyo.Var()
    m.short = dc.ShortfallExpression(outcome=m.gain, threshold=m.u)
    m.limit = pyo.Constraint(expr=m.u - m.short.expr / 0.1 >= -0.03)
    assert models.optimum(m, solver) == pytest.approx(models.avar_optimum(DATA, 0.1, -0.03))


def test_var_written_as_a_difference_of_avars(solver):
    m = models.portfolio(DATA)
    m.tail = dc.AVaRExpression([3, 4], outcome=m.gain, alpha=lambda m, k: k / 40)
    m.limit = pyo.Constraint(expr=4 * m.tail[4].expr - 3 * m.tail[3].expr >= -0.02)
    check(m, solver, BEST)


def test_a_scenario_tree(solver):
    """Two periods of five branches. The MILP's columns are each node's holdings."""
    growth, levels = 1 + 3 * models.returns(30, 2).to_numpy().reshape(6, 5, 2), {1: 0.98, 2: 0.99}
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), range(2), domain=pyo.NonNegativeReals)
    m.wealth = pyo.Expression(
        range(6), range(5), rule=lambda m, n, k: sum(growth[n, k, a] * m.x[n, a] for a in (0, 1))
    )
    m.balance = pyo.Constraint(
        range(6), rule=lambda m, n: sum(m.x[n, :]) == (m.wealth[0, n - 1] if n else 1)
    )
    leaves = dc.Outcome.from_expressions({k: e for k, e in m.wealth.items() if k[0]})
    outcomes = {1: dc.Outcome.from_expressions(m.wealth[0, :]), 2: leaves}
    m.funding = dc.VaRConstraint([1, 2], outcome=outcomes, alpha={1: 0.3, 2: 0.2}, lower=levels)
    m.goal = pyo.Objective(expr=leaves.mean(), sense=pyo.maximize)
    wealth = sparse.block_diag(list(growth)).toarray()
    balance, cash = np.kron(np.eye(6), [1, 1]) - np.r_[np.zeros((1, 12)), wealth[:5]], np.eye(6)[0]
    limits = [(wealth[:5], 0.98, np.ones(5), 1), (wealth[5:], 0.99, np.ones(25), 4)]
    best = models.big_m_optimum(wealth[5:].mean(axis=0), limits, (0, 9), (balance, cash, cash))
    check(m, solver, best)

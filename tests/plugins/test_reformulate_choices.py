"""Ms that no bounds give, and rewriting only a part of a model."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_dc as dc
from pyomo_dc.errors import MissingBoundsError, OptionError, StaleReformulationError
from tests import models
from tests.plugins.test_reformulate import DATA, REFORMULATE, by_highs, endless


def supplier(kind="spot", big_m=None):
    """Order ahead, and make up the difference in each of twelve scenarios."""
    demand, every = np.random.default_rng(0).uniform(20, 80, 12).tolist(), range(12)
    m = pyo.ConcreteModel()
    m.ahead = pyo.Var(bounds=(0, 100))
    m.buy, m.sell, m.store = (pyo.Var(every, within=pyo.NonNegativeReals) for _ in range(3))
    # With three ways to go, no two columns cancel, and only a known point caps them.
    others = {"spot": lambda s: m.sell[s], "three": lambda s: m.sell[s] + m.store[s]}[kind]
    m.rows = pyo.ConstraintList()
    for s in every:
        m.rows.add(m.ahead + m.buy[s] - others(s) == demand[s])
        if kind == "three":
            m.rows.add(m.store[s] <= 2 * m.sell[s])
    bills = [5 * m.ahead + (5.5 + s / 4) * m.buy[s] - 2 * others(s) for s in every]
    m.goal = pyo.Objective(expr=sum(bills) / 12)
    if big_m is None:
        outcome = dc.Outcome.from_expressions([385 - bill for bill in bills])
        m.risk = dc.ChanceConstraint(outcomes=outcome, probability=0.8)
    else:
        m.fails = pyo.Var(every, within=pyo.Binary)
        m.risk = pyo.Constraint(every, rule=lambda m, s: bills[s] <= 385 + big_m * m.fails[s])
        m.few = pyo.Constraint(expr=sum(m.fails.values()) <= 2)
    return m


@pytest.mark.parametrize("kind", ["spot", "three"])
def test_ms_follow_from_the_costs(kind):
    plain, best = REFORMULATE.create_using(supplier(kind)), by_highs(supplier(kind, 1e3))
    for each in (plain, plain.clone(), pickle.loads(pickle.dumps(plain))):
        assert by_highs(each) == pytest.approx(best)


@pytest.mark.parametrize("change", ["objective", "row", "bound", "partner"])
def test_what_the_costs_rested_on_is_watched(change):
    m = REFORMULATE.create_using(supplier())
    if change == "objective":
        m.goal.sense = pyo.maximize
    elif change == "row":
        m.more = pyo.Constraint(expr=m.buy[0] >= 90)
    else:
        (m.buy if change == "bound" else m.sell)[0].setlb(90)
    with pytest.raises(StaleReformulationError):
        by_highs(m)


def test_the_first_stage_may_still_be_restricted():
    plain, by_hand = REFORMULATE.create_using(supplier()), supplier(big_m=1e3)
    for m in (plain, by_hand):
        m.more = pyo.Constraint(expr=m.ahead >= 60)
    assert by_highs(plain) == pytest.approx(by_highs(by_hand))


def test_members_of_an_ordered_set_are_not_capped_by_their_costs():
    m = supplier()
    m.pair = pyo.SOSConstraint(rule=lambda m: [m.buy[0], m.buy[1]], sos=1)
    with pytest.raises(MissingBoundsError, match=r"buy\[0\].*big_m="):
        REFORMULATE.apply_to(m)
    REFORMULATE.apply_to(m, big_m=1e3)
    by_hand = supplier(big_m=1e3)
    by_hand.pair = pyo.SOSConstraint(rule=lambda m: [m.buy[0], m.buy[1]], sos=1)
    assert m.pair.active and models.optimum(m) == pytest.approx(models.optimum(by_hand))


def test_the_remedy_of_a_refusal_works():
    m = endless()
    with pytest.raises(MissingBoundsError, match="second.*big_m="):
        REFORMULATE.apply_to(m, big_m={m.risk: 1.0})
    best = pytest.approx(models.optimum(endless()), rel=1e-5)
    for big_m in (5.0, {m.second: 5.0}, {"second": 5.0}, {None: 5.0}):
        assert by_highs(REFORMULATE.create_using(m, big_m=big_m)) == best


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_users_m_is_in_the_users_units(unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    gain = dc.Outcome(unit * np.array([[-1.0, 0], [1, 1], [1, -1], [2, 1]]), m.x)
    m.risk = dc.ChanceConstraint(outcomes=gain, probability=0.75)
    m.goal = pyo.Objective(expr=m.x[0], sense=pyo.maximize)
    assert by_highs(REFORMULATE.create_using(m, big_m=7 * unit)) == pytest.approx(7)


def two_limits():
    m = models.var_model()
    m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.1)
    m.floor = pyo.Constraint(expr=m.tail.expr >= -0.035)
    return m


def test_only_targets_are_rewritten():
    m, best = two_limits(), pytest.approx(models.optimum(two_limits()), rel=1e-5)
    for targets in (m.risk, [m.risk.lower_limit], "risk"):
        part = REFORMULATE.create_using(m, targets=targets)
        assert part.floor.active and not part.risk.lower_limit.active
    assert models.optimum(part) == best
    REFORMULATE.apply_to(part, targets=[part.floor])
    assert by_highs(part) == best


@pytest.mark.parametrize(
    "options",
    [
        {"targets": "nothing"},
        {"targets": ["w"]},
        {"targets": 3},
        {"targets": two_limits().risk},
        {"big_m": -1},
        {"big_m": float("inf")},
        {"big_m": "1e3"},
        {"big_m": {"nothing": 1}},
    ],
)
def test_bad_options_are_refused(options):
    m = two_limits()
    with pytest.raises(OptionError, match=next(iter(options))):
        REFORMULATE.apply_to(m, **options)
    assert m.component("dc_reformulation") is None


def _limit(block, m, kind, level):
    if kind == "var":
        block.risk = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=level)
    else:
        block.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.1)
        block.floor = pyo.Constraint(expr=block.tail.expr >= 1.5 * level)


@pytest.mark.parametrize("gdp", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize(("kind", "level"), [("var", -0.02), ("avar", -0.02), ("var", 0.5)])
@pytest.mark.parametrize("safe", [0.1, 0.95])
def test_a_limit_in_a_disjunct(gdp, kind, level, safe):
    """Either the limit holds or a share is held safe. Neither side may shape the other's Ms."""
    m, limited, careful = (models.portfolio(DATA) for _ in range(3))
    m.one, m.other = Disjunct(), Disjunct()
    _limit(m.one, m, kind, level)
    m.other.row = pyo.Constraint(expr=m.w["a"] >= safe)
    m.either = Disjunction(expr=[m.one, m.other])
    _limit(limited, limited, kind, level)
    careful.w["a"].setlb(safe)
    best = max(by_highs(careful), models.optimum(limited) if level < 0 else -1)
    REFORMULATE.apply_to(m)
    pyo.TransformationFactory(gdp).apply_to(m)
    assert by_highs(m) == pytest.approx(best, rel=1e-5)

"""A quotient as the objective under dc.reformulate, solved by HiGHS."""

import pickle

import pyomo.environ as pyo
import pytest

from pyomo_dc.errors import CurvatureError, StaleReformulationError
from tests import models
from tests.solving import by_hand
from tests.solving.test_ratio import DATA, ratio_model

REFORMULATE = pyo.TransformationFactory("dc.reformulate")


def by_highs(m):
    results = pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-9})
    assert models.status(results) == "optimal"
    assert m.goal() == pytest.approx(models.objective(m), rel=1e-6)  # the user's own, and ours
    assert sum(models.weights(m)) == pytest.approx(1)
    return m.goal()


@pytest.mark.parametrize("measure", ["var", "avar"])
def test_the_users_variables_get_their_values_in_any_copy(measure):
    m = ratio_model(measure, bounds=(0.05, 0.5))
    plain = REFORMULATE.create_using(m)
    best = by_hand.best_ratio(DATA.to_numpy(), measure, 0.1, (0.05, 0.5))
    for copy in (plain.clone(), pickle.loads(pickle.dumps(plain))):
        assert by_highs(copy) == pytest.approx(best, rel=1e-6)
    assert plain.w["a"].value is None and m.w["a"].value is None
    has_binaries = any(v.is_binary() for v in plain.component_data_objects(pyo.Var))
    assert has_binaries == (measure == "var")


def test_a_cardinality_limit_and_lots():
    m = ratio_model("avar")
    m.held = pyo.Var(list(m.w), within=pyo.Binary)
    m.link = pyo.Constraint(list(m.w), rule=lambda m, a: m.w[a] <= m.held[a])
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= 2)
    best = by_hand.best_ratio(DATA.to_numpy(), "avar", 0.1, most_held=2)
    assert by_highs(REFORMULATE.create_using(m)) == pytest.approx(best, rel=1e-6)
    assert models.optimum(m) == pytest.approx(best, rel=2e-6)
    m.lots = pyo.Var(list(m.w), within=pyo.Integers)
    m.whole = pyo.Constraint(list(m.w), rule=lambda m, a: 7 * m.w[a] == m.lots[a] + 2)
    plain = REFORMULATE.create_using(m)
    assert by_highs(plain) == pytest.approx(models.optimum(m), rel=2e-6)
    assert plain.lots.extract_values() == m.lots.extract_values()


def test_a_quotient_that_is_never_positive():
    data = DATA[:20] - 0.05
    singles = [data[c].mean() / -models.tail_mean(data[c], 0.1) for c in data]
    plain = REFORMULATE.create_using(ratio_model("avar", data))
    assert by_highs(plain) == pytest.approx(max(singles), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.w["a"].setub(0.1), r"w\[a\] was fixed or got other bounds"),
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.w["a"] <= 0.1)), "more was added"),
    ],
)
def test_a_later_change_is_not_ignored(change, message):
    change(plain := REFORMULATE.create_using(ratio_model("avar")))
    with pytest.raises(StaleReformulationError, match=message):
        by_highs(plain)


def test_a_refusal_changes_nothing_and_its_remedy_works():
    m = ratio_model("var", DATA.assign(cash=0.0)[:20])
    before = models.printed(m)
    with pytest.raises(CurvatureError, match="goal: the denominator .* reaches 0"):
        REFORMULATE.apply_to(m)
    assert models.printed(m) == before
    m.remedy = pyo.Constraint(expr=-m.tail.expr >= 0.001)
    best = by_hand.best_ratio(DATA[:20].to_numpy(), "var", 0.1)
    assert by_highs(REFORMULATE.create_using(m)) == pytest.approx(best, rel=1e-6)

"""Each addition against a formulation by hand, and against random models."""

import pyomo.environ as pyo
import pytest

from benchmarks import by_hand
from examples import nested_risk
from tests import models
from tests.modeling import random_models

DATA = by_hand.simulated(40, 3, seed=1)


def _by_highs(m):
    results = models.solve(m, "highs", options={"mip_rel_gap": 1e-7, "mip_heuristic_effort": 0})
    assert models.status(results) == "optimal"
    return by_hand.value(m)


@pytest.mark.parametrize("build", by_hand.MODELS, ids=lambda build: build.__name__)
def test_matches_the_formulation_by_hand(build):
    best, m = pytest.approx(_by_highs(build(DATA, True)), rel=1e-5), build(DATA, False)
    local, plain = m.clone(), m.clone()
    models.optimum(m)
    assert by_hand.value(m) == best
    models.solve(local, "hybrid_dca")
    assert by_hand.value(local) == best
    if build is not by_hand.tracking_error:  # HiGHS takes no root
        pyo.TransformationFactory("dc.reformulate").apply_to(plain)
        assert _by_highs(plain) == best


@pytest.mark.parametrize("seed", range(8))
def test_random_models(seed):
    assert random_models.check(seed)[0] in ("dc_bnb optimal", "dc_bnb infeasible")


def test_the_nested_example_loses_value_as_the_balls_grow(capsys):
    table = nested_risk.main((3, 3), (0.0, 0.01))
    assert table["value"][0.01] < table["value"][0.0] - 1e-4
    assert table.drop(columns="value").sum(axis=1).tolist() == pytest.approx([1, 1])
    assert "probability" in capsys.readouterr().out

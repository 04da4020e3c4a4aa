"""Programs written for release 0.1.0 still run, and what it stored still opens and solves."""

import gzip
import json
import pickle
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from benchmarks.cases import SHARED
from tests import models
from tests.conftest import require
from tests.released import record

ROOT, RELEASE = Path(__file__).parents[2], Path(__file__).parent / "0.1.0"
STORED = pickle.loads(gzip.decompress((RELEASE / "stored.pickle.gz").read_bytes()))
RETURNS = dc.datasets.currency_returns().iloc[:30, :3]
#: What today's manual has word for word is run by its own test.
TODAY = {record.examples(page) for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
SCRIPTS = [path for path in sorted(RELEASE.glob("*.txt")) if path.read_text("utf-8") not in TODAY]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_released_manuals_examples_run(script, tmp_path, monkeypatch):
    if script.stem == "dc-programs":
        require("cyipopt")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # The one difference: hybrid_dca now proves the tutorial's point, and says the stronger status.
    text = script.read_text("utf-8").replace(
        '== "locallyOptimal"', 'in ("locallyOptimal", "optimal")'
    )
    exec(compile(text, str(script), "exec"), {"__name__": "example"})


def test_names_options_and_the_order_of_parameters_are_kept():
    require("skfolio")
    then, now = json.loads((RELEASE / "interface.json").read_text()), record.interface()
    for name, parameters in then["parameters"].items():
        by_place, by_name = now["parameters"][name].values()
        assert by_place[: len(parameters["by place"])] == parameters["by place"], name
        assert set(parameters["by name"]) <= {*by_place, *by_name}, name
    for solver, options in then["options"].items():
        assert set(options) <= set(now["options"][solver])


def assert_solves_again(m, value):
    assert m.goal() == pytest.approx(value)
    for copy in (m, pickle.loads(pickle.dumps(m.clone()))):
        assert models.status(models.solve(copy, "dc_bnb")) == "optimal"
        assert copy.goal() == pytest.approx(value, rel=2e-4, abs=1e-8)


@pytest.mark.parametrize("name", STORED["models"])
def test_a_stored_model_solves_again(name):
    stored, value = STORED["models"][name]
    m = pickle.loads(stored)
    assert_solves_again(m, value)
    models.solve(m, "hybrid_dca")
    assert m.goal() == pytest.approx(value, rel=1e-3)


def stored_model(name):
    return pickle.loads(STORED["models"][name][0])


@pytest.mark.parametrize(
    "name", ["var limits", "measures", "chance", "ball in norm 1", "worst var"]
)
def test_a_stored_model_can_be_reformulated(name):
    plain = pyo.TransformationFactory("dc.reformulate").create_using(stored_model(name))
    pyo.SolverFactory("highs").solve(plain)
    assert plain.goal() == pytest.approx(STORED["models"][name][1], rel=2e-4)


def test_a_stored_reformulation_solves_and_notices_a_change():
    m = stored_model("reformulated")
    pyo.SolverFactory("highs").solve(m)
    assert m.goal() == pytest.approx(STORED["models"]["var limits"][1], rel=2e-4)
    m.level = -0.003
    with pytest.raises(dc.errors.StaleReformulationError):
        pyo.SolverFactory("highs").solve(m)


def test_stored_blocks_have_what_was_added_since():
    m = stored_model("var limits")
    gains = RETURNS @ [weight.value for weight in m.w.values()]
    assert list(m.risk[1].outcome.series()) == pytest.approx(list(gains))
    assert len(m.risk[1].breaches()) == (gains < -0.004).sum() > 0
    assert len(stored_model("chance").risk.breaches()) <= 4


def test_a_stored_frontier_and_worst_case_are_found_again():
    then, m = pickle.loads(STORED["frontier"]), stored_model("var limits")
    now = dc.frontier(m, m.level, then.index, solver="dc_bnb")
    assert list(now["status"]) == list(then["status"]) and set(then) <= set(now)
    assert list(now["objective"]) == pytest.approx(list(then["objective"]), rel=1e-5, nan_ok=True)

    then, m = pickle.loads(STORED["distribution"]), stored_model("ball in norm 1")
    for worst in (then, m.ball.worst_case(m.short)):
        shortfall = dc.measures.shortfall(worst.values, 0, worst.probabilities)
        assert shortfall == pytest.approx(m.short.expr())


def test_stored_estimators_predict_and_fit_again():
    require("skfolio")
    from sklearn.base import clone

    for estimator in pickle.loads(STORED["estimators"]):
        weights, objective = estimator.weights_, estimator.objective_
        assert estimator.predict(RETURNS).returns == pytest.approx(RETURNS.to_numpy() @ weights)
        assert type(estimator).__name__ in repr(estimator)
        for again in (clone(estimator), estimator):
            assert again.fit(RETURNS).objective_ == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize("path", sorted(SHARED.glob("released/*.pickle")), ids=lambda p: p.stem)
def test_what_others_stored_solves_again(path):
    require("skfolio")
    stored = pickle.loads(path.read_bytes())
    for m, value in stored["models"]:
        models.solve(m, "hybrid_dca")
        assert m.goal() == pytest.approx(value, rel=1e-5)
    assert stored["estimator"].weights_.sum() == pytest.approx(1)
    assert stored["estimator"].fit(dc.datasets.currency_returns()).status_ != "noSolution"

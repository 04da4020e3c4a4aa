"""A table's probabilities survive what users do with the table, and stay with their rows."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import InputError
from tests.files.reading.samples import NET

CHANCES = pd.Series(np.arange(1, 41) / 820, NET.index)


@pytest.fixture
def read(tmp_path):
    def read(is_dated=True):
        NET.assign(p=CHANCES).to_csv(tmp_path / "cases.csv", index=is_dated)
        return dc.read_returns(tmp_path / "cases.csv", probabilities="p")

    return read


def outcome(table, **keywords):
    model = pyo.ConcreteModel()
    model.w = pyo.Var(list(table.columns))
    return dc.Outcome(table, model.w, **keywords)


def test_they_act_as_a_series(read):
    table = read()
    p, stocks = table.attrs["probabilities"], table["Stocks"].sort_values()
    mean = CHANCES @ NET["Stocks"]
    means = (
        p @ stocks,
        NET["Stocks"] @ p,
        (stocks * p).sum(),
        np.average(table["Stocks"], weights=p),
    )
    assert means == pytest.approx([mean] * 4)
    assert p[2] == p.iloc[2] == p[table.index[2]] == pytest.approx(3 / 820)
    assert (p > 0).all() and (2 * p).sum() == pytest.approx(2) and p.shape == (40,)
    np.testing.assert_allclose(table.assign(p=p)["p"], CHANCES)
    assert dc.measures.var(stocks, 0.2, p) == dc.measures.var(NET["Stocks"], 0.2, CHANCES)


def test_tables_with_them_can_be_joined_and_stored(read, tmp_path):
    table = read()
    for other in (read(), read(is_dated=False), pickle.loads(pickle.dumps(table))):
        assert len(pd.concat([table, other])) == 80
    np.testing.assert_allclose(outcome(other[::-1]).probabilities, CHANCES[::-1])
    pytest.importorskip("pyarrow")
    table.to_parquet(tmp_path / "cases.parquet")
    stored = pd.read_parquet(tmp_path / "cases.parquet")
    np.testing.assert_allclose(stored.attrs["probabilities"], CHANCES)
    assert len(pd.concat([stored, table])) == 80


@pytest.mark.parametrize(
    "change",
    [lambda t: t, lambda t: t.sort_values("Bonds"), lambda t: 1 + t[30:5:-1][["Bonds"]]],
)
def test_an_outcome_takes_those_of_its_rows(read, change):
    table = change(read())
    kept = CHANCES[table.index]
    for keywords in ({}, {"probabilities": table.attrs["probabilities"]}):
        np.testing.assert_allclose(outcome(table, **keywords).probabilities, kept / kept.sum())


@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.sort_values("Bonds", ignore_index=True),
        lambda t: t[5:].reset_index(drop=True),
        lambda t: pd.concat([t, t]),
    ],
)
def test_rows_that_lost_their_labels_are_refused(read, is_dated, change):
    table = change(read(is_dated))
    with pytest.raises(InputError, match="no longer have the labels"):
        outcome(table)
    even = np.full(len(table), 1 / len(table))
    np.testing.assert_allclose(outcome(table, probabilities=even).probabilities, even)


def test_an_estimator_is_fitted_with_them(read):
    pytest.importorskip("skfolio")
    from pyomo_dc.skfolio import MeanVaR

    fitted = MeanVaR(limit=-1).fit(read()[::-1])
    assert fitted.objective_ == pytest.approx((CHANCES @ NET).max())


def test_a_ball_is_centred_on_them(read):
    model = pyo.ConcreteModel()
    model.w = pyo.Var(list(NET.columns))
    model.ball = dc.KantorovichBall(data=read()[::-1], radius=0.01)
    np.testing.assert_allclose(model.ball.outcome(model.w).probabilities, CHANCES[::-1])

"""No column becomes an asset by accident, and no asset is lost to that care."""

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns
from tests.files.reading.samples import MONTHS, NET, PRICES

RNG, ROWS = np.random.default_rng(1), np.arange(40)
TABLES = {"net": NET, "percent": (100 * NET).round(2), "prices": PRICES, "gross": 1 + NET}
NEVER_ASSETS = {
    "signs": RNG.choice([-1, 1], 40),
    "one event": 1.0 * (ROWS == 7),
    "marks": np.where(ROWS % 7, np.nan, 1),
    "regimes": RNG.choice([1, 2, 3], 40),
    "codes": RNG.choice([10, 20, 30], 40),
    "exposures": RNG.choice([0, 0.5, 1], 40),
    "row numbers": ROWS + 1,
    "countdown": 40 - ROWS,
    "serial numbers": 5001 + ROWS,
    "filtered numbers": np.cumsum(RNG.choice([1, 1, 2, 3], 40)),
    "shuffled numbers": RNG.permutation(40),
    "shuffled serial numbers": 1000 + np.random.default_rng(2).permutation(40),
    "close codes": np.random.default_rng(2).choice([101, 102, 103], 40),
    "groups": 21 + ROWS // 8,
    "days in the year": MONTHS.day_of_year,
    "months": MONTHS.month,
    "years": MONTHS.year,
    "time in years": (ROWS / 12).round(3),
    "decimal years": (2020 + ROWS / 12).round(2),
    "days in the month": MONTHS.day,
    "spreadsheet days": (MONTHS - pd.Timestamp("1899-12-30")).days,
    "dates as numbers": MONTHS.strftime("%Y%m%d"),
}
SHARES = RNG.dirichlet(np.full(40, 5))
HARDLY_ASSETS = [
    ("net", SHARES, "probabilities"),
    ("net", SHARES.round(3), "probabilities"),
    ("net", np.repeat([1, 4], 20), "probabilities"),
    ("net", 1 / 40, "probabilities"),
    ("percent", (100 * SHARES).round(2), "probabilities"),
    ("prices", SHARES, "probabilities"),
    ("gross", SHARES, "probabilities"),
    ("net", RNG.uniform(0, 1, 40), "levels"),
    ("net", PRICES["Stocks"], "levels"),
    ("percent", PRICES["Stocks"] / 5, "levels"),
    ("prices", RNG.uniform(0, 1, 40), "jumps"),
    ("prices", RNG.lognormal(12, 0.4, 40).round(), "jumps"),
    ("prices", np.cumsum(SHARES).round(4), "jumps"),
    ("percent", RNG.uniform(0, 1, 40), "levels"),
]


@pytest.mark.parametrize("table", ["percent", "prices"])
@pytest.mark.parametrize("values", NEVER_ASSETS.values(), ids=NEVER_ASSETS)
def test_flags_and_counters_are_left_out_with_a_word(read, table, values):
    returns = read(TABLES[table].assign(Gold=values).to_csv())
    np.testing.assert_allclose(returns, NET[1:] if table == "prices" else NET, atol=1e-7)
    assert "left out" in returns.attrs["reading"] and "Gold" in returns.attrs["reading"]


@pytest.mark.parametrize(("table", "values", "what"), HARDLY_ASSETS)
def test_other_strangers_are_refused_by_name(read, table, values, what):
    content = TABLES[table].assign(Gold=values).to_csv()
    for kind in ("auto", table.replace("net", "returns")):
        with pytest.raises(InputError, match=f"Gold.*{what}.*set assets") as error:
            read(content, kind=kind)
        assert "set kind" not in str(error.value)
    assert read(content, assets=["Bonds", "Stocks"]).columns.tolist() == ["Bonds", "Stocks"]


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("net", 0),
        ("net", 0.025),
        ("net", RNG.uniform(0.001, 0.004, 40)),
        ("net", RNG.choice([-0.1, 0.1], 40)),
        ("percent", 1),
        ("percent", RNG.uniform(0.1, 0.5, 40)),
        ("percent", RNG.normal(0, 6, 40).round()),
        ("prices", 1),
        ("prices", 100 + ROWS / 100),
        ("prices", (10_000 * 1.003**ROWS).round()),
        ("prices", (2 * PRICES["Stocks"]).round()),
        ("prices", np.exp(np.cumsum(RNG.normal(0, 0.3, 40)))),
    ],
)
def test_unusual_assets_stay(read, table, values):
    assert "Cash" in read(TABLES[table].assign(Cash=values).to_csv())


def test_a_flag_is_left_out_beside_quotes(read):
    quotes = PRICES.add_suffix(" Open").join(PRICES.add_suffix(" Close"))
    assert list(read(quotes.assign(Gold=NEVER_ASSETS["regimes"]).to_csv())) == ["Stocks", "Bonds"]


def test_a_flag_needs_no_percent_sign(read):
    content = NET.map("{:.2%}".format).assign(State=NEVER_ASSETS["signs"]).to_csv()
    np.testing.assert_allclose(read(content), NET)


def test_a_named_column_is_taken_whatever_it_looks_like(read):
    content = NET.assign(Bet=NEVER_ASSETS["signs"], Note="x").to_csv()
    assert set(read(content, assets="Bet", kind="returns")["Bet"]) == {-1, 1}
    with pytest.raises(InputError, match="only flags.*set assets"):
        read(NET.assign(Bet=NEVER_ASSETS["signs"])[["Bet"]].to_csv())


def test_columns_that_are_not_asked_for_cost_no_rows_and_raise_no_error(read):
    content = PRICES.assign(Young=PRICES["Bonds"][30:], Faulty=["1.5", "x"] * 20).to_csv()
    assert len(read(content, assets=["Stocks", "Bonds"])) == 39


def test_assets_are_chosen_across_files_and_among_fields(save):
    quotes = pd.DataFrame({"Open": PRICES["Bonds"], "Close": PRICES["Stocks"]}).to_csv()
    paths = [save(PRICES.to_csv(), "a.csv"), save(quotes, "KO.csv"), save(quotes, "PG.csv")]
    returns = read_returns(paths, assets=["PG", "Bonds"])
    assert list(returns.columns) == ["PG", "Bonds"]
    np.testing.assert_allclose(returns, NET[1:], atol=1e-7)
    np.testing.assert_allclose(read_returns(paths[1], assets="Open"), NET[["Bonds"]][1:], atol=1e-7)


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        (["stocks"], "did you mean 'Stocks'"),
        (["Bonds", "Oil"], "'Oil': choose from Stocks, Bonds"),
        (["Date"], "'Date'"),
        ([], "empty"),
        (["Bonds", "Bonds"], "twice"),
        ([None], "names of columns"),
    ],
)
def test_bad_assets_are_refused(read, assets, message):
    with pytest.raises(InputError, match=message):
        read(NET.to_csv(), assets=assets)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Gold", np.repeat([23, 24, 22, 23, 25, 24, 26, 25], 5)),
        ("Gold", np.repeat([15, 16, 15], [9, 20, 11])),
        ("Gold", np.repeat([1307, 1438], [31, 9])),
        ("Gold", np.repeat([41, 42, 43, 44], [3, 20, 8, 9])),
        ("Gold", np.repeat([14, 13, 12], [20, 15, 5])),
        ("T", np.repeat([52, 53, 52, 51], 10)),
    ],
)
def test_a_price_in_whole_numbers_stays(read, name, values):
    returns = read(PRICES.assign(**{name: values}).to_csv())
    np.testing.assert_allclose(returns[name], values[1:] / values[:-1] - 1)

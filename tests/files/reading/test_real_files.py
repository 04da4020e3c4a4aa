"""Real downloads, against pandas told exactly how each file is laid out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.files.reading import read_returns

DATA = Path(__file__).parents[4] / "shared/data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the market data is not redistributed")

PRICES = {
    "ariva_DAX_semicolon_decimal_comma": (
        "Schlusskurs",
        {"sep": ";", "decimal": ",", "thousands": "."},
    ),
    "investing_SP500_Historical_Data": ("Price", {"thousands": ","}),
    "stooq_wig20_d": ("Zamkniecie", {}),
    "yahoo_classic_HON": ("Adj Close", {}),
    "yahoo_classic_MO": ("Adj Close", {}),
    "yfinance_multiheader_OEF": ("Adj Close", {"skiprows": [1, 2]}),
    "yfinance_wide_10_tickers": (None, {}),
    "yfinance_wide_mixed_calendars": (None, {}),
}


def prices(name):
    column, layout = PRICES[name]
    frame = pd.read_csv(DATA / f"downloads/{name}.csv", index_col=0, **layout)
    frame.index = pd.to_datetime(frame.index, format="%m/%d/%Y" if column == "Price" else "ISO8601")
    return frame[[column]] if column else frame


@pytest.mark.parametrize(
    "names", [[name] for name in PRICES] + [["yahoo_classic_HON", "stooq_wig20_d"]], ids="+".join
)
def test_downloaded_prices(names):
    joined = pd.concat(map(prices, names), axis=1, sort=True).sort_index()
    expected = joined.dropna().pct_change().iloc[1:]
    returns = read_returns([DATA / f"downloads/{name}.csv" for name in names])
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns, expected, atol=1e-12)


def test_the_first_table_of_a_french_library_file():
    path = DATA / "downloads/french_12_Industry_Portfolios.CSV"
    expected = pd.read_csv(path, skiprows=11, nrows=1147, index_col=0) / 100
    returns = read_returns(path)
    assert list(returns.index.strftime("%Y%m").astype(int)) == list(expected.index)
    assert list(returns.columns) == list(expected.columns.str.strip())
    np.testing.assert_allclose(returns, expected)


@pytest.mark.parametrize("path", sorted(DATA.glob("returns/*.csv")), ids=lambda path: path.stem)
def test_tables_of_returns(path):
    expected = pd.read_csv(path, index_col=0)
    returns = read_returns(path)
    assert list(returns.columns) == list(expected.columns)
    np.testing.assert_allclose(returns, expected, atol=1e-15)

"""Long exports of research databases."""

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from tests.files.reading.samples import MONTHS, NET, PRICES

EXPORT = pd.DataFrame(
    {
        "PERMNO": np.repeat([90001, 90002], 40),
        "date": np.tile(MONTHS.strftime("%Y%m%d"), 2),
        "SHRCD": 11,
        "PRC": PRICES.to_numpy().T.ravel() / np.tile(np.repeat([1, 2], 20), 2),
        "RET": NET.to_numpy().T.ravel().astype(object),
        "vwretd": np.tile(NET.mean(axis=1), 2),
    }
)


def written(table):
    return table.to_csv(index=False)


@pytest.mark.parametrize("code", ["C", "B", ".a", -66, -99.0, ""])
def test_a_code_is_a_missing_return(read, code):
    table = EXPORT.copy()
    table.loc[[0, 50], "RET"] = code
    returns = read(written(table), gaps="drop")
    assert list(returns.columns) == ["90001", "90002"]
    np.testing.assert_allclose(returns, NET.drop(MONTHS[[0, 10]]))


@pytest.mark.parametrize(
    "names",
    [{"PRC": "Close", "RET": "Return"}, {"PERMNO": "id"}, {"PERMNO": "firm", "date": "when"}],
    ids=str,
)
def test_the_returns_are_preferred_to_unadjusted_prices(read, names):
    table = EXPORT.assign(date=np.tile(MONTHS, 2)).rename(columns=names)
    np.testing.assert_allclose(read(written(table)), NET)


def test_prices_are_taken_if_adjusted_or_asked_for_or_beside_log_returns(read):
    table = EXPORT.assign(PRC=PRICES.to_numpy().T.ravel())
    closes = table.rename(columns={"PRC": "Close"})
    for returns in (
        read(written(table.rename(columns={"PRC": "Adj Close"}))),
        read(written(closes), kind="prices"),
        read(written(closes.assign(RET=np.log1p(table["RET"].astype(float))))),
        read(written(table), assets="PRC"),
    ):
        np.testing.assert_allclose(returns, NET[1:], atol=1e-7)


def test_assets_name_tickers_and_the_column_of_values(read):
    content = written(EXPORT.rename(columns={"RET": "x"}).drop(columns="PRC"))
    with pytest.raises(InputError, match="several columns.*set assets"):
        read(content)
    np.testing.assert_allclose(read(content, assets=["x", 90002]), NET[["Bonds"]])
    np.testing.assert_allclose(read(written(EXPORT), assets=[90002, 90001]), NET.iloc[:, ::-1])


def test_a_short_history_beside_a_long_one_is_still_a_long_table(read):
    np.testing.assert_allclose(read(written(EXPORT[:45])), NET[:5])


@pytest.mark.parametrize("name", ["ret_adj", "tot_return", "daily_ret", "mret"])
def test_a_column_of_returns_goes_by_many_names(read, name):
    content = f"Ticker,Date,Price,{name}\nA,2024-01-15,40,0.01\nA,2024-01-16,20,-0.02\n"
    assert read(content)["A"].tolist() == [0.01, -0.02]

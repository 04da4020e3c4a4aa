"""Weekly, monthly and quarterly series join by period."""

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.files.reading import read_returns
from tests.files.reading.samples import MONTHS, NET, PRICES


def dates(frequency):
    return pd.date_range(
        "2019-12-30" if "W" in frequency else "2020-01-01", periods=40, freq=frequency
    )


def dated(frame, name, index):
    return frame[name].set_axis(pd.Index(index, name="Date"))


CALENDARS = {
    "last trading day": (MONTHS, dates("BME")),
    "first day": (dates("MS"), dates("BME")),
    "middle": (dates("MS") + pd.Timedelta(days=14), MONTHS.strftime("%Y%m")),
    "next working day": (MONTHS, [pd.offsets.BDay().rollforward(day) for day in MONTHS]),
    "weeks": (dates("W-MON"), dates("W-FRI")),
    "weeks to sunday": (dates("W-SUN"), dates("W-FRI")),
    "numbered weeks": (dates("W-WED").strftime("%G-W%V"), dates("W-FRI")),
    "quarters": (dates("QS"), dates("BQE")),
    "years": (dates("YS"), dates("BYE")),
}


@pytest.mark.parametrize("other", [PRICES, NET], ids=["prices", "returns"])
@pytest.mark.parametrize(("first", "second"), CALENDARS.values(), ids=CALENDARS)
def test_files_join_by_period(save, first, second, other):
    stocks, bonds = dated(PRICES, "Stocks", first), dated(other, "Bonds", second)
    returns = read_returns([save(stocks.to_csv(), "a.csv"), save(bonds.to_csv(), "b.csv")])
    np.testing.assert_allclose(returns, NET[1:], atol=1e-7)
    assert "matched" in returns.attrs["reading"]


def test_two_calendars_in_one_file_join_too(read):
    wide = pd.concat([PRICES["Stocks"], dated(PRICES, "Bonds", dates("BME"))], axis=1, sort=True)
    for table in (wide, wide.stack().dropna().rename_axis(["Date", "Ticker"]).rename("Close")):
        returns = read(table.to_csv())
        np.testing.assert_allclose(returns[NET.columns], NET[1:], atol=1e-7)
        assert list(returns.index) == list(MONTHS[1:])


def test_a_sunday_opens_its_week_if_the_moves_show_it(save):
    stocks = dated(PRICES, "Stocks", dates("W-FRI"))
    twin = (2 * stocks).rename("Twin").shift(-5, freq="D")
    returns = read_returns([save(stocks.to_csv(), "a.csv"), save(twin.to_csv(), "b.csv")])
    np.testing.assert_allclose(returns["Twin"], returns["Stocks"])
    assert len(returns) == 39 and "week's start (Twin)" in returns.attrs["reading"]


def test_of_two_prices_in_the_last_month_the_later_counts(save):
    stocks = dated(PRICES, "Stocks", dates("MS"))
    stocks[pd.Timestamp("2023-04-28")] = 1.1 * stocks.iloc[-2]
    paths = [save(stocks.to_csv(), "a.csv"), save(PRICES["Bonds"].to_csv(), "b.csv")]
    returns = read_returns(paths)
    assert len(returns) == 39 and returns["Stocks"].iloc[-1] == pytest.approx(0.1)


def test_daily_prices_meet_a_month_end_on_a_weekend(save):
    days = pd.bdate_range("2020-01-01", MONTHS[-1])
    daily = dated(PRICES, "Bonds", dates("BME")).reindex(days).interpolate().dropna()
    paths = [save(PRICES["Stocks"].to_csv(), "a.csv"), save(daily.to_csv(), "b.csv")]
    np.testing.assert_allclose(read_returns(paths, gaps="drop"), NET[1:], atol=1e-7)


def test_a_return_over_two_months_does_not_join_one_over_one(save):
    paths = [save(PRICES["Stocks"].drop(MONTHS[9]).to_csv(), "a.csv"), save(NET["Bonds"].to_csv())]
    expected = NET.drop(MONTHS[[0, 9, 10]])
    np.testing.assert_allclose(read_returns(paths, gaps="drop"), expected, atol=1e-7)


def test_a_weekly_price_meets_the_daily_one_of_its_own_day(read):
    daily = dated(PRICES, "Stocks", dates("B"))
    table = pd.concat([daily, daily[::5].rename("Fund")], axis=1, sort=True)
    returns = read(table.to_csv(), gaps="drop")
    np.testing.assert_allclose(returns["Stocks"], returns["Fund"])
    assert set(returns.index.day_name()) == {"Wednesday"}

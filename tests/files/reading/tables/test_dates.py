import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from tests.files.reading.samples import returns_on


def written(dates, spelling):
    return returns_on(dates.strftime(spelling), size=0.01).to_csv()


@pytest.mark.parametrize(
    ("start", "count", "frequency", "spelling"),
    [
        ("1926-01-31", 48, "ME", "%m/%d/%y"),
        ("1926-07-31", 395, "QE-JUL", "%d-%b-%y"),
        ("1900-12-31", 125, "YE", "%d.%m.%y"),
        ("1998-01-31", 48, "ME", "%b-%y"),
        ("2023-12-20", 30, "B", "%y-%m-%d"),
        ("1998-01-31", 48, "ME", "%y%m%d"),
        ("2015-01-01", 48, "MS", "%m/%d/%Y"),
        ("2015-01-01", 14, "BMS", "%d/%m/%Y"),
        ("1926-01-01", 12, "QS", "%m/%d/%y"),
        ("2024-03-04", 7, "B", "%m/%d/%Y"),
    ],
)
def test_order_and_spacing_settle_the_dates(read, start, count, frequency, spelling):
    dates = pd.date_range(start, periods=count, freq=frequency)
    for order in (1, -1):
        assert list(read(written(dates[::order], spelling)).index) == list(dates)


def test_a_long_table_may_have_two_digit_years(read):
    dates = pd.date_range("1926-01-31", periods=48, freq="ME")
    table = returns_on(dates.strftime("%m/%d/%y")).reset_index().melt("Date", var_name="Ticker")
    assert list(read(table[5:].to_csv(index=False)).index) == list(dates[5:])


@pytest.mark.parametrize(("count", "frequency"), [(12, "MS"), (4, "QS"), (9, "YS-JUL")])
def test_dates_that_are_even_both_ways_are_not_guessed(read, count, frequency):
    dates = pd.date_range("2015-01-01", periods=count, freq=frequency)
    with pytest.raises(InputError, match="set dayfirst to true or false"):
        read(written(dates, "%m/%d/%Y"))

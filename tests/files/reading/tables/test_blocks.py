"""A date column beside each security."""

from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest

from tests.files.reading.samples import prices_of, returns_on

DAYS = pd.bdate_range("2024-01-02", periods=30)
PRICES = prices_of(returns_on(DAYS, ["AAA Index", "BBB Index"], 0.01))
SERIES = [PRICES["AAA Index"][:9], PRICES["BBB Index"].drop(DAYS[4])]
EXPECTED = pd.concat(SERIES, axis=1, sort=True).dropna().pct_change()[1:]
LAYOUTS = {
    "title over dates": ("{name},,\nDate,PX_LAST,", "{day:%Y-%m-%d},{price},"),
    "title over values": (",{name}\nDates,PX_LAST", "{day:%m/%d/%Y},{price}"),
    "title only": ("{name},,", "{day:%d.%m.%Y},{price},"),
    "names": ("Date,{name}", "{day:%d/%m/%y},{price}"),
    "dates last": ("{name},Date", "{price},{day:%Y-%m-%d}"),
    "numbers for dates": ("Date,{name}", "{day:%Y%m%d},{price}"),
    "unknown field": ("{name},\nTimestamp,TRDPRC_1", "{day:%d-%b-%Y},{price}"),
    "quotes": ("{name},,,,\nDate,Open,Close,Volume,", "{day:%Y-%m-%d},7.5,{price},1200,"),
    "details": (
        "Security,{name},\nStart Date,1/2/2024,\nPeriod,D,\n,,\nDate,PX_LAST,",
        "{day:%m/%d/%Y},{price},",
    ),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("head", "row"), LAYOUTS.values(), ids=LAYOUTS)
def test_tables_side_by_side_are_joined_by_date(read, head, row, order):
    blocks = [
        head.format(name=series.name).split("\n")
        + [row.format(day=day, price=price) for day, price in series[::order].items()]
        for series in SERIES[::order]
    ]
    lines = zip_longest(*blocks, fillvalue="," * row.count(","))
    returns = read("\n".join(map(",".join, lines)))
    assert list(returns.columns) == list(EXPECTED.columns[::order])
    assert list(returns.index) == list(EXPECTED.index)
    np.testing.assert_allclose(returns[EXPECTED.columns], EXPECTED)


def test_the_date_of_a_dividend_starts_no_second_table(read):
    table = PRICES.set_axis(["Close", "Dividends"], axis=1)
    table.insert(1, "Paid", DAYS[np.arange(30) // 10])
    np.testing.assert_allclose(read(table.to_csv())["data"], table["Close"].pct_change()[1:])

import numpy as np
import pandas as pd
import pytest

from tests.files.reading.samples import prices_of, returns_on

PRICES = prices_of(returns_on(pd.bdate_range("2024-01-01", periods=40), size=0.015))


def moved(factor):
    return PRICES.assign(Stocks=PRICES["Stocks"] * np.where(np.arange(40) < 20, 1, factor))


@pytest.mark.parametrize(
    ("factor", "shares"),
    [(1 / 2, "2 for 1"), (1 / 7, "7 for 1"), (2 / 3, "3 for 2"), (10, "1 for 10")],
)
def test_a_split_draws_a_warning_and_changes_nothing(read, factor, shares):
    with pytest.warns(UserWarning, match=f"split: Stocks .* at 2024-01-29 .{shares}"):
        returns = read(moved(factor).to_csv())
    np.testing.assert_allclose(returns, moved(factor).pct_change()[1:])
    assert shares in returns.attrs["reading"]


@pytest.mark.parametrize("factor", [0.8, 0.58, 0.41, 1.5])
def test_another_large_move_draws_none(read, factor):
    assert "split" not in read(moved(factor).to_csv()).attrs["reading"]

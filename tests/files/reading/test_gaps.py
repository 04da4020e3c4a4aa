import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns

STEPS = np.arange(60)
PRICES = pd.DataFrame(
    {"A": 100 * 1.01**STEPS, "B": 50 * 0.98**STEPS}, index=pd.date_range("2024-01-01", periods=60)
)
RETURNS = PRICES.pct_change().iloc[1:]


def without(frame, rows, code=np.nan):
    frame = frame.astype(object)
    frame.iloc[rows, 1] = code
    return frame.to_csv()


@pytest.mark.parametrize("code", ["", "n/a", "#N/A", "null", ".", "-", -99.99, -999, 0])
def test_over_a_missing_price_all_returns_span_the_same_days(read, code):
    returns = read(without(PRICES, [5], code))
    assert len(returns) == 58
    np.testing.assert_allclose(returns.loc["2024-01-07"], [1.01**2 - 1, 0.98**2 - 1])
    assert "1 row dropped for gaps in B" in returns.attrs["reading"]


def test_histories_are_cut_to_their_common_span(read):
    returns = read(without(PRICES, [*range(50), 59]))
    np.testing.assert_allclose(returns, [[0.01, -0.02]] * 8)
    assert "50 rows dropped before B starts; 1 row dropped after B ends" in returns.attrs["reading"]


def test_the_return_after_a_gap_is_kept_only_on_request(read):
    content = without(RETURNS, [5])
    assert list(read(content).index) == list(RETURNS.index.delete([5, 6]))
    assert list(read(content, gaps="drop").index) == list(RETURNS.index.delete(5))


def test_assets_can_go_instead_of_rows(read):
    returns = read(without(PRICES, [5]), gaps="drop-assets")
    np.testing.assert_allclose(returns, RETURNS[["A"]])
    assert "1 asset with gaps dropped (B)" in returns.attrs["reading"]


def test_any_gap_can_be_made_an_error(read):
    with pytest.raises(InputError, match="B has no value at 2024-01-06"):
        read(without(PRICES, [5]), gaps="error")


@pytest.mark.filterwarnings("ignore:.*unadjusted split")
def test_a_long_hole_needs_a_decision(read):
    content = without(PRICES, slice(10, 30))
    with pytest.raises(InputError, match="B are missing between 2024-01-10 and 2024-01-31.*gaps"):
        read(content)
    assert "2024-01-31 spans 21 days" in read(content, gaps="drop").attrs["reading"]


def test_losing_most_rows_needs_a_decision(read):
    with pytest.raises(InputError, match="only 15 of 57 rows.*gaps"):
        read(without(PRICES, STEPS % 4 > 0))


def test_one_ticker_files_are_joined_before_returns_are_taken(save):
    first = save(PRICES["A"].rename("Close").drop(PRICES.index[5]).to_csv(), "KO.csv")
    second = save(PRICES["B"].rename("Close")[::-1].to_csv(sep=";", decimal=","), "PG.csv")
    returns = read_returns([first, second])
    assert list(returns.columns) == ["KO", "PG"]
    np.testing.assert_allclose(returns, PRICES.drop(PRICES.index[5]).pct_change().iloc[1:])


def test_prices_join_with_returns(save):
    paths = [save(PRICES["A"].to_csv(), "a.csv"), save(RETURNS["B"].to_csv(), "b.csv")]
    np.testing.assert_allclose(read_returns(paths), RETURNS)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (RETURNS["B"][::7].to_csv(), "7, so their returns do not match"),
        (RETURNS["B"].to_csv(index=False), "b.csv has no dates"),
        (PRICES["B"].shift(100, freq="D").to_csv(), "A ends at 2024-02-29, before B starts"),
        ((2 * PRICES).to_csv(), "two different columns are called 'A'"),
    ],
    ids=["frequency", "undated", "disjoint", "same name"],
)
def test_files_that_do_not_fit_together_are_refused(save, other, message):
    with pytest.raises(InputError, match=message):
        read_returns([save(PRICES["A"].to_csv(), "a.csv"), save(other, "b.csv")])


def test_empty_rows_at_the_top_do_not_hide_the_header(read):
    content = "Date,A,B\n2024-01-13,,\n2024-01-14,,\n2024-01-15,50,20\n2024-01-16,75,10\n"
    assert read(content, kind="prices").to_dict("list") == {"A": [0.5], "B": [-0.5]}

import datetime
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.portfolio.datasets import currency_returns

SCRIPT = Path(__file__).parents[2] / "scripts/make_currency_returns.py"


def test_a_bare_call_gives_four_years():
    returns = currency_returns()
    assert returns.shape == (209, 11)
    assert set(returns.index.year) == {2021, 2022, 2023, 2024}


def test_the_history_has_every_friday_and_no_gap():
    returns = currency_returns(None, None)
    assert list(returns.index) == list(pd.date_range("1999-01-15", returns.index[-1], freq="7D"))
    assert np.isfinite(returns.to_numpy()).all()


def test_the_franc_gains_when_its_cap_is_lifted():
    # The ECB quoted 1.2010 francs a euro on 9 January 2015, and 1.0128 a week later.
    week = currency_returns("2015-01-16", "2015-01-16")
    assert week["CHF"].item() == pytest.approx(1.2010 / 1.0128 - 1, abs=1e-7)


@pytest.mark.parametrize(
    ("start", "end", "weeks"),
    [(2008, 2008, 52), ("2008-09", "2008-10", 9), (datetime.date(2024, 12, 20), "2024", 2)],
)
def test_both_ends_are_included(start, end, weeks):
    assert len(currency_returns(start, end)) == weeks


@pytest.mark.parametrize(
    ("start", "message"), [("soon", "not a date"), ("", "not a date"), (2025, "No week")]
)
def test_a_bad_range_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        currency_returns(start)


def test_the_script_inverts_rates_and_keeps_finished_weeks():
    days = pd.to_datetime(["2024-03-21", "2024-03-22", "2024-03-28", "2024-04-02"])
    rates = pd.DataFrame({"USD": [9.0, 1.25, 1.0, 7.0]}, index=days)
    returns = runpy.run_path(str(SCRIPT))["weekly_returns"](rates)
    assert returns["USD"].to_dict() == {pd.Timestamp("2024-03-29"): pytest.approx(0.25)}

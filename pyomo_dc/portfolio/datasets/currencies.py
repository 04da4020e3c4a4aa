"""Weekly currency returns, derived from the European Central Bank's reference rates."""

import datetime
from importlib import resources

import pandas as pd

from pyomo_dc.errors import InputError

Day = str | int | datetime.date | None


def currency_returns(start: Day = "2021", end: Day = "2024") -> pd.DataFrame:
    """Weekly net returns, to a euro investor, of holding each of eleven currencies.

    Parameters
    ----------
    start, end : str, int, date or None
        First and last period, both included: a year (``2008``), a month (``"2008-09"``) or a day.
        ``None`` leaves that side open; the history begins in January 1999.

    Returns
    -------
    DataFrame of shape (weeks, 11)
        A row a week, labelled by its Friday, oldest first; 0.01 is 1 %.

    Notes
    -----
    Source: European Central Bank, euro foreign exchange reference rates, which are free of charge
    on the ECB's website. The figures here are not the ECB's own: each rate was inverted to euros
    per unit, the last of each week was kept, and their relative changes were rounded to seven
    decimals. Interest is not included.
    """
    with resources.files(__package__).joinpath("currency_returns.csv").open("rb") as file:
        history = pd.read_csv(file, index_col="date", parse_dates=True)
    first = None if start is None else _period("start", start).start_time
    last = None if end is None else _period("end", end).end_time
    chosen = history.loc[first:last]
    if chosen.empty:
        raise InputError(
            f"No week lies between start={start!r} and end={end!r}. Give both, within "
            f"{history.index[0]:%Y-%m-%d} to {history.index[-1]:%Y-%m-%d}; None leaves one open."
        )
    return chosen.copy()


def _period(name: str, value: Day) -> pd.Period:
    try:
        period = (
            pd.Period(value, "D") if isinstance(value, datetime.date) else pd.Period(str(value))
        )
    except ValueError:
        period = None
    if not isinstance(period, pd.Period):
        raise InputError(f"{name}={value!r} is not a date: write 2008, '2008-09' or '2008-09-15'.")
    return period

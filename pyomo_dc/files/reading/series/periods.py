"""Weekly, monthly, quarterly and yearly series meet by period, whichever day each gives it."""

import numpy as np
import pandas as pd

from pyomo_dc.files.reading.tables.dates import typical_days
from pyomo_dc.files.reading.words import some

#: By pandas' code: the period's name, and the fewest and most days from one row to the next.
_PERIODS = {
    "W": ("week", 6, 8),
    "M": ("month", 27, 34),
    "Q": ("quarter", 86, 96),
    "Y": ("year", 360, 371),
}
_ROLL = pd.Timedelta(days=5)  # how far a weekend and holidays move a period's last day


def on_common_dates(frame: pd.DataFrame, is_prices: bool, notes: list[str]) -> pd.DataFrame:
    """The frame with each period in one row, under the latest date that it was given."""
    if not isinstance(frame.index, pd.DatetimeIndex) or not frame.isna().any(axis=None):
        return frame
    series = {name: values.dropna() for name, values in frame.items()}
    codes = {name: period_of(values.index) for name, values in series.items() if len(values) > 1}
    code = next((code for code in reversed(_PERIODS) if code in codes.values()), None)
    if code is None:
        return frame
    coarse = {name: series[name] for name in codes if codes[name] == code}
    finer = frame[[name for name in codes if name not in coarse]].dropna(how="all").index
    if len(finer) and (not is_prices or code != "W" and "W" in codes.values()):
        return frame
    periods = {name: _periods(values.index, code) for name, values in coarse.items()}
    if code == "W":
        periods |= _weeks_from_sunday(coarse, periods, is_prices, notes)
    if len(finer):
        latest = finer.to_series().groupby(finer.to_period(code)).max()
    else:
        dates = (pd.Series(coarse[name].index, periods[name]) for name in coarse)
        latest = pd.concat(dates).groupby(level=0).max()
    moved = {}
    for name, values in coarse.items():
        dates = pd.DatetimeIndex(latest.reindex(periods[name]))
        # A daily price stands for the period only if it is of about the same day.
        is_near = (abs(dates - values.index) <= _ROLL) & ~values.index.isin(finer)
        fits = is_near if len(finer) else True
        fits &= ~periods[name].duplicated("last" if is_prices else False)
        if not (dates := dates.where(fits, values.index)).equals(values.index):
            moved[name] = values.set_axis(dates)[lambda v: ~v.index.duplicated("last")]
    if not moved:
        return frame
    notes.append(f"dates of the same {_PERIODS[code][0]} matched")
    joined = pd.concat(series | moved, axis=1, sort=True)
    return joined.rename_axis(frame.index.name)


def period_of(dates: pd.Index) -> str | None:
    """The code of the period that the dates are apart, if it is a week or more."""
    days = typical_days(dates) or 0
    return next((code for code, (_, low, high) in _PERIODS.items() if low <= days <= high), None)


def _periods(dates: pd.DatetimeIndex, code: str) -> pd.PeriodIndex:
    """Each date's period. An end that a weekend has pushed into the next period is taken back."""
    plain, early = dates.to_period(code), (dates - _ROLL).to_period(code)
    is_rolled = code != "W" and plain.has_duplicates and not early.has_duplicates
    return early if is_rolled and (plain != early).mean() < 0.5 else plain


def _weeks_from_sunday(
    series: dict[str, pd.Series],
    weeks: dict[str, pd.PeriodIndex],
    is_prices: bool,
    notes: list[str],
) -> dict[str, pd.PeriodIndex]:
    """The weeks of series in which a Sunday opens its week, as their moves with the others show."""
    sundays = [name for name, values in series.items() if (values.index.day_of_week == 6).all()]
    if len(sundays) in (0, len(series)):
        return {}
    table = pd.concat({n: x.groupby(weeks[n]).last() for n, x in series.items()}, axis=1, sort=True)
    moves = np.log(table).diff() if is_prices else table
    others = moves.drop(columns=sundays).mean(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        closing, opening = (
            moves[sundays].shift(lag).apply(others.corr, min_periods=10).abs() for lag in (0, 1)
        )
    chance = 4 / np.sqrt(moves[sundays].mul(others, axis=0).count().clip(lower=1))
    if not (opening > np.maximum(2 * closing, chance)).any():
        notes.append(f"a Sunday taken as its week's end ({some(sundays)})")
        return {}
    later = [name for name in sundays if not closing[name] > chance[name]]
    notes.append(f"a Sunday taken as its week's start ({some(later)})")
    return {name: weeks[name] + 1 for name in later}

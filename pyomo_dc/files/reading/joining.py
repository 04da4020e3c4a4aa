"""Several files as one frame."""

from collections import Counter

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.gaps import complete_returns
from pyomo_dc.files.reading.series.assets import without_twins
from pyomo_dc.files.reading.series.history import History
from pyomo_dc.files.reading.series.periods import on_common_dates, period_of
from pyomo_dc.files.reading.tables.dates import typical_days


def joined(histories: list[History], notes: list[str]) -> tuple[pd.DataFrame, bool]:
    """The files side by side, on all their dates, and whether that is a frame of prices."""
    if len(histories) == 1:
        return histories[0].frame, histories[0].is_prices
    keys = {tuple(history.frame.index.names) for history in histories}
    if keys not in ({("date",)}, {("period",)}, {("path", "step")}):
        undated = next(h for h in histories if h.frame.index.name != "date")
        raise InputError(f"{undated.path.name} has no dates to join by: add a column of dates.")
    is_prices = all(history.is_prices for history in histories)
    frames = _named_apart(histories)
    if not is_prices:
        _require_one_frequency(histories)
        frames = [
            _single_periods(frame, notes) if history.is_prices else frame
            for frame, history in zip(frames, histories, strict=True)
        ]
    notes.append(f"joined by {' and '.join(keys.pop())}")
    frame = on_common_dates(
        pd.concat(frames, axis=1, sort=True).pipe(without_twins, notes), is_prices, notes
    )
    return frame, is_prices


def _single_periods(prices: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The prices' returns. One over two months would not match another file's for one."""
    returns = complete_returns(prices, True, "drop", notes)
    if not period_of(prices.index):
        return returns
    spans = prices.dropna().index.to_series().diff().iloc[1:] / pd.Timedelta(days=1)
    return returns[spans < 1.6 * (typical_days(prices.index) or 0)]


def _named_apart(histories: list[History]) -> list[pd.DataFrame]:
    """The frames; a lone column whose name other files use too is named after its file."""
    lone = Counter(h.frame.columns[0] for h in histories if h.frame.shape[1] == 1)
    return [
        frame.set_axis([path.stem], axis=1)
        if frame.shape[1] == 1 and lone[frame.columns[0]] > 1
        else frame
        for path, frame, *_ in histories
    ]


def _require_one_frequency(histories: list[History]) -> None:
    steps = sorted((days, h.path.name) for h in histories if (days := typical_days(h.frame.index)))
    if steps and steps[-1][0] > 1.5 * steps[0][0]:
        raise InputError(
            f"the rows of {steps[0][1]} are {steps[0][0]:g} days apart and those of {steps[-1][1]} "
            f"{steps[-1][0]:g}, so their returns do not match: give prices, or one frequency."
        )

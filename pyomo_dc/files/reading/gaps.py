"""Putting all assets on the same periods. Nothing is ever filled in."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.tables.dates import show, typical_days
from pyomo_dc.files.reading.words import count, some

_LONGEST_CLOSURE = 14  # days, or rows without dates: markets' longest holidays are shorter


def complete_returns(
    frame: pd.DataFrame, is_prices: bool, gaps: str, notes: list[str]
) -> pd.DataFrame:
    """Net returns without gaps, in which each row covers the same period for every asset."""
    if gaps == "error" and frame.isna().any(axis=None):
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        raise _gap(f"{frame.columns[column]} has no value at {show(frame.index[row])}")
    frame = _without_empty(frame, notes)
    if gaps == "drop-assets":
        frame = _complete_assets(frame, notes)
    is_history = frame.index.nlevels == 1  # not paths
    if is_history:
        frame = _common_span(frame, notes)
    keep = frame.notna().all(axis=1).to_numpy()
    if not keep.all():
        if gaps == "auto":
            _refuse_heavy_loss(frame, keep, is_prices)
        notes.append(
            f"{count((~keep).sum(), 'row')} dropped for gaps in {_gapped(frame)}"
            + (" (all assets' returns run from one kept row to the next)" if is_prices else "")
        )
    if is_prices:
        return _returns_of(frame[keep], notes)
    return frame[_without_sequels(keep, notes) if gaps == "auto" and is_history else keep]


def _gap(cause: str, by_hand: str = "complete the data", **more: list[Any]) -> Doubt:
    return Doubt(cause, by_hand, gaps=["drop", "drop-assets"], **more)


def _gapped(frame: pd.DataFrame) -> str:
    missing = frame.isna().sum().sort_values(ascending=False, kind="stable")
    return some(missing.index[missing > 0])


def _without_empty(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    present = frame.notna()
    rows, columns = present.any(axis=1).to_numpy(), present.any().to_numpy()
    if not rows.any():
        raise InputError("every value is missing: export the data again.")
    if not rows.all():
        notes.append(f"{count((~rows).sum(), 'row')} without any value dropped")
    if not columns.all():
        notes.append(f"left out for having no values: {some(frame.columns[~columns])}")
    return frame.loc[rows, columns]


def _complete_assets(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    complete = frame.dropna(axis=1)
    if complete.empty:
        raise _gap("every asset has gaps", "give histories that overlap")
    if dropped := frame.shape[1] - complete.shape[1]:
        notes.append(f"{count(dropped, 'asset')} with gaps dropped ({_gapped(frame)})")
    return complete


def _common_span(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows from the latest start of a history to the earliest end."""
    present = frame.notna().to_numpy()
    before, after = present.argmax(axis=0), present[::-1].argmax(axis=0)
    late, early = frame.columns[before.argmax()], frame.columns[after.argmax()]
    start, stop = before.max(), len(frame) - after.max()
    if start >= stop:
        raise _gap(
            f"{early} ends at {show(frame.index[stop - 1])}, before {late} starts at "
            f"{show(frame.index[start])}",
            "leave one of them out",
            without=[{early}, {late}],
        )
    if start:
        notes.append(f"{count(start, 'row')} dropped before {late} starts")
    if after.max():
        notes.append(f"{count(after.max(), 'row')} dropped after {early} ends")
    return frame.iloc[start:stop]


def _refuse_heavy_loss(frame: pd.DataFrame, keep: np.ndarray, is_prices: bool) -> None:
    """Holidays and stray gaps cost little; anything more is for the user to decide."""
    if keep.sum() < frame.count().median() / 2:
        raise _gap(
            f"only {keep.sum()} of {len(frame)} rows are complete, for gaps in {_gapped(frame)}"
        )
    if not is_prices:
        return
    kept = np.flatnonzero(keep)
    dated = isinstance(frame.index, pd.DatetimeIndex)
    lengths = np.diff(frame.index[kept]) / np.timedelta64(1, "D") if dated else np.diff(kept)
    for hole in np.flatnonzero((np.diff(kept) > 3) & (lengths > _LONGEST_CLOSURE)):
        first, last = kept[hole], kept[hole + 1]
        raise _gap(
            f"prices of {_gapped(frame.iloc[first:last])} are missing between "
            f"{show(frame.index[first])} and {show(frame.index[last])}, so one return would span "
            "all that time"
        )


def _without_sequels(keep: np.ndarray, notes: list[str]) -> np.ndarray:
    """Drop also the row after a gap: an asset's next return often includes its missing period."""
    sequels = keep & ~np.r_[True, keep[:-1]]
    if sequels.any():
        notes.append(
            f"{count(sequels.sum(), 'row')} after a gap dropped too, as a return there may span "
            "the gap (set gaps to drop to keep such rows)"
        )
    return keep & ~sequels


def _returns_of(prices: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if typical := typical_days(prices.index):
        days = np.diff(prices.index) / np.timedelta64(1, "D")
        if days.max() > max(_LONGEST_CLOSURE, 2.5 * typical):
            end = show(prices.index[days.argmax() + 1])
            notes.append(f"the return at {end} spans {days.max():.0f} days")
    return (prices / prices.shift() - 1).iloc[1:]

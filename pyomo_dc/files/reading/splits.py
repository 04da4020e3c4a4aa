"""Moves that look like a split for which the prices were not adjusted."""

import numpy as np
import pandas as pd

from pyomo_dc.files.reading.tables.dates import show, typical_days
from pyomo_dc.files.reading.words import some

_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_FAR_OUT = 10  # times the asset's median move in the rows around
_AROUND = 10


def suspected_splits(returns: pd.DataFrame, from_prices: bool) -> str | None:
    """A remark on returns that are far out for their asset, and near a ratio of shares.

    Returns given as such are looked at only if they are daily.
    """
    is_daily = (typical_days(returns.index) or np.inf) < 5
    if not (from_prices or is_daily):
        return None
    moves = np.log(np.maximum(1 + returns.to_numpy(), 1e-9))
    found = []
    for row, at in np.argwhere(np.abs(moves) > 0.35):
        near = np.abs(moves[max(row - _AROUND, 0) : row + _AROUND + 1, at])
        if shares := _split(moves[row, at], float(np.median(near[near > 0])), is_daily):
            day, move = show(returns.index[row]), returns.iat[row, at]
            found.append(f"{returns.columns[at]} {move:+.0%} at {day} ({shares})")
    return f"moves that look like an unadjusted split: {some(found)}" if found else None


def _split(move: float, usual: float, is_daily: bool) -> str | None:
    """The split that explains a move in logarithms, with the day's own move on top."""
    if abs(move) < _FAR_OUT * usual:
        return None
    if is_daily and abs(move + np.log(1.5)) <= np.clip(3 * usual, 0.01, 0.04):
        return "3 for 2"  # with little room, as a fall of a third is often real
    miss = np.abs(np.log(_RATIOS) - abs(move))
    if miss.min() > np.clip(4 * usual, 0.06, 0.12):
        return None
    ratio = _RATIOS[miss.argmin()]
    return f"{ratio} for 1" if move < 0 else f"1 for {ratio}"

"""Columns of numbers that are no prices or returns, told by their values.

What cannot be an asset is left out with a note. What hardly can is refused by name.
"""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.dates import dates_from_numbers
from pyomo_dc.files.reading.probabilities import look_like_probabilities
from pyomo_dc.problem import Floats

_FEW_ROWS = 5  # below this, a hand-made table shows any pattern by chance
_ENOUGH_ROWS = 12  # from here on, no asset shows these patterns by chance


def screened(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The frame without its flags and counters."""
    columns = [x[~np.isnan(x)] for x in frame.to_numpy().T]
    measured = [x for x in columns if np.count_nonzero(2 * x % 1) > 0.3 * len(x)]
    signed = [np.median(np.abs(x[x != 0])) for x in measured if x.min() < 0]
    beside_net_returns = bool(signed) and max(signed) < 0.1
    beside_prices = any(len(x) and x.min() > 50 for x in columns)
    left_out: dict[str, list[str]] = {}
    for name, x in zip(frame.columns, columns, strict=True):
        if len(x) < 2 or not x.any():
            continue
        is_telling = bool(measured) or len(x) >= _FEW_ROWS
        if is_telling and (
            _is_counter(x, bool(measured)) or _counts_days(x, frame.index, measured)
        ):
            left_out.setdefault("counters", []).append(name)
        elif is_telling and _is_flag(x, name, bool(measured), beside_prices):
            left_out.setdefault("flags or codes", []).append(name)
        elif beside_net_returns and not (x % 1).any() and (len(x) >= _FEW_ROWS or x.max() <= 12):
            left_out.setdefault("whole numbers among returns", []).append(name)
    names = [name for group in left_out.values() for name in group]
    if len(names) == frame.shape[1]:
        raise Doubt(
            f"there are only {' and '.join(left_out)} ({words.some(names)})",
            "give prices or returns",
            assets=[tuple(names)],
        )
    notes += [f"left out as {what}: {words.some(group, 8)}" for what, group in left_out.items()]
    frame = frame.loc[:, ~frame.columns.isin(names)]
    _refuse_probabilities(frame)
    return frame


def _is_counter(x: Floats, beside_fractions: bool) -> bool:
    """Whether the values number the rows, groups of rows or the rows within a group."""
    distinct, steps = np.unique(x), np.diff(x)
    gaps, is_whole = np.diff(distinct), not (x % 1).any()
    if len(distinct) < 2:
        return False
    is_ordered = (steps >= 0).all() or (steps <= 0).all()
    is_even = np.ptp(gaps) <= 0.15 * gaps[0]
    if is_whole and is_even and gaps[0] == 1 and distinct[0] in (0, 1) and len(distinct) == len(x):
        return True
    if is_whole and is_ordered and len(x) >= _FEW_ROWS and _are_dates(distinct):
        return True
    if not beside_fractions or len(x) < _ENOUGH_ROWS:
        return False
    if not is_whole:  # time in years
        per_year = round(1 / gaps.mean()) in (2, 4, 12, 52)
        from_zero = 0 <= distinct[0] <= 1.1 * gaps[0] and distinct[-1] >= 0.9
        return bool(
            is_even and is_ordered and (from_zero or per_year and 1800 < distinct[0] < 2200)
        )
    if is_ordered:
        return bool(not np.ptp(gaps) or np.median(gaps) <= 2)
    return bool(max(np.mean(steps == 1), np.mean(steps == -1)) > 0.6)


def _counts_days(x: Floats, labels: pd.Index, measured: list[Floats]) -> bool:
    """Whether the values go up by the days between the rows, as a spreadsheet's dates do."""
    if not (measured and isinstance(labels, pd.DatetimeIndex) and len(x) == len(labels)):
        return False
    return x[0] > 10_000 and np.array_equal(np.diff(x), np.diff(labels) / np.timedelta64(1, "D"))


def _are_dates(distinct: Floats) -> bool:
    """Whether the numbers spell dates such as 202401, or are Unix times whole minutes apart."""
    if distinct[0] < 180_000 or dates_from_numbers(distinct) is None:
        return False
    return distinct[-1] < 22_000_000 or not (np.diff(distinct) % 60).any()


def _is_flag(x: Floats, name: str, beside_fractions: bool, beside_prices: bool) -> bool:
    """Whether the values are a few round numbers, too far apart for the ticks of a price."""
    distinct = np.unique(x)
    if (2 * distinct % 1).any():
        return False
    if words.fold(name) in words.NO_ASSET and not (distinct % 1).any():
        return len(distinct) <= 12
    if len(distinct) == 1:
        return False
    if np.isin(distinct, (-1, 0, 1)).all():
        return True
    largest = np.abs(distinct).max()
    is_coarse = 12 * np.diff(distinct).min() >= largest and 2 * len(distinct) <= len(x)
    is_coarse |= largest <= 31 and 6 * len(distinct) <= len(x)  # such as the days in a month
    if (distinct % 1).any():
        return is_coarse and beside_fractions and largest <= 1 and len(x) >= _ENOUGH_ROWS
    return is_coarse and (beside_fractions or beside_prices and largest <= 12)


def _refuse_probabilities(frame: pd.DataFrame) -> None:
    among_returns = bool((frame < 0).any(axis=None))
    for name, values in frame.items() if frame.shape[1] > 1 or len(frame) >= _FEW_ROWS else ():
        is_cash = values.nunique() == 1 and re.search(words.CASH, words.fold(name))
        if not is_cash and look_like_probabilities(values, among_returns):
            raise Doubt(
                f"the column {words.quote(name)} holds probabilities, not an asset",
                "remove it",
                probabilities=[name],
                without=[{name}],
            )


def refuse_misfits(frame: pd.DataFrame, kind: str, notes: list[str]) -> None:
    """Refuse columns that do not behave as the others do. The frame is oldest first."""
    signed = (frame < 0).sum() >= 0.02 * frame.count().clip(lower=1)
    if signed.any() and kind != "prices":
        _refuse_levels(frame, signed, kind)
    elif kind in ("auto", "prices", "gross") and len(frame) >= _ENOUGH_ROWS:
        _refuse_jumps(frame)
    still = frame.columns[frame.max() == frame.min()]
    if len(frame) >= _FEW_ROWS and 0 < len(still) < frame.shape[1]:
        notes.append(f"kept as riskless, being constant: {words.some(still)}")


def _refuse_levels(frame: pd.DataFrame, signed: pd.Series, kind: str) -> None:
    """Among returns, only a riskless one is never negative, and that is small."""
    size, mean = frame.abs().where(frame != 0).median(), frame.mean()
    levels = ~signed & (size > 0.5) & (size > 10 * size[signed].median())
    if len(frame) >= _ENOUGH_ROWS:
        levels |= ~signed & (mean > 0.15) & (mean > 4 * size[signed].max())
        levels |= _fills_the_unit(frame) & (frame.diff().abs().median() > 0.15)
    if levels.any() and (kind == "auto" or len(frame) >= _FEW_ROWS):
        high, low = frame.columns[levels], frame.columns[signed]
        raise Doubt(
            f"{words.some(high)} looks like prices or other levels, and {words.some(low)} like "
            "returns",
            "keep columns of one kind",
            without=[set(high), set(low)],
            kind=["returns", "percent"],
        )


def _refuse_jumps(frame: pd.DataFrame) -> None:
    """A price stays where it has moved to. Volumes and likelihoods jump to and fro."""
    moves = np.log(frame.where(frame > 0)).diff()
    usual, large = moves.abs().median(), moves.abs().quantile(0.9)
    calm = large[(large > 0) & (frame.median() > 0.25)].min()
    returning = (moves * moves.shift()).mean() < -0.25 * (moves**2).mean()
    jumping = (large > 5 * calm) & ((usual > 0.15) & returning | (large > 0.7) & (frame.max() <= 1))
    jumping |= _fills_the_unit(frame) & (frame.min().max() > 1)
    if jumping.any():
        raise Doubt(
            f"{words.some(frame.columns[jumping])} jumps about as no price does",
            "remove what is no asset",
            without=[set(frame.columns[jumping])],
        )


def _fills_the_unit(frame: pd.DataFrame) -> pd.Series:
    """Which columns range from near 0 to near 1, as the likelihood of a state does."""
    return frame.min().between(0, 0.1) & frame.max().between(0.9, 1)


def refuse_unnamed_quotes(frame: pd.DataFrame) -> None:
    """Refuse one asset's quotes under unknown names as columns of assets."""
    fields = {words.fold(name) for name in frame.columns}
    if {"open", "high", "low"} <= fields or _has_high_and_low(frame.dropna().to_numpy()):
        raise Doubt(
            f"the columns {words.some(frame.columns, 4)} look like one asset's open, high and "
            "low prices",
            "call the column of closing prices Close",
            assets=[(frame.columns[0],)],
        )


def _has_high_and_low(values: np.ndarray) -> bool:
    """Whether two columns always enclose two others, and each is touched at times."""
    if len(values) < 10 or not 4 <= values.shape[1] <= 10:
        return False
    for low, high in permutations(values.T, 2):
        if low.min() > 0 and (low < high).any():
            inside = [x for x in values.T if ((low <= x) & (x <= high)).all()]
            inner = [x for x in inside if (x != low).any() and (x != high).any()]
            touched = (any((x == edge)[1:].any() for x in inner) for edge in (low, high))
            if len(inner) >= 2 and all(touched):
                return True
    return False

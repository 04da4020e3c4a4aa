"""Flags, counters and probabilities, told from prices and returns by their values."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.series.probabilities import look_like_probabilities
from pyomo_dc.files.reading.tables.dates import dates_from_numbers
from pyomo_dc.problem import Bools, Floats

FEW_ROWS = 5  # below this, a hand-made table shows any pattern by chance
ENOUGH_ROWS = 12  # from here on, no asset shows these patterns by chance
_MOST_CODES = 12  # no price so low is quoted in whole numbers


class _Company(NamedTuple):
    """What the other columns of a table are like, by which one of round numbers is judged."""

    has_fractions: bool
    has_net_returns: bool
    has_high_prices: bool
    may_be_prices: bool

    @classmethod
    def of(cls, columns: list[Floats]) -> Self:
        measured = [x for x in columns if np.count_nonzero(~_is_whole(2 * x)) > 0.3 * len(x)]
        signed = [x[x != 0] for x in measured if x.min() < 0]
        return cls(
            bool(measured),
            bool(signed) and all(np.mean(abs(x) < 0.1) > 0.5 for x in signed),
            any(len(x) and x.min() > 50 for x in columns),
            not signed and not (measured and all(0.75 < x.mean() < 1.35 for x in measured)),
        )


def screened(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The frame without its flags and counters."""
    columns = [x[~np.isnan(x)] for x in frame.to_numpy().T]
    company = _Company.of(columns)
    left_out: dict[str, list[str]] = {}
    for name, x in zip(frame.columns, columns, strict=True):
        if role := _other_role(x, name, frame.index, company):
            left_out.setdefault(role, []).append(name)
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


def _other_role(x: Floats, name: str, labels: pd.Index, company: _Company) -> str | None:
    """What the values are, if they are no asset's."""
    if len(x) < 2 or not x.any() or not company.has_fractions and len(x) < FEW_ROWS:
        return None
    if company.has_fractions and not _is_whole(x).all() and _is_time_in_years(x):
        return "counters"
    if not _is_whole(2 * x).all():
        return None
    if company.has_net_returns and x.min() > 0 and x.max() > 3 and x.sum() == 100:
        return None  # probabilities in percent, which are refused
    if (x == 1).all() and 2 * len(x) < len(labels):  # a mark on some rows
        return "flags or codes"
    # In capitals, T or RUN is a ticker.
    is_said = words.fold(name) in words.NO_ASSET and not (name.isupper() and x.min() > _MOST_CODES)
    is_price = company.may_be_prices and not is_said and _moves_by_ticks(x)
    if _is_counter(x, company, is_price) or company.has_fractions and _restates_dates(x, labels):
        return "counters"
    if not is_price and _is_flag(x, is_said, company):
        return "flags or codes"
    if company.has_net_returns and _is_whole(x).all():
        return "whole numbers among returns" if len(x) >= FEW_ROWS or x.max() <= 12 else None
    return None


def _is_whole(x: Floats) -> Bools:
    return x == x.round()


def _moves_by_ticks(x: Floats) -> bool:
    """Whether the values move by a small part of themselves, and stay there, as prices do."""
    if x.min() <= 1 or np.median(x) <= _MOST_CODES or not np.ptp(x):
        return False
    moves = np.diff(np.log(x))
    to_and_fro = len(x) >= 30 and np.mean(moves**2) > 1.3 * np.log(x).var() and np.ptp(x) > 1
    return bool(np.median(abs(moves[moves != 0])) < 0.15 and not to_and_fro)


def _is_time_in_years(x: Floats) -> bool:
    """Whether the values go on evenly, from zero or through the years of the calendar."""
    if len(x) < ENOUGH_ROWS or not _is_ordered(x) or not np.ptp(x):
        return False
    distinct = np.unique(x)
    gaps = np.diff(distinct)
    from_zero = 0 <= distinct[0] <= 1.1 * gaps[0] and distinct[-1] >= 0.9
    are_years = 1800 < distinct[0] < 2200 and round(1 / gaps.mean()) in (2, 4, 12, 52)
    return bool(np.ptp(gaps) <= 0.15 * gaps[0] and (from_zero or are_years))


def _is_ordered(x: Floats) -> bool:
    return bool((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all())


def _is_counter(x: Floats, company: _Company, is_price: bool) -> bool:
    """Whether the values number the rows, groups of rows or the rows within a group."""
    if not _is_whole(x).all():
        return False
    distinct, repeats = np.unique(x, return_counts=True)
    gaps, is_long = np.diff(distinct), company.has_fractions and len(x) >= ENOUGH_ROWS
    if len(distinct) == len(x) and (gaps == 1).all() and (distinct[0] in (0, 1) or is_long):
        return True
    if len(distinct) > 1 and len(x) >= FEW_ROWS and _is_ordered(x) and _are_dates(distinct):
        return True
    if len(distinct) < 2 or not is_long:
        return False
    if not _is_ordered(x):
        return bool(max(np.mean(np.diff(x) == 1), np.mean(np.diff(x) == -1)) > 0.6)
    if is_price and len(distinct) < len(x):  # a price rests unevenly; groups are equally long
        are_even = len(distinct) > 3 and repeats[1:-1].min() > max(1, 0.8 * repeats.max())
        return bool((gaps == 1).all() and (are_even or 1900 < distinct[0] < 2100))
    return bool(not np.ptp(gaps) or np.median(gaps) <= 2)


def _restates_dates(x: Floats, labels: pd.Index) -> bool:
    """Whether the values are a part of the rows' dates, or go up by the days between them."""
    if not isinstance(labels, pd.DatetimeIndex) or len(x) != len(labels):
        return False
    if x[0] > 10_000:
        return np.array_equal(np.diff(x), np.diff(labels) / np.timedelta64(1, "D"))
    parts = labels.day, labels.days_in_month, labels.day_of_year, labels.isocalendar().week
    return any(np.array_equal(x, part) for part in (*parts, labels.year))


def _are_dates(distinct: Floats) -> bool:
    """Whether the numbers spell dates such as 202401, or are Unix times whole minutes apart."""
    if distinct[0] < 180_000 or dates_from_numbers(distinct) is None:
        return False
    return distinct[-1] < 22_000_000 or not (np.diff(distinct) % 60).any()


def _is_flag(x: Floats, is_said: bool, company: _Company) -> bool:
    """Whether whole numbers or halves take only a few values, far apart for their size."""
    distinct = np.unique(x)
    if is_said and _is_whole(distinct).all():
        return len(distinct) <= _MOST_CODES
    if len(distinct) == 1:
        return False
    if np.isin(distinct, (-1, 0, 1)).all():
        return True
    largest = np.abs(distinct).max()
    is_coarse = _MOST_CODES * np.diff(distinct).min() >= largest and 2 * len(distinct) <= len(x)
    is_coarse |= 6 * len(distinct) <= len(x) and (largest <= 31 or len(distinct) <= 5)
    if not _is_whole(distinct).all():
        return is_coarse and company.has_fractions and largest <= 1 and len(x) >= ENOUGH_ROWS
    return is_coarse and (company.has_fractions or company.has_high_prices and largest <= 12)


def _refuse_probabilities(frame: pd.DataFrame) -> None:
    if frame.shape[1] == 1 and len(frame) < FEW_ROWS:
        return
    is_signed = (frame < 0).any().to_numpy()
    among_returns = bool(is_signed.any())
    for name, values in frame.loc[:, ~is_signed].items():
        is_cash = re.search(words.CASH, words.fold(name)) and values.nunique() == 1
        if not is_cash and look_like_probabilities(values, among_returns):
            raise Doubt(
                f"the column {words.quote(name)} holds probabilities, not an asset",
                "remove it",
                probabilities=[name],
                without=[{name}],
            )

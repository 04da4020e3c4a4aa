"""Dates in the spellings that exports and spreadsheets use."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.tables.cells import Column
from pyomo_dc.files.reading.words import fold

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro styczeń",
    "february februar février febrero febbraio februari fevereiro luty",
    "march märz mrz mars marzo maart mrt março marzec",
    "april avril abril aprile kwiecień",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho czerwiec",
    "july juli juillet julio luglio julho lipiec",
    "august août agosto augustus sierpień",
    "september septembre septiembre settembre setembro wrzesień",
    "october oktober octobre octubre ottobre outubro październik",
    "november novembre noviembre novembro listopad",
    "december dezember décembre diciembre dicembre dezembro grudzień",
)
_MONTHS = {
    fold(name)[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
}
_EVEN = 1.35  # a month's first working days are from 27 to 35 days apart
_PLAIN_NUMBER = re.compile(r"-?\d*\.?\d*(e-\d+)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_TIME = re.compile(r"(?:T|,? +)(\d{1,2}:\d\d[\d:.]*(?: ?[ap]m)?) ?(Z|[-+][\d:]+)?[ a-z]*$", re.I)
_NAME = r"(?P<m>[^\W\d]{3,12})\.?"
_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"'?(?P<y>\d\d|[12]\d{3})"
# Groups: year, month, day, quarter, week; a and b are day and month in either order.
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[.日]?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_ANY_YEAR}",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ](?P<d>\d\d?))?",
        rf"{_YEAR}[-/Mm年](?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}[-/ ]{_ANY_YEAR}",
        rf"{_YEAR}[- ]?[Qq](?P<q>[1-4])",
        rf"{_YEAR}-?W(?P<w>\d\d)",
        rf"Q(?P<q>[1-4])[-/ ]{_YEAR}",
    )
]


class _Parts(NamedTuple):
    fields: dict[str, str]
    clock: str


@lru_cache(maxsize=50_000)  # each date is looked at by several steps, and for each ticker
def _split(cell: str) -> _Parts | None:
    text = _WEEKDAY.sub("", cell)
    clock = _TIME.search(text)
    day = text[: clock.start()] if clock else text
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(day):
            fields = {key: value for key, value in match.groupdict().items() if value}
            month = fields.get("m", "1")
            if month.isdigit() or fold(month) in _MONTHS:
                return _Parts(fields, clock[1] + (clock[2] or "") if clock else "")
    return None


def is_date(cell: str) -> bool:
    """Whether the cell is spelled like a date. Plain numbers are not."""
    return not _PLAIN_NUMBER.fullmatch(cell) and _split(cell) is not None


def parse_dates(column: Column, dayfirst: bool | None, notes: list[str]) -> pd.DatetimeIndex:
    """The column's dates. A week, a month or a quarter stands for its last day."""
    parts = {cell: _split(cell) for cell in dict.fromkeys(column.cells)}
    known = {cell: part for cell, part in parts.items() if part}
    if unknown := [cell for cell in parts if cell not in known]:
        row = column.cells.index(unknown[0])
        raise column.refuse(row, "is not a date", "write it like 2024-01-31")
    either = {cell: part.fields for cell, part in known.items() if "a" in part.fields}
    if not either:
        return _read(column, known, "dmy")
    may_be_year_first = dayfirst is None and all(len(f["y"]) == 2 for f in either.values())
    if dayfirst is None:
        dayfirst = shown_dayfirst(either)
    if dayfirst is None:
        dayfirst = _is_even_dayfirst(column, known, either, notes)
    try:
        dates = _read(column, known, "dmy" if dayfirst else "mdy")
    except InputError:
        if may_be_year_first:
            with suppress(InputError):
                dates = _read(column, known, "ymd")
                notes.append("year before month and day")
                return dates
        raise
    notes.append("day before month" if dayfirst else "month before day")
    return dates


def shown_dayfirst(cells: Iterable[str]) -> bool | None:
    """Whether the day comes before the month, if a number above 12 shows it."""
    for parts in map(_split, cells):
        if parts and "a" in parts.fields and max(int(parts.fields[key]) for key in "ab") > 12:
            return int(parts.fields["a"]) > 12
    return None


def _is_even_dayfirst(
    column: Column, parts: dict[str, _Parts], either: dict[str, dict[str, str]], notes: list[str]
) -> bool:
    """Whether the day comes first, in dates that are days of the calendar both ways."""
    # No country writes month.day.year with points.
    open_ = [cell for cell, f in either.items() if f["mark"] != "." and int(f["a"]) != int(f["b"])]
    if not open_:
        return True
    spreads = [np.inf, np.inf]
    for dayfirst, order in enumerate(("mdy", "dmy")):
        with suppress(InputError):
            spreads[dayfirst] = _spread_of_steps(_read(column, parts, order))
    best, worst = sorted(spreads)
    # Even, or even but for a missing row where the other reading leaps by a year.
    if best <= _EVEN < worst or best <= 2 * _EVEN and worst > 50:
        notes.append("only one order of day and month is evenly spaced")
        return spreads[1] < spreads[0]
    raise column.refuse(
        column.cells.index(open_[0]),
        "may have the day or the month first",
        "write it like 2024-01-31",
        dayfirst=[True, False],
    )


def _spread_of_steps(dates: pd.DatetimeIndex) -> float:
    """The longest step over the shortest; 1 for a run of working days."""
    days = np.unique(dates.to_numpy().astype("datetime64[D]"))
    if len(days) < 4:  # fewer are too often even by chance
        return np.inf
    if np.is_busday(days).all() and (np.busday_count(days[:-1], days[1:]) == 1).all():
        return 1.0
    return float(np.diff(days).max() / np.diff(days).min())


def _read(column: Column, parts: dict[str, _Parts], order: str) -> pd.DatetimeIndex:
    """The dates, with three plain numbers taken in the given order."""
    fields = {
        cell: f | dict(zip(order, (f["a"], f["b"], f["y"]), strict=True)) if "a" in f else f
        for cell, (f, _) in parts.items()
    }
    years = np.array([int(fields[cell]["y"]) for cell in column.cells])
    is_short = years < 100
    is_mixed = len({"a" in f for f in fields.values()}) > 1
    for whole in _with_centuries(years) if is_short.any() else [years]:
        keys = list(zip(column.cells, whole.tolist(), strict=True))
        stamps = {}
        for cell, year in dict.fromkeys(keys):
            try:
                stamps[cell, year] = _stamp(year, fields[cell], parts[cell].clock)
            except (ValueError, OverflowError):
                raise column.refuse(
                    column.cells.index(cell),
                    "is not a day of the calendar",
                    "correct it",
                    dayfirst=[order != "dmy"] if "a" in fields[cell] else [],
                ) from None
        dates = _days_or_times([stamps[key] for key in keys])
        # Disorder is the only sign of a wrong century, or of a spreadsheet that swapped some days.
        if not (is_mixed or is_short.any()) or _is_ordered(dates, in_runs=not is_mixed):
            return dates
    raise InputError(
        "the dates have two-digit years or mixed spellings, and are out of order as read: "
        "write them like 2024-01-31."
    )


def _with_centuries(years: np.ndarray) -> list[np.ndarray]:
    """Readings of two-digit years: all within a century, or running on from row to row."""
    latest = datetime.now().year + 1
    distinct = np.unique(years % 100)
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    readings = (last - (last - years) % 100, np.unwrap(years % 100, period=100))
    return [np.where(years < 100, x + (latest - x.max()) // 100 * 100, years) for x in readings]


def _is_ordered(dates: pd.DatetimeIndex, in_runs: bool) -> bool:
    """Whether the dates go one way; in a long table, but for the start of each asset."""
    steps = np.sign(np.diff(dates.to_numpy().astype(np.int64)))
    against = min((steps > 0).sum(), (steps < 0).sum())
    repeats = dates.value_counts().max()
    if repeats > 1 and len(dates) > 1.25 * dates.nunique() and in_runs and against < repeats:
        return True
    distinct = dates.unique()
    return bool(distinct.is_monotonic_increasing or distinct.is_monotonic_decreasing)


def _stamp(year: int, fields: dict[str, str], clock: str) -> datetime:
    if "w" in fields:
        return datetime.fromisocalendar(year, int(fields["w"]), 7)
    if "q" in fields:
        month = 3 * int(fields["q"])
    else:
        month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS[fold(fields["m"])]
    day = int(fields["d"]) if "d" in fields else calendar.monthrange(year, month)[1]
    return datetime.combine(date(year, month, day), _time_of_day(clock))


@lru_cache(maxsize=2048)
def _time_of_day(clock: str) -> time:
    return parser.parse(clock).timetz() if clock else time()


def _days_or_times(stamps: list[datetime]) -> pd.DatetimeIndex:
    """Local days if there is one time a day, so that markets join; else times, in UTC if zoned."""
    local = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps]).as_unit("us")
    if local.normalize().nunique() == local.nunique():
        return local.normalize()
    return local - pd.TimedeltaIndex([stamp.utcoffset() or timedelta(0) for stamp in stamps])


def dates_from_numbers(values: np.ndarray) -> pd.DatetimeIndex | None:
    """Dates written as 2024, 202401, 20240131, spreadsheet days or Unix time; else None."""
    low, high = values.min(), values.max()
    if (values == values.round()).all():
        for pattern, scale, end in (
            ("%Y", 1, pd.offsets.YearEnd(0)),
            ("%Y%m", 100, pd.offsets.MonthEnd(0)),
            ("%Y%m%d", 10_000, pd.Timedelta(0)),
        ):
            if 1800 * scale <= low and high < 2200 * scale:
                dates = pd.to_datetime(
                    values.astype(int).astype(str), format=pattern, errors="coerce"
                )
                return None if dates.hasnans else (dates + end).as_unit("us")
    if low >= 10_000 and high < 80_000:
        values = (values - 25_569) * 86_400  # a spreadsheet's day 25,569 is 1 January 1970
    elif low >= 1e11 and high < 5e12:
        values = values / 1000
    elif not (low >= 1e8 and high < 5e9):
        return None
    return _days_or_times(list(pd.to_datetime(np.round(1000 * values), unit="ms").to_pydatetime()))


def dates_from_six_digits(values: np.ndarray) -> pd.DatetimeIndex | None:
    """Dates written as 980131, if they are in order; else None."""
    for years in _with_centuries(values // 10_000):
        dates = dates_from_numbers(10_000 * years + values % 10_000)
        if dates is not None and _is_ordered(dates, in_runs=True):
            return dates
    return None


def typical_days(index: pd.Index) -> float | None:
    """The median step between sorted dates, in days; None without dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    return (index[1:] - index[:-1]).median() / pd.Timedelta(days=1)


def show(label: object) -> str:
    """A row's label as it appears in a message."""
    if isinstance(label, tuple):
        return f"({', '.join(map(show, label))})"
    return str(label).removesuffix(" 00:00:00")

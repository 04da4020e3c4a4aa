"""Dates in the spellings that exports and spreadsheets use."""

import calendar
import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.cells import Column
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
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_TIME = re.compile(r"(?:T|,? +)(\d{1,2}:\d\d[\d:.]*(?: ?[ap]m)?) ?(Z|[-+][\d:]+)?[ a-z]*$", re.I)
_NAME = r"(?P<m>[^\W\d]{3,12})\.?"
_YEAR = r"(?P<y>[12]\d{3})"
_ANY_YEAR = r"'?(?P<y>\d\d|[12]\d{3})"
# Groups: year, month, day, quarter; a and b are day and month in either order.
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[.日]?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_ANY_YEAR}",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_NAME}[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ](?P<d>\d\d?))?",
        rf"{_YEAR}[-/M年](?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_NAME}[-/ ]{_ANY_YEAR}",
        rf"{_YEAR}[- ]?Q(?P<q>[1-4])",
        rf"Q(?P<q>[1-4])[-/ ]{_YEAR}",
    )
]


class _Parts(NamedTuple):
    fields: dict[str, str]
    time: str


def _split(cell: str) -> _Parts | None:
    text = _WEEKDAY.sub("", cell)
    time = _TIME.search(text)
    day = text[: time.start()] if time else text
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(day):
            fields = {key: value for key, value in match.groupdict().items() if value}
            month = fields.get("m", "1")
            if month.isdigit() or fold(month) in _MONTHS:
                return _Parts(fields, time[1] + (time[2] or "") if time else "")
    return None


def is_date(cell: str) -> bool:
    """Whether the cell is spelled like a date. Plain numbers are not."""
    return _split(cell) is not None


def parse_dates(column: Column, dayfirst: bool | None, notes: list[str]) -> pd.DatetimeIndex:
    """The column's dates. A month or a quarter stands for its last day."""
    parts = []
    for row, cell in enumerate(column.cells):
        if (split := _split(cell)) is None:
            raise column.refuse(row, "is not a date: write it like 2024-01-31")
        parts.append(split)
    either_order = {row: part.fields for row, part in enumerate(parts) if "a" in part.fields}
    if either_order:
        dayfirst = _is_dayfirst(column, either_order) if dayfirst is None else dayfirst
        notes.append("day before month" if dayfirst else "month before day")
    stamps = []
    for row, part in enumerate(parts):
        try:
            stamps.append(_stamp(part, bool(dayfirst)))
        except (ValueError, OverflowError):
            remedy = "correct it, or check dayfirst" if row in either_order else "correct it"
            raise column.refuse(row, f"is not a day of the calendar: {remedy}") from None
    dates = _days_or_times(stamps)
    mixed = 0 < len(either_order) < len(parts)
    if mixed or any(len(part.fields["y"]) == 2 for part in parts):
        _require_order(dates.unique())
    return dates


def _is_dayfirst(column: Column, dates: dict[int, dict[str, str]]) -> bool:
    for fields in dates.values():
        if max(int(fields["a"]), int(fields["b"])) > 12:
            return int(fields["a"]) > 12
    for row, fields in dates.items():
        # No country writes month.day.year with points.
        if fields["mark"] != "." and int(fields["a"]) != int(fields["b"]):
            raise column.refuse(
                row, "may have the day or the month first: set dayfirst to true or false"
            )
    return True


def _stamp(parts: _Parts, dayfirst: bool) -> datetime:
    fields = parts.fields
    if "a" in fields:
        fields = fields | {"d": fields["a" if dayfirst else "b"]}
        fields["m"] = fields["b" if dayfirst else "a"]
    year = int(fields["y"])
    if year < 100:
        year += 2000 if 2000 + year <= datetime.now().year + 1 else 1900
    if "q" in fields:
        month = 3 * int(fields["q"])
    else:
        month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS[fold(fields["m"])]
    day = int(fields["d"]) if "d" in fields else calendar.monthrange(year, month)[1]
    midnight = datetime(year, month, day)
    return parser.parse(parts.time, default=midnight) if parts.time else midnight


def _days_or_times(stamps: list[datetime]) -> pd.DatetimeIndex:
    """Local days if there is one time a day, so that markets join; else times, in UTC if zoned."""
    local = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps]).as_unit("us")
    if local.normalize().nunique() == local.nunique():
        return local.normalize()
    return local - pd.TimedeltaIndex([stamp.utcoffset() or timedelta(0) for stamp in stamps])


def _require_order(dates: pd.DatetimeIndex) -> None:
    """Disorder is the only sign of a wrong century, or of a spreadsheet that swapped some days."""
    if not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        raise InputError(
            "the dates have two-digit years or mixed spellings, and are out of order as read: "
            "write them like 2024-01-31."
        )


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
    return _days_or_times([datetime(1970, 1, 1) + timedelta(seconds=round(s, 3)) for s in values])


def typical_days(index: pd.Index) -> float | None:
    """The median step between sorted dates, in days; None without dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    return (index[1:] - index[:-1]).median() / pd.Timedelta(days=1)


def show(label: object) -> str:
    """A row's label as it appears in a message."""
    return str(label).removesuffix(" 00:00:00")

"""The rows' labels: which column holds them, and the order that they give."""

import re
from itertools import dropwhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.tables.cells import Column, is_missing, is_number, is_whole, roughly
from pyomo_dc.files.reading.tables.dates import (
    dates_from_numbers,
    dates_from_six_digits,
    is_date,
    parse_dates,
    show,
)
from pyomo_dc.files.reading.tables.layout import Table

_SAMPLE = 50
_SURELY_NOT_CHANCE = 10  # so many prices in a row are never whole, ordered and date-like


class Labels(NamedTuple):
    """A label a row (None if the file has none), and the columns that are left."""

    values: pd.Index | None
    others: list[Column]


def find_labels(
    columns: list[Column], table: Table, dayfirst: bool | None, notes: list[str]
) -> Labels:
    """Dates if there are any, else period numbers, else the names of the rows."""
    dated = [column for column in columns if spells_dates(column)]
    numbered = [column for column in columns if _is_numbering(column, table)]
    if not dated + numbered:
        return _from_names(columns)
    chosen = min(dated or numbered, key=lambda c: (not holds_dates(c), _is_unnamed(c)))
    values = parse_dates(chosen, dayfirst, notes) if dated else _from_numbers(chosen)
    if values.has_duplicates:  # another number may tell the securities apart
        numbered = [c for c in numbered if c is chosen or words.fold(c.name) != "id"]
    name = "date" if isinstance(values, pd.DatetimeIndex) else "period"
    return Labels(values.rename(name), [c for c in columns if c not in dated + numbered])


def _is_unnamed(column: Column) -> bool:
    return words.fold(column.name) not in words.DATE


def spells_dates(column: Column) -> bool:
    """Whether the column starts with dates. Beside a longer table it may end early."""
    sample = list(dropwhile(is_missing, column.cells[:_SAMPLE][::-1]))
    is_stray = len(sample) < min(2, len(column.cells))
    return not is_stray and sum(map(is_date, sample)) > len(sample) / 2


def holds_dates(column: Column) -> bool:
    """Whether the column has dates, spelled out or as numbers such as 20240131."""
    if words.fold(column.name.partition(".")[0]) in words.DATE and is_number(column.cells[0]):
        numbers = roughly(column).dropna().astype(float).unique()
        return (
            len(numbers) > 0 and numbers.min() >= 10_000 and dates_from_numbers(numbers) is not None
        )
    return spells_dates(column)


def with_whole_dates(columns: list[Column]) -> list[Column]:
    """The columns, with those of year, quarter or month, and day as one column of dates."""
    named = {words.fold(c.name): c for c in columns if is_whole(c.cells[0])}
    year, parts = named.get("year"), [named[name] for name in ("month", "day") if name in named]
    mark = "-"
    if "month" not in named:
        mark, parts = "Q", [named["quarter"]] if "quarter" in named else []
    if year is None or len(year.cells[0]) != 4 or not parts or any(map(holds_dates, columns)):
        return columns
    cells = [mark.join(date) for date in zip(year.cells, *(c.cells for c in parts), strict=True)]
    return [year._replace(cells=cells) if c is year else c for c in columns if c not in parts]


def _is_numbering(column: Column, table: Table) -> bool:
    """Whether the column counts or dates the rows by plain numbers."""
    cells = column.cells
    if words.fold(column.name) in words.ROWS:
        # Tickers such as DAY and ID exist; their prices are not whole or not in order.
        return is_whole(cells[0]) and is_whole(cells[-1]) or _ordered_numbers(column) is not None
    if column.position != table.columns[0].position or not is_whole(cells[0]):
        return False
    if table.header and re.fullmatch(r"(Unnamed: 0|index|#)?", column.name):
        return True
    values = _ordered_numbers(column)
    if values is None or len(table.columns) == 1 or not all(map(is_whole, cells)):
        return False
    counts = values.min() in (0, 1) and values.max() - values.min() == len(values) - 1
    convincing = len(values) >= _SURELY_NOT_CHANCE or values.min() > 180_000
    return counts or (convincing and dates_from_numbers(values) is not None)


def _ordered_numbers(column: Column) -> np.ndarray | None:
    values = roughly(column).to_numpy(float)
    if np.isnan(values).any():
        return None
    steps = np.diff(values)
    return values if (steps > 0).all() or (steps < 0).all() else None


def _from_numbers(column: Column) -> pd.Index:
    values = roughly(column).to_numpy()
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise column.refuse(row, "is not a date or a period's number like the others", "correct it")
    if words.fold(column.name) in words.COUNTER and values.max() < 1e5:
        return pd.Index(values)
    dates = dates_from_numbers(values.astype(float))
    if words.fold(column.name) in words.DATE and set(map(len, column.cells)) == {6}:
        is_months = dates is not None and values.min() >= 100_000
        dates = dates if is_months else dates_from_six_digits(values)
    return pd.Index(values) if dates is None else dates


def _from_names(columns: list[Column]) -> Labels:
    """Labels such as ``Week 7`` give period numbers; other text is kept as it is."""
    named = [c for c in columns if words.fold(c.name) in words.ROWS]
    column = (named or columns)[0]
    sample = column.cells[:_SAMPLE]
    if sum(is_number(cell) or is_missing(cell) for cell in sample) > len(sample) / 2:
        return Labels(None, columns)
    others = [other for other in columns if other is not column]
    matches = [re.fullmatch(r"(\D+)(\d{1,9})", cell) for cell in column.cells]
    if all(matches) and len({match[1] for match in matches if match}) == 1:
        return Labels(
            pd.Index([int(match[2]) for match in matches if match], name="period"), others
        )
    return Labels(pd.Index(column.cells, name="label"), others)


def oldest_first(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The frame sorted by its labels, each label once."""
    if frame.index.nlevels > 1:
        return without_repeats(frame, notes).sort_index()
    if frame.index.name not in ("date", "period"):
        return frame
    frame = without_repeats(frame, notes)
    if not frame.index.is_monotonic_increasing:
        newest_first = frame.index.is_monotonic_decreasing
        notes.append("newest first, reversed" if newest_first else "rows out of order, sorted")
    return frame.sort_index()


def without_repeats(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The frame with each label once. Rows that share a label must be equal."""
    if frame.index.is_unique:
        return frame
    rows = frame.groupby(level=frame.index.names, sort=False)
    clashes = (rows.nunique() > 1).any(axis=1)
    if clashes.any():
        raise InputError(
            f"the {' and '.join(frame.index.names)} {show(clashes.idxmax())} occurs more than "
            "once, with different values: delete the row that is wrong."
        )
    notes.append(f"{words.count(len(frame) - len(clashes), 'repeated row')} dropped")
    return rows.first()

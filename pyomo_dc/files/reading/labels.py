"""The rows' labels: which column holds them, and the order that they give."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.cells import Column, is_missing, is_number, is_whole
from pyomo_dc.files.reading.dates import dates_from_numbers, is_date, parse_dates, show
from pyomo_dc.files.reading.layout import Table

_SAMPLE = 50
_SURELY_NOT_CHANCE = 10  # so many prices in a row are never whole, ordered and date-like


class Labels(NamedTuple):
    """A label a row (None if the file has none), and the columns that are left."""

    values: pd.Index | None
    others: list[Column]


def find_labels(table: Table, dayfirst: bool | None, notes: list[str]) -> Labels:
    """Dates if there are any, else period numbers, else the names of the rows."""
    columns = table.columns
    dated = [column for column in columns if _is_mostly_dates(column)]
    numbered = [column for column in columns if _is_numbering(column, table)]
    if dated:
        _refuse_tables_side_by_side(dated, columns)
        chosen = min(dated, key=lambda column: words.fold(column.name) not in words.DATE)
        values = parse_dates(chosen, dayfirst, notes)
    elif {"year", "month"} <= {words.fold(column.name) for column in numbered}:
        values = parse_dates(_joined_parts(numbered), dayfirst, notes)
    elif numbered:
        chosen = min(numbered, key=lambda column: words.fold(column.name) not in words.DATE)
        values = _from_numbers(chosen)
    else:
        return _from_names(columns)
    used = {column.position for column in dated + numbered}
    name = "date" if isinstance(values, pd.DatetimeIndex) else "period"
    return Labels(values.rename(name), [c for c in columns if c.position not in used])


def _is_mostly_dates(column: Column) -> bool:
    sample = column.cells[:_SAMPLE]
    return sum(map(is_date, sample)) > len(sample) / 2


def _refuse_tables_side_by_side(dated: list[Column], columns: list[Column]) -> None:
    numeric = [c.position for c in columns if any(map(is_number, c.cells[:_SAMPLE]))]
    for column in dated[1:]:
        before = any(dated[0].position < position < column.position for position in numeric)
        if before and numeric[-1] > column.position and column.cells != dated[0].cells:
            raise InputError(
                f"columns {dated[0].position + 1} and {column.position + 1} hold different dates: "
                "save each table as a file of its own, and give all the files."
            )


def _is_numbering(column: Column, table: Table) -> bool:
    """Whether the column counts or dates the rows by plain numbers."""
    cells = column.cells
    if words.fold(column.name) in words.DATE | words.COUNTER:
        # Tickers such as DAY and ID exist; their prices are not whole or not in order.
        return is_whole(cells[0]) and is_whole(cells[-1]) or _ordered_numbers(column) is not None
    if column is not table.columns[0] or not is_whole(cells[0]):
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
    try:
        values = np.array([cell.replace(",", ".") for cell in column.cells], dtype=float)
    except ValueError:
        return None
    steps = np.diff(values)
    return values if (steps > 0).all() or (steps < 0).all() else None


def _joined_parts(columns: list[Column]) -> Column:
    """Columns of year, month and perhaps day, as one column of dates."""
    named = {words.fold(column.name): column for column in columns}
    parts = [named[name].cells for name in ("year", "month", "day") if name in named]
    return named["year"]._replace(cells=["-".join(date) for date in zip(*parts, strict=True)])


def _from_numbers(column: Column) -> pd.Index:
    values = pd.to_numeric([cell.replace(",", ".") for cell in column.cells], errors="coerce")
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise column.refuse(row, "is not a date or a period's number like the others: correct it")
    dates = (
        None
        if words.fold(column.name) in words.COUNTER and values.max() < 1e5
        else (dates_from_numbers(values.astype(float)))
    )
    return pd.Index(values) if dates is None else dates


def _from_names(columns: list[Column]) -> Labels:
    """Labels such as ``Week 7`` give period numbers; other text is kept as it is."""
    named = [c for c in columns if words.fold(c.name) in words.DATE | words.COUNTER]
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
    if frame.index.name not in ("date", "period"):
        return frame
    if frame.index.has_duplicates:
        frame = _without_repeats(frame, notes)
    if not frame.index.is_monotonic_increasing:
        newest_first = frame.index.is_monotonic_decreasing
        notes.append("newest first, reversed" if newest_first else "rows out of order, sorted")
    return frame.sort_index()


def _without_repeats(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    rows = frame.groupby(level=0, sort=False)
    clashes = (rows.nunique() > 1).any(axis=1)
    if clashes.any():
        raise InputError(
            f"the {frame.index.name} {show(clashes.idxmax())} occurs more than once, "
            "with different values: delete the row that is wrong."
        )
    notes.append(f"{words.count(len(frame) - len(clashes), 'repeated row')} dropped")
    return rows.first()

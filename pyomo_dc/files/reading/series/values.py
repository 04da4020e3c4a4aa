"""From a table of cells to the numbers of its assets, a row a period and a column an asset."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.formats.source import Source
from pyomo_dc.files.reading.options import Options
from pyomo_dc.files.reading.series import assets, long
from pyomo_dc.files.reading.series.paths import find_paths
from pyomo_dc.files.reading.series.probabilities import read_probabilities
from pyomo_dc.files.reading.series.screening import screened
from pyomo_dc.files.reading.tables.cells import Column, find_decimal, is_percent, parse_numbers
from pyomo_dc.files.reading.tables.labels import find_labels, oldest_first, with_whole_dates
from pyomo_dc.files.reading.tables.layout import Table

_MISSING_CODES = (-99, -99.99, -999, -999.99, -9999, -99999)


class Numbers(NamedTuple):
    """The assets' numbers, and their kind if the header or percent signs tell it."""

    frame: pd.DataFrame
    kind: str | None
    offered: list[str]
    probabilities: pd.Series | None


def read_numbers(
    table: Table, title: str, source: Source, options: Options, notes: list[str]
) -> Numbers:
    """The table's numbers as written. An asset without a name of its own is called ``title``."""
    weights = next((c for c in table.columns if c.name == options.probabilities), None)
    labels, tickers, columns = _keys(table, weights, options, notes)
    if weights and not any(column.has_number() for column in columns):  # a file of their own
        decimal = options.decimal or find_decimal([weights], source.separator)
        return Numbers(pd.DataFrame(), None, [], read_probabilities(weights, decimal, labels))
    numeric = assets.numeric_columns(columns, has_header=bool(table.header))
    assets.note_unused(columns, numeric, notes)
    chosen, are_closes = _fields(numeric, table, tickers is not None, options, notes)
    if len(chosen) == 1 and (not table.header or words.fold(chosen[0].name) in words.GENERIC):
        chosen = [chosen[0]._replace(name=chosen[0].name if tickers else "")]
    chosen = [column._replace(name=column.name or title) for column in chosen]
    offered = list(dict.fromkeys(tickers.cells)) if tickers else [c.name for c in chosen]
    offered += [column.name for column in numeric]
    if tickers is None:
        chosen = _asked_for(chosen, numeric, title, options)
    chosen = [column for column in chosen if column.name not in options.without]

    given = [weights] if weights else []
    decimal = options.decimal or find_decimal(chosen + given + numeric, source.separator)
    if decimal == ",":
        notes.append("decimal commas")
    chances = read_probabilities(weights, decimal, labels) if weights else None
    if not chosen:
        return Numbers(pd.DataFrame(), None, offered, chances)
    values = _without_codes(np.column_stack([parse_numbers(c, decimal) for c in chosen]), notes)
    frame = pd.DataFrame(values, index=labels, columns=[column.name for column in chosen])
    if options.assets is None and not (are_closes and len(chosen) == 1):
        frame = screened(frame, notes)
        chosen = [column for column in chosen if column.name in frame.columns]
    marks = _percent_signs(chosen, frame.to_numpy(), options.kind)
    if options.kind in ("returns", "gross"):
        frame = frame.mask(marks, frame / 100)
    if tickers is None:
        frame = oldest_first(assets.without_twins(frame, notes), notes)
    else:
        frame = _by_ticker(frame, tickers, are_closes, options, notes)
    kind = "percent" if marks.any() else "prices" if are_closes else None
    return Numbers(frame, kind, offered, chances)


def _keys(
    table: Table, weights: Column | None, options: Options, notes: list[str]
) -> tuple[pd.Index | None, Column | None, list[Column]]:
    """The rows' labels, the column of tickers, and the other columns."""
    asked = [c for c in table.columns if c.name in (options.assets or ()) and c.has_number()]
    columns = with_whole_dates([c for c in table.columns if c is not weights and c not in asked])
    labels = None
    if columns:
        found = find_paths(columns, options.dayfirst, notes)
        labels, columns = found or find_labels(columns, table, options.dayfirst, notes)
    tickers = long.ticker_column(columns, labels)
    if weights and not tickers and labels is not None and labels.name == "label":
        labels = labels if labels.is_unique else None
    others = [column for column in columns + asked if column is not tickers]
    return labels, tickers, sorted(others, key=lambda column: column.position)


def _fields(
    numeric: list[Column], table: Table, is_long: bool, options: Options, notes: list[str]
) -> tuple[list[Column], bool]:
    """The columns that hold the assets' values, and whether they are closing prices."""
    if is_long and (named := [c for c in numeric if c.name in (options.assets or ())]):
        return [long.without_codes(column, notes) for column in named], False
    if returns := long.return_column(numeric, is_long, options.kind):
        if len(numeric) > 1:
            notes.append(f"taken from {words.quote(returns.name)}")
        return [long.without_codes(returns, notes)], False
    closes = assets.closing_prices(numeric, table.header, notes)
    chosen = closes or assets.without_volumes(numeric, notes)
    return [long.without_codes(c, notes) if is_long else c for c in chosen], bool(closes)


def _asked_for(
    chosen: list[Column], numeric: list[Column], title: str, options: Options
) -> list[Column]:
    """Those that ``assets`` names: by their asset, else by their header, else by their file."""
    if options.assets is None:
        return chosen
    found = [column for column in chosen if column.name in options.assets]
    rest = set(options.assets) - {column.name for column in found}
    found += [column for column in numeric if column.name in rest]
    if not found and len(chosen) == 1 and title in rest:
        return [chosen[0]._replace(name=title)]
    return found


def _by_ticker(
    frame: pd.DataFrame, tickers: Column, are_closes: bool, options: Options, notes: list[str]
) -> pd.DataFrame:
    if frame.shape[1] > 1:
        raise Doubt(
            f"the rows are by {words.quote(tickers.name)}, with several columns of numbers "
            f"({words.some(frame.columns)})",
            "keep one, or call it Close or Return",
            assets=[(name,) for name in frame.columns[:3]],
        )
    wide = long.widened(frame.iloc[:, 0], tickers, notes)
    wide = wide.drop(columns=list(options.without), errors="ignore")
    if options.assets is None:
        return wide if are_closes or wide.empty else screened(wide, notes)
    if options.assets == (frame.columns[0],):
        return wide
    return wide.loc[:, wide.columns.isin(options.assets)].dropna(how="all")


def _without_codes(values: np.ndarray, notes: list[str]) -> np.ndarray:
    coded = np.isin(values, _MISSING_CODES)
    if coded.any():
        notes.append(
            f"{words.some(f'{code:g}' for code in np.unique(values[coded]))} means missing"
        )
    return np.where(coded, np.nan, values)


def _percent_signs(columns: list[Column], values: np.ndarray, kind: str) -> np.ndarray:
    """Which cells have a percent sign. Unless told the kind, all must agree."""
    if not any(is_percent("".join(column.cells)) for column in columns):
        return np.zeros(values.shape, dtype=bool)
    marks = np.column_stack([[is_percent(cell) for cell in column.cells] for column in columns])
    if marks.any() and kind == "prices":
        row, at = np.argwhere(marks)[0]
        raise columns[at].refuse(row, "is not a price", "give prices", kind=["percent"])
    unmarked = ~marks & (np.nan_to_num(values) != 0)
    if marks.any() and unmarked.any() and kind == "auto":
        row, at = np.argwhere(unmarked)[0]
        raise columns[at].refuse(
            row, "lacks the % sign of other cells", "write all alike", kind=["returns", "percent"]
        )
    return marks

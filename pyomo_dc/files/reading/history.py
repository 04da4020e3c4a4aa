"""One file as a history of prices or of net returns."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import assets, kinds, words
from pyomo_dc.files.reading.cells import Column, find_decimal, is_percent, parse_numbers
from pyomo_dc.files.reading.labels import find_labels, oldest_first
from pyomo_dc.files.reading.options import Options
from pyomo_dc.files.reading.source import open_table
from pyomo_dc.files.reading.text import check_code_page

_MISSING_CODES = (-99, -99.99, -999, -999.99, -9999, -99999)


class History(NamedTuple):
    """A file's assets, oldest first, with NaN in the gaps, and how they were read."""

    path: Path
    frame: pd.DataFrame
    is_prices: bool
    notes: list[str]


def read_history(path: Path, options: Options) -> History:
    """Read one file."""
    notes: list[str] = []
    table, separator, assumed_code_page = open_table(path, options, notes)
    labels, columns = find_labels(table, options.dayfirst, notes)
    tickers = assets.ticker_column(columns, labels)
    columns = [column for column in columns if column is not tickers]
    numeric = assets.numeric_columns(columns, has_header=bool(table.header))
    assets.note_unused(columns, numeric, notes)
    closes = assets.closing_prices(numeric, table.header, notes)
    chosen = closes or assets.without_volumes(numeric, notes)
    if len(chosen) == 1 and (not table.header or words.fold(chosen[0].name) in words.GENERIC):
        chosen = [chosen[0]._replace(name="")]

    decimal = options.decimal or find_decimal(chosen + numeric, separator)
    if decimal == ",":
        notes.append("decimal commas")
    values = _without_codes(np.column_stack([parse_numbers(c, decimal) for c in chosen]), notes)
    marks = _percent_signs(chosen, values, options.kind)
    if options.kind in ("returns", "gross"):
        values[marks] /= 100
    frame = _arrange(values, chosen, labels, tickers, notes)
    if assumed_code_page:
        check_code_page(frame.columns)
    frame = frame.rename(columns={"": path.stem})
    if not closes:
        assets.refuse_other_contents(frame)

    kind = options.kind
    if kind == "auto" and (marks.any() or closes):
        kind = "percent" if marks.any() else "prices"
    elif kind == "auto":
        kind = kinds.find_kind(frame, table.preamble)
    notes.insert(0, kinds.DESCRIPTIONS[kind])
    if kind == "prices":
        return History(path, kinds.checked_prices(frame, notes), True, notes)
    return History(path, kinds.net_returns(frame, kind), False, notes)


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
        raise columns[at].refuse(row, "is not a price: set kind to percent")
    unmarked = ~marks & (np.nan_to_num(values) != 0)
    if marks.any() and unmarked.any() and kind == "auto":
        row, at = np.argwhere(unmarked)[0]
        raise columns[at].refuse(
            row, "lacks the % sign of other cells: set kind to returns or percent to say what it is"
        )
    return marks


def _arrange(
    values: np.ndarray,
    columns: list[Column],
    labels: pd.Index | None,
    tickers: Column | None,
    notes: list[str],
) -> pd.DataFrame:
    """The values as a frame with a row a period, oldest first, and a column an asset."""
    frame = pd.DataFrame(values, index=labels, columns=[column.name for column in columns])
    if tickers is None:
        return oldest_first(assets.without_twins(frame, notes), notes)
    if len(columns) > 1:
        raise InputError(
            f"the rows are by {words.quote(tickers.name)}, with several columns of numbers "
            f"({words.some(frame.columns)}): keep one, or call the closing prices Close."
        )
    remarks: list[str] = []
    groups = frame.iloc[:, 0].groupby(np.array(tickers.cells), sort=False)
    parts = [oldest_first(rows.to_frame(ticker), remarks) for ticker, rows in groups]
    notes += [f"assets named by {words.quote(tickers.name)}", *dict.fromkeys(remarks)]
    return pd.concat(parts, axis=1, sort=True)

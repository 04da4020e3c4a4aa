"""Which columns are assets, and what each asset is called."""

import re

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.tables.cells import Column, Row, is_missing

_CLOSES = (words.ADJUSTED, words.CLOSE, words.PRICE)  # in order of preference
# Such a column is refused by its first cell, not left out as text.
_WITH_UNKNOWN_UNIT = re.compile(r"\D{0,3}[\d, ]*\d[.,]\d+ ?\D{0,8}")
_BREAK = re.compile(r"[ ._:,-]+")


def numeric_columns(columns: list[Column], has_header: bool) -> list[Column]:
    """The columns that hold a number, each with a name."""
    numeric = [
        column
        for column in columns
        if column.has_number() or _WITH_UNKNOWN_UNIT.fullmatch(column.cells[0])
    ]
    if not numeric:
        raise InputError("no column holds prices or returns: give a column an asset.")
    if not has_header:
        return [column._replace(name=f"asset{at}") for at, column in enumerate(numeric, 1)]
    for column in numeric:
        if not column.name:
            raise column.refuse(
                [is_missing(cell) for cell in column.cells].index(False),
                "has no name above it",
                "name the column, or quote numbers that contain commas",
            )
    return numeric


def note_unused(columns: list[Column], numeric: list[Column], notes: list[str]) -> None:
    """Report the columns that hold no number."""
    used = {column.position for column in numeric}
    if unused := [c.name or f"column {c.position + 1}" for c in columns if c.position not in used]:
        notes.append(f"left out for holding no numbers: {words.some(unused)}")


def closing_prices(columns: list[Column], header: list[Row], notes: list[str]) -> list[Column]:
    """From columns of open, high, low and close, each asset's adjusted close, else its close.

    The columns come back named by their assets (empty if the file does not say). Without such
    fields the result is empty.
    """
    quotes: dict[str, dict[str, Column]] = {}
    plain = []
    for column, (asset, field) in zip(columns, _fields(columns, header), strict=True):
        if field in quotes.get(asset, {}):
            raise InputError(
                f"two columns are called {words.quote(column.name)}: name each by its asset."
            )
        if field:
            quotes.setdefault(asset, {})[field] = column
        else:
            plain.append(column)
    if len(quotes.get("", {})) > 1 and _best_close(quotes[""]):  # "Close time" is no second asset
        plain += [column for asset in quotes if asset for column in quotes[asset].values()]
        quotes = {"": quotes[""]}
    closes = {asset: _best_close(fields) for asset, fields in quotes.items()}
    chosen = [close._replace(name=asset) for asset, close in closes.items() if close]
    # A lone "Price" or "NAV" among other names is one asset of several.
    if not chosen or (plain and all(len(fields) == 1 for fields in quotes.values())):
        return []
    if closes.get("") and plain:
        notes.append(f"left out as other fields of one asset: {words.some(c.name for c in plain)}")
    elif not closes.get(""):
        unclosed = (quotes[asset].values() for asset, close in closes.items() if not close)
        chosen += plain + [column for fields in unclosed for column in fields]
    taken = dict.fromkeys(close.name for close in closes.values() if close)
    notes.append(f"taken from {words.some(map(repr, taken))}")
    return sorted(chosen, key=lambda column: column.position)


def _best_close(fields: dict[str, Column]) -> Column | None:
    return next((fields[field] for names in _CLOSES for field in fields if field in names), None)


def _fields(columns: list[Column], header: list[Row]) -> list[tuple[str, str]]:
    """The asset and the field of each column, from two header rows or from one."""
    for row in header:
        fields = [words.fold(cell) for cell in _spread(row, columns)]
        if sum(field in words.FIELDS for field in fields) <= len(fields) / 2:
            continue
        others = [other for other in header if other is not row]
        for other in sorted(others, key=lambda r: words.fold(r.at(0)) not in words.TICKER):
            assets = _spread(other, columns)
            pairs = list(zip(assets, fields, strict=True))
            by_field = len(set(fields)) == len(fields) and len(set(assets)) > 1  # a row of units
            if all(assets) and len(set(pairs)) == len(pairs) and not by_field:
                is_ticker = len(set(assets)) > 1 or words.fold(other.at(0)) in words.TICKER
                return pairs if is_ticker else [("", field) for field in fields]
    return [_split_name(column.name) for column in columns]


def _spread(row: Row, columns: list[Column]) -> list[str]:
    """The row's cells over the columns; a merged cell reaches to the next filled one."""
    cells: list[str] = []
    for column in columns:
        cells.append(row.at(column.position) or (cells[-1] if cells else ""))
    return cells


def _split_name(name: str) -> tuple[str, str]:
    """``AAPL.Close`` and ``Close_AAPL`` as asset and field; no field if the name has none."""
    whole = words.fold(re.sub(r"\(.*\)$|^\d\. ", "", name))
    if whole in words.FIELDS:
        return "", whole
    cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _BREAK.finditer(name)]
    splits = [(a, words.fold(b)) for cut in cuts for a, b in (cut, cut[::-1])]
    known = [(asset.strip("()' "), field) for asset, field in splits if field in words.FIELDS]
    return max(known, key=lambda split: len(split[1]), default=(name, ""))


def without_volumes(columns: list[Column], notes: list[str]) -> list[Column]:
    """The columns other than one of traded volume."""
    kept = [column for column in columns if words.fold(column.name) not in words.VOLUME]
    if 0 < len(kept) < len(columns):
        notes.append("volume left out")
    return kept or columns


def without_twins(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The frame with each name once. Columns that share a name must be equal."""
    twins = frame.columns[frame.columns.duplicated()].unique()
    for name in twins:
        if (frame[name].nunique(axis=1, dropna=False) > 1).any():
            raise InputError(
                f"two different columns are called {words.quote(name)}: rename or remove one."
            )
    if len(twins):
        notes.append(f"repeated columns dropped: {words.some(twins)}")
    return frame.loc[:, ~frame.columns.duplicated()]

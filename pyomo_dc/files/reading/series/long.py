"""Long tables, with a row for each date and asset."""

import re

import numpy as np
import pandas as pd

from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.tables.cells import Column, is_missing, is_number, is_whole, roughly
from pyomo_dc.files.reading.tables.labels import oldest_first, without_repeats

_LETTER_CODE = re.compile(r"\.?[A-Z]|\.[a-z]")
_NUMBER_CODES = (-44, -55, -66, -77, -88)  # CRSP's reasons for a missing return


def ticker_column(columns: list[Column], labels: pd.Index | None) -> Column | None:
    """The column that says which asset each row is about, in a long or a one-ticker table."""
    if labels is None:
        return None
    named = [column for column in columns if names_assets(column)]
    periods = pd.factorize(labels)[0].tolist()
    count, others = len(set(periods)), []
    if count <= 0.75 * len(periods):
        others = [column for column in columns if not column.has_number()]
        others += [column for column in columns if _is_identifier(column)]

    def rows_told_apart(column: Column) -> int:
        return len(set(zip(periods, column.cells, strict=True))) if all(column.cells) else 0

    best = max(named + others, key=rows_told_apart, default=None)
    if best and rows_told_apart(best) > count:
        return best
    constant = (column for column in named if len(set(column.cells)) == 1)
    return next((column for column in constant if not is_missing(column.cells[0])), None)


def names_assets(column: Column) -> bool:
    # Under "Stock" numbers are prices; under "Ticker" they are tickers, as in Tokyo.
    name = words.fold(column.name)
    return name in words.TICKER or (name in words.ASSET and not is_number(column.cells[0]))


def _is_identifier(column: Column) -> bool:
    """Whether the column holds a few whole numbers, each many times."""
    distinct = set(column.cells)
    is_field = words.fold(column.name) in words.GENERIC
    return not is_field and 3 * len(distinct) <= len(column.cells) and all(map(is_whole, distinct))


def return_column(columns: list[Column], is_one_asset: bool, kind: str) -> Column | None:
    """The column of returns among one asset's fields, if it is the one to take.

    An export's own returns count splits and dividends, which its plain prices do not.
    """
    fields = {words.fold(column.name): column for column in reversed(columns)}
    found = next((fields[name] for name in words.RETURN if name in fields), None)
    if found is None and is_one_asset:
        found = next((c for name, c in fields.items() if words.OTHER_RETURN.fullmatch(name)), None)
    if found is None or kind == "prices" or not (is_one_asset or fields.keys() <= words.FIELDS):
        return None
    close = next((c for name, c in fields.items() if name in words.CLOSE | words.PRICE), None)
    if kind == "auto" and fields.keys() & words.ADJUSTED:
        return None
    if kind == "auto" and close and (not is_one_asset or _are_logarithms(found, close)):
        return None
    return found


def _are_logarithms(returns: Column, prices: Column) -> bool:
    """Whether the returns are nearer to the logarithms of the prices' ratios than to the ratios."""
    given, levels = roughly(returns), roughly(prices).abs()
    ratios = (levels / levels.shift()).where(lambda ratio: ratio.between(0.5, 2))
    return any(
        (given / unit - np.log(ratios)).abs().median()
        < (given / unit - ratios + 1).abs().median() / 2
        for unit in (1, 100)
    )


def without_codes(column: Column, notes: list[str]) -> Column:
    """The column with empty cells where a database gives its reason for a missing value."""
    codes = {cell for cell in set(column.cells) if _LETTER_CODE.fullmatch(cell)}
    numbers = roughly(column)
    if numbers.abs().where(numbers > -44).median() < 0.2:  # in percent they could be returns
        codes |= {column.cells[row] for row in numbers.index[numbers.isin(_NUMBER_CODES)]}
    if codes:
        notes.append(f"{words.some(sorted(codes))} means missing")
    return column._replace(cells=["" if cell in codes else cell for cell in column.cells])


def widened(values: pd.Series, tickers: Column, notes: list[str]) -> pd.DataFrame:
    """A column for each ticker, oldest first."""
    remarks: list[str] = []
    groups = values.groupby(np.array(tickers.cells), sort=False)
    parts = [without_repeats(rows.to_frame(ticker), remarks) for ticker, rows in groups]
    parts = [oldest_first(part, remarks) for part in parts]
    notes += [f"assets named by {words.quote(tickers.name)}", *dict.fromkeys(remarks)]
    return pd.concat(parts, axis=1, sort=True)

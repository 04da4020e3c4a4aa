"""Cells as text: which are missing, which are numbers, and what the numbers are."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.words import quote


class Row(NamedTuple):
    """A line of a file or a row of a sheet: its number, and its cells without outer spaces."""

    line: int
    cells: list[str]

    def at(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


class Column(NamedTuple):
    """A column of a table's body, with the line of each cell."""

    position: int
    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def has_number(self) -> bool:
        return any(map(is_number, self.cells[:1])) or any(map(is_number, set(self.cells)))

    def take(self, rows: Sequence[int]) -> "Column":
        return self._replace(
            cells=[self.cells[row] for row in rows], lines=[self.lines[row] for row in rows]
        )

    def refuse(self, row: int, complaint: str, by_hand: str, **candidates: list[Any]) -> Doubt:
        name = quote(self.name) if self.name else self.position + 1
        place = f"line {self.lines[row]}, column {name}"
        return Doubt(f"{place}: {quote(self.cells[row])} {complaint}", by_hand, **candidates)


_MISSING = re.compile(
    r"|[-–—.?]+|n[/.]?[ad]\.?|<na>|nan|nat|null|none|nil|missing|k\.a\.|#.*[!?]|#n/a.*|#nv",
    re.IGNORECASE,
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺]|USD|EUR|GB[PXp]|CHF|JPY|[CH][AK]D|AUD|[SN][EO]K|PLN"
    r"|DKK|CZK|HUF|INR|CNY|SGD|NZD|ZAR|BRL|TRY|zł|Kč|kr\.?)"
)
_UNIT = re.compile(rf"^([-+(]?){_CURRENCY} ?| ?{_CURRENCY}(?=\)?$)")
_SIGNS = str.maketrans("−–’", "--'")
_PLAIN = re.compile(r"[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_NOT_PLAIN = {mark: re.compile(rf"[^-+{mark}0-9eE]") for mark in ".,"}
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+"
        rf"[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def as_text(value: object, is_shown_as_percent: bool = False) -> str:
    """A typed value as a cell. 1.234 becomes ``1234e-3``, which no decimal mark can change."""
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        return str(value).strip()
    mantissa, _, power = str(value).lower().partition("e")
    whole, _, fraction = mantissa.partition(".")
    if not whole[-1].isdigit():
        return mantissa
    fraction = fraction.rstrip("0")
    exponent = int(power or 0) - len(fraction) + 2 * is_shown_as_percent
    scale = f"e{exponent}" if exponent < 0 else "0" * exponent
    return f"{int(whole + fraction)}{scale}{'%' * is_shown_as_percent}"


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_PLAIN.fullmatch(cell) or _marks(_bare(cell)))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def is_percent(cell: str) -> bool:
    return "%" in cell or "％" in cell


@lru_cache(maxsize=1024)  # tickers and the like come back in every row
def _bare(cell: str) -> str:
    """The number without currency or percent sign, with its minus in front."""
    text = _UNIT.sub(r"\1", unicodedata.normalize("NFKC", cell).translate(_SIGNS))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    text = text.removesuffix("%").strip()
    return "-" + text[:-1] if text.endswith("-") else text


def _marks(bare: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(bare)]


def roughly(column: Column) -> pd.Series:
    """The plain numbers of a column, and NaN for all else: enough to tell its role."""
    cells = pd.Series([cell.replace(",", ".") for cell in column.cells], dtype=object)
    numbers = pd.to_numeric(cells, errors="coerce")
    numbers = numbers.astype(float) if numbers.dtype == object else numbers  # past 64 bits
    return numbers.where(np.isfinite(numbers))


def find_decimal(columns: Iterable[Column], separator: str) -> str:
    """The decimal mark, from the first number that can be read in one way only."""
    doubtful = None
    for column in columns:
        for row, cell in enumerate(column.cells):
            if "." not in cell and "," not in cell:
                continue
            marks = _marks(_bare(cell))
            if len(marks) == 1:
                return marks[0]
            # Between commas, a point is a decimal point.
            if marks and doubtful is None and ("," in cell or separator != ","):
                doubtful = column.refuse(
                    row,
                    "may have a decimal mark or a thousands mark",
                    "save the numbers without thousands marks",
                    decimal=[".", ","],
                )
    if doubtful:
        raise doubtful
    return "."


def parse_numbers(column: Column, decimal: str) -> np.ndarray:
    """The column's numbers as written (5 for ``5%``), with NaN where one is missing."""
    values = _plain_numbers(column.cells, decimal)
    if values is None:
        values = np.array([_number(column, row, decimal) for row in range(len(column.cells))])
    if np.isinf(values).any():
        raise column.refuse(int(np.isinf(values).argmax()), "is too large", "correct it")
    return values


def _plain_numbers(cells: Sequence[str], decimal: str) -> np.ndarray | None:
    """All the cells at once, if they are empty or have only digits, signs and the mark."""
    if _NOT_PLAIN[decimal].search("".join(cells)):
        return None
    try:
        return np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=float)
    except ValueError:  # such as "-"
        return None


def _number(column: Column, row: int, decimal: str) -> float:
    cell = column.cells[row]
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return np.nan
    if decimal in _marks(bare := _bare(cell)):
        return float(re.sub(rf"[^-+eE\d{decimal}]", "", bare).replace(",", "."))
    if is_number(cell):
        complaint = f"does not fit the decimal mark {decimal!r}"
        raise column.refuse(row, complaint, "correct it", decimal=[".", ","])
    raise column.refuse(
        row, "is not a finite number", "correct it or empty the cell", without=[{column.name}]
    )

"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.tables.cells import Row, is_missing, is_number
from pyomo_dc.files.reading.tables.dates import is_date
from pyomo_dc.files.reading.words import quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 120
_ANY_CODE_PAGE = ["latin-1"]  # it decodes all bytes


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed (see ``check_code_page``)."""
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if known is None and data[:200].count(0) > len(data[:200]) // 3:
        known = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text, assumed = data.decode(known or "utf-8"), False
    except UnicodeError:
        if known:
            cause = f"it is not valid {known} text"
            raise Doubt(cause, "save it again as UTF-8", encoding=_ANY_CODE_PAGE) from None
        text, assumed = data.decode("cp1252", errors="replace"), True
    if "\0" in text.rstrip("\0"):
        raise InputError("it is neither text, a workbook nor Parquet: save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), assumed


def check_code_page(names: Iterable[str]) -> None:
    """Refuse names, decoded as cp1252, that another code page would plausibly spell otherwise.

    Numbers are the same in all code pages, and so is Nestlé in the Latin ones.
    """
    for name in names:
        central = name.encode("cp1252", errors="replace").decode("cp1250", errors="replace")
        if central != name or re.search(r"[^\x00-\x7f]{3}|\b[^\W\x00-\x7f]{2}\b", name):
            raise Doubt(
                f"it is not UTF-8, and the name {quote(name)} depends on the code page",
                "save it again as UTF-8",
                encoding=_ANY_CODE_PAGE,
            )


def split_rows(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows of delimited text, and their separator."""
    if re.match(r"\s*<(!doctype|html|\?xml|table)|\s*(\{|\[\s*[{\[])", text, re.IGNORECASE):
        raise InputError("it holds a web page, XML or JSON, not a table: download it as CSV.")
    lines = (re.sub(r"\r(\r*\n)?", "\n", text) if "\r" in text else text).split("\n")
    if declared := re.fullmatch(r'"?sep=([,;\t| ])"?', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines[:_SAMPLE_LINES], decimal)
    return list(_rows(lines, separator)), separator


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that yields the most numbers and dates."""
    lines = [line[:1000].strip() for line in lines if line.strip()]
    if _is_one_column_with_commas(lines, decimal):
        return ";"

    def values(separator: str) -> int:
        rows = (csv.reader([line], delimiter=separator, skipinitialspace=True) for line in lines)
        cells = (cell.strip() for row in map(next, rows) if len(row) > 1 for cell in row)
        return sum(is_number(cell) or is_date(cell) for cell in cells)

    marked = sum(bool(re.search(r"[;\t|]", line)) for line in lines) > len(lines) / 2
    return max("\t;|," if marked else ",\t;| ", key=values)


def _is_one_column_with_commas(lines: list[str], decimal: str | None) -> bool:
    """Whether lines like ``0,05`` are one number each, not two whole ones."""
    if len(lines) < 2 or not all(is_number(line) or is_missing(line) for line in lines[1:]):
        return False
    if "," not in lines[0]:
        return any("," in line for line in lines)
    return is_number(lines[0]) and (
        decimal == "," or any(re.search(r"^-?0,|,0\d", line) for line in lines)
    )


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first and any(
                _opens_row(line, separator) for line in lines[first : reader.line_num]
            ):
                raise csv.Error("a quote is not closed")
            yield Row(first, list(map(str.strip, cells)))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first} is not valid CSV ({error}): correct it.") from error


def _opens_row(line: str, separator: str) -> bool:
    cell, _, rest = line.partition(separator)
    return bool(rest) and (is_date(cell) or is_number(cell))

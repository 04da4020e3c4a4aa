"""Finding a file's first table, whatever the format."""

from typing import NamedTuple

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.formats import parquet, text, workbook
from pyomo_dc.files.reading.tables.layout import Table, find_table


class Source(NamedTuple):
    """A file's first table, how it was found, and what the format says about the cells."""

    table: Table
    notes: list[str]
    separator: str = ""
    assumed_code_page: bool = False


def open_table(data: bytes, encoding: str | None, decimal: str | None) -> Source:
    """The first table in a file's bytes."""
    notes: list[str] = []
    if not data.strip():
        raise InputError("the file is empty: export it again.")
    if data.startswith(b"%PDF"):
        raise InputError("it is a PDF document: download the table as CSV or xlsx.")
    if workbook.is_workbook(data):
        for name, rows in workbook.sheets(data):
            if table := find_table(rows, notes):
                return Source(table, [f"sheet {name!r}", *notes])
    elif parquet.is_parquet(data):
        if table := find_table(parquet.rows(data), notes):
            return Source(table, notes)
    else:
        content, assumed = text.decode(data, encoding)
        rows, separator = text.split_rows(content, decimal)
        if assumed:
            notes.append("not UTF-8, so read as cp1252")
        if table := find_table(rows, notes):
            return Source(table, notes, separator, assumed)
    raise InputError(
        "no table with two or more rows of numbers was found: "
        "give a row a period and a column an asset."
    )

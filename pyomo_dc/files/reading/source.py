"""Opening a file and finding its first table, whatever the format."""

from pathlib import Path
from typing import NamedTuple

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import text, workbook
from pyomo_dc.files.reading.layout import Table, find_table
from pyomo_dc.files.reading.options import Options

MAX_BYTES = 200_000_000
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"%PDF": "a PDF document: download the table as CSV or xlsx",
}


class Source(NamedTuple):
    """A file's first table, and what its format says about the cells."""

    table: Table
    separator: str = ""
    assumed_code_page: bool = False


def open_table(path: Path, options: Options, notes: list[str]) -> Source:
    """The first table of a file. The content decides the format; the name plays no part."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        for name, rows in workbook.sheets(data):
            if table := find_table(rows, notes):
                notes.insert(0, f"sheet {name!r}")
                return Source(table)
    else:
        content, assumed = text.decode(data, options.encoding)
        rows, separator = text.split_rows(content, options.decimal)
        if assumed:
            notes.append("not UTF-8, so read as cp1252")
        if table := find_table(rows, notes):
            return Source(table, separator, assumed)
    raise InputError(
        "no table with two or more rows of numbers was found: "
        "give a row a period and a column an asset."
    )


def _read_bytes(path: Path) -> bytes:
    too_large = InputError(
        f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB: keep only the part that you need."
    )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}): check the path.") from error
    if len(data) > MAX_BYTES:
        raise too_large
    if not data.strip():
        raise InputError("the file is empty: export it again.")
    for start, description in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"it is {description}.")
    return data

"""What calamine does not tell of a workbook: its extent, and its percent cells.

Calamine fills the whole rectangle of a sheet, so a stray cell far out would cost gigabytes before
the size is known. And it gives no formats, but a cell shown as 1.5% must not be divided by 100.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from xml.etree import ElementTree
from zipfile import ZipFile

XLS = b"\xd0\xcf\x11\xe0"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_FILLED_CELL = re.compile(rb'[<:]c [^<>]{0,99}?\br="([A-Z]{1,3})(\d{1,10})"[^<>]{0,99}(?<!/)>')


def most_cells(data: bytes) -> int:
    """The largest rectangle from the first cell of a sheet to its last filled row and column."""
    corners: dict[str, tuple[int, int]] = {}
    with ZipFile(io.BytesIO(data)) as archive:
        for sheet, row, column in _filled_corners(archive):
            height, width = corners.get(sheet, (0, 0))
            corners[sheet] = max(height, row), max(width, column)
    return max((height * width for height, width in corners.values()), default=0)


def _filled_corners(archive: ZipFile) -> Iterator[tuple[str, int, int]]:
    for part in archive.namelist():
        if part == "content.xml":
            for sheet, rows, columns, _ in _ods_cells(archive):
                yield sheet, rows.stop, columns.stop
        elif part.startswith("xl/worksheets/"):
            last_rows = {cell[1]: cell[2] for cell in _FILLED_CELL.finditer(archive.read(part))}
            for letters, row in last_rows.items():
                yield part, int(row), sum((c - 64) * 26**n for n, c in enumerate(letters[::-1]))


def shown_as_percent(data: bytes, sheet: str) -> set[tuple[int, int]]:
    """The row and column, from 0, of the sheet's cells with a percent format."""
    if data.startswith(XLS):
        return _percent_in_xls(data, sheet)
    with ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            return {
                (row, column)
                for name, rows, columns, kind in _ods_cells(archive)
                if name == sheet and kind == "percentage"
                for row in rows
                for column in columns
            }
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    has_format = re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', styles)
    return _percent_in_xlsx(data, sheet) if has_format else set()


def _is_percent_format(code: str | None) -> bool:
    """A sign that is quoted or escaped is mere text, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", code or "")


def _percent_in_xls(data: bytes, name: str) -> set[tuple[int, int]]:
    import xlrd

    with xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
        logfile=io.StringIO(),
    ) as book:
        codes = {key: spelled.format_str for key, spelled in book.format_map.items()}
        is_percent = [_is_percent_format(codes.get(style.format_key)) for style in book.xf_list]
        sheet = book.sheet_by_name(name)
        return {
            (row, column)
            for row, cells in enumerate(sheet.get_rows())
            for column, cell in enumerate(cells)
            if cell.ctype == xlrd.XL_CELL_NUMBER and is_percent[cell.xf_index]
        }


def _percent_in_xlsx(data: bytes, name: str) -> set[tuple[int, int]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions it skips
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as book:
            sheet = book[name]
            sheet.reset_dimensions()  # the declared size is often wrong
            return {
                (cell.row - 1, cell.column - 1)
                for cells in sheet.iter_rows()
                for cell in cells
                if _is_percent_format(cell.number_format)
            }


def _ods_cells(archive: ZipFile) -> Iterator[tuple[str, range, range, str]]:
    """The sheet, rows, columns and type of each filled cell, which may be repeated."""
    sheet, rows = "", range(0)
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                sheet, rows = element.get(f"{_TABLE}name", ""), range(0)
            elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
                rows, columns = _next(rows, element, "rows"), range(0)
                for cell in element:
                    columns = _next(columns, cell, "columns")
                    if kind := cell.get(_VALUE_TYPE):
                        yield sheet, rows, columns, kind
                element.clear()


def _next(before: range, element: ElementTree.Element, what: str) -> range:
    return range(before.stop, before.stop + int(element.get(f"{_TABLE}number-{what}-repeated", 1)))

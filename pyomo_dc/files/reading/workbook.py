"""From the bytes of an xlsx, xls or ods workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.cells import Row, as_text

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000
XLS = b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"

Places = set[tuple[int, int]]


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK\3\4"):
        return data.startswith(XLS)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not _MAIN_PARTS.isdisjoint(archive.namelist())


def sheets(data: bytes) -> Iterator[tuple[str, list[Row]]]:
    """The name and rows of each visible sheet. A formula gives the value last saved with it."""
    with _reading():
        if not data.startswith(XLS):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_unpacked(sum(member.file_size for member in archive.infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    with book:
        for about in book.sheets_metadata:
            if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet:
                with _reading():
                    rows = _rows(book, about.name, data)
                yield about.name, rows


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB: "
            "keep only the part that you need."
        )


def check_cells(count: float) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the table is past the limit of {MAX_CELLS:,} cells: keep only the part that you need."
        )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except PasswordError as error:
        raise InputError("the workbook has a password: save it without one.") from error
    except BaseException as error:  # calamine's panics are no Exception
        if "limit exceeded" in str(error):
            check_cells(float("inf"))
        raise InputError(f"the workbook is damaged ({error}): save it again.") from error


def _rows(book: CalamineWorkbook, name: str, data: bytes) -> list[Row]:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    check_cells((last_row + 1) * (last_column + 1))
    percent = set() if data.startswith(XLS) else _shown_as_percent(data, name)
    return [
        Row(row + 1, [as_text(value, (row, at) in percent) for at, value in enumerate(values)])
        for row, values in enumerate(sheet.to_python(skip_empty_area=False))
    ]


def _shown_as_percent(data: bytes, name: str) -> Places:
    """Calamine gives no formats, but a cell shown as 1.5% must not be divided by 100 again."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            content = archive.read("content.xml")
            return _percent_in_ods(content, name) if b'"percentage"' in content else set()
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    has_format = re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', styles)
    return _percent_in_xlsx(data, name) if has_format else set()


def _percent_in_xlsx(data: bytes, name: str) -> Places:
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
                if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
            }


def _percent_in_ods(content: bytes, name: str) -> Places:
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    table = next(table for table in tables if table.get(f"{_TABLE}name") == name)
    places: Places = set()
    rows = range(0)
    for row in table.iter(f"{_TABLE}table-row"):
        rows = range(rows.stop, rows.stop + int(row.get(f"{_TABLE}number-rows-repeated", 1)))
        span = range(0)
        for cell in row:
            span = range(
                span.stop, span.stop + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            )
            if cell.get(_VALUE_TYPE) == "percentage":
                places.update((down, across) for down in rows for across in span)
    return places

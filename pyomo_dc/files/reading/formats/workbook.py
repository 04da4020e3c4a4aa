"""From the bytes of an xlsx, xls or ods workbook to rows of cells."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.formats import limits, markup
from pyomo_dc.files.reading.formats.markup import XLS
from pyomo_dc.files.reading.tables.cells import Row, as_text

_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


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
                limits.check_parts(sum(member.file_size for member in archive.infolist()))
                if "xl/workbook.bin" in archive.namelist():  # its percent formats cannot be seen
                    raise InputError("it is a binary workbook (xlsb): save it as xlsx.")
            limits.check_cells(markup.most_cells(data))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    with book:
        for about in book.sheets_metadata:
            if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet:
                with _reading():
                    rows = _rows(book, about.name, data)
                yield about.name, rows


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
            limits.check_cells(float("inf"))
        raise InputError(f"the workbook is damaged ({error}): save it again.") from error


def _rows(book: CalamineWorkbook, name: str, data: bytes) -> list[Row]:
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    limits.check_cells((last_row + 1) * (last_column + 1))
    percent = markup.shown_as_percent(data, name)
    return [
        Row(row + 1, [as_text(value, (row, at) in percent) for at, value in enumerate(values)])
        for row, values in enumerate(sheet.to_python(skip_empty_area=False))
        if values.count("") < len(values)
    ]

"""From the bytes of an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.cells import Row

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000
_MAX_ROWS = 1_048_576  # the format's own limit


def sheets(data: bytes) -> Iterator[tuple[str, list[Row]]]:
    """The name and rows of each visible sheet. A formula gives the value last saved with it."""
    import openpyxl

    with _reading():
        _check_archive(data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    with closing(book):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                with _reading():
                    rows = _rows(sheet)
                yield sheet.title, rows


@contextmanager
def _reading() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions it skips
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # a damaged workbook fails in zip, zlib, XML or openpyxl code
            raise InputError(f"the workbook is damaged ({error}): save it again.") from error


def _check_archive(data: bytes) -> None:
    # zipfile never unpacks more than a member's declared size, so the sum is a true limit.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB: "
            "keep only the sheet and the columns that you need."
        )
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError("it is an archive, not an xlsx workbook: unpack it, or save it as xlsx.")


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # the declared size is often wrong
    rows, size = [], 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        size += len(cells)
        if size > MAX_CELLS or line > _MAX_ROWS:
            raise InputError(
                f"the sheet is past the limit of {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows: "
                "keep only the part that you need."
            )
        rows.append(Row(line, [_text(cell) for cell in cells]))
    return rows


def _text(cell: Any) -> str:
    """The cell as text. 1.234 becomes ``1234e-3``, which no choice of decimal mark can change."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    pattern = cell.number_format or ""
    percent = (
        "%" in pattern and '"%' not in pattern and "\\%" not in pattern and '%"' not in pattern
    )
    number = Decimal(repr(value)).scaleb(2 if percent else 0)
    if not number.is_finite():
        return str(value)
    places = max(-int(number.normalize().as_tuple().exponent), 0)
    digits = int(number.scaleb(places))
    return f"{digits}{f'e-{places}' if places else ''}{'%' if percent else ''}"

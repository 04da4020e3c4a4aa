import io
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns
from pyomo_dc.files.reading.formats import limits, workbook


@pytest.fixture
def book(tmp_path):
    def book(values, number_format="General"):
        book = openpyxl.Workbook()
        book.active.append(["Notes on the data"])
        sheet = book.create_sheet("Data")
        sheet.append([None, "Title"])
        sheet.append([None, "Date", 7203])
        for day, value in enumerate(values, 1):
            sheet.append([None, date(2024, 2, day), value])
            sheet.cell(sheet.max_row, 3).number_format = number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def test_the_first_sheet_with_a_table_is_read(book):
    returns = read_returns(book([2.125, 4.25, "#N/A", "8,5"]), "prices")
    assert returns.to_dict("list") == {"7203": [1, 1]}
    assert list(returns.index.day) == [2, 4]
    assert "sheet 'Data'" in returns.attrs["reading"]


@pytest.mark.parametrize("kind", ["auto", "returns", "percent"])
def test_cells_shown_as_percent_keep_their_value(book, kind):
    returns = read_returns(book([0.0125, 0.3, 0], "0.00%"), kind)
    np.testing.assert_allclose(returns["7203"], [0.0125, 0.3, 0])


def test_a_damaged_workbook_is_refused(book, read):
    with pytest.raises(InputError, match="damaged"):
        read(book([1, 2]).read_bytes()[:-200])


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return file.getvalue()


@pytest.mark.parametrize(
    ("shown", "kind"), [("float", "auto"), ("percentage", "auto"), ("percentage", "percent")]
)
def test_an_ods_workbook_is_read(read, shown, kind):
    name = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    row = (
        '<table:table-cell office:value-type="date" office:date-value="2024-02-0{}"/>'
        f'<table:table-cell table:number-columns-repeated="2" office:value-type="{shown}" '
        'office:value="{}"/>'
    )
    rows = [
        "".join(map(name.format, ["Date", "A", "B"])),
        row.format(1, 0.01),
        row.format(2, -0.02),
    ]
    returns = read(ods(rows), kind=kind)
    assert returns.to_dict("list") == {"A": [0.01, -0.02], "B": [0.01, -0.02]}
    assert list(returns.index.day) == [1, 2]


def test_an_xls_workbook_is_read():
    returns = read_returns(Path(__file__).with_name("prices.xls"))
    np.testing.assert_allclose(returns[["A", "B"]], [[0.1, -0.2], [-0.1, 0.25]])
    assert list(returns.index.day) == [15, 16]


def test_a_small_file_that_unpacks_past_the_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    path = book([10, 11])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(1_000_000))
    assert path.stat().st_size < 10_000
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_returns(path)


def test_a_sheet_of_too_many_cells_is_refused(book, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_returns(book([10, 11, 12]))


def test_a_cell_far_out_is_refused_before_its_sheet_is_filled(read, monkeypatch):
    monkeypatch.setattr(workbook, "CalamineWorkbook", None)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["CA1000000"] = 1
    book.save(file := io.BytesIO())
    row = '<table:table-cell table:number-columns-repeated="30000000" office:value-type="float"/>'
    for content in (file.getvalue(), ods([row])):
        with pytest.raises(InputError, match="limit of 20,000,000 cells"):
            read(content)


@pytest.mark.parametrize("kind", ["auto", "returns", "percent"])
def test_xls_cells_shown_as_percent_keep_their_value(kind):
    returns = read_returns(Path(__file__).with_name("percent.xls"), kind)
    np.testing.assert_allclose(returns[["A", "B"]], [[0.0125, -0.02], [-0.005, 0.03]])

"""The same prices in many spellings and layouts give the same returns."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns
from pyomo_dc.files.reading.formats import limits

HEADER = "Date,A,B\n"
ROWS = ["2024-01-12,1000.0,50.0\n", "2024-01-15,1100.0,40.0\n", "2024-01-16,990.0,50.0\n"]
BODY = "".join(ROWS)
PLAIN = HEADER + BODY
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
RETURNS = [[0.1, -0.2], [-0.1, 0.25]]
DAYS = ["2024-01-15", "2024-01-16"]


def dated(pattern):
    return re.sub(r"2024-01-(\d\d)", lambda match: pattern.format(match[1]), PLAIN)


SAME = {
    "plain": PLAIN,
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": PLAIN.encode("utf-16-be"),
    "legacy title": ("Котировки\n" + PLAIN).encode("cp1251"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "declared separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1100", "1.100"),
    "thousands spaces": GERMAN.replace("1100", "1\u202f100"),
    "thousands commas": PLAIN.replace("1100.0", '"1,100.0"'),
    "thousands apostrophes": PLAIN.replace("1100", "1’100"),
    "currencies": PLAIN.replace("50.0", "$50.0").replace("990.0", "990.0 €"),
    "title": "Prices, daily\n\n" + PLAIN,
    "details": "Account,123\nVersion,1.5\nFrom,2024-01-12\nTo,2024-01-16\n" + PLAIN,
    "groups": ",Stocks,Bonds\n" + PLAIN,
    "units": HEADER + ",USD,EUR\n" + BODY,
    "footer": PLAIN + "\nTotal,3090.0,140.0\nCopyright 2024\n",
    "empty rows": HEADER + "\n" + ",,\n".join(ROWS),
    "comment": HEADER + "# checked 2024\n".join(ROWS),
    "page breaks": HEADER + ROWS[0] + ROWS[1] + HEADER + ROWS[2],
    "second table": PLAIN + "\nVolumes\n" + HEADER + "2024-01-12,5,6\n2024-01-15,7,8\n",
    "newest first": HEADER + "".join(ROWS[::-1]),
    "shuffled": HEADER + ROWS[1] + ROWS[0] + ROWS[2],
    "repeated row": PLAIN + ROWS[2],
    "repeated column": re.sub(r"(,[^,]*)\n", r"\1\1\n", PLAIN),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "text column": PLAIN.replace("\n", ',"two\nlines"\n'),
    "row numbers": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "no corner cell": "A,B\n" + BODY,
    "dates last": re.sub(r"(?m)^([^,]*),(.*)$", r"\2,\1", PLAIN),
    "long": "Date,Symbol,Close\n" + re.sub(r"(.*),(.*),(.*)", r"\1,A,\2\n\1,B,\3", BODY),
    "day first": dated("{}/01/2024"),
    "month first": dated("1/{}/24"),
    "points": dated("{}.01.2024"),
    "month name": dated('"Jan {}, 2024"'),
    "excel month name": dated("{}-Jan-24"),
    "french month name": dated("{} janv. 2024"),
    "compact": dated("202401{}"),
    "year, month and day": dated("2024,1,{}").replace("Date", "Year,Month,Day"),
    "local times": dated("2024-01-{} 00:00:00+09:00"),
    "serial days": PLAIN.replace("2024-01-12", "45303")
    .replace("2024-01-1", "4530")
    .replace("45306", "45307")
    .replace("45305", "45306"),
    "unix time": re.sub(r"2024-01-\d\d", lambda m: f"{pd.Timestamp(m[0]).timestamp():.0f}", PLAIN),
    "fields over tickers": "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n"
    + BODY.replace("\n", ",7.5,8.5\n"),
    "tickers over fields": ",A,,B,\nDate,Open,Close,Open,Close\n" + re.sub(r",", ",7.5,", BODY),
    "fields in names": "Date,A.Close,A.Adjusted,Open_B,Close_B\n" + re.sub(r",", ",7.5,", BODY),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_form_of_a_file_does_not_change_its_returns(read, content):
    returns = read(content)
    assert list(returns.columns) == ["A", "B"]
    assert list(returns.index) == list(pd.to_datetime(DAYS))
    np.testing.assert_allclose(returns, RETURNS)


@pytest.mark.parametrize(
    "names", ["7203,6758", "LOW,OPEN", "DAY,ID", "NA,Price", "Low Vol,High Yield"]
)
def test_assets_may_be_named_like_numbers_or_fields(read, names):
    returns = read(PLAIN.replace("A,B", names))
    assert list(returns.columns) == names.split(",")
    np.testing.assert_allclose(returns, RETURNS)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("A,B\n1000,50\n1100,40\n990,50", ["A", "B"]),
        ("1000.0,50\n1100,40\n990,50", ["asset1", "asset2"]),
        ("1000,50\n1100,40\n990,50", ["asset1", "asset2"]),
        (BODY, ["asset1", "asset2"]),
        (",0,1\n0,0.1,-0.2\n1,-0.1,0.25", ["0", "1"]),
        ("0,1\n0.1,-0.2\n-0.1,0.25", ["0", "1"]),
        ("period,1,2\n2,-0.1,0.25\n1,0.1,-0.2", ["1", "2"]),
        ("Name,A,B\nboom,0.1,-0.2\nbust,-0.1,0.25", ["A", "B"]),
        ("Account,123\nVersion,1.5\n\nA,B,Note\n0.1,-0.2,x\n-0.1,0.25,y", ["A", "B"]),
        ("Case,A,B\nboom,10,-20\nbust,-10,25", ["A", "B"]),
        ("A,B\nNaN,NaN\n0.1,-0.2\n-0.1,0.25", ["A", "B"]),
        ("Week,A,B\nW3,990,50\nW2,1100,40\nW1,1000,50", ["A", "B"]),
        ("A,B\n10%,(20%)\n−10 %,25%", ["A", "B"]),
    ],
)
def test_tables_without_dates_or_names(read, content, names):
    returns = read(content, kind="returns" if "0.25" in content else "auto")
    assert list(returns.columns) == names
    np.testing.assert_allclose(returns, RETURNS)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Open,Close,Adj Close", 2),
        ("Volume,Close/Last,Open", 1),
        ("Price,Open,Change %", 0),
        ("Open,Close,Close time", 1),
    ],
)
def test_the_adjusted_close_is_taken_else_the_close(read, header, column):
    returns = read(f"Date,{header}\n2024-01-02,10,10,10\n2024-01-03,10,11,12\n")
    assert returns.to_dict("list") == {"data": [pytest.approx(column / 10)]}


@pytest.mark.parametrize("spelling", ["2024{:02}", "2024-{:02}", "{}/2024"])
def test_a_month_stands_for_its_last_day(read, spelling):
    returns = read(f",A\n{spelling.format(1)},0.01\n{spelling.format(2)},-0.01\n")
    assert list(returns.index.day) == [31, 29]


@pytest.mark.parametrize("header", ["A\n", ""])
def test_a_lone_column_with_decimal_commas_is_not_two(read, header):
    assert read(header + "0,01\n-0,02\n0,03\n").to_numpy().tolist() == [[0.01], [-0.02], [0.03]]


def test_a_constant_price_is_not_a_ticker(read):
    returns = read("Date,Stock,Bond\n2024-01-02,100,50\n2024-01-03,100,75\n")
    assert returns.to_dict("list") == {"Stock": [0], "Bond": [0.5]}


def test_times_within_a_day_are_ordered_across_a_change_of_clocks(read):
    returns = read("Time,A\n2024-10-27T02:30+02:00,10.0\n2024-10-27T02:15+01:00,11.0\n")
    assert returns["A"].to_dict() == {pd.Timestamp("2024-10-27 01:15"): pytest.approx(0.1)}


def test_day_and_month_are_never_guessed(read):
    content = "Date,A\n01/02/2024,0.01\n01/03/2024,-0.01\n"
    with pytest.raises(InputError, match="line 2.*01/02/2024.*dayfirst"):
        read(content)
    assert read(content, dayfirst=True).index[0] == pd.Timestamp("2024-02-01")
    assert read(content, dayfirst=False).index[0] == pd.Timestamp("2024-01-02")


def test_a_doubtful_decimal_mark_is_never_guessed(read):
    content = "Date;A\n2024-01-02;500\n2024-01-03;1.250\n"
    with pytest.raises(InputError, match="line 3.*1.250.*decimal"):
        read(content)
    assert read(content, decimal=",").iat[0, 0] == 1.5
    assert read(content, kind="prices", decimal=".").iat[0, 0] == pytest.approx(1.25 / 500 - 1)


def test_a_code_page_is_needed_only_where_it_changes_a_name(read):
    assert read(PLAIN.replace("A", "Nestlé").encode("cp1252")).columns[0] == "Nestlé"
    for name, encoding in [("Česká", "cp1250"), ("Газпром", "cp1251"), ("トヨタ", "cp932")]:
        content = PLAIN.replace("A", name).encode(encoding)
        with pytest.raises(InputError, match="set encoding"):
            read(content)
        assert read(content, encoding=encoding).columns[0] == name


QUOTES = "Date,a,b,c,d\n" + "".join(
    f"2024-01-{day},{50 + day % 3},52,50,{50 + day % 2 * 2}\n" for day in range(10, 25)
)
FAULTY = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "no table"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither text"),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(99), "workbook is damaged"),
    "web page": ("<!DOCTYPE html>\n<p>1,2", "web page"),
    "word in a number": (PLAIN.replace("40.0", "ca. 40"), "line 3, column 'B'"),
    "unknown unit": (re.sub(r"0\n", "0 oz\n", PLAIN), "line 2, column 'B'"),
    "infinite": (PLAIN.replace("40.0", "1e999"), "line 3.*too large"),
    "two decimal marks": (GERMAN.replace("40,0", "40.5"), "line 3.*decimal"),
    "unquoted comma": (PLAIN.replace("1100", "1,100"), "line 3.*no name"),
    "unclosed quote": (PLAIN.replace("50.0\n", '50.0,"x\n', 1), "line 2.*quote"),
    "impossible date": (PLAIN.replace("01-15", "02-31"), "line 3.*calendar"),
    "faulty first date": (PLAIN.replace("2024-01-12", "2O24-01-12"), "line 2.*not a date"),
    "no date": (PLAIN + ",1.5,2.5\n" + "2024-01-18,1.5,2.5", "line 5.*not a date"),
    "unknown dates": (dated("{} tammikuuta"), "not a date"),
    "half converted": (PLAIN.replace("2024-01-15", "15/02/2024"), "mixed spellings"),
    "date twice": (PLAIN + "2024-01-16,1.0,2.0", "2024-01-16 occurs more than once"),
    "name twice": (PLAIN.replace("B", "A"), "called 'A'"),
    "negative price": (PLAIN.replace("A,B", "Open,Close").replace("40", "-40"), "not a price"),
    "transposed": (",2024-01-02,2024-01-03,2024-01-04\nA,1.5,1.6,1.7\nB,2,3,4", "transpose"),
    "side by side": (
        "Day,A,Paid,B,C\n2024-01-02,5,2024-01-03,6,7\n2024-01-03,5,2024-01-04,7,8",
        "different dates",
    ),
    "unknown fields": (QUOTES, "open, high and low"),
    "probabilities": ("A,prob\n0.01,0.4\n-0.01,0.6", "probabilities"),
}


@pytest.mark.parametrize(("content", "message"), FAULTY.values(), ids=FAULTY)
def test_a_faulty_file_gets_one_line_with_its_name(read, content, message):
    with pytest.raises(InputError, match=rf"\A[^\n]*data\.csv: .*{message}.*\Z"):
        read(content)


@pytest.mark.parametrize("option", ["kind", "gaps", "dayfirst", "decimal", "encoding"])
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=option):
        read(PLAIN, **{option: "nonsense"})


def test_a_bad_path_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", [], None, [1]):
        with pytest.raises(InputError, match="path"):
            read_returns(path)


def test_an_oversized_file_is_refused(save):
    path = save(PLAIN)
    with path.open("r+b") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_returns(path)


def test_the_account_is_attached_and_logged(read, caplog):
    with caplog.at_level(logging.INFO, logger="pyomo_dc"):
        returns = read(SAME["newest first"])
    assert caplog.messages == [returns.attrs["reading"]]
    assert caplog.messages[0] == (
        "data.csv: 2 returns of 2 assets, 2024-01-15 to 2024-01-16; "
        "read as prices; newest first, reversed."
    )

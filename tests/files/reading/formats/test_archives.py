import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns
from pyomo_dc.files.reading.formats import limits
from tests.files.reading.samples import NET, PRICES

TEXT = NET.to_csv().encode()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook():
    NET.to_excel(file := io.BytesIO())
    return file.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"a/": "", "a/b.CSV": data, "README.txt": "x", "__MACOSX/b": "y"}),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_packed_file_is_read(read, pack):
    for content in (TEXT, workbook()):
        np.testing.assert_allclose(read(pack(content)), NET)


def test_the_files_of_a_zip_are_joined_and_name_their_assets(read, save):
    closes = {name: PRICES[name].rename("Close").to_csv().encode() for name in PRICES}
    content = zipped({"KO.csv": closes["Stocks"], "PG.csv.gz": gzip.compress(closes["Bonds"])})
    assert list(read(content).columns) == ["KO", "PG"]
    assert list(read_returns(save(gzip.compress(closes["Bonds"]), "T.csv.gz")).columns) == ["T"]


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_the_size_limit_holds_once_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more than the limit of 0.1 MB"):
        read(pack(bytes(100_001)))


def test_the_limit_is_for_all_members_together(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(zipped(dict.fromkeys("abc", gzip.compress(bytes(40_000)))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TEXT)[:-30], "damaged"),
        (zipped({"a.csv": TEXT})[:-30], "damaged"),
        (zipped({}), "holds no table"),
        (zipped({"a.csv": TEXT, "b.csv": "x"}), "b.csv: no table"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "archives within archives"),
    ],
    ids=range(5),
)
def test_a_bad_archive_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)

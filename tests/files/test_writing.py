import stat

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.writing import check_target, whole_file, write_table

NAMES = ["=1+1", "@SUM(A1)", "-x", "Nestlé"]
FRAME = pd.DataFrame(
    [[-0.5, np.nan, 1.0, "=A1"]], columns=NAMES, index=pd.Index([-0.01], name="+limit")
)


def test_the_file_appears_only_when_whole_and_with_ordinary_permissions(tmp_path):
    target, ordinary = tmp_path / "plot.png", tmp_path / "ordinary"
    ordinary.touch()
    with whole_file(target) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".png"
        assert not target.exists()
    assert target.read_text() == "new"
    assert target.stat().st_mode == ordinary.stat().st_mode
    assert set(tmp_path.iterdir()) == {target, ordinary}


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_failure_keeps_the_old_file(tmp_path, failure, seen):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(seen), whole_file(target) as temporary:
        temporary.write_text("half")
        raise failure
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "out.csv", tmp_path / "link.csv"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_table(FRAME, link)
    assert link.is_symlink()
    assert target.stat().st_size > 0
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent/a.csv", "create the folder"),
        ("folder.csv", "is a folder"),
        ("a.txt", "end its name"),
    ],
)
def test_a_bad_target_is_refused_beforehand(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_target(tmp_path / name, [".csv"])


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "a.csv").touch()
    monkeypatch.setattr("os.access", lambda *_: False)  # modes do not stop the superuser
    with pytest.raises(InputError, match="read-only"):
        write_table(FRAME, tmp_path / "a.csv")


def test_csv_disarms_text_and_leaves_numbers(tmp_path):
    write_table(FRAME, tmp_path / "out.CSV")
    assert (tmp_path / "out.CSV").read_text("utf-8").splitlines() == [
        "'+limit,'=1+1,'@SUM(A1),'-x,Nestlé",
        "-0.01,-0.5,,1.0,'=A1",
    ]


def test_a_workbook_holds_names_as_text(tmp_path):
    write_table(FRAME, tmp_path / "out.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == ["+limit", *NAMES]
    assert {cell.data_type for cell in (*header, row[4])} == {"s"}
    assert [row[0].value, row[1].value] == [-0.01, -0.5]

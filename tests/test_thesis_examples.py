"""The chapters' scripts, on little data."""

import importlib
import os
from pathlib import Path

import numpy as np
import pytest

import pyomo_dc as dc
from tests import models
from tests.conftest import require

RETURNS = dc.datasets.currency_returns().iloc[:30, :3]


@pytest.fixture
def chapter(tmp_path, monkeypatch):
    require("matplotlib")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples" / "thesis")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, dpi: Path(path).touch())
    return lambda number: importlib.import_module(f"chapter{number}")


def written(kind):
    return " ".join(sorted(name[-7:-4] for name in os.listdir() if name.startswith(kind)))


def test_chapter_2_proves_its_frontier(chapter):
    found = chapter(2).main(RETURNS, count=2)
    best = [models.var_optimum(RETURNS, 0.05, level) for level in found["optimal"].index]
    assert list(found["optimal"]["value"]) == pytest.approx(best, rel=2e-4)
    assert (found["with local search"]["value"] >= found["ε-optimal"]["value"] - 1e-12).all()
    assert (written("figure"), written("table")) == ("2.1 2.3 2.4 2.5 2.6 2.7", "2.3 2.4")


def test_chapter_3_stays_below_the_optimum_and_within_its_limits(chapter):
    means, table = chapter(3).main(RETURNS, count=2)
    assert (means["hybrid DCA"] <= means["branch and bound"] + 1e-6).all()
    assert len(table) and (table["VaR, DCA"] >= table.index - 1e-12).all()
    assert (written("figure"), written("table")) == ("3.1 3.2", "3.1 3.2 3.3")


def test_chapter_4_finds_full_robustness_better_in_the_whole_ball(chapter):
    stress = chapter(4).main(RETURNS, count=2, by_dca=False)
    assert np.diff(stress["full"]["mean"]) < 0
    assert stress["full"]["mean"].iloc[-1] > stress["partial"]["mean"].iloc[-1]
    assert (written("figure"), written("table")) == ("4.1 4.2 4.3 4.4", "4.1")


def test_a_missing_file_is_one_line(chapter, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["chapter2.py", "nowhere.csv"])
    with pytest.raises(SystemExit):
        chapter(2).study.data("")
    assert "nowhere.csv" in capsys.readouterr().err

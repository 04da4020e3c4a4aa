import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import DCError, InputError
from pyomo_dc.portfolio import plots

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")

TABLE = pd.DataFrame(
    {
        "objective": [3.0, np.nan, 2.0],
        "bound": [3.5, -np.inf, 2.0],
        "status": ["maxTimeLimit", "infeasible", "optimal"],
        "seconds": 0.1,
        "level": 9.0,
        "w[USD]": [1.5, np.nan, 1.25],
        "w[A$_x$]": [-0.5, np.nan, -0.25],
        "w[JPY]": [0.0, np.nan, 0.0],
        "z[1]": [1.0, np.nan, 1.0],
    },
    index=pd.Index([-0.03, -0.01, -0.02], name="limit"),
)
PROOFS = {"proven optimal", "not proven"}
OUTCOME = SimpleNamespace(
    values=lambda: np.array([-4.0, -2.0, 1.0]), probabilities=np.array([0.1, 0.2, 0.7])
)


@pytest.fixture(autouse=True)
def figures_render_and_close():
    import matplotlib.pyplot as plt

    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_frontiers_share_axes_and_show_gaps_and_infeasible_levels():
    ax = plots.frontier(TABLE, label="VaR")
    assert plots.frontier(TABLE.iloc[2:], ax=ax, label="AVaR") is ax
    np.testing.assert_equal(ax.lines[0].get_xydata(), [[-0.03, 3], [-0.02, 2], [-0.01, np.nan]])
    assert legend(ax) == {"VaR", "VaR: gap to the bound", "VaR: infeasible", "AVaR"} | PROOFS
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("limit", "objective")


def test_only_proven_points_are_filled():
    dots = [line for line in plots.frontier(TABLE).lines if line.get_marker() == "o"]
    hollow = {x: dot.get_markerfacecolor() == "white" for dot in dots for x in dot.get_xdata()}
    assert hollow == {-0.03: True, -0.02: False}


@pytest.mark.parametrize(
    ("percent", "expected"), [(None, [True, False]), (True, [True, True]), (False, [False, False])]
)
def test_small_numbers_are_shown_in_percent(percent, expected):
    ax = plots.frontier(TABLE, percent=percent)
    ticks = [axis.get_ticklabels()[0].get_text() for axis in (ax.xaxis, ax.yaxis)]
    assert ["%" in tick for tick in ticks] == expected


def test_composition_stacks_held_assets_with_shorts_below_zero():
    ax = plots.composition(TABLE)
    assert legend(ax) == {"USD", r"A\$_x\$"}
    assert ax.get_ylim() == (-0.5, 1.5)
    assert legend(plots.composition(TABLE, variable="z")) == {"1"}


def test_a_single_solved_level_is_a_bar():
    ax = plots.composition(TABLE.iloc[1:])
    assert sorted(bar.get_height() for bar in ax.patches) == [-0.25, 0, 0, 1.25]


def test_thirty_bands_look_different_and_the_rest_are_merged():
    table = TABLE.iloc[[0, 2], :4].assign(**{f"w[{n}]": 1 / 40 for n in range(40)})
    ax = plots.composition(table)
    bands = ax.get_legend_handles_labels()[0]
    assert len({(tuple(band.get_facecolor()[0]), band.get_hatch()) for band in bands}) == 30
    assert "11 others" in legend(ax)
    assert ax.get_ylim() == pytest.approx((0, 1))


@pytest.mark.parametrize(("side", "avar"), [("lower", -3), ("upper", 0.625)])
def test_distribution_marks_the_measures(side, avar):
    plain = plots.distribution(pd.Series(OUTCOME.values()), 0.2, OUTCOME.probabilities, side)
    for ax in (plots.distribution(OUTCOME, 0.2, side=side), plain):
        assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([-2, avar])
        heights = [bar.get_height() for bar in ax.patches if bar.get_height()]
        assert heights == pytest.approx([0.1, 0.2, 0.7])


def test_bounds_come_from_either_kind_of_results():
    keys = ("seconds", "nodes", "lower_bound", "upper_bound", "gap")
    rows = [(0.1, 0, -np.inf, 5, np.inf), (0.2, 9, 3, 4, 0.3)]
    holder = SimpleNamespace(history=[dict(zip(keys, row, strict=True)) for row in rows])
    for results in (holder, SimpleNamespace(extra_info=holder)):
        lines = plots.bounds(results).lines
        np.testing.assert_equal([line.get_ydata() for line in lines], [[5, 4], [np.nan, 3]])


def test_worst_case_stands_beside_the_nominal():
    worst = SimpleNamespace(values=np.array([-6.0, 1.0]), probabilities=np.array([0.5, 0.5]))
    ax = plots.worst_case(OUTCOME, worst)
    assert legend(ax) == {"nominal (mean -0.1)", "worst case (mean -2.5)"}
    assert [sum(bars.datavalues) for bars in ax.containers] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.frontier(TABLE[["objective"]]), "dc.frontier"),
        (lambda: plots.composition(TABLE.iloc[[1]]), "No level"),
        (lambda: plots.composition(TABLE, variable="y"), "it has: w, z"),
        (lambda: plots.bounds(SimpleNamespace()), "no history"),
    ],
)
def test_unusable_input_is_refused(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(DCError, match=r"pyomo_dc\[plots\]"):
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        plots.frontier(TABLE)

import json
import os
import signal
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pyomo_dc as dc
from pyomo_dc import cli
from pyomo_dc.solving import course

RETURNS = dc.datasets.currency_returns()
PAIR = RETURNS[["USD", "PLN"]].iloc[:50]
COMMAND = [sys.executable, "-m", "pyomo_dc.cli"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PAIR.to_csv("pair.csv")
    return tmp_path


@pytest.fixture
def run(capsys):
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


@pytest.fixture
def answer(run):
    def parsed(line, expected_code=0):
        code, out, err = run(f"{line} --json")
        assert code == expected_code, err
        return json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} in the JSON"))

    return parsed


def gains_on_grid():
    """The sorted returns of a fine grid of portfolios of the pair, a row each."""
    share = np.linspace(0, 1, 20_001)
    return np.sort(np.column_stack([share, 1 - share]) @ PAIR.to_numpy().T)


# At alpha 0.1 the tail is five of the pair's fifty returns. More is safer.
SAFETY = {
    "var": lambda gains: gains[:, 4],
    "avar": lambda gains: gains[:, :5].mean(axis=1),
    "shortfall": lambda gains: np.minimum(gains, 0).mean(axis=1),
}


@pytest.mark.parametrize("measure", SAFETY)
def test_each_limit_gives_the_optimum_of_a_grid(answer, measure):
    gains = gains_on_grid()
    means, safety = gains.mean(axis=1), SAFETY[measure](gains)
    least = (safety.max() + safety[means.argmax()]) / 2
    level = -least if measure == "shortfall" else least
    found = answer(f"solve pair.csv --alpha 0.1 --{measure} {level:.12e} --solver dc_bnb")
    assert found["status"] == "optimal"
    assert found["objective"] == pytest.approx(means[safety >= least].max(), abs=1e-6)
    assert found["bound"] == pytest.approx(found["objective"], rel=1e-4)
    assert found[measure] == pytest.approx(level)


@pytest.mark.parametrize("objective", ["var", "avar", "ratio"])
def test_each_objective_gives_the_optimum_of_a_grid(answer, objective):
    gains = gains_on_grid()
    means = gains.mean(axis=1)
    values = means / -gains[:, 4] if objective == "ratio" else SAFETY[objective](gains)
    line = f"solve pair.csv --alpha 0.1 --objective {objective} --solver dc_bnb"
    found = answer(line)
    assert (found["status"], found["limits"], found["maximised"]) == ("optimal", {}, objective)
    assert found["objective"] == pytest.approx(values.max(), rel=2e-4)
    assert found["mean"] == pytest.approx(PAIR.mean() @ pd.Series(found["weights"]))
    least = np.quantile(means, 0.9)
    found = answer(f"{line} --min-mean {least:.12e}")
    assert found["objective"] == pytest.approx(values[means >= least].max(), rel=2e-4)


def test_a_ratio_without_a_maximum_is_refused(run):
    PAIR.assign(Cash=0.001).to_csv("cash.csv")
    code, _, err = run("solve cash.csv --objective ratio")
    assert code == 2 and "has no maximum" in err


def test_few_assets_are_the_best_of_all_choices(answer):
    names, line = ["USD", "CHF", "PLN", "SEK"], "solve --objective avar --solver dc_bnb --assets"
    pairs = [answer(f"{line} {a} {b}")["objective"] for a, b in combinations(names, 2)]
    found = answer(f"{line} {','.join(names)} --max-assets 2")
    assert list(found["weights"]) == names
    assert np.count_nonzero(list(found["weights"].values())) == 2
    assert found["objective"] == pytest.approx(max(pairs), rel=1e-4)


def test_the_default_limit_gives_way_to_the_rules(run, answer):
    safest = PAIR.apply(dc.measures.var, alpha=0.05).max()
    found = answer("solve --assets USD,PLN pair.csv --max-assets 1")
    assert 1.01 * safest <= found["limits"]["var"] <= safest
    assert "best VaR found" in run("solve pair.csv --max-assets 1")[1]


def test_a_frontier_keeps_the_rules_and_its_columns(answer):
    levels = answer("frontier pair.csv --max-assets 1 --points 2 --output f.csv")["levels"]
    assert all(sorted(level["weights"].values()) == pytest.approx([0, 1]) for level in levels)
    assert list(pd.read_csv("f.csv"))[4:] == ["seconds", "w[USD]", "w[PLN]"]
    assert answer("frontier pair.csv --min-mean 0.5", 1)["levels"][0]["weights"] is None


@pytest.mark.parametrize("flags", ["", "--objective avar --radius 0.001"])
def test_a_double_probability_is_a_repeated_row(run, answer, flags):
    times = 1 + (PAIR["USD"] < 0)
    PAIR.assign(p=times / times.sum()).to_csv("weighted.csv")
    PAIR.loc[PAIR.index.repeat(times)].to_csv("repeated.csv", index=False)
    assert "set --probabilities to 'p'" in run("solve weighted.csv")[2]
    found = answer(f"solve weighted.csv --probabilities p --solver dc_bnb {flags}")
    expected = answer(f"solve repeated.csv --solver dc_bnb {flags}")
    for key in ("objective", "mean", "var", "avar", "shortfall", "limits", "weights"):
        assert found[key] == pytest.approx(expected[key], rel=1e-3)


def test_a_split_is_a_warning(run):
    prices = 100 * (1 + PAIR).cumprod()
    prices.iloc[20:, 0] /= 4
    prices.to_csv("split.csv")
    code, _, err = run("solve split.csv")
    assert code == 0 and err.startswith("pyomo-dc: warning:") and "4 for 1" in err


def test_the_figures_are_those_of_the_weights(answer):
    found = answer("solve --var -8e-3 --avar -0.012 --max-weight 0.3 --min-weight -.05")
    weights = pd.Series(found["weights"])
    gains = np.sort(RETURNS @ weights)
    assert weights.sum() == pytest.approx(1)
    assert (weights.min(), weights.max()) == pytest.approx((-0.05, 0.3))
    assert found["objective"] == pytest.approx(gains.mean())
    assert found["var"] == pytest.approx(gains[10])
    assert found["avar"] == pytest.approx((gains[:10].sum() + 0.45 * gains[10]) / 10.45)
    assert found["var"] >= -0.008 and found["avar"] >= -0.012 - 1e-9


def test_a_bare_call_announces_its_data_and_its_limit(run, answer):
    code, out, err = run("solve")
    assert (code, err) == (0, "")
    assert "ECB" in out.splitlines()[0]
    level = out.split("using --var ")[1].split(",")[0]
    equal = np.sort(RETURNS.mean(axis=1))[10]
    assert 1.01 * equal <= float(level) <= equal
    assert answer("solve") == answer(f"solve --var {level}")


@pytest.mark.parametrize(("norm", "dual"), [("1", np.inf), ("2", 2), ("inf", 1)])
def test_a_radius_makes_the_figures_worst_cases(answer, norm, dual):
    found = answer(f"solve pair.csv --alpha 0.1 --avar -0.05 --radius 0.001 --norm {norm}")
    weights = pd.Series(found["weights"])
    gains, loss = np.sort(PAIR @ weights), 0.001 * np.linalg.norm(weights, dual)
    assert found["objective"] == pytest.approx(gains.mean() - loss)
    assert found["avar"] == pytest.approx(gains[:5].mean() - loss / 0.1)


def test_without_a_portfolio_the_status_is_1_and_nothing_is_written(answer, folder):
    found = answer("solve pair.csv --var 0.05 --solver dc_bnb --output w.csv --plot w.png", 1)
    assert found["status"] == "infeasible"
    assert [found[key] for key in ("objective", "bound", "var", "avar", "weights")] == [None] * 5
    assert os.listdir(folder) == ["pair.csv"]


def test_a_conflict_names_the_assets(answer):
    assert "w[PLN]" in answer("solve pair.csv --objective avar --min-mean 0.5", 1)["message"]


def test_mixed_up_conventions_are_pointed_out(run):
    assert "negative number" in run("solve pair.csv --var 0.02")[1]
    assert "You probably mean 0.05" in run("solve pair.csv --alpha 0.95")[2]


def test_a_time_limit_reaches_the_solver(answer, run):
    assert answer("solve --time-limit 0", 1)["status"] == "maxTimeLimit"
    assert "may be too narrow" in run("frontier --time-limit 0")[2]


def test_files_are_joined_and_the_reading_is_told(run, answer):
    for name in PAIR:
        PAIR[[name]].to_csv(f"{name}.csv")
    code, out, err = run("solve USD.csv --json PLN.csv")
    assert code == 0 and json.loads(out) == answer("solve pair.csv")
    assert err.splitlines()[0] == dc.read_returns(["USD.csv", "PLN.csv"]).attrs["reading"]


def test_flags_settle_an_ambiguous_file(run, answer, folder):
    text = "Tag;Łódź\n01/02/2024;1,100\n02/01/2024;1,000\n03/02/2024;1,320\n"
    (folder / "a.csv").write_bytes(text.encode("cp1250"))
    line = "solve a.csv --encoding cp1250 --decimal , --kind prices --gaps error"
    assert "set --dayfirst" in run(line)[2]
    assert answer(f"{line} --dayfirst true")["objective"] == pytest.approx(0.15)
    month_first = answer(f"{line} --dayfirst false")
    assert month_first["objective"] == pytest.approx((1 / 1.1 - 1 + 0.32) / 2)
    assert month_first["weights"] == {"Łódź": 1}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("optimise", "invalid choice"),
        ("solve --vra -0.01", "unknown flag --vra"),
        ("solve --var", "expected one argument"),
        ("solve --var nan", "--var"),
        ("solve --avar -inf", "not a net return"),
        ("solve --var -0,01", "not a net return"),
        ("solve --shortfall -0.01", "--shortfall"),
        ("solve --alpha 5", "between 0 and 1"),
        ("solve --radius -1", "--radius"),
        ("solve --time-limit -1", "--time-limit"),
        ("solve --solver glpk", "dc_bnb"),
        ("solve --max-weight 0.05", "1/11"),
        ("solve --min-weight 0.1", "1/11"),
        ("solve --kind prices", "name one"),
        ("solve missing.csv", "missing.csv"),
        ("solve .", "cannot be read"),
        ("solve pair.csv --encoding klingon", "klingon"),
        ("solve pair.csv --kind prices", "not a price"),
        ("solve --objective sharpe", "ratio"),
        ("solve --max-assets 0", "--max-assets"),
        ("solve --max-assets 2 --max-weight 0.4", "1/2"),
        ("solve --max-assets 2 --min-weight 0.01", "at most 2"),
        ("solve --min-mean 1%", "--min-mean"),
        ("solve --assets usd", "did you mean 'USD'"),
        ("solve pair.csv --assets USD,EUR", "'EUR'"),
        ("solve --assets ,", "empty"),
        ("solve --probabilities p", "name one"),
        ("solve pair.csv --probabilities USD", "no probability"),
        ("frontier --points 1", "--points"),
        ("frontier --output nowhere/f.csv", "create the folder"),
        ("frontier --output f.txt", ".xlsx"),
        ("frontier --output f.csv --plot f.bmp", ".png"),
        ("frontier pair.csv --output ./pair.csv", "is an input"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(run, folder, line, cause):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert len(err.splitlines()) == 1 and cause in err
    assert os.listdir(folder) == ["pair.csv"]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_safe_under_another_name(run, link):
    link("pair.csv", "other.csv")
    assert "is an input" in run("solve pair.csv --output other.csv")[2]


def test_a_plot_without_matplotlib_is_refused(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run("frontier --plot f.png")
    assert (code, out) == (2, "") and "pyomo_dc[plots]" in err


@pytest.mark.parametrize("measure", SAFETY)
def test_the_frontier_spans_the_whole_range(answer, measure):
    line = f"frontier pair.csv --alpha 0.1 --measure {measure} --points 4 --solver dc_bnb"
    levels = pd.DataFrame(answer(line)["levels"])
    gains = gains_on_grid()
    means, safety = gains.mean(axis=1), SAFETY[measure](gains)
    least = levels["limit"] * (-1 if measure == "shortfall" else 1)
    expected = np.linspace(safety[means.argmax()], safety.max(), 4)
    assert sorted(least) == pytest.approx(expected, abs=1e-6)
    assert set(levels["status"]) == {"optimal"}
    best = [means[safety >= level - 1e-6].max() for level in least]
    assert list(levels["objective"]) == pytest.approx(best, abs=2e-5)


def test_the_frontier_of_one_asset_is_one_point(answer):
    PAIR[["USD"]].to_csv("one.csv")
    assert [level["weights"] for level in answer("frontier one.csv")["levels"]] == [{"USD": 1}]


def test_outputs_are_written(run, answer, folder):
    pytest.importorskip("matplotlib")
    assert run("frontier --points 4 --output f.csv --plot f.png")[0] == 0
    table = pd.read_csv("f.csv", index_col="var")
    gains = RETURNS.to_numpy() @ table[[f"w[{name}]" for name in RETURNS]].to_numpy().T
    assert list(table["objective"]) == pytest.approx(gains.mean(axis=0))
    assert (np.sort(gains, axis=0)[10] >= table.index - 1e-9).all()
    assert table["objective"].is_monotonic_decreasing
    assert (folder / "f.png").read_bytes().startswith(b"\x89PNG")

    PAIR.rename(columns={"USD": "=1+1"}).to_csv("pair.csv")
    weights = answer("solve pair.csv --output w.xlsx --plot w.svg")["weights"]
    written = pd.read_excel("w.xlsx", index_col="asset", engine="calamine")
    assert written["weight"].to_dict() == pytest.approx(weights)
    assert "<svg" in (folder / "w.svg").read_text()


def test_ctrl_c_in_a_solve_keeps_its_point(answer, monkeypatch):
    solve = course.solve

    def interrupted_at_the_first_point(problem, request, clock, starts, log, **keywords):
        def watch(progress):
            if np.isfinite(progress.value) and not clock.interrupted:
                signal.raise_signal(signal.SIGINT)

        return solve(problem, request, clock, starts, watch, **keywords)

    monkeypatch.setattr(course, "solve", interrupted_at_the_first_point)
    found = answer("solve --var -0.006 --solver dc_bnb")
    assert found["status"] == "userInterrupt" and found["var"] >= -0.006 - 1e-9


def test_ctrl_c_elsewhere_ends_with_one_line(run, monkeypatch):
    monkeypatch.setattr(cli, "read_returns", lambda files: signal.raise_signal(signal.SIGINT))
    assert run("solve pair.csv") == (1, "", "pyomo-dc: stopped: interrupted.\n")


def test_help_is_not_an_error(run):
    code, out, _ = run("solve --help")
    assert code == 0 and "--shortfall" in out


def test_the_process_prints_only_json():
    done = subprocess.run([*COMMAND, "solve", "--var", "0.5", "--json"], capture_output=True)
    assert done.returncode == 1 and json.loads(done.stdout)["weights"] is None


def test_a_closed_pipe_is_quiet_and_the_file_is_still_written():
    reading, writing = os.pipe()
    os.close(reading)
    line = [*COMMAND, "solve", "pair.csv", "--output", "w.csv"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert pd.read_csv("w.csv")["weight"].sum() == pytest.approx(1)

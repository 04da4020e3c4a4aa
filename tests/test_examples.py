import os
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from examples import frontiers, insurer, landfill_site, pension_fund, robust_study, var_portfolio


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_var_limit_earns_more_than_the_avar_limit(capsys):
    gains = var_portfolio.returns @ var_portfolio.main()
    assert (gains["VaR limit"] < -0.008).sum() == 10
    worst = np.sort(gains["AVaR limit"])
    assert (worst[:10].sum() + 0.45 * worst[10]) / 10.45 == pytest.approx(-0.008)
    assert gains["VaR limit"].mean() > 1.1 * gains["AVaR limit"].mean()
    assert "USD" in capsys.readouterr().out


def test_pyomos_command_solves_the_example(folder):
    line = ["solve", "--solver=dc_bnb", "--save-results=found.json", "--results-format=json"]
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", *line, var_portfolio.__file__]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "Status: optimal" in done.stdout, done.stdout + done.stderr
    assert "w[USD]" in (folder / "found.json").read_text()


def test_the_pension_funds_limits_hold_and_have_their_price(folder):
    pytest.importorskip("matplotlib")
    m = pension_fund.main((5, 5), "dc_bnb", "funding.png")
    assert (folder / "funding.png").read_bytes().startswith(b"\x89PNG")
    ratios = {n: m.assets[n]() / m.liabilities[n] for n in m.nodes if n}
    assert all(sum(ratios[n] < 1.05 for n in m.nodes_of[year]) < year for year in m.years)
    below = [m.parent[n] for n, ratio in ratios.items() if ratio < 1.1]
    assert len(below) == len(set(below))  # at most one of each node's five children
    before, price = m.goal(), sum(pension_fund.price(m, limit) for limit in m.outlook.values())
    m.buffer = m.buffer.value + 1e-4
    pyo.SolverFactory("dc_bnb").solve(m, rel_gap=1e-9)
    assert price > 0 and (before - m.goal()) / 1e6 == pytest.approx(price / 100, rel=0.02)


def test_the_insurers_mix_is_proven_and_solvent():
    m, results = insurer.main(2000)
    returns = insurer.simulate(2000, seed=0)
    losses = returns @ [*(-x.value for x in m.invest.values()), insurer.LIABILITIES]
    assert results.solver.termination_condition == "optimal"
    assert (losses > 200e6).sum() == 10
    assert -losses.mean() == pytest.approx(results.problem.upper_bound, rel=2e-4)


def test_the_landfill_site_is_the_best_of_a_grid():
    villages, axis = landfill_site.draw_villages(12), np.linspace(2, 18, 321)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
    best = np.linalg.norm(grid - villages, axis=2).min(axis=1).max()
    sites = landfill_site.main(12)
    local, proven = (np.linalg.norm(villages - site, axis=1).min() for site in sites.values())
    assert best - 1e-5 <= proven <= best + 0.05
    assert 0 < local <= proven + 1e-5


def test_only_full_robustness_keeps_the_limit_in_the_whole_ball():
    table = robust_study.main((0.0, 0.002))
    full, partial, limit = table.loc["full"], table.loc["partial"], robust_study.LIMIT
    assert list(full.loc[0]) == pytest.approx(list(partial.loc[0]))
    assert (full["full shortfall"] <= limit + 1e-9).all()
    assert (partial["partial shortfall"] <= limit + 1e-9).all()
    assert partial.loc[0.002, "full shortfall"] > limit
    assert full.loc[0.002, "full mean"] > partial.loc[0.002, "full mean"]
    assert full.loc[0.002, "held"] > partial.loc[0.002, "held"] > full.loc[0, "held"]


def test_the_walk_forward_counts_breaches_out_of_sample():
    pytest.importorskip("skfolio")
    from examples import walk_forward
    from pyomo_dc.skfolio import MeanVaR

    (row,) = walk_forward.main(2020, {0.1: -0.006}).itertuples()
    returns, estimator = dc.datasets.currency_returns(2020), MeanVaR(alpha=0.1, limit=-0.006)
    held = [returns[t : t + 26] @ estimator.fit(returns[t - 208 : t]).weights_ for t in (208, 234)]
    assert row.weeks == 52
    assert row.breached == pytest.approx((np.concatenate(held) < -0.006).mean())


def test_the_chosen_radius_has_the_best_score(capsys):
    pytest.importorskip("skfolio")
    from examples import choose_radius

    search = choose_radius.main(2018, (0.0, 0.03))
    scores = search.cv_results_["mean_test_score"]
    assert np.isfinite(scores).all() and scores[0] != scores[1]
    assert f"Chosen: {(0, 0.03)[scores.argmax()]}\n" in capsys.readouterr().out


def test_the_var_frontier_lies_above_the_avar_frontier(folder):
    means = frontiers.main(points=3)
    assert os.listdir(folder) == []
    assert means["VaR limit"].is_monotonic_decreasing
    assert list(means["VaR limit"] > means["AVaR limit"].fillna(0)) == [True] * 3
    assert list(means["AVaR limit"].isna()) == [False, False, True]


def test_the_frontiers_are_drawn_when_given_a_path(folder):
    pytest.importorskip("matplotlib")
    frontiers.main("both.png", points=2)
    assert (folder / "both.png").read_bytes().startswith(b"\x89PNG")

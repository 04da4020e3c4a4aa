"""Each printed step of chapter 3 does its own work."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_dc.methods.local import textbook, truncation
from pyomo_dc.methods.run import Run, Settings
from pyomo_dc.problem import Affine, ChanceLimit
from pyomo_dc.reformulations.builder import Builder
from tests import models
from tests.methods.test_conical import portfolio

COUNT, GIVEN_UP, ASSETS = 12, 2, 4


def case(seed):
    """The best mean at the VaR of equal weights, and the margins as a table."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(COUNT, ASSETS))
    table -= np.sort(table.mean(axis=1))[GIVEN_UP]
    limit = ChanceLimit("risk", Affine.on(range(ASSETS), table), np.ones(COUNT), GIVEN_UP)
    return portfolio(rng.random(ASSETS), limit), table


def sums(table, count):
    return np.array([sum(rows) for rows in itertools.combinations(table, count)])


def least(cost, rows):
    """Over the weights and one more column, where ``rows @ weights + column >= 0``."""
    rows, budget = -np.column_stack([rows, np.ones(len(rows))]), [[1] * ASSETS + [0]]
    return linprog(cost, rows, 0 * rows[:, 0], budget, [1], [(0, 1)] * ASSETS + [(None, None)])


def printed_step(problem, table, lowest, tau):
    """(3.15), with a row for every set of scenarios."""
    rows = np.vstack([sums(table, GIVEN_UP), sums(table, GIVEN_UP + 1)])
    return least(np.append(problem.cost + tau * table[list(lowest)].sum(axis=0), tau), rows).fun


def choices(table, x):
    """(3.16): the sets whose sum is the least."""
    sets = list(itertools.combinations(range(COUNT), GIVEN_UP))
    totals = sums(table, GIVEN_UP) @ x
    return [sets[place] for place in np.flatnonzero(totals < totals.min() + 1e-8)]


def solved(problem, is_hybrid=True, starts=(), **tuning):
    run = Run(problem, Settings(tuning=tuning), starts=list(starts))
    textbook.solve(run, starts[0] if starts else np.eye(ASSETS)[problem.cost.argmin()], is_hybrid)
    return run


@pytest.fixture
def steps(monkeypatch):
    """Every solve of (3.15), as its point, its penalty and its value."""
    taken, step = [], textbook._Subproblem.step

    def watched(program, x, lowest, tau):
        value, following = step(program, x, lowest, tau)
        taken.append((x, tau, value))
        return value, following

    monkeypatch.setattr(textbook._Subproblem, "step", watched)
    return taken


@pytest.mark.parametrize("tau", [0.05, 3.0])
def test_a_step_solves_the_printed_linear_program(tau):
    problem, table = case(0)
    value, _ = textbook._Subproblem(Run(problem)).step(np.zeros(ASSETS), [np.array([3, 7])], tau)
    assert value == pytest.approx(printed_step(problem, table, [3, 7], tau))


def test_the_start_has_the_greatest_avar_unless_one_is_given(steps):
    problem, table = case(1)
    solved(problem)
    tails = sums(table, GIVEN_UP + 1)
    assert (tails @ steps[0][0]).min() == pytest.approx(-least(np.eye(ASSETS + 1)[-1], tails).fun)
    steps.clear()
    solved(problem, starts=[np.eye(ASSETS)[2]])
    assert list(steps[0][0]) == [0, 0, 1, 0]


def test_the_hybrid_step_takes_the_best_way_to_break_a_tie():
    """(3.11), by enumeration."""
    gains = []
    for problem, table in map(case, range(8)):
        run = Run(problem, Settings(tuning={"steps": 1}))
        program = textbook._Subproblem(run)
        x = textbook._greatest_avar(run, program.limits, None)
        values = [printed_step(problem, table, lowest, 5.0) for lowest in choices(table, x)]
        reached = textbook._descend(run, program, x, 5.0, textbook.MOST_SUBGRADIENTS)
        miss = max(-np.sort(table @ reached)[GIVEN_UP], 0)
        assert problem.value(reached) + 5 * miss <= min(values) + 1e-8
        gains.append(max(values) - min(values))
    assert max(gains) > 0.01


def test_the_hybrid_dca_gets_further_than_the_simplified_one():
    gains = [
        solved(problem, False).value - solved(problem, True).value
        for problem, _ in map(case, range(8))
    ]
    assert np.mean(gains) > 0.01


@pytest.mark.parametrize("seed", range(6))
def test_the_dca_ends_at_a_critical_point(seed, steps):
    problem, table = case(seed)
    run, tau = solved(problem), steps[-1][1]
    values = [printed_step(problem, table, lowest, tau) for lowest in choices(table, run.point)]
    assert min(values) == pytest.approx(run.value, abs=1e-7)


def test_the_penalty_begins_as_given_and_rises_tenfold_until_the_point_is_feasible(steps):
    run = solved(case(1)[0], penalty=2e-4)
    taus = sorted({tau for _, tau, _ in steps})
    assert len(taus) > 2 and taus == pytest.approx(2e-4 * 10.0 ** np.arange(len(taus)))
    assert run.point is not None


def test_the_option_reaches_the_method(steps):
    data = models.returns(60, 5, 0)
    m = models.var_model(data, 0.1, models.quantile(np.asarray(data).mean(axis=1), 0.1))
    models.solve(m, "hybrid_dca", method="simplified", penalty=1e9)
    assert steps[0][1] == 1e9


@pytest.mark.parametrize(("zeta", "counts"), [(0.5, [0, 5, 7, 8, 9]), (0.8, [0, 8, 9])])
def test_algorithm_a1_gives_up_the_worst_scenarios_on_its_schedule(zeta, counts, monkeypatch):
    table = np.random.default_rng(0).normal(size=(51, ASSETS))
    builder = Builder(portfolio(np.zeros(ASSETS)))
    margins = Affine.on(range(ASSETS), table) - Affine.select(builder.add_columns(1))
    limit = ChanceLimit("risk", margins, np.ones(51), 10.0, mass=0.2)
    problem = replace(builder.build(cost=-np.eye(ASSETS + 1)[-1]), chances=(limit,))
    rounds, best_tail = [], truncation._best_tail

    def watched(run, limit, given_up, level):
        rounds.append((given_up, level, best_tail(run, limit, given_up, level)))
        return rounds[-1][-1]

    monkeypatch.setattr(truncation, "_best_tail", watched)
    truncation.solve(Run(problem, Settings(tuning={"zeta": zeta})))
    assert [given_up.sum() for given_up, _, _ in rounds][: len(counts)] == counts
    assert rounds[-1][0].sum() == 10
    for number, (given_up, level, x) in enumerate(rounds):
        assert level == pytest.approx(1 - 0.8 / (0.8 + 0.2 * (1 - zeta) ** number))
        for values in (table @ point[:ASSETS] for point in (rounds[number - 1][-1], x)):
            assert values[given_up].max(initial=-math.inf) <= values[~given_up].min() + 1e-8

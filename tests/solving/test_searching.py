"""Verdicts on models whose sizes mislead, with answers that can be checked on paper."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.programs.checked import Checked
from pyomo_dc.subsolvers import Solution, Status
from tests.conftest import require

OPEN, FREE = (0, None), (None, None)


def model(goal, *bounds, rows=lambda *x: [], whole=()):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    for j in whole:
        m.x[j].domain = pyo.Integers
    m.rows = pyo.Constraint(pyo.Any, rule=dict(enumerate(rows(*m.x.values()))))
    m.goal = pyo.Objective(expr=goal(*m.x.values()))
    return m


def assert_optimum(m, best, solver="dc_bnb", **options):
    results = pyo.SolverFactory(solver).solve(m, **options)
    status = results.solver.termination_condition.name
    if best == -math.inf:
        assert status == "unbounded"
        return
    assert status == "optimal", results.solver.message
    assert pyo.value(m.goal) == pytest.approx(best, rel=1.1e-6, abs=1e-9)
    assert results.problem.lower_bound <= best + 1e-9 * abs(best) + 1e-12


CURVES = {
    "a far parabola": (lambda z: 1e-5 * z**2 - z, [FREE], -25_000),
    "a far power": (lambda z: z - 20 * z**0.9, [OPEN], -(18**10) / 9),
    "a far logarithm": (lambda z: z - 1e10 * pyo.log(z), [OPEN], 1e10 * (1 - math.log(1e10))),
    "a logarithm without end": (lambda z: -pyo.log(z), [OPEN], -math.inf),
    "a flat direction": (lambda y, z: (y - z) ** 2 - 1e-7 * y, [FREE, FREE], -math.inf),
    "a bound of 1e16": (lambda y, z: y**2 - z, [(0, 1), (0, 1e16)], -1e16),
    "a cone that is just too steep": (lambda z: pyo.sqrt(z**2 + 1) - 0.8 * z, [FREE], 0.6),
    "and one that is not": (lambda z: pyo.sqrt(z**2 + 1) - 1.001 * z, [FREE], -math.inf),
}


@pytest.mark.parametrize("subsolver", ["auto", "glpk"])
@pytest.mark.parametrize(("goal", "bounds", "best"), CURVES.values(), ids=CURVES)
def test_a_curve_is_unbounded_only_by_its_behaviour_at_infinity(goal, bounds, best, subsolver):
    if subsolver == "auto":
        require("cyipopt")
    assert_optimum(model(goal, *bounds), best, subsolver=subsolver)


def test_a_parabola_is_unbounded_without_a_straight_ray():
    assert_optimum(model(lambda y, z: -y, FREE, FREE, rows=lambda y, z: [y**2 <= z]), -math.inf)


def test_a_far_optimum_that_no_coefficient_shows_is_probed_for():
    m = model(lambda y, z, t: t - z, *[FREE] * 3, rows=lambda y, z, t: [y == z, 1e-9 * y**2 <= t])
    assert_optimum(m, -2.5e8, subsolver="highs")


@pytest.mark.parametrize("subsolver", ["highs", "glpk"])
def test_a_small_cost_on_a_wide_column(subsolver):
    m = model(lambda y, z: y - 1e-10 * z, (0, 1), (0, 1e12), rows=lambda y, z: [y + z >= 1])
    assert_optimum(m, -100, subsolver=subsolver)


@pytest.mark.parametrize("subsolver", ["highs", "glpk"])
def test_large_integers(subsolver):
    def packed(a, b, c):
        return [1.5 * a + 2.5 * b + 3.5 * c <= 5e9]

    m = model(lambda a, b, c: -a - 2 * b - 2.5 * c, *[OPEN] * 3, rows=packed, whole=range(3))
    assert_optimum(m, -4e9, subsolver=subsolver)
    m = model(
        lambda n, k: n, OPEN, OPEN, rows=lambda n, k: [3 * n + 7 * k == 1e10 + 1], whole=[0, 1]
    )
    assert_optimum(m, 4, subsolver=subsolver)
    assert 3 * m.x[0].value + 7 * m.x[1].value == 10**10 + 1


def test_whole_shares_of_a_billion_do_as_well_as_fractions(solver):
    prices, values = np.array([12.0, 25, 7.5]), []
    gains = np.random.default_rng(0).normal(0.002, 0.01, (30, 3)) * prices
    for whole in ((), range(3)):
        m = model(lambda *n: 0, *[OPEN] * 3, rows=lambda *n: [prices @ n <= 1e9], whole=whole)
        gain = dc.Outcome(gains, m.x)
        m.risk = dc.VaRConstraint(outcome=gain, alpha=0.1, lower=-3e6)
        m.goal.expr = -gain.mean()
        pyo.SolverFactory(solver).solve(m)
        values.append(pyo.value(m.goal))
    assert values[1] == pytest.approx(values[0], rel=2e-6)


@pytest.mark.parametrize("subsolver", ["highs", "glpk"])
def test_a_big_m_that_only_the_objective_bounds(subsolver):
    """Jobs on one machine, of which the shortest go first."""
    lengths, pairs = [3, 1, 4, 2, 5], list(itertools.combinations(range(5), 2))

    def apart(*x):
        for (i, j), y in zip(pairs, x[5:], strict=True):
            yield x[i] + lengths[i] <= x[j] + 1e9 * y
            yield x[j] + lengths[j] <= x[i] + 1e9 * (1 - y)

    m = model(lambda *x: sum(x[:5]), *[OPEN] * 5, *[(0, 1)] * 10, rows=apart, whole=range(5, 15))
    assert_optimum(m, 0 + 1 + 3 + 6 + 10, subsolver=subsolver)


@pytest.mark.parametrize("subsolver", ["auto", "highs"])
def test_a_big_m_of_a_billion_changes_no_answer(solver, subsolver):
    returns, values = np.random.default_rng(1).normal(0.002, 0.02, (30, 5)), []
    for big in (1, 1e9):

        def few(*x, big=big):
            return [sum(x[:5]) == 1, sum(x[5:]) <= 2, *(x[j] <= big * x[5 + j] for j in range(5))]

        m = model(lambda *x: 0, *[OPEN] * 5, *[(0, 1)] * 5, rows=few, whole=range(5, 10))
        gain = dc.Outcome(returns, [m.x[j] for j in range(5)])
        m.risk = dc.VaRConstraint(outcome=gain, alpha=0.1, lower=-0.016)
        m.goal.expr = -gain.mean()
        pyo.SolverFactory(solver).solve(m, subsolver=subsolver)
        values.append(pyo.value(m.goal))
    assert values[1] == pytest.approx(values[0], rel=2e-6)


def test_a_penalty_of_a_billion_does_not_swallow_the_objective():
    m = model(lambda y, s: 1e9 * s - abs(y - 0.4), (0, 1), (0, 1), rows=lambda y, s: [y <= 0.9 + s])
    assert_optimum(m, -0.5)


def test_what_cannot_be_certified_ends_open_with_advice(monkeypatch):
    monkeypatch.setattr(Checked, "refined", lambda self: Solution(Status.UNCLEAR))
    monkeypatch.setattr("pyomo_dc.programs.checked.dual_bound", lambda *_: -math.inf)
    m = model(lambda y, z: y + z, OPEN, OPEN, rows=lambda y, z: [y + 1e-9 * z >= 1])
    results = pyo.SolverFactory("dc_bnb").solve(m, subsolver="highs")
    assert results.solver.termination_condition.name == "maxIterations"
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, 1)
    assert "coefficients range from 1e-09 to 1: rescale" in results.solver.message


def test_an_options_file_of_ipopt_changes_nothing(tmp_path, monkeypatch, capfd):
    require("cyipopt")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("print_level 5\noutput_file log.txt\n")
    assert_optimum(model(lambda z: pyo.exp(z) - 2 * z, (0, 5)), 2 - math.log(4), subsolver="ipopt")
    assert capfd.readouterr().out == "" and len(list(tmp_path.iterdir())) == 1

import io
import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_dc as dc
from examples import pension_fund
from pyomo_dc import kernels
from pyomo_dc.methods.milp.trees.dominance import without_waste
from pyomo_dc.methods.milp.trees.strengthening import Strengthening
from pyomo_dc.methods.run import Run, Settings
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.lowering import lowered
from pyomo_dc.reformulations.siblings import families_of
from pyomo_dc.solving.bounding import bounded
from pyomo_dc.translate.model import Translator
from tests.methods.chance_cases import random_problem
from tests.methods.funds import STYLES, fund, optimum_by_hand

SHAPE = {"branching": (4, 4), "assets": 3}


def arrays(style, seed=0, **shape):
    return lowered(Translator(fund(style, seed, **shape)).translation().problem).problem


@pytest.mark.parametrize("style", ["trading", "each_node", "best_var", "switches"])
def test_agrees_with_big_m_by_hand(style):
    best, m = optimum_by_hand(style, 3, **SHAPE), fund(style, 3, **SHAPE)
    results = pyo.SolverFactory("dc_bnb").solve(m, method="milp")
    assert results.solver.termination_condition == "optimal"
    assert results.problem.upper_bound + 1e-7 >= best == pytest.approx(m.goal(), abs=3e-6)


def strengthened(style, seed, **shape):
    """The optimum, the bound without limits, a run that knows a worse point, and what is left."""
    problem, best = arrays(style, seed, **shape), -optimum_by_hand(style, seed, **shape)
    run = Run(problem, Settings(tuning={"heuristics": False}))
    needed = np.full((2, problem.width), True) if style == "best_var" else None
    run.problem = problem = bounded(problem, run.settings.subsolver, run.clock, needed)
    run.point, run.value = np.zeros(problem.width), best + 1e-4
    linear = replace(problem, integer=np.zeros_like(problem.integer))
    relaxed = ConvexProgram(linear, run.settings.subsolver, run.clock).solve().value
    return best, relaxed, run, Strengthening(run, families_of(problem)).finished()


@pytest.mark.parametrize("style", STYLES)
def test_hulls_and_ranges_keep_the_optimum_and_close_most_of_the_gap(style):
    best, relaxed, run, formulation = strengthened(style, 2, **SHAPE)
    share = 0.0 if style == "switches" else 0.8  # there the gap is in the user's own binaries
    assert relaxed + share * (best - relaxed) - 1e-7 <= run.bound <= best + 1e-8
    program = ConvexProgram(formulation.problem, run.settings.subsolver, run.clock)
    dropped = 1e-3 if style == "near_bounds" else 0.0  # bounds that bind only at the optimum
    assert best - dropped - 1e-6 <= program.solve().value <= best + 1e-6


@pytest.mark.parametrize("style", ["no_costs", "wealth_variable", "own_holdings", "paths"])
def test_siblings_are_found_however_the_outcome_is_written(style):
    families = families_of(arrays(style, branching=(5, 4, 3)))
    sizes = [len(family.weights) for family in families]
    assert (sizes.count(3), sizes.count(4)) == (20, 5)
    assert {len(family.columns) for family in families} == {3}


@pytest.mark.parametrize("kind", ["plain", "joint", "sparse", "two_limits"])
def test_a_portfolio_is_no_tree(kind):
    problem = random_problem(kind, 0)
    limits = tuple(replace(limit, mass=0.3) for limit in problem.chances)
    assert not families_of(replace(problem, chances=limits))


@pytest.mark.parametrize(("style", "rows"), [("trading", 20), ("wealth_hurts", 0)])
def test_waste_is_ruled_out_only_where_it_cannot_pay(style, rows):
    problem = arrays(style, **SHAPE)
    run, nodes = Run(problem), [family.columns for family in families_of(problem)]
    relaxed = ConvexProgram(problem, run.settings.subsolver, run.clock).solve().x
    assert len(without_waste(run, relaxed, nodes).row_lower) == len(problem.row_lower) + rows


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_finds_the_highest_plane_under_all_vertices(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 2
    rows = random.uniform(-1, 1, (8, size))
    floors = rows @ random.uniform(0.3, 0.7, size) + random.normal(0, 0.15, 8)
    if seed > 3:  # ties and a repeated row
        rows, floors = np.round(rows), np.round(2 * floors) / 2
        rows[3], floors[3] = rows[2], floors[2]
    rows[0], floors[0] = -1.0, 0.5 - size
    owners, weights = np.array([-1, 0, 1, 2, 3, 4, 5, 5]), random.uniform(0.5, 1.5, 6)
    sides, ends = (
        np.vstack([rows, np.eye(size), np.eye(size)]),
        np.r_[floors, [0] * size, [1] * size],
    )
    bases = [list(b) for b in itertools.combinations(range(len(ends)), size)]
    bases = [basis for basis in bases if abs(np.linalg.det(sides[basis])) > 1e-9]
    points = np.array([np.linalg.solve(sides[basis], ends[basis]) for basis in bases])
    fails = points @ rows.T < floors - 1e-9
    is_inside = ~fails[:, 0] & (np.abs(points - 0.5).max(axis=1) < 0.5 + 1e-9)
    breached = np.column_stack([fails[:, 1:6], fails[:, 6:].any(axis=1)])[is_inside] @ weights
    points = points[is_inside]

    kernel, slopes = (
        kernels.load("envelope").Envelope(rows, floors, owners, weights, 9.0),
        rows[0] * 0,
    )
    for at in random.dirichlet(np.full(len(points), 0.3), 4) @ points:
        intercept = kernel.plane(at, slopes)
        mixing = np.vstack([points.T, np.ones(len(points))])
        highest = optimize.linprog(breached, A_eq=mixing, b_eq=np.append(at, 1)).fun
        assert (points @ slopes + intercept <= breached + 1e-9).all()
        assert at @ slopes + intercept == pytest.approx(highest, abs=1e-3)


def test_the_local_solver_bounds_the_pension_fund_and_says_what_it_found():
    m, log = pension_fund.build_model((12, 5, 5)), io.StringIO()
    results = pyo.SolverFactory("hybrid_dca").solve(m, tee=log)
    assert "found a tree: 72 parents with 360 children" in log.getvalue()
    assert m.goal() <= results.problem.upper_bound <= 1.04 * m.goal()


def test_the_local_solver_needs_no_bounds_and_keeps_a_good_start():
    m = fund("paths", 0, branching=(8, 4), assets=2)
    m.short = pyo.Var()
    tilt = dc.Outcome(np.array([[1.0], [-1.0], [2.0], [-2.0], [0.0]]), [m.short], offset=1.0)
    m.extra = dc.ChanceConstraint(
        outcomes=tilt + dc.Outcome(np.eye(5)[:, :1], [m.wealth[0]]), probability=0.6
    )
    m.support.setub(0.3)
    pyo.SolverFactory("dc_bnb").solve(m)
    best = m.goal()
    pyo.SolverFactory("hybrid_dca").solve(m)
    assert m.goal() >= best - 1e-7

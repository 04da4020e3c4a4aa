"""One small model for each kind of fault that the random models have shown."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from tests.conftest import require
from tests.fuzz import kinds, reference, solving
from tests.fuzz.generator import generated
from tests.fuzz.solving import Way


def model(*bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    return m


def optimum(m, solver="dc_bnb", **options):
    results = pyo.SolverFactory(solver).solve(m, **options)
    assert results.solver.termination_condition.name == "optimal"
    return pyo.value(m.goal)


@pytest.mark.parametrize("probabilities", [None, [0.1, 0.2, 0.3, 0.4]])
@pytest.mark.parametrize("alpha", [0.05, 0.25, 0.3, 0.5, 0.85])
def test_an_avar_bounded_from_above_may_split_a_scenario(alpha, probabilities):
    m, returns = model((1, 2)), np.array([4.0, 1.0, 30.0, 2.0])
    m.tail = dc.AVaRExpression(
        outcome=dc.Outcome(returns[:, None], m.x, 0, probabilities), alpha=alpha
    )
    m.goal = pyo.Objective(expr=m.tail.expr)
    results = pyo.SolverFactory("dc_bnb").solve(m)
    least = dc.measures.avar(returns, alpha, probabilities)
    assert results.problem.lower_bound == pytest.approx(least, rel=1e-5)
    assert results.solver.termination_condition.name == "optimal"


def test_a_worst_shortfall_is_positive_however_safe_the_atoms_are(solver):
    m = model((1, 2))
    m.ball = dc.KantorovichBall(data=np.array([[5.0], [6.0]]), radius=0.5)
    m.short = dc.ShortfallExpression(outcome=m.ball.outcome(m.x), threshold=0)
    m.goal = pyo.Objective(expr=m.short.expr)
    assert optimum(m, solver) == pytest.approx(0.5)


def test_maxima_in_different_units_are_all_kept():
    m = model((-1, 2), (-1, 2))
    m.small = pyo.Constraint(expr=1e-6 * abs(1e-3 * m.x[0]) + 0 * m.x[1] >= 0.5e-9)
    m.large = pyo.Constraint(expr=abs(1e9 * m.x[1]) >= 1.5e9)
    m.goal = pyo.Objective(expr=dc.maximum(m.x[0], -2 * m.x[0]) + m.x[1])
    assert optimum(m) == pytest.approx(2.0)


@pytest.mark.parametrize("subsolver", ["highs", "glpk"])
def test_bounds_of_a_billion_are_enough_for_a_proof(subsolver):
    m = model((0, 1e9), (0, 1e9))
    m.goal = pyo.Objective(
        expr=dc.maximum(1 - m.x[0], 0.5 - 0.1 * m.x[0]) - abs(m.x[0] - m.x[1] - 1)
    )
    assert optimum(m, subsolver=subsolver) == pytest.approx(-1.1e9)


def test_reformulate_writes_no_big_m_of_a_billion():
    m = model((-1e9, 1e9))
    m.away = pyo.Constraint(expr=abs(m.x[0] - 0.25) >= 1)
    m.goal = pyo.Objective(expr=abs(m.x[0]))
    assert optimum(m) == pytest.approx(0.75)
    pyo.TransformationFactory("dc.reformulate").apply_to(m)
    assert optimum(m, "highs") == pytest.approx(0.75)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_nested_limit_holds_far_inside_loose_bounds(solver, sense):
    """Nothing but the bounds suggests a size, and no x has both |x| <= 1 and x >= 2."""
    m = model((-1e12, 1e12))
    m.near = pyo.Constraint(expr=dc.maximum(abs(m.x[0]), 0.5 * m.x[0]) <= 1)
    m.away = pyo.Constraint(expr=dc.minimum(dc.minimum(m.x[0], 2 * m.x[0]), 3 * m.x[0]) >= 2)
    m.goal = pyo.Objective(expr=m.x[0], sense=sense)
    assert pyo.SolverFactory(solver).solve(m).solver.termination_condition.name == "infeasible"


SEEDS = {
    "a ray beyond the budget proves nothing": (78, Way("hybrid_dca")),
    "members of a joint limit have their own units": (114, Way("dc_bnb")),
    "an auxiliary limit needs no room": (68, Way("dc_bnb")),
    "a far optimum, with maxima in different units": (321, Way("dc_bnb", "auto", "glpk")),
    "far derived bounds count": (432, Way("dc_bnb")),
    "wide bounds leave GLPK its digits": (1085, Way("dc_bnb", "auto", "glpk", "exchange")),
    "a flat optimum at 0 ends the spatial search": (1207, Way("dc_bnb", "spatial")),
    "an optimum at 0 is not rescaled without end": (4104, Way("dc_bnb")),
    "a cone's apex is not rescaled": (4741, Way("dc_bnb")),
    "room that costs little at a far optimum": (4890, Way("dc_bnb")),
    "a tiny mass far out keeps the limit": (5605, Way("dc_bnb", "milp", "glpk", "exchange")),
    "a tiny mass far out is feasible": (5864, Way("dc_bnb", "milp", "glpk", "exchange")),
    "room under wide bounds": (1586, Way("dc_bnb", "auto", "glpk")),
    "boxes and scenarios share a tree": (399, Way("dc_bnb")),
    "a box is split where that pays": (5379, Way("dc_bnb")),
    "a loose bound is not a size": (2360, Way("dc_bnb")),
    "room at a far optimum": (2411, Way("dc_bnb", "auto", "glpk")),
    "room after snapping to the bounds": (2710, Way("dc_bnb", "conical", "glpk")),
}


@pytest.mark.parametrize(("seed", "way"), SEEDS.values(), ids=SEEDS)
def test_a_seed_that_once_failed(seed, way):
    case = generated(seed)
    word = solving.checked(case, seed, way, reference.optimum(case))
    assert word in ("proven", "local, the optimum", "local, not the optimum")


def test_the_room_on_a_limit_does_not_show_at_the_origin(solver):
    m = model((0, 1e9), (0, 1e9))
    outcome = dc.Outcome(np.array([[1.0, -1.0], [-1.0, 2.0], [1.0, 1.0], [2.0, -3.0]]), m.x)
    m.risk = dc.VaRExpression(outcome=outcome, alpha=0.5)
    m.limit = pyo.Constraint(expr=m.risk.expr >= 0)
    m.goal = pyo.Objective(expr=m.x[0] + m.x[1] + dc.minimum(m.x[0], m.x[1]))
    pyo.SolverFactory(solver).solve(m)
    assert pyo.value(m.goal) == 0


@pytest.mark.parametrize(
    ("seed", "kind", "way"),
    [
        pytest.param(
            14472, "quantile", Way("dc_bnb", "milp", "ipopt"), id="an interior point at 0"
        ),
        pytest.param(181, "quantile", Way("dc_bnb", "auto", "glpk"), id="room within the gap"),
        pytest.param(241, "switched_quantile", Way("dc_bnb", "tree", "glpk"), id="a steep row"),
        pytest.param(432, "far_optima", Way("dc_bnb", "auto", "glpk"), id="a steep tangent"),
        pytest.param(20204, "quadratic", Way("dc_bnb"), id="a polish that is worse"),
        pytest.param(23043, "switched_quantile", Way("dc_bnb"), id="room at an objective of 0"),
        pytest.param(
            26013, "linear", Way("dc_bnb", "auto", "glpk"), id="bounds that close in on 0"
        ),
        pytest.param(20217, "quadratic", Way("dc_bnb", "auto", "glpk"), id="a small residual"),
        pytest.param(41005, "measures", Way("dc_bnb"), id="rounding inside a far AVaR"),
        pytest.param(92, "quadratic", Way("dc_bnb", "auto", "highs"), id="a small, far ball"),
        pytest.param(1015998, "quantile", None, id="room that leaves the origin"),
        pytest.param(1028203, "blocks", None, id="less room than a subsolver resolves"),
        pytest.param(1023126, "declared", None, id="an overflow in Ipopt"),
    ],
)
def test_an_exact_model_that_once_failed(seed, kind, way):
    if way is None or way.subsolver == "ipopt":
        require("cyipopt")
    assert kinds.result(seed, kind, way).word == "proven"


def test_a_quantile_is_not_excused_by_the_size_of_other_scenarios():
    trial = kinds.KINDS["switched_quantile"][0](random.Random(1016018))
    results = pyo.SolverFactory("dc_bnb").solve(trial.model, subsolver="glpk")
    assert trial.best == math.inf
    assert results.solver.termination_condition in ("infeasible", "noSolution")


def test_a_ray_counts_only_from_a_point_of_its_own_scenarios():
    assert not kinds.result(1049235).word.startswith("false")

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods import milp
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine
from pyomo_dc.reformulations.big_m import box_big_ms, with_binaries
from pyomo_dc.reformulations.ladders import is_all_ladders, ladders_of
from tests.methods.chance_cases import minimise, optimum, portfolio, random_problem

KINDS = ["plain", "weights", "multiples", "shuffled", "ties", "mixed", "nearly"]


def demands(kind, seed):
    """Three rows a scenario, which differ from scenario to scenario in their constants only."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    block = np.repeat(random.uniform(0.2, 1.5, (3, 1, 4)), 7, axis=1)
    offset = -random.uniform(1, 4, (3, 7))
    if kind == "ties":
        offset, block[1] = np.round(offset), block[0]
    if kind == "multiples":
        block = block * random.uniform(0.5, 2, (3, 7, 1))
    if kind == "shuffled":
        order = random.random((3, 7)).argsort(axis=0)
        block = np.take_along_axis(block, order[..., None], 0)
    if kind in ("mixed", "nearly"):
        block[2] += random.random((7, 4)) * (1.0 if kind == "mixed" else 1e-12)
    weights, budget = (random.uniform(0.5, 2, 7), 2.9) if kind == "weights" else (None, 2)
    problem = portfolio(np.ones((7, 4)), 0.0, budget, weights, upper=np.inf)
    margins = Affine.on(np.arange(4), block.reshape(-1, 4), offset.ravel())
    return replace(
        problem,
        cost=random.uniform(1, 2, 4),
        row_upper=np.array([50.0]),
        chances=(replace(problem.chances[0], margins=margins),),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_enumeration(kind, seed=0):
    problem = demands(kind, seed)
    best, (limit,) = optimum(problem), problem.chances
    assert is_all_ladders(problem) == (kind not in ("mixed", "nearly"))
    assert len(ladders_of(limit)) == (2 if kind in ("ties", "mixed", "nearly") else 3)
    mixed, _ = with_binaries(problem, [box_big_ms(limit, problem.lower, problem.upper)])
    x = minimise(mixed, mixed.cost, [(mixed.matrix, mixed.row_lower, mixed.row_upper)])
    assert mixed.value(x) == pytest.approx(best, abs=1e-6)
    run = Run(problem)
    milp.solve(run)
    assert run.is_closed and run.bound - 1e-8 <= best == pytest.approx(run.value, abs=1e-5)


def test_random_coefficients_make_no_ladder():
    assert not ladders_of(random_problem("joint", 0).chances[0])


def depots(needs, probabilities=None):
    """Nothing bounds the deliveries, in either direction."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(needs.shape[1]))
    spare = [
        dc.Outcome.from_expressions([m.x[j] - float(d) for d in needs[:, j]], probabilities)
        for j in m.x
    ]
    m.risk = dc.ChanceConstraint(outcomes=spare, probability=0.8)
    m.goal = pyo.Objective(expr=sum((1 + j) * m.x[j] for j in m.x))
    return m


@pytest.mark.parametrize("is_equal", [True, False])
def test_both_solvers_and_the_transformation_need_nothing_special(is_equal):
    random = np.random.default_rng(1)
    needs, shares = random.uniform(0, 100, (10, 3)), random.dirichlet(np.full(10, 5.0))
    shares = np.full(10, 0.1) if is_equal else shares
    kept = np.array([[number >> s & 1 for s in range(10)] for number in range(1, 1024)], bool)
    best = min(needs[k].max(axis=0) @ [1, 2, 3] for k in kept if shares @ k >= 0.8 - 1e-12)
    for solver in ("dc_bnb", "hybrid_dca"):
        m, log = depots(needs, shares), io.StringIO()
        pyo.SolverFactory(solver).solve(m, tee=log)
        assert m.goal() == pytest.approx(best)
        assert "found 3 rows with a random right-hand side" in log.getvalue()
    plain = pyo.TransformationFactory("dc.reformulate").create_using(depots(needs, shares))
    pyo.SolverFactory("highs").solve(plain)
    assert plain.goal() == pytest.approx(best)

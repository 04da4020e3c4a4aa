"""The dense kernel against HiGHS, in every build that this processor runs."""

import importlib

import highspy
import numpy as np
import pytest
from scipy import sparse

from pyomo_dc import kernels
from pyomo_dc.kernels.search import Engine, Search, Verdict

pytestmark = pytest.mark.skipif(not kernels.is_compiled(), reason="the kernels are not compiled")
KINDS = ["plain", "ties", "duplicates", "degenerate", "zero_costs", "free", "equations", "fixed"]


@pytest.fixture(params=["", "_avx2", "_avx512"])
def dense(request):
    if request.param not in ["", *kernels.load("processor").endings()]:
        pytest.skip("this processor lacks those instructions")
    return importlib.import_module(f"pyomo_dc.kernels.dense{request.param}").Dense


def random_program(kind, seed, rank):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    width, count = rng.integers(1, 40), rng.integers(1, 90)
    rows, cost = rng.normal(size=(count, width)), rng.normal(size=width)
    lower, upper = -rng.integers(0, 3, width) * 1.0, rng.integers(1, 3, width) * 1.0
    inside, room = rng.uniform(lower, upper), rng.normal(1.0, 0.7, count)
    is_equation = np.zeros(count, dtype=bool)
    if kind in ("ties", "degenerate", "zero_costs"):
        rows, cost, inside, room = (np.round(part) for part in (rows, cost, inside, room))
    match kind:
        case "duplicates":
            rows, room = rows[rng.integers(count, size=count)], np.abs(room)
            rows[:, -1], cost[-1] = rows[:, 0], cost[0]
        case "degenerate":
            room *= 0
        case "zero_costs":
            cost *= rng.random(width) < seed % 3 / 4
        case "free":
            lower[rng.random(width) < 0.5], upper[rng.random(width) < 0.5] = -np.inf, np.inf
            cost *= rng.random(width) < 0.7
        case "equations":
            is_equation[: width // 2] = True
            rows[-1], is_equation[-1] = rows[0], True
            room[is_equation] = 0
        case "fixed":
            lower[::2] = upper[::2] = inside[::2]
    factor = rng.normal(size=(int(np.ceil(rank * width)), width))
    hessian = factor.T @ factor / width if rank else None
    return cost, hessian, lower, upper, rows, room - rows @ inside, is_equation


def by_highs(cost, hessian, lower, upper, rows, offsets, is_equation):
    highs, matrix = highspy.Highs(), sparse.csr_array(rows)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    ends = -offsets, np.where(is_equation, -offsets, np.inf)
    highs.addRows(len(rows), *ends, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    if hessian is not None:
        half = sparse.csc_array(np.tril(hessian))
        highs.setOptionValue("qp_iteration_limit", 2000)
        highs.passHessian(len(cost), half.nnz, 1, half.indptr, half.indices, half.data)
    highs.run()
    return highs.getModelStatus().name, highs.getObjectiveValue()


@pytest.mark.parametrize("rank", [0, 0.3, 1.5])
@pytest.mark.parametrize("kind", KINDS)
def test_programs_agree_with_highs(dense, kind, rank):
    compared = 0
    for seed in range(12):
        program = cost, hessian, lower, upper, rows, offsets, equal = random_program(
            kind, seed, rank
        )
        engine = dense(cost, hessian, np.concatenate([lower, upper]), [], [], [])
        engine.add_rows(rows, offsets, -1, equal)
        engine.add_rows(-rows[equal], -offsets[equal], -1, True)
        bound, (status, value) = engine.optimise(), by_highs(*program)
        if status == "kInfeasible":
            assert bound == np.inf or (bound is None and kind == "free")
        elif status == "kUnbounded":
            assert bound is None or bound < -1e20
        elif status == "kOptimal":
            x = engine.point()
            if bound < -1e20 and np.abs(x).max() >= 1e5:  # left to the subsolver
                continue
            own = cost @ x + (0 if hessian is None else x @ hessian @ x / 2)
            assert (rows @ x + offsets).min() > -1e-8
            assert (x > lower - 1e-8).all() and (x < upper + 1e-8).all()
            assert own - 1e-8 * max(abs(own), 1) <= bound <= own + 1e-9
            assert own == pytest.approx(value, rel=1e-5, abs=1e-5)
        compared += status in ("kInfeasible", "kUnbounded", "kOptimal")
    assert compared >= 8


def test_a_cutoff_is_proven_only_where_it_holds(dense):
    engine = dense([1.0, 2.0], None, [0, 0, 5, 5], [], [], [])
    engine.add_rows([[1.0, 1.0], [-1.0, 0.0]], [-3.0, 1.0])
    assert engine.optimise(4.5) == 4.5
    assert engine.optimise(5.5) == pytest.approx(5.0)


GOOD = {
    "cost": [1.0, 1.0],
    "hessian": None,
    "bounds": [0, 0, 1, 1],
    "weights": [1.0],
    "limits": [0],
    "budgets": [0.0],
}


@pytest.mark.parametrize(
    "change",
    [
        {"cost": [1.0]},
        {"cost": [1.0, np.nan]},
        {"cost": [], "bounds": []},
        {"hessian": np.eye(3)},
        {"bounds": [0, 0, 1]},
        {"bounds": [2, 0, 1, 1]},
        {"weights": [-1.0]},
        {"limits": [1]},
        {"limits": [0, 0]},
        {"integers": [2]},
    ],
)
def test_bad_shapes_are_refused(dense, change):
    with pytest.raises(ValueError):
        dense(**GOOD | change)


@pytest.mark.parametrize(
    "call",
    [
        lambda engine: engine.add_rows(np.ones((1, 3)), 0.0),
        lambda engine: engine.add_rows(np.ones(2), 0.0),
        lambda engine: engine.add_rows(np.ones((2, 2)), np.ones(3)),
        lambda engine: engine.add_rows([[np.inf, 0.0]], 0.0),
        lambda engine: engine.add_rows(np.ones((1, 2)), 0.0, 1),
        lambda engine: engine.add_rows(np.ones((1, 2)), 0.0, -3),
        lambda engine: engine.walk([1], 0, 1.0, 1.0),
        lambda engine: Search(engine).begin([[1, 1]]),
        lambda engine: Search(engine).begin([[-5, 1]]),
        lambda engine: Search(engine).settle(Verdict.CLOSED),
        lambda engine: engine.drive(Search(Engine([], [], [], [0, 1])), 1.0),
    ],
)
def test_bad_calls_are_refused(dense, call):
    with pytest.raises(ValueError):
        call(dense(**GOOD))

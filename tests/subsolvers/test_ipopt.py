import numpy as np
import pytest
from scipy import sparse

from pyomo_dc.problem import Epigraph, functions
from pyomo_dc.subsolvers import Clock, MipControl
from tests.conftest import require
from tests.subsolvers.programs import knapsack, loaded, reference


def differences(function, x):
    return np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(len(x))]).T / 2e-6


@pytest.mark.parametrize(
    "function",
    [
        functions.Square(),
        functions.SquareOverLinear(),
        functions.Exponential(),
        functions.NegativeLog(),
        *map(functions.Power, [-1.5, 0.5, 1.5, 4.0]),
    ],
)
def test_derivatives_match_finite_differences(function):
    require("cyipopt")
    from pyomo_dc.subsolvers.ipopt import _Callbacks

    random, count = np.random.default_rng(0), len(set(function.pattern()[0]))
    inputs = np.array([[1, 4], [3, 0], [1, 0]])[:, :count]
    sizes = random.uniform(0.5, 2, inputs.shape), random.uniform(0.5, 2, 3)
    graph = Epigraph("f", function, inputs, np.array([5, 6, 7]), *sizes)
    calls = _Callbacks(loaded("ipopt", knapsack(False, 8)), np.arange(3), [graph, graph], Clock())
    x, weights = np.array([1.5, 0.3, 1, 0.2, 2, 1, 1, 1]), random.uniform(0, 1, 9)

    def jacobian(x):
        return sparse.coo_array((calls.jacobian(x), calls.jacobianstructure()), (9, 8)).toarray()

    entries = calls.hessian(x, weights, 1.0), calls.hessianstructure()
    lower = sparse.coo_array(entries, (8, 8)).toarray()
    assert calls.gradient(x) == pytest.approx(differences(calls.objective, x), abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(calls.constraints, x), abs=1e-5)
    hessian = differences(lambda x: weights @ jacobian(x), x)
    assert lower == pytest.approx(np.tril(hessian), abs=1e-5)


@pytest.mark.parametrize("factor", [1.0, 0.5, 2.0, np.nan])
def test_only_an_optimal_point_is_taken(factor, monkeypatch):
    require("cyipopt")
    import cyipopt

    class Spoiled(cyipopt.Problem):
        def solve(self, start):
            x, info = super().solve(start)
            return factor * x, info

    monkeypatch.setattr(cyipopt, "Problem", Spoiled)
    solver = loaded("ipopt", knapsack(False))
    assert (solver._solve_nonlinear() is not None) == (factor == 1)
    assert solver.solve(MipControl()).value == pytest.approx(reference(knapsack(False)))

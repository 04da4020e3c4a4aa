import math
from dataclasses import replace

import numpy as np
import pytest

from pyomo_dc.reformulations.big_m import box_big_ms
from pyomo_dc.reformulations.tightening import Effort, tightened_big_ms
from pyomo_dc.subsolvers import Clock, Stopped
from tests.methods.chance_cases import (
    KINDS,
    local_optima,
    minimise,
    pieces,
    portfolio,
    random_problem,
)


def deepest_deficits(problem, function, ceiling):
    """How far each row falls below 0 at any feasible point whose value is at most ``ceiling``."""
    cut = (problem.cost[None, :], -np.inf, ceiling - problem.constant)
    costs, deficits = function.csr(problem.width).toarray(), np.zeros(len(function))
    copies = len(costs)  # of the problem, side by side in one LP: each minimises one row
    names = ("lower", "upper", "integer")
    wide = replace(problem, **{name: np.tile(getattr(problem, name), copies) for name in names})
    for piece in pieces(problem):
        repeated = [
            (np.kron(np.eye(copies), rows), *(np.resize(end, copies * len(rows)) for end in ends))
            for rows, *ends in [*piece, cut]
        ]
        x = minimise(wide, costs.ravel(), repeated)
        if x is not None:
            least = (costs * x.reshape(copies, -1)).sum(axis=1) + function.offset
            deficits = np.maximum(deficits, -least)
    return deficits


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("tail", "integer")])
@pytest.mark.parametrize("has_ceiling", [False, True])
def test_no_feasible_point_falls_below_its_m(kind, has_ceiling):
    problem = random_problem(kind, seed=int(has_ceiling))
    points = local_optima(problem) if has_ceiling else []
    ceiling = problem.value(points[len(points) // 2]) + 1e-3 if points else math.inf
    big_ms = tightened_big_ms(problem, (-math.inf, ceiling))
    for limit, ms in zip(problem.chances, big_ms, strict=True):
        box = box_big_ms(limit, problem.lower, problem.upper)
        assert (ms.margins <= np.maximum(box.margins, 0)).all()
        assert (ms.margins >= deepest_deficits(problem, limit.margins, ceiling) - 1e-7).all()
        if limit.fallback is not None:
            deficits = deepest_deficits(problem, limit.fallback, ceiling)
            assert (np.maximum(ms.fallback, 0) >= deficits - 1e-7).all()


# With x = (1 - t, t), these scenarios hold for t <= 0.2, t <= 0.5 and t <= 0.8.
LADDER = np.array([[0.2, -0.8], [0.5, -0.5], [0.8, -0.2]])


def test_pairs_give_the_quantile():
    (ms,) = tightened_big_ms(portfolio(LADDER, 0.0, budget=1))
    assert ms.margins == pytest.approx([0.3, 0.0, 0.0], abs=1e-6)


def test_a_scenario_heavier_than_the_budget_always_holds():
    (ms,) = tightened_big_ms(portfolio(LADDER, 0.0, 2.0, weights=np.array([3.0, 1.0, 1.0])))
    assert ms.margins == pytest.approx([0.0, 0.0, 0.0], abs=1e-6)


def test_a_ceiling_on_the_objective_tightens():
    problem = replace(portfolio(LADDER, 0.0, budget=3), cost=np.array([0.0, 1.0]), constant=0.0)
    assert tightened_big_ms(problem)[0].margins == pytest.approx([0.8, 0.5, 0.2])
    (ms,) = tightened_big_ms(problem, (-math.inf, 0.6))
    assert ms.margins == pytest.approx([0.4, 0.1, 0.0], abs=1e-6)


def test_little_effort_gives_looser_ms_and_says_so():
    problem, effort = portfolio(LADDER, 0.0, budget=1), Effort(0.0)
    assert tightened_big_ms(problem, effort=effort)[0].margins == pytest.approx([0.8, 0.5, 0.2])
    assert effort.fell_short


def test_rows_behind_equalities_are_bounded_by_lp():
    problem = random_problem("sparse", 0)
    returns = problem.matrix.toarray()[1:, :4]
    on_simplex = -returns.min(axis=1) - problem.chances[0].margins.offset
    assert (tightened_big_ms(problem)[0].margins <= np.maximum(on_simplex, 0) + 1e-5).all()


def test_an_interrupt_stops_it():
    with pytest.raises(Stopped):
        tightened_big_ms(random_problem("plain", 0), effort=Effort(clock=Clock(interrupted=True)))

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pyomo_dc.problem import Affine, ChanceLimit, Problem
from pyomo_dc.reformulations.cost_bounds import with_cost_bounds
from tests.methods.chance_cases import optimum


def trading(is_equation=True, selling=1.0, demands=(3.0, 8.0), budget=1):
    """Columns: what is bought ahead, then each scenario's purchase, then its sale."""
    count = len(demands)
    eye = np.eye(count)
    bills = np.hstack([np.full((count, 1), 1.5), 2 * eye, -selling * eye])
    margins = Affine.on(np.arange(1 + 2 * count), -bills, 9.0)
    return Problem(
        bills.mean(axis=0),
        0.0,
        sparse.csr_array(np.hstack([np.ones((count, 1)), eye, -eye])),
        np.array(demands),
        np.array(demands) if is_equation else np.full(count, np.inf),
        np.zeros(1 + 2 * count),
        np.append(10.0, np.full(2 * count, np.inf)),
        np.zeros(1 + 2 * count, dtype=bool),
        chances=(ChanceLimit("bill", margins, np.ones(count), float(budget)),),
    )


@pytest.mark.parametrize("is_equation", [True, False])
def test_nobody_buys_more_than_the_need_or_sells_more_than_the_surplus(is_equation):
    assert with_cost_bounds(trading(is_equation)).upper == pytest.approx([10, 3, 8, 7, 2])


def test_a_round_trip_that_pays_or_is_frozen_gives_no_bound():
    assert np.isinf(with_cost_bounds(trading(selling=2.5)).upper[1:]).all()
    frozen = np.arange(5) == 3
    assert with_cost_bounds(trading(), frozen).upper == pytest.approx([10, np.inf, 8, np.inf, 2])


@pytest.mark.parametrize("seed", range(12))
def test_some_optimum_meets_the_bounds(seed):
    random = np.random.default_rng(seed)
    problem = trading(seed % 2, random.uniform(0.5, 2.4), random.uniform(0, 12, 3))
    (limit,) = problem.chances
    tilt = random.normal(size=(3, 7)) * (random.random((3, 7)) < 0.15)
    margins = limit.margins + Affine.on(np.arange(7), tilt, random.uniform(0, 8, 3))
    problem = replace(
        problem,
        cost=problem.cost + random.normal(size=7) * (random.random(7) < 0.2),
        upper=np.minimum(problem.upper, 40.0),
        lower=-random.integers(0, 2, 7) * 2.0,
        integer=np.arange(7) == seed % 6 + 1,
        chances=(replace(limit, margins=margins),),
    )
    assert optimum(with_cost_bounds(problem)) == pytest.approx(optimum(problem), abs=1e-5)

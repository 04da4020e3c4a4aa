"""What multipliers prove, on programs that can be checked on paper."""

import math
from fractions import Fraction

import numpy as np
import pytest

from pyomo_dc.subsolvers import MipControl
from pyomo_dc.subsolvers.certificates import dual_bound, misses, proves_infeasible
from pyomo_dc.subsolvers.stored import StoredProgram
from tests.fuzz import rational
from tests.subsolvers.programs import loaded, program


def stored(*parts, **more):
    return StoredProgram.of(program(*parts, **more))


def test_a_tiny_cost_on_a_wide_column_counts():
    wide = stored([1, -1e-15], [1, 1], (1, np.inf), (0, [1, 1e15]))
    assert dual_bound(wide, np.zeros(1)) == pytest.approx(-1)
    wide.upper[1] = np.inf
    assert dual_bound(wide, np.zeros(1)) == -math.inf


def test_noise_on_a_free_column_does_not():
    free = stored([0.3], [3], (1, np.inf), (-np.inf, np.inf))
    assert dual_bound(free, np.array([0.1])) == pytest.approx(0.1)
    assert dual_bound(free, np.array([0.1 + 1e-11])) == -math.inf


def test_any_multipliers_give_a_bound_below_the_exact_optimum():
    random = np.random.default_rng(0)
    for _ in range(20):
        cost, rows, sides = random.normal(size=3), random.normal(size=(4, 3)), -random.random(4)
        problem = program(cost, rows, (sides, np.inf), (-1, 1))
        table = zip([*rows, *np.eye(3), *-np.eye(3)], [*sides, *[-1] * 6], strict=True)
        best = rational.minimum(list(map(Fraction, cost)), list(table))
        x, duals = (solution := loaded("highs", problem).solve(MipControl())).x, solution.duals
        assert best - 1e-12 < dual_bound(StoredProgram.of(problem), duals, x) <= best
        assert dual_bound(StoredProgram.of(problem), duals + random.normal(size=4), x) <= best


def test_rounding_is_no_proof_of_infeasibility():
    assert not proves_infeasible(stored([0], [1], (0.1 + 0.2, np.inf), (0, 0.3)), np.ones(1))
    assert proves_infeasible(stored([0], [1], (0.3 + 1e-12, np.inf), (0, 0.3)), np.ones(1))


@pytest.mark.parametrize("name", ["highs", "glpk"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_subsolvers_give_farkas_rays(name, sign):
    sides = np.sort(sign * np.array([[3, 0], [np.inf, np.inf]]), axis=0)
    problem = program([1, 1], sign * np.array([[1, 1], [1, -2]]), sides, (0, [1.9, 9]))
    ray = loaded(name, problem).solve(MipControl()).evidence
    assert proves_infeasible(StoredProgram.of(problem), ray)


def test_a_big_m_loosens_no_row():
    switch = stored([0, 0], [1, 1e9], (-np.inf, 1e9 + 1), (0, 9), integer=[False, True])
    assert misses(switch, np.array([1.001, 1]), 1e-8) == pytest.approx([1e-3], rel=1e-3)
    assert not misses(switch, np.ones(2), 1e-8).any()

import numpy as np
import pytest
from scipy import sparse

from pyomo_dc.methods.hull import affine_hull, least_dimension
from pyomo_dc.problem import Affine, Problem


def equations(matrix, sides, fixed=()):
    width = matrix.shape[1]
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    for column, value in fixed:
        lower[column] = upper[column] = value
    integer = np.zeros(width, dtype=bool)
    rows = sparse.csr_array(matrix)
    return Problem(np.zeros(width), 0.0, rows, sides, sides, lower, upper, integer)


@pytest.mark.parametrize("seed", range(40))
def test_the_hull_is_the_set_of_solutions(seed):
    rng = np.random.default_rng(seed)
    count, width = rng.integers(0, 7), rng.integers(1, 8)
    matrix = rng.integers(-2, 3, (count, width)) * (rng.random((count, width)) < 0.6) * 1.0
    matrix = np.vstack([matrix, matrix[:1] * 3])
    x = rng.normal(size=width)
    fixed = [(column, x[column]) for column in range(width) if rng.random() < 0.2]
    problem = equations(matrix, matrix @ x, fixed)
    everything = np.vstack([matrix, np.eye(width)[[column for column, _ in fixed]]])
    dimension = width - (np.linalg.matrix_rank(everything) if len(everything) else 0)

    hull = affine_hull(problem, dimension)

    assert least_dimension(problem) <= hull.dimension == dimension
    assert affine_hull(problem, dimension - 1) is None
    assert hull.basis.T @ hull.basis == pytest.approx(np.eye(dimension), abs=1e-12)
    assert hull.point(hull.coordinates(x)) == pytest.approx(x)
    y = rng.normal(size=dimension)
    assert problem.linear_violation(hull.point(y)) < 1e-12
    function = Affine.on([0], rng.normal(size=(3, 1)), 2.0)
    slopes, offset = hull.restrict(function)
    assert slopes @ y + offset == pytest.approx(function(hull.point(y)))


def test_a_defining_row_for_each_of_many_scenarios_is_substituted():
    count = 50_000
    returns = np.random.default_rng(0).normal(size=(count, 3))
    matrix = sparse.block_array([[returns, -sparse.eye_array(count)], [np.ones((1, 3)), None]])
    problem = equations(matrix, np.append(np.zeros(count), 1.0))

    hull = affine_hull(problem, 10)

    assert hull.dimension == 2
    assert problem.linear_violation(hull.point(np.array([3.0, -2.0]))) < 1e-10


def test_a_wide_model_is_turned_down():
    assert affine_hull(equations(sparse.eye_array(10**5, 10**6), np.ones(10**5)), 20) is None

"""Small seeded problems with chance limits, and their solution by trying every given-up set."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from pyomo_dc.problem import Affine, ChanceLimit, Problem, TailLimit

KINDS = [
    "plain",
    "ties",
    "capped",
    "short",
    "cash",
    "side",
    "weights",
    "zero_weights",
    "no_budget",
    "one_asset",
    "two_limits",
    "joint",
    "fallback",
    "integer",
    "var_objective",
    "sparse",
    "box",
    "tail",
]


def portfolio(returns, level, budget, weights=None, lower=0.0, upper=1.0):
    count, width = returns.shape
    weights = np.ones(count) if weights is None else weights
    margins = Affine.on(np.arange(width), returns, -level)
    return Problem(
        cost=-returns.mean(axis=0),
        constant=0.25,
        matrix=sparse.csr_array(np.ones((1, width))),
        row_lower=np.ones(1),
        row_upper=np.ones(1),
        lower=np.full(width, lower),
        upper=np.full(width, upper),
        integer=np.zeros(width, dtype=bool),
        chances=(ChanceLimit("risk", margins, weights, float(budget)),),
    )


def with_row(problem, row, lower, upper):
    return replace(
        problem,
        matrix=sparse.csr_array(np.vstack([problem.matrix.toarray(), row])),
        row_lower=np.append(problem.row_lower, lower),
        row_upper=np.append(problem.row_upper, upper),
    )


def with_column(problem, cost, lower, upper, integer=False):
    return replace(
        problem,
        matrix=sparse.csr_array(np.pad(problem.matrix.toarray(), ((0, 0), (0, 1)))),
        cost=np.append(problem.cost, cost),
        lower=np.append(problem.lower, lower),
        upper=np.append(problem.upper, upper),
        integer=np.append(problem.integer, integer),
    )


def random_problem(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    count = 5 if kind == "two_limits" else 8
    width, budget = 1 if kind == "one_asset" else 4, 1 if kind == "two_limits" else 2
    columns = np.arange(width)

    def table(rows=count):
        return rng.normal(size=(rows, width)) * (0.6 + columns / 2) + columns / 4

    returns, weights = table(), None
    if kind == "ties":
        returns = np.round(returns)
        returns[1], returns[:, 1] = returns[0], returns[:, 0]
    if kind in ("weights", "zero_weights"):
        weights, budget = rng.uniform(0.4, 3.0, count), 2.7
        weights[0] *= kind == "weights"
    level = np.sort(returns.mean(axis=1))[2] + rng.uniform(-0.3, 0.6)
    if kind in ("no_budget", "two_limits", "joint"):
        level -= 0.8
    bounds = {"capped": (0.05, 0.45), "short": (-0.5, 1.2)}.get(kind, (0.0, 1.0))
    level = np.round(level) if kind == "ties" else level
    problem = portfolio(returns, level, budget * (kind != "no_budget"), weights, *bounds)
    limit = problem.chances[0]

    match kind:
        case "cash":
            problem = replace(problem, row_lower=np.array([rng.choice([-np.inf, 0.6])]))
        case "side":
            problem = with_row(problem, rng.normal(size=width), -0.3, 0.3)
        case "box":
            problem = replace(problem, row_lower=np.array([-np.inf]), row_upper=np.array([np.inf]))
        case "two_limits":
            other = replace(limit, margins=Affine.on(columns, table(), 0.2))
            return replace(problem, chances=(limit, other))
        case "joint":
            margins = Affine.on(columns, np.vstack([returns, table()]), -level)
            limit = replace(limit, margins=margins)
        case "fallback":
            limit = replace(limit, fallback=Affine.on(columns, table(), 0.3))
        case "integer":  # the last asset comes in lots of 0.3
            problem = with_column(problem, 0.0, 0.0, 3.0, integer=True)
            problem = with_row(problem, [0, 0, 0, 1, -0.3], 0.0, 0.0)
        case "var_objective":
            problem = with_column(replace(problem, cost=np.zeros(width)), -1.0, -np.inf, 9.0)
            limit = replace(limit, margins=limit.margins - Affine.select(width))
        case "sparse":  # each outcome has a column of its own
            for _ in range(count):
                problem = with_column(problem, 0.0, -20.0, 20.0)
            problem = with_row(problem, np.hstack([returns, -np.eye(count)]), *np.zeros((2, count)))
            limit = replace(limit, margins=Affine.select(width + np.arange(count)) - level)
        case "tail":
            floor = Affine.constant(np.sort(returns.mean(axis=1))[:2].mean() - 0.2)
            tail = TailLimit("tail", Affine.on(columns, returns), None, 2 / count, floor)
            problem = replace(problem, convex=(tail,))
    return replace(problem, chances=(limit,))


def _choices(limit):
    """For each given-up set that matters, the rows that must then hold."""
    count = len(limit.weights)
    for chosen in itertools.product([False, True], repeat=count):
        chosen = np.array(chosen)
        left = limit.budget - limit.weights @ chosen
        if left >= 0 and (limit.fallback is not None or (limit.weights[~chosen] > left).all()):
            rows = [limit.margins.take(np.tile(~chosen, limit.members))]
            yield rows if limit.fallback is None else [*rows, limit.fallback.take(chosen)]


def pieces(problem):
    """The feasible set as a union of polyhedra, each a list of SciPy constraints."""
    width = problem.width
    fixed = [(problem.matrix.toarray(), problem.row_lower, problem.row_upper)]
    for tail in problem.convex:  # the mean of the worst two is the least mean of any two
        pairs = np.array(list(itertools.combinations(range(len(tail.outcome)), 2)))
        fixed.append((tail.outcome.block[pairs].mean(axis=1), tail.level.offset[0], np.inf))
    for choice in itertools.product(*(list(_choices(limit)) for limit in problem.chances)):
        parts = [part for rows in choice for part in rows if len(part)]
        yield fixed + [(part.csr(width).toarray(), -part.offset, np.inf) for part in parts]


def minimise(problem, cost, piece):
    found = optimize.milp(
        cost,
        constraints=[optimize.LinearConstraint(*rows) for rows in piece],
        bounds=optimize.Bounds(problem.lower, problem.upper),
        integrality=problem.integer,
        options={"mip_rel_gap": 0.0, "presolve": False},
    )
    assert found.status in (0, 2)
    return found.x


def local_optima(problem):
    """The best point of every piece that has one, the best first."""
    points = [minimise(problem, problem.cost, piece) for piece in pieces(problem)]
    return sorted((x for x in points if x is not None), key=problem.value)


def optimum(problem):
    points = local_optima(problem)
    return problem.value(points[0]) if points else math.inf

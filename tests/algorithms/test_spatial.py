import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_dc.algorithms.bnb import spatial
from pyomo_dc.algorithms.run import Run, Settings
from pyomo_dc.problem import Affine, ChanceLimit, Problem, TailLimit
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import Clock, factory


def portfolio(cost, lower=0.0, upper=1.0):
    count = len(cost)
    ends = np.full(count, lower), np.full(count, upper)
    budget = sparse.csr_array(np.ones((1, count)))
    return Problem(cost, 0.0, budget, np.ones(1), np.ones(1), *ends, np.zeros(count, dtype=bool))


def small_problem(seed):
    """A few assets and scenarios, with a random choice of everything that can go wrong."""
    rng = np.random.default_rng(seed)
    assets, has_ties = rng.integers(1, 6), rng.random() < 0.5

    def draw(*shape):
        values = rng.integers(-2, 3, shape) / 1.0 if has_ties else rng.normal(size=shape)
        if rng.random() < 0.15:
            values[..., -1] = values[..., 0]
        return values

    ends = [(0.0, 1.0), (0.0, math.inf), (-0.5, 1.5), (0.0, max(0.5, 1 / assets))][rng.integers(4)]
    builder = Builder(portfolio(draw(assets), *ends))
    shares, cost = np.arange(assets), list(builder.problem.cost)
    for _ in range(rng.integers(3) * (rng.random() < 0.4)):
        upper = -0.5 if rng.random() < 0.2 else math.inf
        builder.add_rows(Affine.on(shares, draw(1, assets)), -0.5, upper)
    if rng.random() < 0.2:  # a column on which no outcome depends
        other = builder.add_columns(1, 0.0)
        builder.add_rows(Affine.select(other) - Affine.on(shares, draw(1, assets)))
        cost.append(1.0)
    shift = Affine.constant(0.0)
    if rng.random() < 0.4:  # a VaR in the objective or in a row, or a capital
        sign = rng.choice([-1.0, 1.0])
        ends = [(-math.inf, math.inf), (-0.5, math.inf), (-math.inf, 0.5)][rng.integers(3)]
        shift = Affine.select(builder.add_columns(1, *ends)) * sign
        cost = [*(np.array(cost) * rng.choice([0.0, 0.3])), sign * rng.choice([1, 1, 1, 0])]
    count = 1 + (rng.random() < 0.25)
    for number in range(count):
        scenarios = rng.integers(1, 10 if count == 1 else 6)
        table = draw(assets, scenarios).T
        if rng.random() < 0.15:
            table[:, -1] = table[:, 0]
        margins = Affine.on(shares, table, rng.choice([-0.5, 0.0, 0.0, 0.5, 1.0]))
        if number == 0 or rng.random() < 0.5:
            margins += shift
        weights = [
            np.ones(scenarios),
            rng.integers(1, 4, scenarios) / 1.0,
            rng.random(scenarios) + 0.5,
        ]
        weights = weights[rng.choice([0, 0, 1, 2])]
        budget = min(float(rng.integers(4)), weights.sum() - weights.min() / 2)
        builder.chances.append(ChanceLimit("risk", margins, weights, budget))
    if rng.random() < 0.15:
        outcome = Affine.on(shares, draw(4, assets))
        builder.convex.append(TailLimit("tail", outcome, None, 0.5, Affine.constant(-0.7)))
    return builder.build(cost=np.array(cost), constant=float(rng.choice([0.0, 2.0])))


def largest_sets(limit):
    everything = range(len(limit.weights))
    for size in range(len(limit.weights) + 1):
        for chosen in map(list, itertools.combinations(everything, size)):
            room = limit.budget - limit.weights[chosen].sum()
            if 0 <= room < np.delete(limit.weights, chosen).min(initial=math.inf):
                yield chosen


def enumerated(problem):
    """The optimum and a poor feasible point, from a linear program for each given-up set."""
    fixed = [(problem.matrix.toarray(), problem.row_lower, problem.row_upper)]
    for limit in problem.convex:  # the mean of any two of the four outcomes
        pairs = itertools.combinations(limit.outcome.csr(problem.width).toarray(), 2)
        fixed.append((np.mean(list(pairs), axis=1), limit.level.offset[0]))
    found = []
    for given_up in itertools.product(*map(largest_sets, problem.chances)):
        rows = list(fixed)
        for limit, chosen in zip(problem.chances, given_up, strict=True):
            floor = -limit.margins.offset
            floor[chosen] = -math.inf
            rows.append((limit.margins.csr(problem.width).toarray(), floor))
        result = optimize.milp(
            problem.cost, bounds=(problem.lower, problem.upper), constraints=rows
        )
        assert result.status in (0, 2)
        if result.status == 0:
            found.append(result.x)
    found.sort(key=problem.value)
    return (problem.value(found[0]), found[-1]) if found else (math.inf, None)


def solved(problem, start=None, **settings):
    run = Run(problem, Settings(**settings), Clock(120))
    if start is not None:
        run.offer(start)
    spatial.solve(run)
    return run


def check(run, optimum):
    assert run.bound <= optimum + 1e-8
    assert run.is_closed
    assert run.value == pytest.approx(optimum, rel=run.settings.rel_gap, abs=1e-7)


@pytest.mark.parametrize("seed", range(150))
def test_the_optimum_is_that_of_enumeration(seed):
    problem = small_problem(seed)
    optimum, poor = enumerated(problem)
    assert spatial.refusal(problem) is None
    subsolver = factory(["highs", "glpk"][seed % 2])
    check(solved(problem, subsolver=subsolver), optimum)
    check(solved(problem, poor, subsolver=subsolver), optimum)

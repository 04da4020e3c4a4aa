import itertools
import math
import pickle
from concurrent.futures import Executor, Future
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_dc import kernels
from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods import spatial
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.methods.spatial import plain, search, tasks
from pyomo_dc.methods.spatial.space import Planes, Scenarios
from pyomo_dc.methods.spatial.stack import Ending, Node, Stack, Table
from pyomo_dc.problem import Affine, ChanceLimit, Problem, TailLimit
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import Clock, Solution, Status, Stopped, factory


def portfolio(cost, lower=0.0, upper=1.0):
    count = len(cost)
    ends = np.full(count, lower), np.full(count, upper)
    budget = sparse.csr_array(np.ones((1, count)))
    return Problem(cost, 0.0, budget, np.ones(1), np.ones(1), *ends, np.zeros(count, dtype=bool))


def random_problem(seed, scale=1):
    """A few assets, ``scale`` times a few scenarios, and a random mix of all that can go wrong."""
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
        scenarios = rng.integers(1, 10 if count == 1 else 6) * scale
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
        budget = min(
            float(rng.integers(4 if scale == 1 else scenarios // 3 + 1)),
            weights.sum() - weights.min() / 2,
        )
        builder.chances.append(ChanceLimit("risk", margins, weights, budget))
    if rng.random() < 0.15:
        outcome = Affine.on(shares, draw(4, assets))
        builder.convex.append(TailLimit("tail", outcome, None, 0.5, Affine.constant(-0.7)))
    return builder.build(cost=np.array(cost), constant=float(rng.choice([0.0, 2.0])))


def largest_sets(limit):
    count = len(limit.weights)
    for size in range(min(int(limit.budget / limit.weights.min()), count) + 1):
        for chosen in map(list, itertools.combinations(range(count), size)):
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


@pytest.mark.parametrize("seed", range(60))
def test_the_optimum_is_that_of_enumeration(seed):
    problem = random_problem(seed)
    optimum, poor = enumerated(problem)
    assert spatial.refusal(problem) is None
    subsolver = factory(["highs", "glpk"][seed % 2])
    check(solved(problem, subsolver=subsolver), optimum)
    check(solved(problem, poor, subsolver=subsolver), optimum)


@pytest.mark.parametrize("seed", range(70))
def test_the_kernel_keeps_every_feasible_point_above_its_bound(seed, monkeypatch):
    """Points that give up the whole budget and touch the limit stay in some box."""
    if seed >= 60 or not kernels.is_compiled():
        monkeypatch.setattr(tasks, "engine", lambda: plain.Search)
    elif seed % 2:  # the build for any processor
        monkeypatch.setattr(kernels, "load", lambda _: import_module("pyomo_dc.kernels.box"))
    rng = np.random.default_rng(seed)
    dimension, size = rng.integers(1, 7), 10.0 ** rng.integers(-5, 1)
    point, value = rng.uniform(-1, 1, dimension), rng.normal()
    limits = []
    for count in rng.integers(5, 300, rng.integers(1, 3)):
        weights = [np.ones(count), rng.integers(1, 9, count) / 1.0, rng.random(count)][seed % 3]
        margins = (rng.normal(size=count) + 1) * (rng.random(count) < 0.97) * size
        slopes, rates = rng.normal(size=(count, dimension)), np.full(count, rng.choice([0.0, 2.0]))
        planes = Planes(slopes, margins - slopes @ point - rates * value, rates)
        limits.append(Scenarios(planes, weights, weights[margins < 0].sum()))
    slopes, rates = rng.normal(size=(3, dimension)), np.array([1.0, 0.0, 0.0])
    rows = Planes(slopes, -slopes @ point - rates * value, rates)
    root = np.outer([-1.0, 1.0], np.ones(dimension))
    table = Table.of(limits, rows, root, value + size * rng.choice([0.0, 0.01]), 0)

    nodes = [Node(-math.inf, root, seeks_candidates=False)]
    for _ in range(150):
        found = tasks.explore(table, nodes, tasks.Effort(1, few=-1, patience=0), Clock())
        nodes = [
            node._replace(seeks_candidates=False)
            for node in found.left
            if (node.box[0] <= point).all() and (point <= node.box[1]).all()
        ][:1]
        assert nodes
        assert nodes[0].bound <= value
        if found.ending is Ending.LEAF:
            break
    assert np.diff(nodes[0].box, axis=0).max() < 0.1


def tall(assets=4, count=1500, seed=0):
    """The best mean at the VaR of equal weights."""
    rng = np.random.default_rng(seed)
    means = np.linspace(0.1, 0.3, assets)
    returns = rng.standard_t(5, (count, assets)) * np.linspace(0.5, 1.5, assets) + means
    budget = count // 20
    margins = Affine.on(range(assets), returns, -np.sort(returns.mean(axis=1))[budget])
    limit = ChanceLimit("risk", margins, np.ones(count), float(budget))
    return replace(portfolio(-means), chances=(limit,))


@pytest.mark.parametrize("seed", range(3))
def test_two_assets_agree_with_a_scan_of_all_crossings(seed):
    problem = tall(2, 2000, seed)
    margins = problem.chances[0].margins
    first, second = margins(np.array([1.0, 0.0])), margins(np.array([0.0, 1.0]))
    points = [np.array([1 - t, t]) for t in [0, 1, *(first / (first - second))] if 0 <= t <= 1]
    check(solved(problem), min(problem.value(x) for x in points if problem.is_feasible(x, 1e-12)))


@pytest.fixture(scope="module")
def best():
    run = solved(tall())
    assert run.is_closed
    return run


def test_repeated_scenarios_and_assets_change_nothing(best):
    (limit,) = best.problem.chances
    columns, scenarios = [0, 1, 2, 3, 3, 1], np.tile(np.arange(len(limit.weights)), 3)
    block = limit.margins.block[scenarios][:, columns]
    margins = Affine.on(range(6), block, limit.margins.offset[scenarios])
    limit = ChanceLimit("risk", margins, np.ones(len(scenarios)), 3 * limit.budget + 2)
    check(solved(replace(portfolio(best.problem.cost[columns]), chances=(limit,))), best.value)


def test_many_further_columns_are_not_branched_on(best):
    builder = Builder(best.problem)
    others = builder.add_columns(3000, 0.0)
    builder.add_rows(Affine.select(others).total() - Affine.select([0]))
    check(solved(builder.build()), best.value)


def test_the_best_var_is_the_least_capital(best):
    (limit,) = best.problem.chances
    builder = Builder(replace(best.problem, cost=np.zeros(4)))
    var, capital = builder.add_columns(2)
    builder.chances = [replace(limit, margins=limit.margins - Affine.select(var))]
    largest = solved(builder.build(cost=-np.eye(6)[var]))
    builder.add_rows(Affine.select([var, capital]).total())

    assert largest.value == pytest.approx(-limit.critical(limit.margins(largest.point)))
    check(solved(builder.build(cost=np.eye(6)[capital])), largest.value)


def test_a_ridge_of_ties_ends():
    """More than the budget fails on either side of a plane, on which half of the rows vanish."""
    scales = np.linspace(1, 2, 16)[:, None]
    block = np.vstack([scales * [1.0, -2.0, 0.3, 0.0], scales * [-1.0, 2.0, -0.3, 0.0]])
    limit = ChanceLimit("risk", Affine.on(range(4), block), np.ones(32), 15.0)
    other = tall(4, 20).chances[0]
    problem = replace(tall(), chances=(limit, other))
    builder = Builder(replace(problem, chances=(other,)))
    builder.add_rows(limit.margins.take(np.array([0])), 0.0, 0.0)
    check(solved(problem), enumerated(builder.build())[0])


@pytest.fixture
def only_leaves(monkeypatch):
    def effort(work, few, patience):
        return tasks.Effort(work, 10**6, -1)

    monkeypatch.setattr(search, "Effort", effort)


@pytest.mark.parametrize("seed", range(100, 130))
def test_leaves_alone_find_the_optimum(seed, only_leaves):
    problem = random_problem(seed)
    check(solved(problem, subsolver=factory(["highs", "glpk"][seed % 2])), enumerated(problem)[0])


def test_a_row_keeps_a_tiny_coefficient_of_a_huge_column(best):
    """Without that term the row would forbid the first asset."""
    builder = Builder(best.problem)
    other = builder.add_columns(1, 0.0, 1e15)
    builder.add_rows(Affine.on([0, *other], np.array([[-1.0, 1e-14]])))
    space = spatial._space(builder.build())
    z = space.frame.coordinates(np.append(best.point, [0.0, 0.0]))
    assert best.point[0] > 0.1
    assert space.rows.at(z, best.value).min() > -1e-9


def test_an_unclear_leaf_proves_nothing(best, only_leaves, monkeypatch):
    monkeypatch.setattr(search, "solve_leaf", lambda *_: Solution(Status.UNCLEAR))
    run = solved(best.problem, best.point)
    assert run.bound <= best.value
    assert not run.is_closed


def test_the_bound_holds_wherever_the_search_stops(best):
    class Stopping(Clock):
        def remaining(self):
            self.limit -= 1
            return 100.0 * (self.limit > 0)

    bounds = []
    for looks in (10, 30, 90, 270):
        run = Run(best.problem, clock=Stopping(looks))
        try:
            spatial.solve(run)
        except Stopped:
            bounds.append(run.bound)
    assert -math.inf < max(bounds) <= best.value


def test_threads_repeat_exactly(best):
    first, second = (solved(best.problem, threads=2) for _ in range(2))
    check(first, best.value)
    assert (first.nodes, first.value) == (second.nodes, second.value)


def test_lost_tasks_are_searched_again(best):
    class Lossy(Executor):
        count = 0

        def submit(self, task):
            self.count += 1
            future, buffers = Future(), []
            sent = pickle.dumps(task, protocol=5, buffer_callback=buffers.append)
            result = pickle.loads(sent, buffers=map(bytes, buffers))()  # with read-only arrays
            future.set_result(result) if self.count % 2 else future.set_exception(OSError())
            return future

    executor = Lossy()
    check(solved(best.problem, executor=executor), best.value)
    assert executor.count > 2


def test_an_unbounded_objective_is_proven(best):
    builder = Builder(best.problem)
    builder.add_columns(1, 0.0)
    with pytest.raises(Unbounded):
        solved(builder.build(cost=np.append(best.problem.cost, -1.0)))


def refused():
    problem = tall(count=100)
    (limit,) = problem.chances
    free = np.full(4, math.inf)
    yield "integer", replace(problem, integer=np.arange(4) == 0)
    yield "joint", replace(problem, chances=(replace(limit, weights=np.ones(50)),))
    yield "second row", replace(problem, chances=(replace(limit, fallback=limit.margins),))
    faint = Affine.on(range(4), limit.margins.block * [1, 1, 1, 1e-15], limit.margins.offset)
    wide = replace(problem, upper=np.array([1, 1, 1, 1e15]), row_upper=free[:1])
    yield "differ too much", replace(wide, chances=(replace(limit, margins=faint),))
    yield "dimensions", tall(30, 100)
    yield "need bounds", replace(problem, lower=-free, upper=free)


@pytest.mark.parametrize(("words", "problem"), list(refused()))
def test_a_refusal_says_why(words, problem):
    assert words in spatial.refusal(problem)
    assert not spatial.suits(problem)
    with pytest.raises(UnsupportedError, match=words):
        solved(problem)


def test_it_suits_many_scenarios_in_few_dimensions():
    shapes = {(5, 104): False, (5, 8000): True, (9, 1000): False, (25, 8000): False}
    assert {shape: spatial.suits(tall(*shape)) for shape in shapes} == shapes


@pytest.mark.parametrize("seed", range(200, 215))
def test_without_the_kernels_the_optimum_is_the_same(seed, monkeypatch):
    problem = random_problem(seed, scale=8)
    optimum = solved(problem).value
    monkeypatch.setattr(tasks, "engine", lambda: plain.Search)
    check(solved(problem), optimum)


def damaged():
    yield "shape", lambda table, stack: (table._replace(offset=table.offset[1:]), stack)
    yield "shape", lambda table, stack: (table._replace(slopes=table.slopes.T.copy().T), stack)
    yield "shape", lambda table, stack: (table, stack._replace(rows=stack.rows.astype("i2")))
    yield "shape", lambda table, stack: (table, stack._replace(gains=stack.gains[1:]))
    yield "axes", lambda table, stack: (table._replace(slopes=np.ones((4, 40))), stack)
    yield "row", lambda table, stack: (table, stack._replace(rows=stack.rows | 4))
    yield "places", lambda table, stack: (table, stack._replace(starts=stack.starts ^ -1))


@pytest.mark.skipif(not kernels.is_compiled(), reason="the kernels are not compiled")
@pytest.mark.parametrize(("words", "damage"), list(damaged()))
def test_bad_arrays_do_not_reach_compiled_code(words, damage):
    root = np.outer([-1.0, 1.0], np.ones(2))
    table = Table.of([], Planes(np.ones((4, 2)), np.zeros(4), np.zeros(4)), root, 0.0, 0)
    stack = Stack.empty(table)
    stack.load(table, Node(-math.inf, root))
    with pytest.raises(ValueError, match=words):
        tasks.engine()(*damage(table, stack)).descend(1, 1, 0, 0, True)
    with pytest.raises(ValueError, match="height"):
        tasks.engine()(table, stack).descend(len(stack.starts) + 1, 1, 0, 0, True)

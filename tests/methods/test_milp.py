import itertools
import math
import pickle
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pyomo_dc.errors import ModelError
from pyomo_dc.methods import milp
from pyomo_dc.methods.milp import method
from pyomo_dc.methods.milp.formulation import formulated
from pyomo_dc.methods.milp.frontier import Frontier, Node
from pyomo_dc.methods.milp.search import Search
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.problem import Affine
from pyomo_dc.reformulations.big_m import box_big_ms, with_binaries
from pyomo_dc.subsolvers import Clock, Solution, Status, Stopped, factory
from pyomo_dc.subsolvers.highs import Highs
from tests.methods.chance_cases import (
    KINDS,
    local_optima,
    minimise,
    optimum,
    portfolio,
    random_problem,
    with_column,
)


@cache
def case(kind, seed):
    problem = random_problem(kind, seed)
    points = local_optima(problem)
    return problem, points, problem.value(points[0]) if points else math.inf


@cache
def larger_case():
    """Over a hundred nodes; solved by SciPy on the plain formulation."""
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(45, 9)) * np.linspace(1, 2, 9) + np.linspace(0, 1, 9)
    problem = portfolio(returns, 0.1, budget=7)
    ms = box_big_ms(problem.chances[0], problem.lower, problem.upper)
    plain, _ = with_binaries(problem, [ms])
    x = minimise(plain, plain.cost, [(plain.matrix, plain.row_lower, plain.row_upper)])
    return problem, plain.value(x)


def solved(problem, start=None, **settings):
    run = Run(problem, Settings(**settings))
    if start is not None:
        run.offer(start)
    milp.solve(run)
    return run


def assert_proven(run, best):
    assert run.is_closed
    assert run.bound <= best + 1e-7
    assert run.value == pytest.approx(best, abs=5e-6)
    assert run.point is None or run.problem.is_feasible(run.point)


@pytest.fixture
def short_rounds(monkeypatch):
    """Small problems then reach the subsolver's search, and the workers."""
    monkeypatch.setattr(method, "_probe", lambda run: None)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_enumeration(kind, seed):
    problem, points, best = case(kind, seed)
    for start in [None, *points[:1], *points[-1:]]:
        assert_proven(solved(problem, start), best)
    assert_proven(solved(problem, subsolver=factory("glpk")), best)


def test_the_cases_include_feasible_and_infeasible_ones():
    values = [case(kind, seed)[2] for kind in KINDS for seed in range(2)]
    assert 2 <= values.count(math.inf) <= len(values) / 3


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("kind", ["integer", "sparse", "joint", "fallback", "weights", "tail"])
def test_handing_over_agrees_with_enumeration(kind, threads, short_rounds):
    problem, points, best = case(kind, threads - 1)
    for start in [None, *points[-1:]]:
        assert_proven(solved(problem, start, threads=threads), best)


@pytest.mark.parametrize(
    ("kind", "subsolver", "suits"),
    [("joint", "highs", True), ("joint", "glpk", False), ("plain", "highs", False)],
)
def test_the_subsolver_searches_only_where_it_is_better(kind, subsolver, suits):
    run = Run(random_problem(kind, 0), Settings(subsolver=factory(subsolver)))
    assert Search(run, formulated(run, 1e4)).suits_subsolver == suits


def test_huge_ms_are_searched_by_lps(short_rounds):
    problem = with_column(random_problem("joint", 0), 0.0, 0.0, 1e8)
    (limit,) = problem.chances
    tilt = Affine.on([4], -np.eye(16)[:, :3].sum(axis=1, keepdims=True) * np.arange(16)[:, None])
    problem = replace(problem, chances=(replace(limit, margins=limit.margins + tilt),))
    run = Run(problem)
    assert not Search(run, formulated(run, 0.0)).suits_subsolver
    assert_proven(solved(problem), optimum(problem))


def test_many_integers_suit_but_a_portfolio_does_not():
    problem = random_problem("plain", 0)
    assert not milp.suits(problem)
    for _ in range(41):
        problem = with_column(problem, -1.0, 0.0, 1.0, integer=True)
    assert milp.suits(problem) and milp.effort(problem) is None


@pytest.mark.parametrize("kind", ["plain", "fallback", "tail"])
def test_any_pyomo_solver_serves(kind):
    problem, _, best = case(kind, 0)
    assert_proven(solved(problem, subsolver=factory("appsi_highs")), best)


def test_threads_repeat_their_answer(short_rounds):
    problem, best = larger_case()
    first, second = (solved(problem, threads=2) for _ in range(2))
    assert_proven(first, best)
    assert (first.nodes, first.bound) == (second.nodes, second.bound)
    assert np.array_equal(first.point, second.point)


class Lossy(Executor):
    """Pickles tasks and results as a cluster would, and loses every other task."""

    _max_workers = 2
    submitted = 0

    def submit(self, task):
        self.submitted += 1
        future = Future()
        if self.submitted % 2:
            future.set_exception(OSError("the worker died"))
        else:
            future.set_result(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))())))
        return future


def test_lost_subtrees_are_searched_again(short_rounds):
    problem, best = larger_case()
    executor = Lossy()
    run = solved(problem, executor=executor)
    assert_proven(run, best)
    assert executor.submitted >= 2
    assert run.nodes == solved(problem, threads=2).nodes


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("solves", [0, 3, 20, 45])
def test_the_bound_holds_at_an_interrupt(solves, threads):
    problem, best = larger_case()
    clock, count = Clock(), itertools.count()

    class Interrupted(Highs):
        def solve(self, control):
            clock.interrupted |= next(count) >= solves
            return super().solve(control)

    run = Run(problem, Settings(subsolver=Interrupted, threads=threads), clock)
    with pytest.raises(Stopped):
        milp.solve(run)
    assert run.bound <= best + 1e-7 <= run.value + 2e-7
    assert solves == 0 or run.bound > -math.inf


@pytest.mark.parametrize(("period", "failures"), [(23, 1), (23, 2), (1, 1)])
def test_an_unclear_status_prunes_nothing(period, failures):
    problem, best = larger_case() if period > 1 else case("plain", 0)[::2]
    count = itertools.count(failures)

    class Unreliable(Highs):
        def solve(self, control):
            is_failure = next(count) % period < failures
            return Solution(Status.UNCLEAR) if is_failure else super().solve(control)

    run = solved(problem, subsolver=Unreliable)
    assert run.bound <= best + 1e-7
    if failures == 1 < period or run.is_closed:  # a single failure is tried again
        assert_proven(run, best)


def test_a_ray_is_unbounded_only_if_a_point_exists():
    returns = np.array([[1.0, -3.0], [-3.0, 1.0], [-1.0, -0.5]])
    with pytest.raises(Unbounded):
        solved(with_column(portfolio(returns, 0.0, budget=2), -1.0, 0.0, math.inf))
    assert solved(with_column(portfolio(returns, 0.0, 1), -1.0, 0.0, math.inf)).bound == math.inf


def test_a_missing_bound_is_an_error():
    problem = random_problem("plain", 0)
    with pytest.raises(ModelError, match="risk"):
        solved(replace(problem, lower=np.full(4, -np.inf)))


def test_a_full_frontier_goes_depth_first_and_keeps_its_bound():
    frontier = Frontier(map(Node, [3.0, 2.0, 1.0, 5.0, 4.0]), memory=2 * Node().size)
    seen = [(frontier.bound, frontier.pop().bound) for _ in range(5)]
    assert seen == [(1.0, 4.0), (1.0, 5.0), (1.0, 1.0), (2.0, 2.0), (3.0, 3.0)]

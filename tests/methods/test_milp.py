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
from pyomo_dc.methods.milp import handover, method
from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.search import Search
from pyomo_dc.methods.milp.tree import Frontier, Node
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.reformulations.big_m import box_big_ms, with_binaries
from pyomo_dc.reformulations.tightening import tightened_big_ms
from pyomo_dc.subsolvers import Clock, Solution, Status, Stopped, factory
from pyomo_dc.subsolvers.highs import Highs
from tests.methods.chance_cases import (
    KINDS,
    local_optima,
    minimise,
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
    """Small problems then pass through retightening and through the workers."""
    monkeypatch.setattr(method, "_FIRST_WORK", 400.0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_enumeration(kind, seed, monkeypatch):
    problem, points, best = case(kind, seed)
    for start in [None, *points[:1], *points[-1:]]:
        assert_proven(solved(problem, start), best)
    assert_proven(solved(problem, subsolver=factory("glpk")), best)
    monkeypatch.setattr(method, "_FIRST_WORK", 400.0)
    assert_proven(solved(problem, points[-1] if points else None), best)


def test_the_cases_include_feasible_and_infeasible_ones():
    values = [case(kind, seed)[2] for kind in KINDS for seed in range(2)]
    assert 2 <= values.count(math.inf) <= len(values) / 3


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("kind", ["integer", "sparse", "joint", "fallback"])
def test_handing_over_agrees_with_enumeration(kind, threads, monkeypatch, short_rounds):
    monkeypatch.setattr(handover, "is_due", lambda search, gap: True)
    for seed in range(2):
        problem, points, best = case(kind, seed)
        for start in [None, *points[-1:]]:
            assert_proven(solved(problem, start, threads=threads), best)


@pytest.mark.parametrize(
    ("kind", "subsolver", "earlier_gap", "is_due"),
    [
        ("sparse", "highs", 1.1, True),
        ("integer", "highs", 1.1, True),
        ("sparse", "highs", 5.0, False),
        ("sparse", "glpk", 1.1, False),
        ("plain", "highs", 1.1, False),
    ],
)
def test_only_a_stalled_search_with_structure_is_handed_over(kind, subsolver, earlier_gap, is_due):
    problem = random_problem(kind, 0)
    run = Run(problem, Settings(subsolver=factory(subsolver)), value=1.0, bound=0.0)
    search = Search(run, tightened_big_ms(problem), Frontier(), Branching(problem))
    assert not handover.is_due(search, earlier_gap)
    search.work = 1e7
    assert handover.is_due(search, earlier_gap) == is_due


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
def test_the_bound_holds_at_an_interrupt(solves, threads, short_rounds):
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
    problem, best = larger_case()
    count = itertools.count(failures)

    class Unreliable(Highs):
        def solve(self, control):
            is_failure = next(count) % period < failures
            return Solution(Status.UNCLEAR) if is_failure else super().solve(control)

    run = solved(problem, subsolver=Unreliable)
    assert run.bound <= best + 1e-7
    if period == 1:
        assert (run.point, run.bound) == (None, -math.inf)
    elif failures == 1 or run.is_closed:  # a single failure is tried again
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

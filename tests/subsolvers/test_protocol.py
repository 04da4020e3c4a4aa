"""What every subsolver must do."""

import pickle
import time

import numpy as np
import pytest

from pyomo_dc.errors import SubsolverError
from pyomo_dc.subsolvers import Clock, MipControl, Status, Stopped, factory
from tests.subsolvers.programs import knapsack, loaded, program, reference


@pytest.mark.parametrize("integer", [False, True])
def test_the_optimum_and_its_bound(subsolver, integer):
    problem = knapsack(integer)
    solution = loaded(subsolver, problem).solve(MipControl())
    assert solution.status is Status.OPTIMAL
    found = [solution.value, solution.bound, problem.value(solution.x)]
    assert found == pytest.approx([reference(problem)] * 3, abs=1e-6)


def test_duals_are_positive_at_a_lower_bound(subsolver):
    problem = program([2, -3], np.eye(2), ([1, -np.inf], [np.inf, 4]), (-9, 9))
    assert loaded(subsolver, problem).solve(MipControl()).duals == pytest.approx([2, -3], abs=1e-6)


def test_infeasible_and_unbounded(subsolver):
    cases = [
        (program([1, 1], [1, 1], (3, np.inf)), Status.INFEASIBLE),
        (program([1, 1], [2, 2], (1, 1), integer=True), Status.INFEASIBLE),
        (program([-1, 0], [1, -1], (0, 1), (0, np.inf)), Status.UNBOUNDED),
    ]
    for problem, status in cases:
        assert loaded(subsolver, problem).solve(MipControl()).status is status


def test_nothing_below_the_cutoff(subsolver):
    cutoff = reference(knapsack()) - 1e-3
    solution = loaded(subsolver, knapsack()).solve(MipControl(cutoff=cutoff))
    assert (solution.status, solution.bound) == (Status.INFEASIBLE, pytest.approx(cutoff))


@pytest.mark.parametrize("name", ["highs", "glpk"])
def test_a_stopped_search_has_a_valid_bound(name):
    problem, clock, bounds = knapsack(items=24), Clock(), []
    optimum = reference(problem)

    def progress(nodes, bound):
        bounds.append(bound)
        clock.interrupted = nodes > 0

    for control in (MipControl(node_limit=3), MipControl(progress=progress)):
        solution = loaded(name, problem, clock).solve(control)
        assert solution.status is Status.LIMIT
        assert reference(knapsack(False, 24)) - 1e-6 <= solution.bound <= optimum
    assert bounds and max(bounds) <= optimum


@pytest.mark.parametrize("name", ["highs", "glpk"])
def test_an_exception_in_a_callback_arrives_and_harms_nothing(name):
    def progress(nodes, bound):
        raise KeyboardInterrupt

    solver = loaded(name, knapsack())
    with pytest.raises(KeyboardInterrupt):
        solver.solve(MipControl(progress=progress, cutoff=0.0))
    assert solver.solve(MipControl()).value == pytest.approx(reference(knapsack()))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_glpk_refuses_what_would_abort_it(bad):
    for parts in (([bad], [1], (0, 1)), ([1], [bad], (0, 1)), ([1], [1], (bad, np.inf))):
        with pytest.raises(SubsolverError, match="infinite or undefined"):
            loaded("glpk", program(*parts))


def test_a_solver_by_name_goes_to_a_worker():
    make = pickle.loads(pickle.dumps(factory("appsi_highs")))
    assert make(program([-1], [0], (0, 1)), Clock()).solve(MipControl()).value == pytest.approx(-1)


def test_derived_clocks_see_an_interrupt():
    clock = Clock()
    brief, lenient = clock.at_most(100), clock.with_grace(50)
    assert 50 < brief.remaining() <= 100 < lenient.remaining()
    clock.interrupted = True
    assert 0 < lenient.remaining() <= 50
    with pytest.raises(Stopped):
        brief.check()


def test_time_in_a_queue_counts(monkeypatch):
    sent, now = pickle.dumps(Clock(100)), time.time()
    monkeypatch.setattr(time, "time", lambda: now + 60)
    assert 0 < pickle.loads(sent).remaining() <= 40

"""Whole solves under faults: of a subsolver, of the clock, and from other threads."""

import itertools
import math
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import SubsolverError
from pyomo_dc.solving import stage
from pyomo_dc.subsolvers import Clock, Solution, Status
from pyomo_dc.subsolvers.glpk_tree import WatchedSearch
from pyomo_dc.subsolvers.highs import Highs
from tests import models
from tests.conftest import require
from tests.subsolvers import programs
from tests.subsolvers.programs import Faulty

DATA = models.returns(20, 3)
OPTIMUM = models.var_optimum(DATA, 0.2, -0.01)
METHODS = [("hybrid_dca", method) for method in ("auto", "hybrid", "simplified")]
METHODS += [("dc_bnb", method) for method in ("milp", "conical", "spatial")]


def var_model():
    return models.var_model(DATA, 0.2, -0.01)


def knapsack_model():
    problem, m = programs.knapsack(items=8), pyo.ConcreteModel()
    m.x = pyo.Var(range(8), domain=pyo.Binary)
    x, m.rows = np.array(list(m.x.values())), pyo.ConstraintList()
    for row, most in zip(problem.matrix.toarray(), problem.row_upper, strict=True):
        m.rows.add(row @ x <= most)
    m.goal = pyo.Objective(expr=-problem.cost @ x - problem.constant, sense=pyo.maximize)
    return m, -programs.reference(problem)


def check(m, optimum, solver, **options):
    """Solve a model to maximise. What is claimed must be true; otherwise nothing changes."""
    before = models.printed(m)
    with suppress(SubsolverError):
        results = models.solve(m, solver, **options)
        assert models.status(results) not in ("infeasible", "unbounded")
        lower, upper = results.problem.lower_bound, results.problem.upper_bound
        assert lower - 1e-7 <= optimum <= upper + 1e-7
        if models.status(results) == "optimal":
            assert models.objective(m) == pytest.approx(optimum, rel=1e-5)
        if lower > -math.inf:
            return results
    assert models.printed(m) == before
    return None


def raises(solution):
    raise MemoryError


SPOILERS = [
    raises,
    lambda solution: Solution(Status.UNCLEAR),
    lambda solution: Solution(Status.LIMIT),
    lambda solution: Solution(Status.UNBOUNDED),
    lambda solution: solution._replace(x=None),
    lambda solution: solution if solution.x is None else solution._replace(x=solution.x * np.nan),
    lambda solution: solution if solution.x is None else solution._replace(x=solution.x + 0.3),
]


def spoil(patch, kind, spoiler, calls):
    plain, numbers = kind.solve, itertools.count(1)

    def solve(self, control):
        solution = plain(self, control)
        return spoiler(solution) if next(numbers) in calls else solution

    patch.setattr(kind, "solve", solve)


@pytest.mark.parametrize(("solver", "method"), METHODS)
def test_highs_fails_at_some_call(solver, method):
    for first, spoiler in zip([3, 1, 8, 2, 1, 5, 2], SPOILERS, strict=True):
        with pytest.MonkeyPatch.context() as patch:
            spoil(patch, Highs, spoiler, range(first, first + 20))
            check(var_model(), OPTIMUM, solver, method=method, time_limit=0.3)


@pytest.mark.parametrize("fault", programs.FAULTS)
def test_a_pyomo_solver_that_always_fails(solver, fault):
    check(*knapsack_model(), solver, subsolver=Faulty(fault), time_limit=0.2)


def test_a_solver_that_ignores_integers_still_serves_a_proof():
    m, optimum = knapsack_model()
    assert models.optimum(m, subsolver=Faulty(programs.ignores_integers)) == pytest.approx(optimum)


@pytest.mark.parametrize(("solver", "method"), METHODS)
def test_the_time_runs_out_anywhere(solver, method, monkeypatch):
    for last in (1, 6, 15, 40):
        looks = itertools.count()
        monkeypatch.setattr(Clock, "elapsed", lambda _, n=looks, last=last: 1e3 * (next(n) > last))
        check(var_model(), OPTIMUM, solver, method=method, time_limit=100)


def test_tasks_that_are_stopped_keep_their_points(monkeypatch):
    plain = Highs.solve

    def solve(self, control):
        if threading.current_thread() is not threading.main_thread() and next(calls) == 12:
            self._clock.interrupted = True
            threading.Event().wait(0.1)
        return plain(self, control)

    calls = itertools.count()
    monkeypatch.setattr(Highs, "solve", solve)
    results = models.solve(models.var_model(), "hybrid_dca", subsolver="highs", threads=2)
    assert models.status(results) == "userInterrupt"
    assert -math.inf < results.problem.lower_bound <= models.var_optimum() + 1e-7


def test_ctrl_c_inside_glpks_search(monkeypatch):
    plain = WatchedSearch._least

    def least(self, tree):
        signal.raise_signal(signal.SIGINT)
        return plain(self, tree)

    monkeypatch.setattr(WatchedSearch, "_least", least)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    m, optimum = knapsack_model()
    try:
        results = models.solve(m, subsolver="glpk")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert models.status(results) == "userInterrupt"
    assert optimum <= results.problem.upper_bound < math.inf


@pytest.mark.parametrize("name", ["highs", "glpk", "ipopt", "appsi_highs"])
def test_solves_in_two_threads(name):
    if name == "ipopt":
        require("cyipopt")

    def solve(level):
        m = models.portfolio(DATA)
        m.tail = dc.AVaRExpression(outcome=m.gain, alpha=0.2)
        m.limit = pyo.Constraint(expr=m.tail.expr >= level)
        whole, optimum = knapsack_model()
        return models.optimum(m, subsolver=name), models.optimum(whole, subsolver=name) - optimum

    levels = [-0.02, -0.03]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(solve, levels))
    expected = [(models.avar_optimum(DATA, 0.2, level), 0) for level in levels]
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-6)


def test_the_users_own_highs_before_and_after():
    def own(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run() == highspy.HighsStatus.kOk

    def in_turn():
        return [models.optimum(var_model()), own(7), models.optimum(var_model()), own(7)]

    with ThreadPoolExecutor(1) as fresh:  # HiGHS keeps its workers by thread
        assert fresh.submit(in_turn).result() == [pytest.approx(OPTIMUM), True] * 2


WITHOUT_IPOPT = """
import sys
sys.modules["cyipopt"] = None
import pyomo.environ as pyo, pyomo_dc as dc
m = pyo.ConcreteModel()
m.w = pyo.Var([0, 1], bounds=(0, 1))
m.ball = dc.KantorovichBall(data=[[1.0, 2.0], [5.0, 6.0]], radius=1.0, norm=2)
m.goal = pyo.Objective(expr=m.ball.outcome(m.w).mean() - 5 * m.w[0] ** 2, sense=pyo.maximize)
print(pyo.SolverFactory("dc_bnb").solve(m).solver.termination_condition)
print("loaded:", sorted({"swiglpk"} & set(sys.modules)))
m.goal.expr = m.w[0] - pyo.exp(m.w[0])
try:
    pyo.SolverFactory("hybrid_dca").solve(m)
except dc.errors.SubsolverError as error:
    print(error)
"""


def test_without_cyipopt():
    done = subprocess.run([sys.executable, "-c", WITHOUT_IPOPT], capture_output=True, text=True)
    assert done.stdout.splitlines()[:2] == ["optimal", "loaded: []"], done.stderr
    assert "pip install cyipopt" in done.stdout


def test_a_product_of_two_long_sums_is_refused():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(4000), bounds=(0, 1)), pyo.Var(range(4000), bounds=(0, 1))
    m.goal = pyo.Objective(expr=sum(m.x.values()) * sum(m.y.values()))
    with pytest.raises(dc.errors.UnsupportedError, match="at most 10,000,000"):
        models.solve(m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_long_sparse_quadratic_stays_convex(sense):
    count, m = 250, pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(-1, 1))
    x, slopes = list(m.x.values()), np.cos(np.arange(count))
    squares = sum(2 * v * v + float(a) * v for a, v in zip(slopes, x, strict=True))
    chain = sum(u * v for u, v in itertools.pairwise(x))
    m.goal = pyo.Objective(expr=int(sense) * (squares + chain), sense=sense)
    hessian = 4 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)
    least = -slopes @ np.linalg.solve(hessian, slopes) / 2
    assert int(sense) * models.optimum(m, "hybrid_dca") == pytest.approx(least, rel=1e-5)


def test_a_stop_reaches_the_lowering(monkeypatch):
    lowered, clocks = stage.lowered, []

    def watched(*arguments, **keywords):
        clocks.append(getattr(keywords.get("check"), "__self__", None))
        return lowered(*arguments, **keywords)

    monkeypatch.setattr(stage, "lowered", watched)
    models.solve(models.var_model(), "hybrid_dca", time_limit=100)
    assert clocks and all(clock is not None and clock.remaining() <= 101 for clock in clocks)

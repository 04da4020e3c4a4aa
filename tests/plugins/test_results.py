"""Statuses, bounds, messages, and what a solve leaves behind."""

import io
import math
import pickle
import re
import signal
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

import pyomo_dc as dc
from pyomo_dc.errors import MissingBoundsError
from pyomo_dc.methods.request import Answer, Ending
from pyomo_dc.plugins import log, session
from pyomo_dc.solving import course
from tests import models

DATA, BEST = models.returns(), models.var_optimum()


def test_a_local_optimum_is_not_called_optimal():
    results = models.solve(m := models.var_model(), "hybrid_dca", method="simplified")
    assert models.status(results) == "locallyOptimal" and pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == m.goal() <= BEST * (1 + 1e-9)
    assert results.problem.upper_bound >= BEST


def test_without_a_point_the_values_stay_and_the_limit_is_named(solver):
    m = models.var_model(level=-0.001)
    m.loose = dc.VaRConstraint(outcome=m.gain, alpha=0.2, lower=-0.5)
    models.set_weights(m, [7e-2, 0.5, 0.1])
    before, results = models.printed(m), models.solve(m, solver)
    assert models.printed(m) == before
    assert models.status(results) in ("infeasible", "noSolution")[: 1 + (solver == "hybrid_dca")]
    assert not pyo.check_optimal_termination(results) and not len(results.solution)
    assert results.problem.lower_bound == -math.inf
    reached = re.search(r"risk asks for at least -0.001; .* is (\S+)\.", results.solver.message)
    limit = np.c_[DATA, -np.ones(40)], 0, np.ones(40), 3
    best = models.big_m_optimum([0, 0, 0, 1], [limit], ([0, 0, 0, -1], 1), ([1, 1, 1, 0], 1, 1))
    assert best - 0.003 < float(reached[1]) <= best + 1e-7


@pytest.mark.parametrize("cause", ["rows", "bounds", "constant", "no whole number"])
def test_infeasible_apart_from_the_risk(solver, cause):
    m = models.var_model()
    if cause == "rows":
        m.extra = pyo.Constraint(expr=m.w["a"] + m.w["b"] >= 1.5)
    elif cause == "bounds":
        m.w["a"].bounds = 0.6, 0.4
    elif cause == "constant":
        m.extra = pyo.Constraint(expr=m.level >= 0)
    else:
        m.w["a"].domain, m.w["a"].bounds = pyo.Integers, (0.2, 0.8)
    results = models.solve(m, solver)
    assert models.status(results) == "infeasible" and "risk" not in results.solver.message


def test_unbounded(solver):
    m = models.portfolio(DATA, bounds=(None, None))
    results = models.solve(m, solver)
    assert models.status(results) == "unbounded" and results.problem.upper_bound == math.inf
    assert m.w["a"].value is None


def test_a_missing_bound_names_the_variable_and_changes_nothing():
    m = models.var_model()
    m.y, m.z = pyo.Var(), pyo.Var()
    m.product = pyo.Constraint(expr=m.y * m.z >= m.w["c"])
    before = models.printed(m)
    with pytest.raises(MissingBoundsError, match=r"\by\b"):
        models.solve(m)
    assert models.printed(m) == before
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_solve_changes_only_values(solver):
    m = models.var_model()
    m.unused = pyo.Var(initialize=3)
    twin = m.clone()
    models.solve(m, solver)
    models.set_weights(twin, models.weights(m))
    assert m.unused.stale and not m.w["a"].stale
    twin.unused.stale = True
    assert models.printed(m) == models.printed(twin)


def test_no_time_at_all(solver):
    results = models.solve(m := models.var_model(), solver, timelimit=0)
    assert models.status(results) == "maxTimeLimit" and m.w["a"].value is None
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, math.inf)


def check_stopped(m, results, status):
    assert models.status(results) == status
    assert results.problem.lower_bound == m.goal() < results.problem.upper_bound
    assert (m.gain.values() < -0.006).sum() < 60 and m.budget() == pytest.approx(1)


def test_a_time_limit_keeps_the_best_point():
    m = models.hard_model()
    check_stopped(m, models.solve(m, timelimit=1.5), "maxTimeLimit")


def _raise():
    raise KeyboardInterrupt


@pytest.mark.parametrize("press", [lambda: signal.raise_signal(signal.SIGINT), _raise])
def test_ctrl_c_keeps_the_best_point(solver, press, monkeypatch):
    pending = [press]

    class Pressing(log.Log):
        def __call__(self, progress):
            super().__call__(progress)
            if pending and math.isfinite(progress.value):
                pending.pop()()

    monkeypatch.setattr(session, "Log", Pressing)
    m = models.hard_model()
    check_stopped(m, models.solve(m, solver), "userInterrupt")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    "place", ["pyomo_dc.translate.walker.Walker.form", f"{course.__name__}.solve"]
)
def test_ctrl_c_before_any_point(place, monkeypatch):
    monkeypatch.setattr(place, lambda *_, **__: _raise())
    assert models.status(models.solve(models.var_model())) == "userInterrupt"


def test_a_solve_outside_the_main_thread():
    m = models.var_model()
    thread = threading.Thread(target=models.solve, args=(m,))
    thread.start()
    thread.join()
    assert m.goal() == pytest.approx(BEST, rel=2e-6)


def test_a_point_that_breaks_the_model_is_not_reported(monkeypatch):
    def careless(problem, *_, **__):
        x = problem.completed(np.eye(problem.width)[2])
        return Answer(Ending.OPTIMAL, x, -0.02, -0.02, sizes=np.ones(problem.width))

    monkeypatch.setattr(course, "solve", careless)
    results = models.solve(m := models.var_model())
    assert models.status(results) == "noSolution" and "risk" in results.solver.message
    assert m.w["c"].value is None


def test_loading_later_and_storing():
    m = models.var_model()
    results = models.solve(m, load_solutions=False)
    assert m.w["a"].value is None
    copied = pickle.loads(pickle.dumps(results))
    assert models.status(copied) == "optimal" and copied.history == results.history
    m.solutions.load_from(results)
    assert m.goal() == pytest.approx(BEST, rel=2e-6)
    results = models.solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["w[c]"]["Value"] == m.w["c"].value
    assert results.solution(0).objective["goal"]["Value"] == m.goal()
    for kind in ("json", "yaml"):
        results.write(ostream=(stream := io.StringIO()), format=kind)
        assert "optimal" in stream.getvalue()
    assert "optimal" in str(pickle.loads(pickle.dumps(results)))


def test_pickled_results_load_into_another_copy_of_the_model():
    results = pickle.loads(pickle.dumps(models.solve(models.var_model(), load_solutions=False)))
    m = models.var_model()
    m.solutions.load_from(results)
    assert m.goal() == pytest.approx(BEST, rel=2e-6)


def test_log_and_history(solver, capfd):
    m = models.var_model()
    models.solve(m, solver)
    assert capfd.readouterr() == ("", "")
    results = models.solve(m, solver, tee=True)
    text = capfd.readouterr().out
    assert all(word in text for word in ("nodes", "lower bound", "gap", results.solver.message))
    assert "nan" not in text
    for earlier, later in zip(results.history, results.history[1:], strict=False):
        assert earlier["seconds"] <= later["seconds"]
        assert earlier["lower_bound"] - 1e-8 <= BEST <= earlier["upper_bound"] + 1e-8
    assert results.history[-1]["lower_bound"] == results.problem.lower_bound
    assert results.history[-1]["upper_bound"] == results.problem.upper_bound


def test_the_newer_interface():
    m, stream = models.var_model(), io.StringIO()
    results = SolverFactory("dc_bnb").solve(m, load_solutions=False, tee=stream)
    assert results.solution_status is modern.SolutionStatus.optimal and "gap" in stream.getvalue()
    assert results.objective_bound >= results.incumbent_objective == pytest.approx(BEST, rel=2e-6)
    assert m.w["a"].value is None and results.extra_info.history
    values = results.solution_loader.get_vars([m.w["c"]])
    results.solution_loader.load_solution()
    assert m.goal() == results.incumbent_objective and values[m.w["c"]] == m.w["c"].value
    results.display(ostream=stream)
    local = SolverFactory("hybrid_dca").solve(m, method="simplified")
    assert local.solution_status is modern.SolutionStatus.feasible
    m.level = 0.1
    results = SolverFactory("dc_bnb").solve(m)
    assert results.termination_condition is modern.TerminationCondition.provenInfeasible
    with pytest.raises(NoSolutionError):
        results.solution_loader.load_vars()
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory("dc_bnb").solve(m, raise_exception_on_nonoptimal_result=True)


@pytest.mark.parametrize("total", [10**10, 2**54])
def test_a_row_of_whole_numbers_is_held_exactly(monkeypatch, total):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), within=pyo.Integers)
    m.exact = pyo.Constraint(expr=m.n[0] + m.n[1] == total)
    m.goal = pyo.Objective(expr=m.n[1])
    for rest, status in ((0.0, "optimal"), (1.0, "noSolution")):
        x = np.array([total, rest])
        answer = Answer(Ending.OPTIMAL, x, rest, rest, sizes=np.full(2, float(total)))
        monkeypatch.setattr(course, "solve", lambda *_, answer=answer: answer)
        assert models.status(models.solve(m)) == status

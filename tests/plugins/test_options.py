import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_dc.errors import OptionError, SubsolverError
from pyomo_dc.methods.request import Answer, Ending
from pyomo_dc.solving import course
from tests import models

FACTORIES = pytest.mark.parametrize("make", [pyo.SolverFactory, SolverFactory], ids=["old", "new"])


@pytest.fixture
def calls(monkeypatch):
    """What reaches the algorithms: the request, the seconds left, and the starts."""
    seen = []

    def record(problem, request, clock, starts, *_, **__):
        seen.append((request, clock.remaining(), starts))
        return Answer(Ending.UNBOUNDED)

    monkeypatch.setattr(course, "solve", record)
    return seen


def _with(solver, setting):
    setting(solver)
    return solver


PLACES = [
    lambda make, m, o: make("dc_bnb").solve(m, **o),
    lambda make, m, o: make("dc_bnb").solve(m, options=o),
    lambda make, m, o: make("dc_bnb").solve(m, solver_options=o),
    lambda make, m, o: make("dc_bnb").solve(m, options_string=" ".join(f"{k}={o[k]}" for k in o)),
    lambda make, m, o: make("dc_bnb", **o).solve(m),
    lambda make, m, o: make("dc_bnb", options=o).solve(m),
    lambda make, m, o: _with(make("dc_bnb"), lambda s: s.options.update(o)).solve(m),
    lambda make, m, o: _with(make("dc_bnb"), lambda s: setattr(s, "options", o)).solve(m),
]


@FACTORIES
@pytest.mark.parametrize("place", PLACES)
def test_options_in_every_place(make, place, calls):
    m = models.var_model()
    place(make, m, {"seed": np.int64(7), "rel_gap": 0.01, "method": "milp", "time_limit": 900})
    request, seconds, _ = calls[0]
    assert (request.seed, request.rel_gap, request.method) == (7, 0.01, "milp")
    assert 800 < seconds <= 900
    with pytest.raises(OptionError, match="unknown option 'rel_gp'. Did you mean 'rel_gap'"):
        place(make, m, {"rel_gp": 0.1})


@FACTORIES
def test_the_call_wins_and_is_forgotten(make, calls):
    solver, m = make("hybrid_dca", seed=1), models.var_model()
    solver.solve(m, timelimit=900, options={"seed": 2, "threads": 2})
    solver.solve(m, timelimit=None)
    solver.options.seed = 3
    solver.solve(m)
    make("hybrid_dca").solve(m)
    assert [(r.seed, r.threads) for r, *_ in calls] == [(2, 2), (1, 1), (3, 1), (0, 1)]
    assert [math.isinf(seconds) for _, seconds, _ in calls] == [False, True, True, True]


def test_the_newer_interfaces_config(calls):
    solver, m = SolverFactory("dc_bnb"), models.var_model()
    solver.config.rel_gap, solver.config.method = 0.5, "milp"
    solver.config.solver_options["seed"] = 4
    solver.solve(m)
    assert (calls[0][0].rel_gap, calls[0][0].method, calls[0][0].seed) == (0.5, "milp", 4)
    assert solver.available() and not solver.is_persistent() and len(solver.version()) == 3
    SolverFactory("dc_bnb").solve(m)
    assert calls[1][0].seed == 0


def test_warmstart(calls):
    m = models.var_model()
    models.set_weights(m, [0.5, 0.3, 0.2])
    models.solve(m)
    models.solve(m, warmstart=True)
    assert not calls[0][2] and calls[1][2][0][:3].tolist() == [0.5, 0.3, 0.2]


def test_the_same_seed_gives_the_same_answer_whatever_came_before():
    m, solver = (
        models.var_model(models.returns(80, 6), level=-0.01),
        pyo.SolverFactory("hybrid_dca"),
    )
    solver.solve(m, seed=5)
    first = models.weights(m)
    solver.solve(m, seed=6, method="simplified")
    solver.solve(m, seed=5)
    assert (models.weights(m) == first).all()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "newton"},
        {"rel_gap": -1},
        {"abs_gap": math.nan},
        {"time_limit": "soon"},
        {"threads": 0},
        {"penalty": 0},
        {"heuristics": "some"},
        {"threads": 1.5},
        {"seed": -1},
        {"warmstart": "perhaps"},
        {"ambiguity": "primal"},
        {"executor": 2},
        {"subsolver": 2},
        {"options": [1]},
        {"tee": "yes"},
        {"load_solutions": "perhaps"},
    ],
    ids=str,
)
def test_bad_values(solver, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        models.solve(models.var_model(), solver, **options)


def test_a_method_of_the_other_solver():
    with pytest.raises(OptionError, match="'hybrid'.*not 'milp'"):
        models.solve(models.var_model(), "hybrid_dca", method="milp")


def test_a_missing_subsolver(solver):
    with pytest.raises(SubsolverError, match="'no_such_solver' is not available"):
        models.solve(models.var_model(), solver, subsolver="no_such_solver")


def test_the_pyomo_command(tmp_path):
    root = Path(__file__).parents[2]
    (tmp_path / "model.py").write_text(
        f"import sys\nsys.path.append({str(root)!r})\n"
        "from tests.models import var_model\nmodel = var_model()\n"
    )
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=dc_bnb"]
    command += ["model.py", "--solver-options=method=milp rel_gap=1e-7", "--stream-solver"]
    command += ["--results-format=json", "--summary"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "method milp" in done.stdout, done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Objective"]["goal"]["Value"] == pytest.approx(models.var_optimum(), rel=1e-6)
    assert "w[c]" in solution["Variable"]


def test_the_import_is_light():
    heavy = "numpy", "scipy", "pandas", "highspy", "swiglpk", "matplotlib"
    code = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_dc;"
        f"print(sorted(set({heavy}) & (set(sys.modules) - before)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_thesis_options_reach_the_methods(calls):
    m = models.var_model()
    models.solve(m, "hybrid_dca", penalty=3)
    models.solve(m, "dc_bnb", heuristics=False)
    models.solve(m, "dc_bnb")
    seen = [(request.tuning["penalty"], request.tuning["heuristics"]) for request, *_ in calls]
    assert seen == [(3, True), (None, False), (None, True)]


@FACTORIES
def test_the_keywords_of_pyomos_tools(make, calls, tmp_path):
    keywords = {"io_options": {}, "skip_trivial_constraints": True, "solnfile": "x", "select": 0}
    keywords |= {"suffixes": ["dual"], "use_signal_handling": False, "options": {"mipgap": 0.02}}
    make("dc_bnb").solve(m := models.var_model(), logfile=tmp_path / "solve.log", **keywords)
    assert calls[0][0].rel_gap == 0.02
    assert "lower bound" in (tmp_path / "solve.log").read_text()
    for bad in ({"logfile": tmp_path / "no" / "folder"}, {"suffixes": [1]}):
        with pytest.raises(OptionError, match=next(iter(bad))):
            make("dc_bnb").solve(m, **bad)

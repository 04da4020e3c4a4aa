"""Five D.C. problems beside the package dccp.

Its cvxpy clashes with skfolio's, so it runs in ``.venv-dccp``, which is made when missing, or with
the Python that the first argument names.
"""

import json
import subprocess
import sys
import venv
from itertools import combinations
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from benchmarks import cases
from benchmarks.dc_data import CENTRE, CIRCLES, FACES, MIXING, SIGNAL

ROOT = Path(__file__).resolve().parents[1]


def quartic(m: Any) -> None:
    """Minimise x**4 - 3 x**2 - x on [0, 2]."""
    m.x = pyo.Var(bounds=(0, 2))
    m.goal = pyo.Objective(expr=m.x**4 - 3 * m.x**2 - m.x)


def product(m: Any) -> None:
    """Maximise x + y with x y <= 4."""
    m.x, m.y = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 4))
    m.limit = pyo.Constraint(expr=m.x * m.y <= 4)
    m.goal = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)


def circles(m: Any) -> None:
    """The largest radius of equal circles in the unit square."""
    m.c, m.radius = pyo.Var(range(CIRCLES), range(2), bounds=(0, 1)), pyo.Var(bounds=(0, 0.5))
    m.rows = pyo.ConstraintList()
    for coordinate in m.c.values():
        m.rows.add(coordinate >= m.radius)
        m.rows.add(coordinate <= 1 - m.radius)
    for i, j in combinations(range(CIRCLES), 2):
        distance = pyo.sqrt(sum((m.c[i, k] - m.c[j, k]) ** 2 for k in range(2)))
        m.rows.add(distance >= 2 * m.radius)
    m.goal = pyo.Objective(expr=m.radius, sense=pyo.maximize)


def boolean(m: Any) -> None:
    """Least squares with each coordinate at -1 or 1."""
    m.x = pyo.Var(range(len(SIGNAL)), bounds=(-1, 1))
    m.signs = pyo.Constraint(m.x.index_set(), rule=lambda m, j: m.x[j] ** 2 == 1)
    m.goal = pyo.Objective(expr=sum(r**2 for r in MIXING @ list(m.x.values()) - SIGNAL))


def farthest(m: Any) -> None:
    """The point of a polytope that is farthest from a given one."""
    m.x = pyo.Var(range(len(CENTRE)), bounds=(-1, 1))
    m.faces = pyo.Constraint(
        range(len(FACES)), rule=lambda m, i: FACES[i] @ list(m.x.values()) <= 1
    )
    distance = sum((m.x[j] - c) ** 2 for j, c in enumerate(CENTRE.tolist()))
    m.goal = pyo.Objective(expr=distance, sense=pyo.maximize)


def ours(build: Any, solver: str) -> dict[str, Any]:
    """One problem by one of our solvers."""
    model = pyo.ConcreteModel()
    build(model)
    result = cases.timed_solve(solver, model, time_limit=20)
    del result["bound"]
    return {"problem": build.__name__, "solver": solver} | result


def by_dccp() -> list[dict[str, Any]]:
    """All problems by dccp."""
    python = Path(sys.argv[1]) if sys.argv[1:] else ROOT / ".venv-dccp" / "bin" / "python"
    if not python.exists():
        venv.create(python.parents[1], with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "dccp"], check=True)
    command = [str(python), "-m", "benchmarks.dccp_peer"]
    return json.loads(subprocess.check_output(command, cwd=ROOT).splitlines()[-1])


if __name__ == "__main__":
    ours(quartic, "hybrid_dca")  # warm up
    builders = quartic, product, circles, boolean, farthest
    lines = [ours(build, solver) for build in builders for solver in ("hybrid_dca", "dc_bnb")]
    order = [build.__name__ for build in builders]
    cases.show(
        "D.C. programs", sorted(lines + by_dccp(), key=lambda line: order.index(line["problem"]))
    )

"""The pension fund on 1,000 leaves beside plain big-M, on 10,000, and the speed of translation."""

import math
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from benchmarks import cases
from examples import pension_fund
from pyomo_dc.translate.model import Translator


def plain_big_m(model: Any, seconds: float) -> dict[str, Any]:
    """Assets are never negative, so ``floor * liabilities`` is a valid M."""
    model.funding.deactivate()
    nodes = [n for year in model.years for n in model.nodes_of[year]]
    model.z = pyo.Var(nodes, within=pyo.Binary)
    model.funded = pyo.Constraint(
        nodes, rule=lambda m, n: m.assets[n] >= m.floor.value * m.liabilities[n] * (1 - m.z[n])
    )
    model.few = pyo.ConstraintList()
    for some in model.nodes_of.values():
        model.few.add(
            sum(model.z[n] for n in some) <= math.ceil(model.alpha.value * len(some) - 1e-9) - 1
        )
    # In millions, which HiGHS solves more reliably than euros.
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    money = [model.hold, model.buy, model.sell, model.contribution, model.goal]
    for part in [*money, model.inventory, model.cash_flow, model.mandate, model.funded]:
        model.scaling_factor[part] = 1e-6
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model)
    started = time.perf_counter()
    results = pyo.SolverFactory("highs").solve(
        scaled, load_solutions=False, timelimit=seconds, options={"mip_rel_gap": 1e-4}
    )
    value = results.problem.lower_bound
    return {
        "status": str(results.solver.termination_condition),
        "value": math.nan if value is None else 1e6 * value,
        "bound": 1e6 * results.problem.upper_bound,
        "seconds": time.perf_counter() - started,
    }


def pension(branching: tuple[int, ...], seconds: float, peer_seconds: float) -> None:
    """The peer and both solvers on one tree, and when each solver's gap fell below 4 % and 1 %."""
    lines = []
    if peer_seconds:
        peer = plain_big_m(pension_fund.build_model(branching), peer_seconds)
        lines.append({"solver": "big-M in HiGHS"} | peer)
    runs = {"hybrid_dca": {}} if peer_seconds else {}
    for solver, options in (runs | {"dc_bnb": {"rel_gap": 1e-4}}).items():
        model = pension_fund.build_model(branching)
        results = pyo.SolverFactory(solver).solve(model, time_limit=seconds, **options)
        line = {
            "solver": solver,
            "status": str(results.solver.termination_condition),
            "value": results.problem.lower_bound,
            "bound": results.problem.upper_bound,
            "seconds": results.solver.wallclock_time,
        }
        for percent in (4, 1):
            times = [step["seconds"] for step in results.history if step["gap"] <= percent / 100]
            line[f"{percent} % after s"] = min(times, default=math.nan)
        lines.append(line)
    for line in lines:
        line["gap %"] = 100 * (line["bound"] / line["value"] - 1)
    cases.show(f"Pension fund, {math.prod(branching):,} leaves", lines)


def translation(nonzeros: int, length: int) -> dict[str, Any]:
    """Seconds from a model of rows of ``length`` entries to arrays."""
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    rows = nonzeros // length
    model.x = pyo.Var(range(max(rows, length)), bounds=(0, 1))
    x = list(model.x.values())

    def row(_: Any, i: int) -> Any:
        entries = enumerate(random.random(length).tolist(), start=i)
        return LinearExpression([a * x[j % len(x)] for j, a in entries]) <= 1

    model.rows = pyo.Constraint(range(rows), rule=row)
    model.goal = pyo.Objective(expr=x[0])
    started = time.perf_counter()
    Translator(model).translation()
    seconds = time.perf_counter() - started
    return {"nonzeros": nonzeros, "a row": length, "s a million": seconds * 1e6 / nonzeros}


if __name__ == "__main__":
    cases.warm_up()
    pension((10, 10, 10), seconds=25, peer_seconds=25)
    pension((25, 20, 20), seconds=60, peer_seconds=0)
    cases.show("Translation", [translation(n, k) for k in (5, 500) for n in (10**5, 10**6)])

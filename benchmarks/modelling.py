"""Each block beside its formulation by hand in HiGHS, and the memory of drawdowns and variances."""

import math
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_dc as dc
from benchmarks import by_hand, cases, memory
from pyomo_dc.reformulations.lowering import lowered
from pyomo_dc.translate.model import Translator

GAP, SECONDS = 1e-4, 8.0


def _solved(name: str, model: Any, seconds: float) -> dict[str, Any]:
    started = time.perf_counter()
    results = SolverFactory(name).solve(
        model,
        rel_gap=GAP,
        time_limit=seconds,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    spent, value, bound = time.perf_counter() - started, results.incumbent_objective, None
    if value is not None:
        results.solution_loader.load_vars()
        bound = results.objective_bound
    gap = math.nan if bound is None else round(100 * abs(bound - value) / abs(value), 2)
    shown = math.nan if value is None else by_hand.value(model)
    return {"value": shown, "gap %": gap, "s": round(spent, 3)}


def beside_highs(build: Callable[..., Any], data: np.ndarray, seconds: float) -> dict[str, Any]:
    """Both from the ``solve`` call on a Pyomo model that is already built."""
    ours = _solved("dc_bnb", build(data, False), seconds)
    theirs = _solved("highs", build(data, True), seconds)
    return {"model": build.__name__} | ours | {f"by hand: {k}": v for k, v in theirs.items()}


def _variance(data: np.ndarray) -> Any:
    model = cases.portfolio(data)
    gain = dc.Outcome(data, model.w)
    model.goal = pyo.Objective(expr=gain.mean() - 10 * gain.variance(), sense=pyo.maximize)
    return model


def _drawdown_at_risk(data: np.ndarray) -> Any:
    model = cases.portfolio(data)
    gain = dc.Outcome(data, model.w)
    even = dc.measures.var(by_hand.even_depths(data), 0.95)
    model.risk = dc.VaRConstraint(outcome=gain.drawdowns(), alpha=0.95, upper=even)
    model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return model


def footprint(build: Callable[..., Any], scenarios: int, assets: int) -> dict[str, Any]:
    """The peak of building, translating and lowering; then a solve of at most three seconds."""
    data = by_hand.simulated(scenarios, assets)
    tracemalloc.start()
    model = build(data)
    lowered(Translator(model).translation().problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "model": build.__name__.strip("_"),
        "scenarios": scenarios,
        "assets": assets,
        "data MB": round(data.nbytes / 2**20, 2),
        "to arrays, times the data": round(peak / data.nbytes, 1),
        "status": cases.timed_solve("hybrid_dca", model, time_limit=3)["status"],
    }


def main(scenarios: int = 300, assets: int = 30, seconds: float = SECONDS) -> None:
    """Print both tables."""
    cases.warm_up()
    beside_highs(by_hand.mean_variance, by_hand.simulated(40, 4), seconds)
    data = by_hand.simulated(scenarios, assets)
    lines = [beside_highs(build, data, seconds) for build in by_hand.MODELS]
    cases.show(f"dc_bnb and HiGHS, {assets} x {scenarios}, at most {seconds:g} s each", lines)
    sizes = [(_drawdown_at_risk, periods, 30) for periods in (1000, 4000)]
    sizes += [(_variance, 1000, 500), (_variance, 4000, 500)]
    cases.show("Memory", [memory.apart(footprint, *size) for size in sizes])


if __name__ == "__main__":
    main()

"""The thesis' methods side by side: the DCAs from each start, Table 3.3, and the provers."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases

STARTS = ("greatest AVaR", "equal weights", "best asset")
LOCAL = [(method, start) for method in ("simplified", "hybrid") for start in STARTS]
CONICAL = {"method": "conical", "subsolver": "glpk"}
PROVERS = {
    **{method: {"method": method} for method in ("auto", "tree", "milp", "spatial")},
    "conical": CONICAL,
    "conical, no heuristics": CONICAL | {"heuristics": False},
    "the same, bisection only": CONICAL | {"heuristics": False, "omega_rule": False},
}


def model_of(case: Any) -> Any:
    """The model of a row of var.csv."""
    return cases.var_model(cases.returns_of(case), case.alpha, case.level)


@cache
def feasible_cases(group: str) -> list[Any]:
    """The rows with a point. Where none is known, that of dc_bnb stands in."""
    rows = [
        case._replace(mean=cases.timed_solve("dc_bnb", model_of(case), time_limit=2)["value"])
        if case.status == "unknown"
        else case
        for case in cases.var_cases(group)
    ]
    return [case for case in rows if pd.notna(case.mean)]


@cache
def local_run(case: Any, method: str, start: str) -> dict[str, Any]:
    """A local method from one of `STARTS`, of which the first is its own."""
    model, means = model_of(case), cases.returns_of(case).mean()
    weights = means == means.max() if start == "best asset" else means.notna()
    model.w.set_values((weights / weights.sum()).to_dict())
    return cases.timed_solve("hybrid_dca", model, method=method, warmstart=start in STARTS[1:])


def local_methods(group: str) -> None:
    """How far each local method falls short of the best known mean."""
    lines, rows = [], feasible_cases(group)
    for method, start in [*LOCAL, ("auto", "")]:
        runs = pd.DataFrame(local_run(case, method, start) for case in rows)
        short = 1 - runs.value / [case.mean for case in rows]
        lines.append(
            {"method": method, "start": start, "levels": len(rows), "feasible": short.count()}
            | {"best": (short <= 1e-4).sum(), "mean short": short.mean()}
            | {"worst short": short.max(), "median s": runs.seconds.median()}
        )
    cases.show(f"Local methods on {group}", lines)


def truncated(case: Any, mean: float) -> float:
    """The VaR that Algorithm A1 reaches at a mean."""
    returns = cases.returns_of(case)
    model = cases.portfolio(returns)
    gain = dc.Outcome(returns, model.w)
    model.floor = pyo.Constraint(expr=gain.mean() >= mean - 1e-12)
    model.risk = dc.VaRExpression(outcome=gain, alpha=case.alpha)
    model.goal = pyo.Objective(expr=model.risk.expr, sense=pyo.maximize)
    return cases.timed_solve("hybrid_dca", model, method="truncation")["value"]


def truncation(group: str) -> None:
    """Table 3.3: at the mean that a DCA reached, by how much A1's VaR exceeds the DCA's limit."""
    lines = []
    for method, start in [("hybrid", STARTS[0]), ("hybrid", STARTS[2]), ("auto", "")]:
        means = {case: local_run(case, method, start)["value"] for case in feasible_cases(group)}
        leads = np.array([truncated(c, x) - c.level for c, x in means.items() if pd.notna(x)])
        lines.append(
            {"method": method, "start": start, "levels": len(leads)}
            | {"A1 better": (leads > 1e-6).sum(), "A1 worse": (leads < -1e-6).sum()}
            | {"mean lead of A1": leads.mean()}
        )
    cases.show(f"Algorithm A1 beside the DCAs on {group}", lines)


def provers() -> None:
    """Every global method on every fourth level of the thesis' five indices."""
    lines, rows = [], feasible_cases("thesis5")[3::4]
    for name, options in PROVERS.items():
        runs = pd.DataFrame(
            cases.timed_solve("dc_bnb", model_of(case), rel_gap=1e-4, time_limit=10, **options)
            for case in rows
        )
        error = (runs.value / [case.mean for case in rows] - 1).abs()
        proven = (runs.status == "optimal") & (error <= 1e-4)
        lines.append(
            {"method": name, "levels": len(rows), "proven": proven.sum()}
            | {"median s": runs.seconds.median(), "longest s": runs.seconds.max()}
        )
    cases.show("Proofs on thesis5", lines)


if __name__ == "__main__":
    cases.warm_up()
    for name in ("thesis5", "dow30"):
        local_methods(name)
        truncation(name)
    provers()

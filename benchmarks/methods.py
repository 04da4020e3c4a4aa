"""The thesis' methods side by side: its two frontiers, its Table 3.3, and the three provers."""

from typing import Any

import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases

LOCAL = ("simplified", "hybrid", "auto")


def local_methods(group: str) -> None:
    """How far each local method falls short of the best known mean."""
    lines = []
    rows = [case for case in cases.var_cases(group) if case.status != "infeasible"]
    for method in LOCAL:
        runs = pd.DataFrame(
            cases.timed_solve(
                "hybrid_dca", cases.var_model(cases.returns_of(c), c.alpha, c.level), method=method
            )
            for c in rows
        )
        short = 1 - runs.value / [case.mean for case in rows]
        lines.append(
            {
                "method": method,
                "levels": len(rows),
                "feasible": short.notna().sum(),
                "best": (short <= 1e-4).sum(),
                "worst short": short.max(),
                "median s": runs.seconds.median(),
            }
        )
    cases.show(f"Local methods on {group}", lines)


def truncation(case: Any) -> dict[str, Any]:
    """Table 3.3: the VaR that Algorithm A1 reaches at the mean which each DCA reached."""
    returns, line = cases.returns_of(case), {"level": case.level}
    for method in LOCAL:
        model = cases.var_model(returns, case.alpha, case.level)
        mean = cases.timed_solve("hybrid_dca", model, method=method)["value"]
        line[f"{method} mean"] = mean
        if pd.notna(mean):
            other = cases.portfolio(returns)
            gain = dc.Outcome(returns, other.w)
            other.floor = pyo.Constraint(expr=gain.mean() >= mean * (1 - 1e-9))
            other.risk = dc.VaRExpression(outcome=gain, alpha=case.alpha)
            other.goal = pyo.Objective(expr=other.risk.expr, sense=pyo.maximize)
            line[f"A1 VaR at {method}"] = cases.timed_solve(
                "hybrid_dca", other, method="truncation"
            )["value"]
    return line


def provers() -> None:
    """Every global method on the thesis' five indices."""
    lines, rows = [], cases.var_cases("thesis5")
    for method, subsolver in [
        ("auto", "auto"),
        ("milp", "highs"),
        ("spatial", "highs"),
        ("conical", "highs"),
        ("conical", "glpk"),
    ]:
        options = {"method": method, "subsolver": subsolver, "rel_gap": 1e-4, "time_limit": 120}
        runs = pd.DataFrame(
            cases.timed_solve(
                "dc_bnb", cases.var_model(cases.returns_of(c), c.alpha, c.level), **options
            )
            for c in rows
        )
        error = (runs.value / [case.mean for case in rows] - 1).abs().fillna(0)
        proven = (runs.status == [case.status for case in rows]) & (error <= 1e-4)
        lines.append(
            {"method": method, "subsolver": subsolver, "rows": len(rows), "proven": proven.sum()}
            | {"median s": runs.seconds.median(), "longest s": runs.seconds.max()}
        )
    cases.show("Proofs on thesis5", lines)


if __name__ == "__main__":
    cases.warm_up()
    for name in ("thesis5", "dow30"):
        local_methods(name)
        cases.show(f"Truncation on {name}", map(truncation, cases.var_cases(name)[2::3]))
    provers()

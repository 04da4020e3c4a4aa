"""Both solvers on var.csv, beside plain big-M in HiGHS and SCIP. About twenty minutes.

Arguments name the groups to run; by default all.
"""

import sys
from typing import Any

import pandas as pd

from benchmarks import cases, peers

SECONDS = 30


def measure(case: Any) -> dict[str, Any]:
    """One row: hybrid_dca with default options, then the provers at a gap of 1e-4."""
    data = cases.returns_of(case), case.alpha, case.level
    local = cases.timed_solve("hybrid_dca", cases.var_model(*data))
    row = {"group": case.group, "data": case.data[:16], "level": case.level, "known": case.status}
    row |= {"dca short": 1 - local["value"] / case.mean, "dca s": local["seconds"]}
    if case.group == "dow30" and case.status == "best_known":
        return row
    model = cases.var_model(*data)
    proof = cases.timed_solve("dc_bnb", model, rel_gap=peers.GAP, time_limit=SECONDS)
    results = {"bnb": proof, "highs": peers.highs(*data, SECONDS)}
    if case.group != "large":
        results["scip"] = peers.scip(*data, SECONDS)
    row["bnb"] = proof["status"]
    for name, result in results.items():
        row[f"{name} s"] = result["seconds"]
        if name != "scip":
            row[f"{name} value"] = result["value"]
            row[f"{name} gap"] = result["bound"] / result["value"] - 1
    return row


def summary(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Geometric means by group, over the rows that the provers ran on."""
    lines = []
    for group, some in rows.dropna(subset="bnb s").groupby("group", sort=False):
        mean = {n: cases.geometric_mean(some[f"{n} s"]) for n in ("dca", "bnb", "highs")}
        mean["scip"] = cases.geometric_mean(some.get("scip s", [float("nan")]))
        lines.append(
            {
                "group": group,
                "rows": len(some),
                "proven": some.bnb.isin(["optimal", "infeasible"]).sum(),
            }
            | {f"{name} s": seconds for name, seconds in mean.items()}
            | {"bnb median s": some["bnb s"].median()}
            | {f"highs/{name}": mean["highs"] / mean[name] for name in ("dca", "bnb")}
        )
    return lines


def main(groups: list[str]) -> None:
    """Print each group's rows, and then the summary."""
    cases.warm_up()
    tables = []
    for group in groups or ["thesis5", "medium", "tall", "dow30", "large"]:
        tables.append(cases.show(group, [measure(case) for case in cases.var_cases(group)]))
    rows = pd.concat(tables)
    cases.show("Geometric means", summary(rows))
    optimal, feasible = rows[rows.known == "optimal"], rows[rows.known != "infeasible"]
    print(
        f"\nhybrid_dca: a point in {feasible['dca short'].notna().sum()} of {len(feasible)} rows, "
        f"the optimum in {(optimal['dca short'] <= 1e-4).sum()} of {len(optimal)}, at most "
        f"{feasible['dca short'].max():.2%} short and {rows['dca s'].max():.1f} s."
    )


if __name__ == "__main__":
    main(sys.argv[1:])

"""Both solvers on var.csv, beside plain big-M in CPLEX and HiGHS.

Arguments name the groups to run; by default all. "short" and "few" are the rows of "medium" with
short sales down to -0.1, and with at most four assets.
"""

import math
import sys
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from benchmarks import cases, contest, peers

SHORTEST, FEW = -0.1, 4


def measure(group: str, case: Any) -> dict[str, Any]:
    """One row."""
    returns = cases.returns_of(case)
    data = (returns.iloc[:, :30] if group == "few" else returns), case.alpha, case.level
    program = peers.var_limit(*data, SHORTEST * (group == "short"))
    if group == "few":
        program = peers.with_cardinality(program, data[0].shape[1], FEW)

    def build() -> Any:
        model = cases.var_model(*data)
        if group == "short":
            model.w.setlb(SHORTEST)
        if group == "few":
            assets = model.w.index_set()
            model.held = pyo.Var(assets, within=pyo.Binary)
            model.link = pyo.Constraint(assets, rule=lambda m, i: m.w[i] <= m.held[i])
            model.few = pyo.Constraint(expr=sum(model.held.values()) <= FEW)
        return model

    known = case.mean if group == case.group else math.nan
    row = {"group": group, "data": case.data[:16], "level": case.level}
    return row | contest.measure(build, program, known)


def main(groups: list[str]) -> None:
    """Print each group's rows, and then the summary."""
    cases.warm_up()
    tables = []
    for group in groups or ["thesis5", "medium", "dow30", "short", "few", "tall", "large"]:
        rows = cases.var_cases("medium" if group in ("short", "few") else group)
        tables.append(cases.show(group, [measure(group, case) for case in rows]))
    rows = pd.concat(tables)
    usual = rows[rows.group.isin(["medium", "dow30"])]
    both = [
        usual.assign(group="medium and dow30"),
        usual[usual["cplex s"] > 1].assign(group="of those, CPLEX over 1 s"),
    ]
    cases.show("Geometric means", contest.summary(pd.concat([rows, *both])))


if __name__ == "__main__":
    main(sys.argv[1:])

"""Chapter 3: the hybrid DCA beside the conical method, and beside Algorithm A1.

The small study takes the first five assets and the last 104 periods, the large one 30 and 251. The
chapter's figures and tables are written into the working folder. Needs matplotlib.
"""

import pandas as pd
import study

import pyomo_dc as dc

LEVEL, MEAN = "level of the VaR limit", "mean return"


def beside_the_optimum(returns: pd.DataFrame, count: int, alpha: float = 0.05) -> pd.DataFrame:
    """Section 3.4.1. Returns each method's means."""
    study.table("3.1", "the assets", study.characteristics(returns, alpha))
    levels = study.levels(returns, alpha, count)

    def frontier(solver: str, seconds: float, **options: object) -> pd.DataFrame:
        models = {level: study.best_mean(returns, alpha, level) for level in levels}
        return study.sweep(models, solver, seconds, **options)

    exact = {"heuristics": False, "rel_gap": 1e-4, "subsolver": "glpk"}
    found = {
        "branch and bound": frontier("dc_bnb", 70, method="conical", **exact),
        "hybrid DCA": frontier("hybrid_dca", 10, method="hybrid"),
        "simplified DCA": frontier("hybrid_dca", 10, method="simplified"),
    }
    means = {name: table["value"] for name, table in found.items()}
    with study.figure("3.1", "the frontier and its portfolios", 3) as (ax, *others):
        study.curves(ax, means, LEVEL, MEAN)
        study.mark_unproven(ax, found["branch and bound"])
        for other, name in zip(others, found, strict=False):
            study.composition(other, found[name], LEVEL, name)
    times = {name: table[["seconds", "status"]] for name, table in found.items()}
    study.table("3.2", "times", pd.concat(times, axis=1).rename_axis("level"))
    return pd.DataFrame(means)


def beside_truncation(returns: pd.DataFrame, count: int, alpha: float = 0.1) -> pd.DataFrame:
    """Section 3.4.2: the VaR that Algorithm A1 reaches at each mean that the DCA reached."""
    models = {a: study.best_mean(returns, alpha, a) for a in study.levels(returns, alpha, count)}
    dca = study.sweep(models, "hybrid_dca", 50, method="hybrid").dropna(subset="value")
    models = {a: study.best_var(returns, alpha, mean - 1e-12) for a, mean in dca["value"].items()}
    a1 = study.sweep(models, "hybrid_dca", 15, method="truncation")
    table = pd.DataFrame({"mean": dca["value"], "VaR, A1": a1["value"]})
    table["VaR, DCA"] = [dc.measures.var(returns @ weights, alpha) for weights in dca["weights"]]
    table["difference"] = table["VaR, DCA"] - table["VaR, A1"]
    table["held, A1"], table["held, DCA"] = a1["held"], dca["held"]
    study.table("3.3", "the DCA and Algorithm A1", table.set_index("mean"))
    with study.figure("3.2", f"frontiers at α = {alpha}") as (ax,):
        lines = {name: table.set_index(f"VaR, {name}")["mean"] for name in ("DCA", "A1")}
        study.curves(ax, {name: line.sort_index() for name, line in lines.items()}, "VaR", MEAN)
    return table


def main(returns: pd.DataFrame, count: int = 12) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write everything, and return the two comparisons."""
    small, large = returns.iloc[-104:, :5], returns.iloc[-251:, :30]
    return beside_the_optimum(small, count), beside_truncation(large, count)


if __name__ == "__main__":
    main(study.data(__doc__))

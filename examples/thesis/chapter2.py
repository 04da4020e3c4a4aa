"""Chapter 2: the VaR frontier by conical branch and bound, with no help from another method.

It takes the first five assets and the last 104 periods, as the thesis does, and writes the
chapter's figures and tables into the working folder. Needs matplotlib.
"""

import numpy as np
import pandas as pd
import study

import pyomo_dc as dc

ALPHA, CAP = 0.05, 0.5
CONICAL = {"method": "conical", "heuristics": False, "subsolver": "glpk"}
LEVEL, MEAN = "level of the VaR limit", "mean return"


def quantile_function(returns: pd.DataFrame) -> None:
    """The VaR of a mix of two assets is a quantile of lines, so neither convex nor concave."""
    shares, (first, second) = np.linspace(0, 1, 400), returns.columns[[0, -1]]
    paths = np.outer(shares, returns[first]) + np.outer(1 - shares, returns[second])
    var = pd.Series([dc.measures.var(row, ALPHA) for row in paths], shares)
    with study.figure("2.1", "scenarios, and their VaR") as (ax,):
        ax.plot(shares, paths, "--", color="grey", linewidth=0.6)
        study.curves(ax, {"VaR": var}, f"weight of {first}, beside {second}", "return")
        ax.lines[-1].set(marker="", linewidth=2.5)
        ax.set_ylim(var.min() - np.ptp(var), var.max() + np.ptp(var) / 2)


def convergence(history: list[dict]) -> None:
    """The bound and the gap of one solve. The mean is maximised, so its bound falls."""
    steps = pd.DataFrame(history).replace([np.inf, -np.inf], np.nan)
    with study.figure("2.3", "convergence at the hardest level", 2) as (left, right):
        for name, column in (("bound", "upper_bound"), ("best point", "lower_bound")):
            left.step(steps["nodes"], 100 * steps[column], where="post", label=name)
        left.set(xlabel="cones", ylabel=f"{MEAN}, %")
        left.legend()
        right.step(steps["nodes"], steps["upper_bound"] - steps["lower_bound"], where="post")
        right.set(xlabel="cones", ylabel="gap", yscale="log", xlim=left.get_xlim())


def frontiers(returns: pd.DataFrame, cap: float, count: int) -> dict[str, pd.DataFrame]:
    """Each level to the end, stopped at a wide gap, and then refined by Algorithm 3."""
    levels = study.levels(returns, ALPHA, count, cap)
    early = {"abs_gap": 0.5 * np.ptp(returns.mean()), "seconds": 12}
    runs = {
        "optimal": {"rel_gap": 1e-4, "seconds": 55},
        "ε-optimal": early | {"refine": False},
        "with local search": early,
    }
    return {
        name: study.sweep(
            {level: study.best_mean(returns, ALPHA, level, cap) for level in levels},
            "dc_bnb",
            **CONICAL | options,
        )
        for name, options in runs.items()
    }


def main(returns: pd.DataFrame, count: int = 8) -> dict[str, pd.DataFrame]:
    """Write everything. Returns the frontiers without a cap."""
    returns = returns.iloc[-104:, :5]
    quantile_function(returns)
    study.table("2.3", "the assets", study.characteristics(returns, ALPHA))
    free, capped = (frontiers(returns, cap, count) for cap in (1.0, CAP))
    convergence(free["optimal"].sort_values("nodes")["history"].iloc[-1])
    columns = {name: free[name][["seconds", "nodes", "status"]] for name in list(free)[:2]}
    study.table("2.4", "time and cones", pd.concat(columns, axis=1).rename_axis("level"))
    for found, numbers, remark in (
        (free, ("2.4", "2.6"), ""),
        (capped, ("2.5", "2.7"), f", at most {CAP:.0%} an asset"),
    ):
        means = {name: frontier["value"] for name, frontier in found.items()}
        with study.figure(numbers[0], f"the frontier and its portfolios{remark}", 2) as axes:
            study.curves(axes[0], {"optimal": means["optimal"]}, LEVEL, MEAN)
            study.mark_unproven(axes[0], found["optimal"])
            study.composition(axes[1], found["optimal"], LEVEL)
        with study.figure(numbers[1], f"local search{remark}") as (ax,):
            study.curves(ax, means, LEVEL, MEAN)
    return free


if __name__ == "__main__":
    main(study.data(__doc__))

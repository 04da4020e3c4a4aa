"""The frontier under a VaR limit beside that under an AVaR limit, on the embedded currencies.

AVaR is never above VaR, so at the same level its limit is the stricter one and earns less.
With a path it draws them, which needs matplotlib:

    python examples/frontiers.py docs/images/frontiers.png
"""

import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

ALPHA = 0.05
BLOCKS = {"VaR limit": dc.VaRExpression, "AVaR limit": dc.AVaRExpression}


def sweep(returns: pd.DataFrame, block: type, levels: np.ndarray) -> pd.DataFrame:
    """The best mean at each level of one risk measure."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(returns.columns), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    gain = dc.Outcome(returns, m.w)
    m.level = pyo.Param(initialize=0, mutable=True)
    m.risk = block(outcome=gain, alpha=ALPHA)
    m.limit = pyo.Constraint(expr=m.risk.expr >= m.level)
    m.goal = pyo.Objective(expr=52 * gain.mean(), sense=pyo.maximize)
    return dc.frontier(m, m.level, levels, solver="dc_bnb")


def draw(tables: dict[str, pd.DataFrame], path: str) -> None:
    """Both frontiers on one pair of axes."""
    from matplotlib.figure import Figure

    ax = Figure(figsize=(7, 3.8), layout="constrained").subplots()
    for name, table in tables.items():
        dc.plots.frontier(table, ax=ax, label=name)
    ax.set(xlabel=f"limit on the weekly return, at alpha = {ALPHA}", ylabel="mean return, a year")
    ax.set_title("Best portfolios of 11 currencies, 2021 to 2024")
    ax.figure.savefig(path, dpi=100)


def main(path: str | None = None, points: int = 25) -> pd.DataFrame:
    """Print and return the best yearly means, NaN where a limit cannot be met."""
    returns, levels = dc.datasets.currency_returns(), np.linspace(-0.017, -0.005, points)
    tables = {name: sweep(returns, block, levels) for name, block in BLOCKS.items()}
    means = pd.DataFrame({name: table["objective"] for name, table in tables.items()})
    print(means.reset_index().to_string(index=False, float_format="{:.2%}".format, na_rep="-"))
    if path is not None:
        draw(tables, path)
    return means


if __name__ == "__main__":
    main(*sys.argv[1:2])

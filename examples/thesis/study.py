"""What the three chapters share: the data, the VaR model, and the writing of tables and figures."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

import pyomo_dc as dc


def data(description: str) -> pd.DataFrame:
    """The returns in the file on the command line, or the embedded currencies."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", nargs="?", help="prices or returns, a column an asset")
    path = parser.parse_args().file
    try:
        returns = dc.datasets.currency_returns() if path is None else dc.read_returns(path)
    except (dc.errors.InputError, OSError) as error:
        parser.error(str(error))
    if returns.shape[1] < 2 or len(returns) < 30:
        parser.error("the study needs at least 2 assets and 30 periods.")
    return returns


def portfolio(returns: pd.DataFrame, cap: float = 1.0) -> pyo.ConcreteModel:
    """Weights ``w`` from 0 to ``cap`` that sum to 1."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(returns.columns), bounds=(0, cap))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    return m


def best_mean(returns: pd.DataFrame, alpha: float, level: float, cap: float = 1.0) -> Any:
    """(2.2) and (2.13): the greatest mean at a VaR of at least ``level``."""
    m = portfolio(returns, cap)
    gain = dc.Outcome(returns, m.w)
    m.limit = dc.VaRConstraint(outcome=gain, alpha=alpha, lower=level)
    m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return m


def best_var(returns: pd.DataFrame, alpha: float, mean: float = -1.0, cap: float = 1.0) -> Any:
    """The greatest VaR at a mean of at least ``mean``."""
    m = portfolio(returns, cap)
    gain = dc.Outcome(returns, m.w)
    m.floor = pyo.Constraint(expr=gain.mean() >= mean)
    m.risk = dc.VaRExpression(outcome=gain, alpha=alpha)
    m.goal = pyo.Objective(expr=m.risk.expr, sense=pyo.maximize)
    return m


def solve(m: Any, solver: str, **options: Any) -> pd.Series:
    """The value, NaN without a point, with the weights and what the solve took."""
    started = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(m, **options)
    weights = pd.Series(m.w.extract_values(), dtype=float)
    found = {
        "value": m.goal() if weights.notna().all() else np.nan,
        "status": str(results.solver.termination_condition),
        "seconds": time.perf_counter() - started,
        "nodes": results.solver.statistics.branch_and_bound.number_of_bounded_subproblems,
        "held": int((weights > 1e-6).sum()),
    }
    return pd.Series(found | {"weights": weights, "history": results.history})


def sweep(models: dict[float, Any], solver: str, seconds: float, **options: Any) -> pd.DataFrame:
    """A row of `solve` for each model, in so many seconds. One may take twice its share."""
    rows = []
    for m in models.values():
        share = 2 / (len(models) - len(rows) + 1)
        rows.append(solve(m, solver, time_limit=max(share * seconds, 0.2), **options))
        seconds -= rows[-1]["seconds"]
    return pd.DataFrame(rows, index=list(models)).infer_objects()


def levels(returns: pd.DataFrame, alpha: float, count: int, cap: float = 1.0) -> np.ndarray:
    """From the VaR of the greatest mean to nearly the greatest VaR.

    Only this range comes from a method that is not the thesis'.
    """
    loosest = solve(best_mean(returns, alpha, returns.min(axis=None) - 1, cap), "hybrid_dca")
    highest = solve(best_var(returns, alpha, cap=cap), "hybrid_dca", time_limit=5)["value"]
    lowest = dc.measures.var(returns @ loosest["weights"], alpha)
    return np.linspace(min(lowest, highest - 0.02 * abs(highest)), highest, count + 1)[:-1]


def characteristics(returns: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Tables 2.3 and 3.1."""
    tails = {"VaR": dc.measures.var, "AVaR": dc.measures.avar}
    columns = {name: returns.apply(measure, args=(alpha,)) for name, measure in tails.items()}
    return pd.DataFrame({"mean": returns.mean(), "variance": returns.var(), **columns})


def table(number: str, title: str, frame: pd.DataFrame) -> None:
    """Print a table, and write it to the working folder."""
    print(f"\nTable {number}: {title}\n{frame.to_string(float_format='{:.4g}'.format)}")
    frame.to_csv(f"table_{number}.csv")


@contextmanager
def figure(number: str, title: str, panels: int = 1) -> Iterator[list[Any]]:
    """Axes side by side, which are written to the working folder."""
    sheet = Figure(figsize=(1.5 + 4.5 * panels, 4), layout="constrained")
    yield list(sheet.subplots(1, panels, squeeze=False)[0])
    sheet.suptitle(f"Figure {number}: {title}")
    sheet.savefig(f"figure_{number}.png", dpi=110)
    print(f"\nFigure {number}: {title}, in figure_{number}.png")


def curves(ax: Any, lines: dict[str, pd.Series], across: str, up: str) -> None:
    """Series against their index, both in percent."""
    for (name, line), style in zip(lines.items(), ("o-", "s--", "^:"), strict=False):
        ax.plot(line.index, line.to_numpy(float), style, markersize=4, label=name)
    _label(ax, across, up)
    if len(lines) > 1:
        ax.legend()


def mark_unproven(ax: Any, found: pd.DataFrame) -> None:
    """Cross the points of a `sweep` that the time limit left without a proof."""
    stopped = found[found["status"] == "maxTimeLimit"]["value"].dropna()
    if len(stopped):
        ax.plot(stopped, "kx", markersize=9, label="not proven in time")
        ax.legend()


def composition(ax: Any, found: pd.DataFrame, across: str, title: str = "") -> None:
    """The weights of a `sweep`, stacked. An asset has the same colour in every panel."""
    weights, bottom = pd.DataFrame(list(found["weights"]), index=found.index).fillna(0), 0.0
    width = 0.85 * np.diff(found.index).min()
    for place, (asset, column) in enumerate(weights.items()):
        if column.max() > 1e-6:
            color = colormaps["tab20"](2 * place % 20 + place // 10 % 2)
            ax.bar(column.index, column, width, bottom, color=color, label=str(asset))
            bottom += column.to_numpy()
    _label(ax, across, "weight")
    ax.set(title=title, ylim=(0, 1), xlim=(found.index[0] - width, found.index[-1] + width))
    if ax.containers:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)


def _label(ax: Any, across: str, up: str) -> None:
    ax.set(xlabel=across, ylabel=up)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))

"""Results of the standard portfolio problem, as text and as data for JSON."""

import math
from typing import Any, NamedTuple

import pandas as pd

from pyomo_dc.portfolio.standard import RISK_SIGNS, Solution, StandardPortfolio

_LEAST_SHOWN = 5e-5  # a weight that would be printed as 0.00%


class Report(NamedTuple):
    """``data`` holds None in place of NaN and infinity, which JSON lacks."""

    has_portfolio: bool
    text: str
    data: dict[str, Any]


def name_of(measure: str, portfolio: StandardPortfolio) -> str:
    """The mean or a risk measure, in words."""
    names = {
        "mean": "mean return",
        "var": f"VaR at {portfolio.alpha:g}",
        "avar": f"AVaR at {portfolio.alpha:g}",
        "shortfall": "shortfall below 0",
        "ratio": "mean over -VaR",
    }
    return ("worst-case " if portfolio.radius else "") + names[measure]


def of_solution(
    portfolio: StandardPortfolio, found: Solution, objective: str, limits: dict[str, float]
) -> Report:
    """The report of the solve that ``portfolio`` has just made. ``limits`` may hold the mean's."""
    weights = found.weights
    mean = None if weights is None else found.objective if objective == "mean" else portfolio.mean()
    risks = {name: None if weights is None else portfolio.risk(name) for name in RISK_SIGNS}
    data = {
        "status": found.status,
        "message": found.message,
        "objective": found.objective,
        "bound": found.bound,
        "maximised": objective,
        "mean": mean,
        **risks,
        "alpha": portfolio.alpha,
        "radius": portfolio.radius,
        "limits": limits,
        "weights": None if weights is None else weights.to_dict(),
    }
    lines = [f"{found.status}: {found.message}"]
    if weights is not None:
        figures = {}
        for name, figure in ({objective: found.objective, "mean": mean} | risks).items():
            limit = f"  (limit {limits[name]:g})" if name in limits else ""
            figures[name_of(name, portfolio)] = f"{figure: .6g}{limit}"
            if name == objective and math.isfinite(found.bound):
                figures["bound on it"] = f"{found.bound: .6g}"
        held = weights[weights.abs() >= _LEAST_SHOWN].sort_values(ascending=False, kind="stable")
        lines += ["", *_aligned(figures), "", *_aligned(held.map("{:7.2%}".format).to_dict())]
    elif limits.get("var", 0) > 0 or limits.get("avar", 0) > 0:
        lines.append("VaR and AVaR limits are returns: to allow a loss, give a negative number.")
    return Report(weights is not None, "\n".join(lines), _finite(data))


def of_frontier(portfolio: StandardPortfolio, table: pd.DataFrame) -> Report:
    """The report of a table from `StandardPortfolio.frontier`."""
    summary = table[["status", "objective", "bound"]].rename_axis("limit").reset_index()
    weights = table.iloc[:, -len(portfolio.assets) :].set_axis(portfolio.assets, axis=1)
    levels = [
        row | {"weights": None if held.isna().any() else held.to_dict()}
        for row, (_, held) in zip(summary.to_dict("records"), weights.iterrows(), strict=True)
    ]
    measure = str(table.index.name)
    data = {"measure": measure, "alpha": portfolio.alpha, "radius": portfolio.radius}
    summary["assets held"] = (weights.abs() >= _LEAST_SHOWN).sum(axis=1).to_numpy()
    names = {"limit": name_of(measure, portfolio), "objective": name_of("mean", portfolio)}
    text = summary.rename(columns=names).to_string(
        index=False, float_format="{:.6g}".format, na_rep="-"
    )
    return Report(bool(table["objective"].notna().any()), text, _finite(data | {"levels": levels}))


def _aligned(pairs: dict[Any, str]) -> list[str]:
    width = max((len(str(name)) for name in pairs), default=0)
    return [f"{name!s:<{width}}  {text}" for name, text in pairs.items()]


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(entry) for key, entry in data.items()}
    if isinstance(data, list):
        return [_finite(entry) for entry in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data

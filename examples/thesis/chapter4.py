"""Chapter 4: full beside partial robustness as the radius grows, by the exchange method.

A portfolio maximises its worst mean under a limit on its worst expected shortfall below 0. Partial
robustness lets only the probabilities of the data move. It takes the first 14 assets and the last
52 periods, and writes the chapter's figures and table into the working folder. Needs matplotlib.
With cyipopt the worst shortfall is found by the DCA of section 4.4.2, else exactly.
"""

import importlib.util
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import study

import pyomo_dc as dc

SUPPORTS = {"partial": "atoms", "full": None}
RADIUS, MEAN = "radius", "mean return"
HAS_IPOPT = importlib.util.find_spec("cyipopt") is not None


def robust(returns: pd.DataFrame, radius: float, kind: str, limit: float | None) -> Any:
    """(4.17); without a limit, the least worst shortfall."""
    m = study.portfolio(returns)
    m.ball = dc.KantorovichBall(data=returns, radius=radius, support=SUPPORTS[kind])
    gain = m.ball.outcome(m.w)
    m.risk = dc.ShortfallExpression(outcome=gain, threshold=0)
    if limit is None:
        m.goal = pyo.Objective(expr=m.risk.expr)
    else:
        m.limit = pyo.Constraint(expr=m.risk.expr <= limit)
        m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return m


def portfolios(returns: pd.DataFrame, radii: np.ndarray, by_dca: bool) -> tuple[dict, float]:
    """Each kind's sweep over the radii, and the limit, which the largest ball just allows."""
    least = study.solve(robust(returns, radii[-1], "full", None), "hybrid_dca")["value"]
    limit, found = 1.15 * least, {}
    for kind in SUPPORTS:
        models = {radius: robust(returns, radius, kind, limit) for radius in radii}
        method = "exchange_dca" if by_dca and kind == "full" else "exchange"
        seconds = 110 if method == "exchange_dca" else 15
        found[kind] = study.sweep(models, "hybrid_dca", seconds, ambiguity=method)
        for radius, status in found[kind]["status"].items():
            if status != "optimal":
                print(f"The {kind} robustification at radius {radius:.3g} ended with {status}.")
    return found, limit


def stressed(returns: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Each portfolio's mean on the data, and its worst mean and shortfall in the whole ball."""
    rows = {}
    for radius, weights in found.dropna(subset="value")["weights"].items():
        m = robust(returns, radius, "full", 0.0)
        m.w.set_values(weights.to_dict(), skip_validation=True)
        rows[radius] = (returns @ weights).mean(), m.goal(), m.risk.expr()
    return pd.DataFrame.from_dict(rows, "index", columns=["on the data", "mean", "shortfall"])


def main(returns: pd.DataFrame, count: int = 7, by_dca: bool = HAS_IPOPT) -> dict:
    """Write everything. Returns each kind's portfolios under stress."""
    returns = returns.iloc[-52:, :14]
    columns = {"mean": returns.mean(), "shortfall": -returns.clip(upper=0).mean()}
    study.table("4.1", "the assets", pd.DataFrame(columns | {"deviation": returns.std()}))
    radii = np.linspace(0, returns.std().mean(), count)
    found, limit = portfolios(returns, radii, by_dca)
    worst = {kind: table["value"] for kind, table in found.items()}
    stress = {kind: stressed(returns, table) for kind, table in found.items()}
    nominal = pd.Series(worst["full"].iloc[0], radii)

    with study.figure("4.1", "the price of robustness", 3) as (ax, *others):
        study.curves(ax, worst, RADIUS, f"worst {MEAN}")
        for other, kind in zip(others, SUPPORTS, strict=True):
            lines = {"worst case": worst[kind], "on the data": stress[kind]["on the data"]}
            study.curves(other, lines | {"nominal optimum": nominal}, RADIUS, MEAN)
            other.set_title(kind)
    with study.figure("4.2", "both portfolios in the whole ball", 2) as axes:
        for ax, column in zip(axes, ("mean", "shortfall"), strict=True):
            lines = {kind: table[column] for kind, table in stress.items()}
            lines |= {"limit": pd.Series(limit, radii)} if column == "shortfall" else {}
            study.curves(ax, lines, RADIUS, f"worst {column}")
    with study.figure("4.3", "the portfolios", 2) as axes:
        for ax, kind in zip(axes, SUPPORTS, strict=True):
            study.composition(ax, found[kind], RADIUS, kind)

    half = len(returns) // 2
    studies = {len(returns): found, half: portfolios(returns.iloc[:half], radii, False)[0]}
    gaps = {f"{n} periods": f["partial"]["value"] - f["full"]["value"] for n, f in studies.items()}
    with study.figure("4.4", "partial less full robustness") as (ax,):
        study.curves(ax, gaps, RADIUS, f"difference in the worst {MEAN}")
    return stress


if __name__ == "__main__":
    main(study.data(__doc__))

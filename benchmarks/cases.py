"""The cases with known answers, and the models that they stand for.

The data may not be redistributed. They are read from the folder that ``PYOMO_DC_SHARED`` names, by
default ``../shared``: ``cases/*.csv``, ``data/returns/*.csv`` and ``data/instances/*.npz``. Without
that folder, simulated returns stand in, and no answer is known.
"""

import math
import os
import time
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

SHARED = Path(os.environ.get("PYOMO_DC_SHARED", Path(__file__).resolve().parents[2] / "shared"))
HAS_SHARED = (SHARED / "cases" / "var.csv").exists()

#: For simulated cases: scenarios, assets, alpha, and levels from the best asset's VaR (0) to that
#: of equal weights (1).
_GROUPS = {
    "thesis5": (104, 5, 0.05, np.linspace(0, 1.2, 25)),
    "dow30": (251, 30, 0.1, np.linspace(0.3, 1.1, 10)),
    "medium": (300, 30, 0.05, [0.5, 0.8, 1.0]),
    "tall": (3000, 6, 0.05, [0.6, 1.0]),
    "large": (700, 80, 0.05, [0.5, 1.0]),
}


@cache
def table(name: str) -> pd.DataFrame:
    """A file of returns."""
    if HAS_SHARED:
        return pd.read_csv(SHARED / f"data/returns/{name}.csv", index_col=0)
    shape = (52, 10) if name.startswith("ff10") else (6000, 100)
    return simulated(*shape, seed=zlib.crc32(name.encode())).clip(-0.069, 0.069)


def simulated(scenarios: int, assets: int, seed: int = 0) -> pd.DataFrame:
    """Returns with heavy tails and a common factor, in which a higher mean costs more spread."""
    random = np.random.default_rng(seed)
    risk, common = random.uniform(0.5, 1.6, assets), random.standard_t(4, (scenarios, 1))
    noise = 0.006 * common + 0.008 * random.standard_t(5, (scenarios, assets))
    return pd.DataFrame((noise + 0.002) * risk).add_prefix("asset ")


def level_between(returns: Any, alpha: float, share: float) -> float:
    """A VaR from that of the asset with the greatest mean (0) to that of equal weights (1)."""
    values = np.asarray(returns)
    best = dc.measures.var(values[:, values.mean(axis=0).argmax()], alpha)
    return best + share * (dc.measures.var(values.mean(axis=1), alpha) - best)


def var_cases(*groups: str) -> list[Any]:
    """The rows of var.csv in some groups, or in all."""
    if HAS_SHARED:
        rows = pd.read_csv(SHARED / "cases/var.csv")
    else:
        rows = pd.DataFrame(
            {"group": name, "data": name, "first_row": 0, "rows": count, "first_column": 0}
            | {"columns": width, "alpha": alpha, "status": "unknown", "mean": math.nan}
            | {"level": level_between(table(name).iloc[:count, :width], alpha, share)}
            for name, (count, width, alpha, shares) in _GROUPS.items()
            for share in shares
        )
    return list(rows[rows.group.isin(groups or rows.group)].itertuples())


def robust_cases() -> list[Any]:
    """The rows of robust.csv."""
    if HAS_SHARED:
        return list(pd.read_csv(SHARED / "cases/robust.csv").itertuples())
    rows = pd.DataFrame(
        {"risk": risk, "limit": limit, "radius": radius, "norm": 1, "support": support}
        | {"status": "unknown", "worst_mean": math.nan}
        for risk, limit in (("shortfall", 0.004), ("avar", -0.02))
        for radius in (0.001, 0.003)
        for support in ("none", "box", "atoms")
    )
    return list(rows.itertuples())


def returns_of(case: Any) -> pd.DataFrame:
    """The data of a row of var.csv."""
    rows = slice(case.first_row, case.first_row + case.rows)
    return table(case.data).iloc[rows, case.first_column : case.first_column + case.columns]


def resampled(returns: pd.DataFrame, count: int, noise: float = 0.1) -> np.ndarray:
    """Rows drawn with replacement, plus normal noise of ``noise`` standard deviations."""
    random, values = np.random.default_rng(0), returns.to_numpy()
    drawn = values[random.integers(len(values), size=count)]
    for column, spread in enumerate(noise * values.std(axis=0)):
        drawn[:, column] += spread * random.standard_normal(count)
    return drawn


def portfolio(returns: Any) -> Any:
    """Long-only weights ``w`` that sum to 1."""
    model = pyo.ConcreteModel()
    model.w = pyo.Var(list(getattr(returns, "columns", range(returns.shape[1]))), bounds=(0, 1))
    model.budget = pyo.Constraint(expr=sum(model.w.values()) == 1)
    return model


def var_model(returns: Any, alpha: float, level: float) -> Any:
    """The greatest mean with a VaR of at least the mutable ``level``."""
    model = portfolio(returns)
    gain = dc.Outcome(returns, model.w)
    model.level = pyo.Param(initialize=level, mutable=True)
    model.risk = dc.VaRConstraint(outcome=gain, alpha=alpha, lower=model.level)
    model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return model


def robust_model(returns: Any, case: Any, alpha: float = 0.1) -> Any:
    """The greatest worst-case mean under a worst-case limit, as in a row of robust.csv."""
    model = portfolio(returns)
    support = {"none": None, "box": (-0.07, 0.07), "atoms": "atoms"}[case.support]
    model.ball = dc.KantorovichBall(
        data=returns, radius=case.radius, norm=case.norm, support=support
    )
    gain = model.ball.outcome(model.w)
    if case.risk == "avar":
        model.risk = dc.AVaRExpression(outcome=gain, alpha=alpha)
        model.limit = pyo.Constraint(expr=model.risk.expr >= case.limit)
    else:
        model.risk = dc.ShortfallExpression(outcome=gain, threshold=0)
        model.limit = pyo.Constraint(expr=model.risk.expr <= case.limit)
    model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return model


def timed_solve(solver: str, model: Any, **options: Any) -> dict[str, Any]:
    """One ``solve`` call on a model whose objective is ``goal``: status, value, bound, seconds."""
    started = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(model, **options)
    seconds = time.perf_counter() - started
    value, bound = results.problem.lower_bound, results.problem.upper_bound
    if model.goal.sense == pyo.minimize:
        value, bound = bound, value
    return {
        "status": str(results.solver.termination_condition),
        "value": value if math.isfinite(value) else math.nan,
        "bound": bound,
        "seconds": seconds,
    }


def geometric_mean(values: Any) -> float:
    """The geometric mean of positive numbers."""
    return float(np.exp(np.log(np.asarray(values, dtype=float)).mean()))


def show(title: str, rows: Any) -> pd.DataFrame:
    """Print rows as a table, and return it."""
    frame = pd.DataFrame(rows)
    print(
        f"\n{title}\n{frame.to_string(index=False, float_format=lambda x: f'{x:.7g}')}", flush=True
    )
    return frame


def warm_up() -> None:
    """Pay for what the first solve of a process loads: SciPy, HiGHS and the kernels."""
    returns = dc.datasets.currency_returns().iloc[:, :4]
    level = dc.measures.var(returns.mean(axis=1), 0.05)
    for method in ("milp", "spatial", "tree"):
        timed_solve("dc_bnb", var_model(returns, 0.05, level), method=method)

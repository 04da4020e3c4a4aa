"""Many scenarios: AVaR beside skfolio, a million scenarios, and VaR at 100,000.

The scenarios are daily Dow Jones or NYSE returns, drawn with replacement, plus a little noise.
"""

import time
from typing import Any

import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases
from benchmarks.memory import apart

DOW = "djia30_daily_2001_2008"


def _avar_case(count: int) -> tuple[Any, float]:
    """Thirty assets, and a limit a tenth tighter than equal weights reach."""
    returns = cases.resampled(cases.table(DOW), count)
    return returns, 0.9 * dc.measures.avar(returns.mean(axis=1), 0.05)


def avar_limit(count: int) -> dict[str, Any]:
    """The greatest mean under an AVaR limit. The time includes building the model."""
    returns, level = _avar_case(count)
    started = time.perf_counter()
    model = cases.portfolio(returns)
    gain = dc.Outcome(returns, model.w)
    model.risk = dc.AVaRExpression(outcome=gain, alpha=0.05)
    model.limit = pyo.Constraint(expr=model.risk.expr >= level)
    model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    result = cases.timed_solve("hybrid_dca", model)
    return result | {"seconds": time.perf_counter() - started, "data MB": returns.nbytes / 2**20}


def avar_by_skfolio(count: int) -> dict[str, Any]:
    """The same problem by skfolio's MeanRisk."""
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    returns, level = _avar_case(count)
    started = time.perf_counter()
    estimator = MeanRisk(ObjectiveFunction.MAXIMIZE_RETURN, max_cvar=-level, cvar_beta=0.95)
    weights = estimator.fit(returns).weights_
    return {"value": returns.mean(axis=0) @ weights, "seconds": time.perf_counter() - started}


def var_limit(solver: str, data: str, assets: int, alpha: float, noise: float) -> dict[str, Any]:
    """The greatest mean at 100,000 scenarios, with the VaR of equal weights as the limit."""
    returns = cases.resampled(cases.table(data).iloc[:, :assets], 100_000, noise)
    level = dc.measures.var(returns.mean(axis=1), alpha)
    model = cases.var_model(returns, alpha, level)
    result = cases.timed_solve(solver, model, rel_gap=1e-4, time_limit=120)
    breaches = (returns @ [w.value for w in model.w.values()] < level).sum()
    return result | {"breaches": breaches}


if __name__ == "__main__":
    runs = {
        "AVaR 30 x 30,000": (avar_limit, 30_000),
        "AVaR 30 x 30,000, skfolio": (avar_by_skfolio, 30_000),
        "AVaR 30 x 100,000": (avar_limit, 100_000),
        "AVaR 30 x 1,000,000": (avar_limit, 1_000_000),
        "VaR 30 x 100,000, hybrid_dca": (var_limit, "hybrid_dca", DOW, 30, 0.05, 0.1),
        "VaR 6 x 100,000, dc_bnb": (var_limit, "dc_bnb", "olps_nyse_o_daily", 6, 0.005, 0.1),
        "VaR 6 x 100,000, no noise": (var_limit, "dc_bnb", "olps_nyse_o_daily", 6, 0.005, 0.0),
    }
    cases.show("Many scenarios", [{"run": name} | apart(*call) for name, call in runs.items()])

"""Many scenarios: AVaR beside skfolio and cvqp, a million scenarios, and VaR at 100,000.

The scenarios are daily Dow Jones or NYSE returns, drawn with replacement, plus a little noise.
Those of 100 and 500 assets are simulated.
"""

import time
from typing import Any

import numpy as np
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


def _wide_case(assets: int) -> tuple[Any, float]:
    returns = cases.simulated(20_000, assets).to_numpy()
    return returns, 0.95 * dc.measures.avar(returns.mean(axis=1), 0.05)


def avar_with_variance(assets: int, aversion: float) -> dict[str, Any]:
    """The mean less a multiple of the variance, under an AVaR limit on 20,000 scenarios."""
    returns, level = _wide_case(assets)
    model = cases.portfolio(returns)
    gain = dc.Outcome(returns, model.w)
    model.risk = dc.AVaRExpression(outcome=gain, alpha=0.05)
    model.limit = pyo.Constraint(expr=model.risk.expr >= level)
    worth = gain.mean() - aversion * gain.variance() if aversion else gain.mean()
    model.goal = pyo.Objective(expr=worth, sense=pyo.maximize)
    result = cases.timed_solve("hybrid_dca", model)
    return result | {"violation": _violation(returns, level, [w.value for w in model.w.values()])}


def avar_by_cvqp(assets: int, aversion: float) -> dict[str, Any]:
    """The same problem by cvqp, with its default tolerances."""
    import cvqp

    returns, level = _wide_case(assets)
    started = time.perf_counter()
    hessian, mean = 2 * aversion * np.cov(returns.T, bias=True), returns.mean(axis=0)
    rows = np.vstack([np.ones(assets), np.eye(assets)])
    ends = np.r_[1, np.zeros(assets)], np.ones(assets + 1)
    weights = cvqp.solve(hessian, -mean, -returns, rows, *ends, 0.95, -level).x
    seconds, value = time.perf_counter() - started, mean @ weights - weights @ hessian @ weights / 2
    return {"value": value, "seconds": seconds, "violation": _violation(returns, level, weights)}


def _violation(returns: Any, level: float, weights: Any) -> float:
    """The largest miss of the limit, as a share of it, of the budget, or of a bound."""
    limit = (level - dc.measures.avar(returns @ weights, 0.05)) / abs(level)
    return max(limit, abs(sum(weights) - 1), -min(weights), 0.0)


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
        **{
            f"{name}, {assets} x 20,000": (function, assets, aversion)
            for assets in (100, 500)
            for name, function, aversion in [
                ("AVaR", avar_with_variance, 0.0),
                ("AVaR and variance", avar_with_variance, 2.0),
                ("AVaR and variance, cvqp", avar_by_cvqp, 2.0),
            ]
        },
        "VaR 30 x 100,000, hybrid_dca": (var_limit, "hybrid_dca", DOW, 30, 0.05, 0.1),
        "VaR 6 x 100,000, dc_bnb": (var_limit, "dc_bnb", "olps_nyse_o_daily", 6, 0.005, 0.1),
        "VaR 6 x 100,000, no noise": (var_limit, "dc_bnb", "olps_nyse_o_daily", 6, 0.005, 0.0),
    }
    cases.show("Many scenarios", [{"run": name} | apart(*call) for name, call in runs.items()])

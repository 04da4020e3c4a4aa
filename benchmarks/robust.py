"""Kantorovich balls: robust.csv by each method, then speed beside skfolio and RSOME."""

import time
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases
from benchmarks.memory import apart

ALPHA, RADIUS = 0.05, 0.002


def known_answers() -> None:
    """Each method on the rows that it takes."""
    returns, lines = cases.table("ff10_weekly_2006"), []
    takes = {
        "dual": lambda case: True,
        "exchange": lambda case: case.norm == 1,
        "exchange_dca": lambda case: case.risk == "shortfall" and case.support != "atoms",
    }
    for method, is_taken in takes.items():
        rows = list(filter(is_taken, cases.robust_cases()))
        runs = pd.DataFrame(
            cases.timed_solve("hybrid_dca", cases.robust_model(returns, case), ambiguity=method)
            for case in rows
        )
        lines.append(
            {
                "ambiguity": method,
                "rows": len(rows),
                "same status": (runs.status == [case.status for case in rows]).sum(),
                "largest error": (runs.value - [case.worst_mean for case in rows]).abs().max(),
                "median s": runs.seconds.median(),
                "longest s": runs.seconds.max(),
            }
        )
    cases.show("robust.csv", lines)


def ours(returns: Any, support: Any, radius: float = RADIUS) -> dict[str, Any]:
    """Minimise the worst expected loss plus the worst CVaR. The time includes building the model.

    The peers take the worst case of the sum. Where the support does not bind, that is the same.
    """
    started = time.perf_counter()
    model = cases.portfolio(returns)
    model.ball = dc.KantorovichBall(data=returns, radius=radius, support=support)
    gain = model.ball.outcome(model.w)
    model.risk = dc.AVaRExpression(outcome=gain, alpha=ALPHA)
    model.goal = pyo.Objective(expr=-gain.mean() - model.risk.expr)
    return cases.timed_solve("hybrid_dca", model) | {"seconds": time.perf_counter() - started}


def by_skfolio(returns: Any) -> dict[str, Any]:
    """The same by skfolio, whose support is "no return below -1"."""
    from skfolio.optimization import DistributionallyRobustCVaR

    started = time.perf_counter()
    estimator = DistributionallyRobustCVaR(cvar_beta=1 - ALPHA, wasserstein_ball_radius=RADIUS)
    value = estimator.fit(returns).problem_values_["objective"]
    return {"value": value, "seconds": time.perf_counter() - started}


def by_rsome(returns: Any) -> dict[str, Any]:
    """The same by RSOME, with its default solver."""
    import rsome
    from rsome import E, dro

    started, (count, width) = time.perf_counter(), returns.shape
    model = dro.Model(count)
    w, eta, xi, distance = model.dvar(width), model.dvar(), model.rvar(width), model.rvar()
    ball = model.ambiguity()
    for s in range(count):
        ball[s].suppset(xi >= -1, rsome.norm(xi - returns[s], 1) <= distance)
    ball.exptset(E(distance) <= RADIUS)
    ball.probset(model.p == 1 / count)
    pieces = -(xi @ w) + eta, -(1 + 1 / ALPHA) * (xi @ w) + (1 - 1 / ALPHA) * eta
    model.minsup(E(rsome.maxof(*pieces)), ball)
    model.st(w >= 0, w.sum() == 1)
    model.solve(display=False)
    return {"value": model.get(), "seconds": time.perf_counter() - started}


if __name__ == "__main__":
    cases.warm_up()
    known_answers()
    dow = cases.table("bruni_DowJones_weekly")
    wide = cases.resampled(cases.table("orlib_indtrack5_weekly").iloc[:, :100], 10_000)
    runs = {
        "28 x 250": (ours, np.asarray(dow[:250]), (-1, None)),
        "28 x 250, RSOME": (by_rsome, np.asarray(dow[:250])),
        "28 x 1,000": (ours, np.asarray(dow[:1000]), (-1, None)),
        "28 x 1,000, skfolio": (by_skfolio, np.asarray(dow[:1000])),
        "100 x 10,000": (ours, wide, (-1, None)),
        "28 x 2,000, atoms": (ours, cases.resampled(dow, 2000), "atoms", 0.02),
    }
    cases.show(
        "Worst mean plus CVaR", [{"run": name} | apart(*call) for name, call in runs.items()]
    )

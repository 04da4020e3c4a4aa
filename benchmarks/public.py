"""Instances that other people made, from public.csv, beside plain big-M in CPLEX and HiGHS.

Arguments name the models to run; by default all but "transport", which has its own benchmark.
Without the cases' folder, there is one simulated instance of each model.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases, contest, peers
from pyomo_dc.measures import quantile_rank

Contestants = tuple[Callable[[], Any], peers.Program]


def _arrays(name: str) -> Any:
    if cases.HAS_SHARED:
        return np.load(cases.SHARED / f"data/instances/{name}.npz")
    random, returns = np.random.default_rng(0), cases.simulated(300, 50).to_numpy()
    sizes = random.uniform(10, 100, 50)
    if name == "knapsack":
        loads = sizes * random.normal(1, 0.1, (400, 1, 50))
        return {"A": loads, "b": [0.6 * sizes.sum()], "c": sizes * random.uniform(0.5, 1.5, 50)}
    if name == "mean_variance":
        return {"returns": returns + 0.01, "Sigma": np.cov(returns.T)}
    return {"A": random.uniform(0.8, 1.5, (150, 12)), "c": np.round(sizes[:12])}


def _failing(alpha: float, count: int) -> int:
    return math.floor(alpha * count + 1e-9)


def _dot(numbers: np.ndarray, model: Any) -> Any:
    return pyo.quicksum(a * w for a, w in zip(numbers.tolist(), model.w.values(), strict=True))


def knapsack(case: Any) -> Contestants:
    """A continuous knapsack of one or several rows, with random weights."""
    arrays = _arrays(case.name)
    loads, room, worth = (np.asarray(arrays[key], dtype=float) for key in "Abc")

    def build() -> Any:
        model = pyo.ConcreteModel()
        model.w = pyo.Var(range(len(worth)), bounds=(0, 1))
        spare = [size - dc.Outcome(loads[:, k], model.w) for k, size in enumerate(room.tolist())]
        model.fits = dc.ChanceConstraint(outcomes=spare, probability=1 - case.alpha)
        model.goal = pyo.Objective(expr=_dot(worth, model), sense=pyo.maximize)
        return model

    least, most = -loads.clip(0).sum(axis=2), _failing(case.alpha, len(loads))
    return build, peers.boxed(-worth, 0, 1, -1.0).with_chance(-loads, -room, least, most)


def _shares(
    table: np.ndarray, level: float, alpha: float, cost: np.ndarray, cap: float
) -> Contestants:
    """The least cost of shares that sum to 1, and reach a level in all but some scenarios."""

    def build() -> Any:
        model = cases.portfolio(table)
        model.w.setub(cap)
        outcome = dc.Outcome(table, model.w) - level
        model.risk = dc.ChanceConstraint(outcomes=outcome, probability=1 - alpha)
        model.goal = pyo.Objective(expr=_dot(cost, model))
        return model

    least = np.sort(table, axis=1) @ np.clip(1 - cap * np.arange(len(cost)), 0, cap)
    program = peers.boxed(100 * cost, 0, cap, 0.01).with_rows(np.ones((1, len(cost))), 1, 1)
    most = _failing(alpha, len(table))
    return build, program.with_chance(100 * table[:, None], 100 * level, 100 * least[:, None], most)


def mean_variance(case: Any) -> Contestants:
    """Twice the variance less the mean, with no asset above a half."""
    arrays = _arrays(case.name)
    returns, covariance = arrays["returns"], arrays["Sigma"]
    linear, program = _shares(returns, 0.0002, case.alpha, -returns.mean(axis=0), 0.5)

    def build() -> Any:
        model = linear()
        pairs = zip(model.w.values(), covariance, strict=True)
        model.goal.expr += 2 * pyo.quicksum(w * _dot(row, model) for w, row in pairs)
        return model

    return build, replace(program, hessian=200 * (covariance + covariance.T))


def probportfolio(case: Any) -> Contestants:
    """MIPLIB's instance of that name."""
    arrays = _arrays(case.name)
    return _shares(arrays["A"], 1.1, case.alpha, arrays["c"].astype(float), 1.0)


def best_var(case: Any) -> Contestants:
    """The long-only portfolio with the greatest VaR."""
    returns = cases.table(case.name).iloc[: int(case.scenarios), :30]

    def build() -> Any:
        model = cases.portfolio(returns)
        model.risk = dc.VaRExpression(outcome=dc.Outcome(returns, model.w), alpha=case.alpha)
        model.goal = pyo.Objective(expr=model.risk.expr, sense=pyo.maximize)
        return model

    percent, width = 100 * returns.to_numpy(), returns.shape[1]
    most = quantile_rank(case.alpha, len(percent)) - 1
    top = np.sort(percent.max(axis=1))[most]
    ends = np.r_[np.zeros(width), percent.min()], np.r_[np.ones(width), top]
    program = peers.boxed(-np.eye(width + 1)[-1], *ends, -0.01)
    program = program.with_rows(np.r_[np.ones(width), 0][None, :], 1, 1)
    rows, least = np.c_[percent, -np.ones(len(percent))], percent.min(axis=1) - top
    return build, program.with_chance(rows[:, None], 0.0, least[:, None], most)


MODELS = {model.__name__: model for model in (knapsack, mean_variance, best_var, probportfolio)}


def main(names: list[str]) -> None:
    """Print each model's rows, and then the summary."""
    cases.warm_up()
    if cases.HAS_SHARED:
        listed = pd.read_csv(cases.SHARED / "cases/public.csv")
    else:
        listed = pd.DataFrame({"model": [*MODELS], "name": [*MODELS]})
        listed = listed.assign(alpha=0.1, scenarios=200, status="unknown", value=math.nan)
    tables = []
    for name in names or MODELS:
        rows = [
            {"group": name, "name": case.name, "alpha": case.alpha}
            | contest.measure(
                *MODELS[name](case), case.value, 60 if case.status == "optimal" else 30
            )
            for case in listed[listed.model == name].itertuples()
        ]
        tables.append(cases.show(name, rows))
    cases.show("Geometric means", contest.summary(pd.concat(tables)))


if __name__ == "__main__":
    main(sys.argv[1:])

"""Two-stage models beside big-M written by hand in HiGHS, at a gap of 1e-4.

The models are those of the known cases if they are there, and else three of our own.
Our time is that of the ``solve`` call; the peer's is HiGHS' own, without Pyomo's hand-over.
"""

import math
import runpy
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

import pyomo_dc as dc
from benchmarks import cases
from benchmarks.memory import apart

ALPHA, GAP, PEER_SECONDS = 0.1, 1e-4, 40
POSITIVE = pyo.NonNegativeReals


def bakery(count: int) -> tuple[Any, list[list[Any]]]:
    """Bake three goods before the demand is known. The limit is on the day's profit."""
    random, days, goods = np.random.default_rng(0), range(count), range(3)
    demand = (random.lognormal(0, 0.3, (count, 1)) * random.uniform(60, 140, (count, 3))).tolist()
    m = pyo.ConcreteModel()
    m.baked, m.sold = pyo.Var(goods, within=POSITIVE), pyo.Var(days, goods, within=POSITIVE)
    m.stock = pyo.Constraint(days, goods, rule=lambda m, d, g: m.sold[d, g] <= m.baked[g])
    m.wanted = pyo.Constraint(days, goods, rule=lambda m, d, g: m.sold[d, g] <= demand[d][g])
    profit = [sum((5 + 2 * g) * m.sold[d, g] - (2 + g) * m.baked[g] for g in goods) for d in days]
    m.goal = pyo.Objective(expr=sum(profit) / count, sense=pyo.maximize)
    return m, [[p - 480 for p in profit]]


def reservoir(count: int) -> tuple[Any, list[list[Any]]]:
    """Promise water for six months. A reserve, which costs to draw, helps to deliver in all."""
    random, years, months = np.random.default_rng(0), range(count), range(6)
    rain = random.gamma(8, 10, (count, 6)).tolist()
    m = pyo.ConcreteModel()
    m.promise, m.draw = pyo.Var(months, within=POSITIVE), pyo.Var(years, months, within=POSITIVE)
    m.reserve = pyo.Constraint(years, rule=lambda m, y: sum(m.draw[y, :]) <= 60)
    income = sum((10 + t) * m.promise[t] for t in months)
    m.goal = pyo.Objective(expr=income - 8 * sum(m.draw.values()) / count, sense=pyo.maximize)
    return m, [[rain[y][t] + m.draw[y, t] - m.promise[t] for y in years] for t in months]


def depots(count: int) -> tuple[Any, list[list[Any]]]:
    """Rent depots, then send each order from one of them or pay a courier: binary recourse."""
    random, days, orders, sites = np.random.default_rng(0), range(count), range(12), range(5)
    fares, loads = random.uniform(2, 12, (12, 5)).tolist(), random.integers(1, 9, (count, 12))
    m = pyo.ConcreteModel()
    m.rent, m.send = (
        pyo.Var(sites, within=pyo.Binary),
        pyo.Var(days, orders, sites, within=pyo.Binary),
    )
    m.courier = pyo.Var(days, orders, within=POSITIVE)
    m.sent = pyo.Constraint(
        days, orders, rule=lambda m, d, i: sum(m.send[d, i, :]) + m.courier[d, i] == 1
    )
    m.fits = pyo.Constraint(
        days,
        sites,
        rule=lambda m, d, j: (
            sum(int(loads[d, i]) * m.send[d, i, j] for i in orders) <= 22 * m.rent[j]
        ),
    )
    trips = [sum(fares[i][j] * m.send[d, i, j] for i in orders for j in sites) for d in days]
    cost = [20 * sum(m.rent.values()) + trips[d] + 30 * sum(m.courier[d, :]) for d in days]
    m.goal = pyo.Objective(expr=sum(cost) / count)
    return m, [[130 - c for c in cost]]


def models() -> tuple[list[tuple[Any, int, float]], Any]:
    """Each case's builder, size and hand-picked M; and the builder that is scaled up."""
    path = cases.SHARED / "cases" / "models.py"
    if not path.exists():
        return [(bakery, 300, 3e3), (reservoir, 60, 3e2), (depots, 20, 1e3)], bakery
    known = runpy.run_path(str(path))
    sizes = [("forward_purchase", 500, 3e4), ("farm", 300, 2e5), ("battery", 40, 1e3)]
    sizes += [("battery", 100, 1e3), ("servers", 30, 1e3)]
    return [(known[name], count, big) for name, count, big in sizes], known["farm"]


def limited(build: Any, count: int) -> Any:
    """The model with a chance limit on its margins."""
    m, margins = build(count)
    outcomes = [dc.Outcome.from_expressions(row) for row in margins]
    m.risk = dc.ChanceConstraint(outcomes=outcomes, probability=1 - ALPHA)
    return m


def by_hand(build: Any, count: int, big: float) -> dict[str, float]:
    """The same limit with a binary for each scenario, in HiGHS."""
    m, margins = build(count)
    m.off = pyo.Var(range(count), within=pyo.Binary)
    m.few = pyo.Constraint(expr=sum(m.off.values()) <= round(ALPHA * count))
    m.held = pyo.Constraint(
        range(len(margins)), range(count), rule=lambda m, k, s: margins[k][s] + big * m.off[s] >= 0
    )
    results = Highs().solve(
        m,
        rel_gap=GAP,
        time_limit=PEER_SECONDS,
        raise_exception_on_nonoptimal_result=False,
        load_solutions=False,
    )
    seconds = results.timing_info.timer.get_total_time("optimize")
    return {"value": results.incumbent_objective or math.nan, "seconds": seconds}


def compared(build: Any, count: int, big: float) -> dict[str, Any]:
    """A line for one case."""
    peer = by_hand(build, count, big)
    proven = cases.timed_solve("dc_bnb", limited(build, count), rel_gap=GAP, time_limit=30)
    local = cases.timed_solve("hybrid_dca", limited(build, count), time_limit=30)
    return {
        "model": f"{build.__name__}({count})",
        "big-M value": peer["value"],
        "big-M s": peer["seconds"],
        "dc_bnb": proven["status"],
        "value": proven["value"],
        "s": proven["seconds"],
        "times as fast": peer["seconds"] / proven["seconds"],
        "hybrid_dca short %": 100 * abs(local["value"] / proven["value"] - 1),
        "hybrid_dca s": local["seconds"],
    }


def scaled(count: int) -> dict[str, Any]:
    """One large proof."""
    build = models()[1]
    found = cases.timed_solve("dc_bnb", limited(build, count), rel_gap=GAP, time_limit=120)
    return {"model": f"{build.__name__}({count})"} | found


if __name__ == "__main__":
    cases.timed_solve("dc_bnb", limited(bakery, 50))
    cases.show("Two stages", [compared(*case) for case in models()[0]])
    title = "Many scenarios; the memory includes the Pyomo model"
    cases.show(title, [apart(scaled, count) for count in (5000, 50_000)])

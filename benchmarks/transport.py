"""A joint limit on random demands: both solvers and dc.reformulate, beside big-M by hand in HiGHS.

The instances are the transport rows of ``cases/public.csv``, or simulated ones without that file.
"""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases

GAP, PEER_SECONDS = 1e-4, 10


class Instance(NamedTuple):
    """Depots supply customers. ``demand`` has a row a scenario."""

    name: str
    cost: np.ndarray
    capacity: np.ndarray
    demand: np.ndarray
    alpha: float
    optimum: float = math.nan


def instances() -> Iterator[Instance]:
    """The public instances if they are at hand."""
    if not cases.HAS_SHARED:
        yield from (simulated(scenarios) for scenarios in (500, 1000, 2000))
        return
    rows = pd.read_csv(cases.SHARED / "cases/public.csv")
    for row in rows[rows.model == "transport"].itertuples():
        data, count = np.load(cases.SHARED / f"data/instances/{row.name}.npz"), int(row.scenarios)
        first = 1000 if count == 500 else 0  # the sample that the listed value belongs to
        demand = data["demand"][first : first + count].astype(float)
        cost = data["cost"].reshape(len(data["capacity"]), -1)
        yield Instance(row.name, cost, data["capacity"], demand, row.alpha, row.value)


def simulated(scenarios: int, depots: int = 40, customers: int = 100) -> Instance:
    """Demands with a common factor, and just enough capacity for their peaks."""
    random = np.random.default_rng(scenarios)
    shocks = random.normal(size=(scenarios, 1)) + random.normal(size=(scenarios, customers))
    demand = random.uniform(500, 1500, customers) * np.exp(0.1 * shocks)
    capacity = random.dirichlet(np.full(depots, 20.0)) * demand.max(axis=0).sum()
    return Instance(
        "simulated", random.uniform(10, 100, (depots, customers)), capacity, demand, 0.05
    )


def network(instance: Instance) -> Any:
    """The model without its limit. ``delivered`` is what each customer gets."""
    m, (depots, customers) = pyo.ConcreteModel(), map(range, instance.cost.shape)
    m.ship = pyo.Var(depots, customers, within=pyo.NonNegativeReals)
    m.stock = pyo.ConstraintList()
    for depot, most in enumerate(instance.capacity.tolist()):
        m.stock.add(sum(m.ship[depot, :]) <= most)
    m.delivered = pyo.Expression(customers, rule=lambda m, j: sum(m.ship[:, j]))
    m.goal = pyo.Objective(expr=sum(float(instance.cost[key]) * x for key, x in m.ship.items()))
    return m


def with_chance(instance: Instance) -> Any:
    """All demands are met together."""
    m, ones = network(instance), np.ones((len(instance.demand), 1))
    left = [
        dc.Outcome(ones, [m.delivered[j]], offset=-needs)
        for j, needs in enumerate(instance.demand.T)
    ]
    m.served = dc.ChanceConstraint(outcomes=left, probability=1 - instance.alpha)
    return m


def with_big_m(instance: Instance) -> Any:
    """The same by hand: deliveries are never negative, so a demand is its own M."""
    m, (count, customers) = network(instance), instance.demand.shape
    m.got, m.fails = pyo.Var(range(customers)), pyo.Var(range(count), within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.fails.values()) <= math.floor(instance.alpha * count + 1e-9))
    for j, needs in enumerate(instance.demand.T.tolist()):
        m.rows.add(m.got[j] == m.delivered[j])
        for s, need in enumerate(needs):
            m.rows.add(m.got[j] + need * m.fails[s] >= need)
    return m


def by_highs(model: Any, started: float) -> dict[str, Any]:
    """HiGHS through Pyomo, timed from ``started``. Its own search has `PEER_SECONDS`."""
    results = pyo.SolverFactory("highs").solve(
        model, load_solutions=False, timelimit=PEER_SECONDS, options={"mip_rel_gap": GAP}
    )
    return {
        "status": str(results.solver.termination_condition),
        "value": results.problem.upper_bound,
        "bound": results.problem.lower_bound,
        "seconds": time.perf_counter() - started,
    }


def compared(instance: Instance) -> Iterator[dict[str, Any]]:
    """A line for each way to solve it."""
    results = {
        "dc_bnb": cases.timed_solve("dc_bnb", with_chance(instance), rel_gap=GAP, time_limit=30),
        "hybrid_dca": cases.timed_solve("hybrid_dca", with_chance(instance)),
    }
    model, started = with_chance(instance), time.perf_counter()
    pyo.TransformationFactory("dc.reformulate").apply_to(model)
    results["dc.reformulate, HiGHS"] = by_highs(model, started)
    results["big-M in HiGHS"] = by_highs(with_big_m(instance), time.perf_counter())
    for solver, result in results.items():
        case = {"data": instance.name, "scenarios": len(instance.demand), "solver": solver}
        yield case | result | {"known optimum": instance.optimum}


if __name__ == "__main__":
    cases.warm_up()
    cases.show("Transport", [line for instance in instances() for line in compared(instance)])

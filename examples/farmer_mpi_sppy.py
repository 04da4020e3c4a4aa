"""A VaR limit on an extensive form that mpi-sppy builds. Needs ``pip install mpi-sppy``.

The farmer of Birge and Louveaux (Introduction to Stochastic Programming, section 1.1) divides 500
acres among three crops, and after the harvest buys and sells to feed his cattle. The prices are the
book's; the harvests are simulated around its mean yields. Amounts are in dollars.

Nothing bounds the trades, and each scenario has its own copy of the acres. Neither needs a word.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from mpisppy.utils import sputils

import pyomo_dc as dc

CROPS = pd.DataFrame(
    {
        "tons an acre": [2.5, 3.0, 20.0],
        "planting": [150, 230, 260],
        "feed": [200, 240, 0],
        "selling": [170, 150, 36],
    },
    index=["wheat", "corn", "beets"],
)
BUYING = {"wheat": 238, "corn": 210}
ACRES, QUOTA, PRICE_ABOVE_QUOTA = 500, 6000, 10


def scenario(name: str, count: int) -> pyo.ConcreteModel:
    """One harvest, as mpi-sppy wants it. Beets suffer most in a bad year."""
    random, crops = np.random.default_rng(int(name.removeprefix("harvest"))), list(CROPS.index)
    weather = 1 + random.uniform(-1, 1) * np.array([0.1, 0.2, 0.4]) + random.uniform(-0.1, 0.1, 3)
    tons = (CROPS["tons an acre"] * weather).to_dict()

    m = pyo.ConcreteModel(name)
    m.acres = pyo.Var(crops, within=pyo.NonNegativeReals)
    m.buy = pyo.Var(list(BUYING), within=pyo.NonNegativeReals)
    m.sell = pyo.Var(crops, within=pyo.NonNegativeReals)
    m.surplus = pyo.Var(within=pyo.NonNegativeReals)
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= ACRES)
    m.quota = pyo.Constraint(expr=m.sell["beets"] <= QUOTA)

    @m.Constraint(crops)
    def balance(m, crop):
        other = m.buy[crop] if crop in BUYING else -m.surplus
        return tons[crop] * m.acres[crop] - m.sell[crop] + other >= CROPS["feed"][crop]

    planting = sum(CROPS["planting"][crop] * m.acres[crop] for crop in crops)
    sales = sum(CROPS["selling"][crop] * m.sell[crop] for crop in crops)
    purchases = sum(price * m.buy[crop] for crop, price in BUYING.items())
    m.profit = pyo.Expression(expr=sales + PRICE_ABOVE_QUOTA * m.surplus - purchases - planting)
    m.goal = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    m._mpisppy_probability = 1 / count
    sputils.attach_root_node(m, -planting, [m.acres])
    return m


def main(count: int = 300, floor: float = 41_000) -> pd.DataFrame:
    """The plan with the greatest mean profit, without and with a floor on its 10 % VaR."""
    names = [f"harvest{number}" for number in range(count)]
    model = sputils.create_EF(names, scenario, scenario_creator_kwargs={"count": count})
    harvests = [model.component(name) for name in names]
    profit = dc.Outcome.from_expressions([harvest.profit for harvest in harvests])
    model.risk = dc.VaRConstraint(outcome=profit, alpha=0.1, lower=floor)

    plans = {}
    for title, switch in (("no limit", model.risk.deactivate), ("limit", model.risk.activate)):
        switch()
        results = pyo.SolverFactory("dc_bnb").solve(model)
        pyo.assert_optimal_termination(results)
        figures = {"mean profit": model.EF_Obj(), "VaR": model.risk.expr()}
        plans[title] = harvests[0].acres.extract_values() | figures
    table = pd.DataFrame(plans)
    print(table.round(1))
    return table


if __name__ == "__main__":
    main()

"""An insurer's asset mix under a 99.5 % solvency limit, with a proof that it is the best.

The scenarios are simulated from a seed, with made-up parameters. Amounts are in euros.

The capital requirement is the 99.5 % quantile of the year's loss of own funds. The insurer
maximises its expected profit while its own funds cover that requirement one and a half times.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

# Yearly returns: the mean, the exposure to three factors, and the volatility that is left.
MARKET = pd.DataFrame.from_dict(
    {
        "cash": [0.020, 0.000, 0.000, 0.000, 0.002],
        "government bonds": [0.028, -0.050, 0.000, -0.005, 0.010],
        "corporate bonds": [0.038, -0.040, 0.025, 0.010, 0.015],
        "high yield": [0.055, -0.020, 0.070, 0.040, 0.030],
        "property": [0.052, -0.010, 0.020, 0.040, 0.070],
        "equities": [0.075, 0.000, 0.040, 0.140, 0.050],
        "liabilities": [0.025, -0.040, 0.000, 0.000, 0.015],
    },
    orient="index",
    columns=["mean", "rates", "credit", "stocks", "own"],
)
ASSETS, LIABILITIES, COVERAGE = 2.0e9, 1.7e9, 1.5
LARGEST_LOSS = (ASSETS - LIABILITIES) / COVERAGE


def simulate(scenarios: int, seed: int) -> pd.DataFrame:
    """Returns of the asset classes and growth of the liabilities, with Student-t tails."""
    random = np.random.default_rng(seed)
    factors = random.standard_normal((scenarios, 3)) @ MARKET[["rates", "credit", "stocks"]].T
    shocks = factors + random.standard_normal(factors.shape) * MARKET["own"].to_numpy()
    shocks *= np.sqrt(3 / random.chisquare(5, (scenarios, 1)))
    return shocks - shocks.mean() + MARKET["mean"]


def build_model(scenarios: int = 10_000, seed: int = 0) -> pyo.ConcreteModel:
    """The model, whose variables ``invest`` are the euros in each asset class."""
    returns = simulate(scenarios, seed)
    liability_growth = returns.pop("liabilities")

    m = pyo.ConcreteModel("insurer")
    m.invest = pyo.Var(list(returns.columns), bounds=(0, ASSETS))
    m.budget = pyo.Constraint(expr=sum(m.invest.values()) == ASSETS)
    m.liquidity = pyo.Constraint(
        expr=m.invest["cash"] + m.invest["government bonds"] >= 0.3 * ASSETS
    )
    profit = dc.Outcome(returns, m.invest, offset=-LIABILITIES * liability_growth)
    m.solvency = dc.VaRConstraint(outcome=-profit, alpha=0.995, upper=LARGEST_LOSS)
    m.goal = pyo.Objective(expr=profit.mean(), sense=pyo.maximize)
    return m


def main(scenarios: int = 10_000) -> tuple[pyo.ConcreteModel, object]:
    """Solve with a proof, print the mix, and return the model and the results."""
    m = build_model(scenarios)
    results = pyo.SolverFactory("dc_bnb").solve(m, rel_gap=1e-4)
    print(f"{scenarios:,} simulated scenarios. {results.solver.message}\n\nIn millions of euros:")
    figures = m.invest.extract_values() | {
        "expected profit": m.goal(),
        "no mix earns more than": results.problem.upper_bound,
        "capital requirement": m.solvency.expr(),
        "its limit": LARGEST_LOSS,
    }
    for name, euros in figures.items():
        print(f"  {name:<24}{euros / 1e6:8.2f}")
    return m, results


if __name__ == "__main__":
    main()

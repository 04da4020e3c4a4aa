"""The best currency portfolio under a VaR limit, beside the best under an AVaR limit as high.

The file is also a model for Pyomo's command: pyomo solve --solver=dc_bnb examples/var_portfolio.py
"""

import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

ALPHA, LEVEL = 0.05, -0.008

returns = dc.datasets.currency_returns()

model = pyo.ConcreteModel()
model.w = pyo.Var(list(returns.columns), bounds=(0, 1))
model.budget = pyo.Constraint(expr=sum(model.w.values()) == 1)

gain = dc.Outcome(returns, model.w)
model.risk = dc.VaRConstraint(outcome=gain, alpha=ALPHA, lower=LEVEL)
model.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)


def with_avar_limit() -> pyo.ConcreteModel:
    """The same model with the convex limit that often stands in for the VaR limit."""
    m = model.clone()
    m.risk.deactivate()
    m.tail = dc.AVaRExpression(outcome=dc.Outcome(returns, m.w), alpha=ALPHA)
    m.tail_limit = pyo.Constraint(expr=m.tail.expr >= LEVEL)
    return m


def main() -> pd.DataFrame:
    """Solve both, print them side by side, and return their weights."""
    print(f"{len(returns)} weekly returns in euros; alpha {ALPHA}, level {LEVEL:.1%}\n")
    weights = pd.DataFrame()
    for name, m in {"VaR limit": model, "AVaR limit": with_avar_limit()}.items():
        results = pyo.SolverFactory("hybrid_dca").solve(m)
        print(f"{name}: {results.solver.message}")
        weights[name] = pd.Series(m.w.extract_values())
    gains = returns @ weights
    figures = {
        "mean, a year": 52 * gains.mean(),
        "VaR, a week": gains.apply(dc.measures.var, alpha=ALPHA),
        "AVaR, a week": gains.apply(dc.measures.avar, alpha=ALPHA),
        "weeks under the level": (gains < LEVEL).mean(),
    }
    table = pd.concat([weights[weights.max(axis=1) > 5e-5], pd.DataFrame(figures).T])
    print(f"\n{table.to_string(float_format='{:.2%}'.format)}")
    return weights


if __name__ == "__main__":
    main()

"""Full beside partial robustness as the radius grows, on currencies, by the exact dual.

Both portfolios maximise the worst mean under a limit on the worst expected shortfall below 0. The
partial one guards against shifts of probability between the observed weeks. The full one guards
against every distribution in the Kantorovich ball, so also against returns never seen.
"""

import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

SUPPORTS = {"partial": "atoms", "full": None}
LIMIT = 0.0022
RADII = (0.0, 0.0005, 0.001, 0.002, 0.003, 0.004)


def build_model(returns: pd.DataFrame, radius: float, support: str | None) -> pyo.ConcreteModel:
    """The robust model on one ball."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(returns.columns), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.ball = dc.KantorovichBall(data=returns, radius=radius, norm=1, support=support)
    gain = m.ball.outcome(m.w)
    m.shortfall = dc.ShortfallExpression(outcome=gain, threshold=0)
    m.limit = pyo.Constraint(expr=m.shortfall.expr <= LIMIT)
    m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return m


def compare(returns: pd.DataFrame, radius: float) -> dict[tuple[str, float], dict[str, float]]:
    """Solve on each ball, and evaluate each portfolio on the data and under both worst cases."""
    models = {name: build_model(returns, radius, support) for name, support in SUPPORTS.items()}
    rows = {}
    for name, m in models.items():
        pyo.assert_optimal_termination(pyo.SolverFactory("hybrid_dca").solve(m))
        weights = pd.Series(m.w.extract_values())
        row = {"mean on data": (returns @ weights).mean()}
        for ball, judge in models.items():
            judge.w.set_values(weights.to_dict(), skip_validation=True)
            row |= {f"{ball} mean": judge.goal(), f"{ball} shortfall": judge.shortfall.expr()}
        rows[name, radius] = row | {"largest weight": weights.max(), "held": (weights > 1e-4).sum()}
    return rows


def main(radii: tuple[float, ...] = RADII) -> pd.DataFrame:
    """Print and return the table of the study."""
    returns = dc.datasets.currency_returns()
    rows = {key: row for radius in radii for key, row in compare(returns, radius).items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["portfolio", "radius"])
    table = table.sort_index()
    print(
        f"Weekly figures, in the worst case of each ball. The shortfall's limit is {LIMIT:.3%}.\n"
    )
    print(table.to_string(float_format="{:.3%}".format))
    return table


if __name__ == "__main__":
    main()

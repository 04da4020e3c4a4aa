"""A risk measure that is consistent over time: nested AVaR, with a Kantorovich ball at each node.

A fund rebalances four currencies each quarter, at a cost. A node's value is that of its children
under the worst reweighting of them within the ball: part mean, part AVaR. The leaves' value is the
wealth. So a node's risk is judged in the same way from the root as on arriving there. The model is
a linear program.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

ALPHA, CAUTION, COST = 0.25, 0.2, 0.001
RADII = (0.0, 0.003, 0.01, 0.03)


def quarters() -> pd.DataFrame:
    """The returns of thirteen weeks in a row."""
    weeks = dc.datasets.currency_returns()[["USD", "CHF", "SGD", "PLN"]]
    return ((1 + weeks).rolling(13).apply(np.prod, raw=True) - 1).iloc[12::13]


def build_model(branching: tuple[int, ...] = (8, 6, 6), seed: int = 0) -> Any:
    """A tree whose branches are quarters drawn from history. A node is named by its path."""
    history, random = quarters(), np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.radius = pyo.Param(initialize=0.0, mutable=True)
    m.node = pyo.Block(pyo.Any)

    def value(name: str, brought: dict[str, Any] | None, widths: tuple[int, ...]) -> Any:
        """Build the subtree of a node into which some holdings are brought, and value it."""
        if brought is not None and not widths:
            return sum(brought.values())
        node = m.node[name]
        node.hold = pyo.Var(list(history.columns), within=pyo.NonNegativeReals)
        if brought is None:
            node.budget = pyo.Constraint(expr=sum(node.hold.values()) == 1)
        else:
            fees = COST * sum(abs(node.hold[a] - brought[a]) for a in brought)
            node.budget = pyo.Constraint(
                expr=sum(node.hold.values()) + fees <= sum(brought.values())
            )
        returns = history.sample(widths[0], random_state=random).reset_index(drop=True)
        children = [
            value(f"{name}.{k}", {a: (1 + row[a]) * node.hold[a] for a in node.hold}, widths[1:])
            for k, row in returns.iterrows()
        ]
        node.ball = dc.KantorovichBall(data=returns, radius=m.radius, support="atoms")
        later = node.ball.outcome_from_expressions(children)
        node.tail = dc.AVaRExpression(outcome=later, alpha=ALPHA)
        node.worth = pyo.Expression(expr=(1 - CAUTION) * later.mean() + CAUTION * node.tail.expr)
        return node.worth

    m.goal = pyo.Objective(expr=value("root", None, branching), sense=pyo.maximize)
    return m


def main(branching: tuple[int, ...] = (8, 6, 6), radii: tuple[float, ...] = RADII) -> pd.DataFrame:
    """Print the value and the first holdings for each radius, and return them."""
    m, plans = build_model(branching), {}
    root = m.node["root"]
    for radius in radii:
        m.radius = radius
        results = pyo.SolverFactory("dc_bnb").solve(m)
        pyo.assert_optimal_termination(results)
        plans[radius] = {"value": pyo.value(m.goal)} | root.hold.extract_values()
    table = pd.DataFrame(plans).T.rename_axis("radius")
    print(table.to_string(float_format="{:.4f}".format))
    worst = root.ball.worst_case(root.tail)
    print("\nThe first quarter in the worst case for the AVaR, at the last radius")
    stress = worst.atoms.assign(probability=worst.probabilities, value=worst.values)
    print(stress.to_string(float_format="{:.4f}".format))
    return table


if __name__ == "__main__":
    main()

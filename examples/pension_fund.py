"""A pension fund over three years, with VaR limits on its funding ratio, and their prices.

The scenario tree is simulated from a seed, with made-up parameters. Amounts are in euros.

At each node but the leaves the fund collects premiums, pays benefits, may call on its sponsor, and
trades at a cost. A year later its funding ratio, assets over liabilities, may be under the floor
with a probability below alpha. That limit averages over a year's nodes, so a second one holds at
each node: wherever the fund stands, next year must be likely to end with a buffer. The fund
maximises the expected final surplus less the sponsor's cost.

``python examples/pension_fund.py funding.png`` also draws the funding ratio over time.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dc as dc

MARKET = pd.DataFrame(
    {
        "mean": [0.015, 0.030, 0.050, 0.075, 0.030],
        "volatility": [0.003, 0.070, 0.110, 0.170, 0.060],
    },
    index=["cash", "bonds", "property", "equities", "liabilities"],
)
CORRELATION = [
    [1.0, 0.1, 0.0, 0.0, 0.1],
    [0.1, 1.0, 0.2, 0.1, 0.9],
    [0.0, 0.2, 1.0, 0.5, 0.2],
    [0.0, 0.1, 0.5, 1.0, 0.1],
    [0.1, 0.9, 0.2, 0.1, 1.0],
]
HOLDINGS = {"cash": 30e6, "bonds": 290e6, "property": 60e6, "equities": 180e6}
TRADING_COST = {"cash": 0.0, "bonds": 0.002, "property": 0.015, "equities": 0.004}
LARGEST_SHARE = {"property": 0.2, "equities": 0.6}
LIABILITIES = 500e6
# A year's flows, as shares of the liabilities. The premiums pay for the rights that accrue.
PREMIUMS, BENEFITS, LARGEST_CONTRIBUTION = 0.03, 0.05, 0.15
SPONSOR_COST = 1.5  # what a euro from the sponsor weighs against a euro of surplus
DISCOUNT = 1 / 1.03
BUFFER, NODE_ALPHA = 1.10, 0.25  # from any node, under a quarter of next years may end below 110 %


@dataclass(frozen=True)
class Node:
    """A state of the world, and the gross returns over the year that led to it."""

    parent: int | None
    year: int
    probability: float
    liabilities: float
    growth: dict[str, float]


def simulate_tree(branching: tuple[int, ...], seed: int) -> list[Node]:
    """The nodes, root first. The shocks of siblings are centred, so that their mean is right."""
    random = np.random.default_rng(seed)
    tree = [Node(None, 0, 1.0, LIABILITIES, {})]
    for year, count in enumerate(branching, start=1):
        for number, parent in [(n, node) for n, node in enumerate(tree) if node.year == year - 1]:
            shocks = (
                random.standard_normal((count, len(MARKET))) @ np.linalg.cholesky(CORRELATION).T
            )
            for shock in shocks - shocks.mean(axis=0):
                growth = (1 + MARKET["mean"] + MARKET["volatility"] * shock).to_dict()
                owed = parent.liabilities * (1 + PREMIUMS - BENEFITS) * growth.pop("liabilities")
                tree.append(Node(number, year, parent.probability / count, owed, growth))
    return tree


def build_model(
    branching: tuple[int, ...] = (10, 10, 10),
    seed: int = 0,
    alpha: float = 0.05,
    floor: float = 1.05,
    buffer: float | None = None,
) -> pyo.ConcreteModel:
    """The model on a tree with ``branching[t]`` children to each node of year ``t``.

    With a ``buffer``, it has a limit at each node too.
    """
    tree, horizon = simulate_tree(branching, seed), len(branching)
    m = pyo.ConcreteModel("pension fund")
    m.classes = pyo.Set(initialize=list(HOLDINGS))
    m.years = pyo.RangeSet(horizon)
    m.nodes = pyo.RangeSet(0, len(tree) - 1)
    m.decisions = pyo.Set(initialize=[n for n in m.nodes if tree[n].year < horizon])
    m.nodes_of = pyo.Set(m.years, initialize=lambda m, t: [n for n in m.nodes if tree[n].year == t])
    m.probability = pyo.Param(m.nodes, initialize=lambda m, n: tree[n].probability)
    m.liabilities = pyo.Param(m.nodes, initialize=lambda m, n: tree[n].liabilities)
    m.parent = pyo.Param(m.nodes - {0}, initialize=lambda m, n: tree[n].parent)
    m.alpha = pyo.Param(initialize=alpha, mutable=True)
    m.floor = pyo.Param(initialize=floor, mutable=True)

    m.hold = pyo.Var(m.decisions, m.classes, within=pyo.NonNegativeReals)
    m.buy = pyo.Var(m.decisions, m.classes, within=pyo.NonNegativeReals)
    m.sell = pyo.Var(m.decisions, m.classes, within=pyo.NonNegativeReals)
    m.contribution = pyo.Var(
        m.decisions, bounds=lambda m, n: (0, LARGEST_CONTRIBUTION * m.liabilities[n])
    )

    def inherited(n, c):
        """What a class is worth on arrival at a node."""
        return HOLDINGS[c] if n == 0 else tree[n].growth[c] * m.hold[tree[n].parent, c]

    @m.Expression(m.nodes)
    def assets(m, n):
        return sum(inherited(n, c) for c in m.classes)

    @m.Constraint(m.decisions, m.classes)
    def inventory(m, n, c):
        return m.hold[n, c] == inherited(n, c) + m.buy[n, c] - m.sell[n, c]

    @m.Constraint(m.decisions)
    def cash_flow(m, n):
        spent = sum(
            (1 + cost) * m.buy[n, c] - (1 - cost) * m.sell[n, c] for c, cost in TRADING_COST.items()
        )
        return spent == m.contribution[n] + (PREMIUMS - BENEFITS) * m.liabilities[n]

    @m.Constraint(m.decisions, list(LARGEST_SHARE))
    def mandate(m, n, c):
        return m.hold[n, c] <= LARGEST_SHARE[c] * sum(m.hold[n, :])

    def funding_ratio(m, year):
        return dc.Outcome.from_expressions(
            {n: m.assets[n] / m.liabilities[n] for n in m.nodes_of[year]},
            probabilities={n: m.probability[n] for n in m.nodes_of[year]},
        )

    m.funding = dc.VaRConstraint(m.years, outcome=funding_ratio, alpha=m.alpha, lower=m.floor)

    def next_year(m, n):
        """The funding ratio a year after a node, given that the fund is at that node."""
        year = tree[n].year + 1
        return m.funding[year].outcome.given([k for k in m.nodes_of[year] if m.parent[k] == n])

    if buffer is not None:
        m.buffer = pyo.Param(initialize=buffer, mutable=True)
        m.outlook = dc.VaRConstraint(
            m.decisions, outcome=next_year, alpha=NODE_ALPHA, lower=m.buffer
        )

    def present_value(n):
        return m.probability[n] * DISCOUNT ** tree[n].year

    m.surplus = pyo.Expression(
        expr=sum(present_value(n) * (m.assets[n] - m.liabilities[n]) for n in m.nodes_of[horizon])
    )
    m.support = pyo.Expression(expr=sum(present_value(n) * m.contribution[n] for n in m.decisions))
    m.goal = pyo.Objective(expr=m.surplus - SPONSOR_COST * m.support, sense=pyo.maximize)
    return m


def price(m: pyo.ConcreteModel, limit: pyo.Block) -> float:
    """What one more point of funding in a limit would cost, in millions of euros."""
    return abs(m.dual[limit.lower_limit]) * 0.01 / 1e6


def draw(m: pyo.ConcreteModel, path: str) -> None:
    """Every path of the funding ratio, with each year's mean and VaR, and the breaches."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    figure = Figure(figsize=(8, 5), layout="constrained")
    ax, years = figure.subplots(), [0, *m.years]
    ratio = {n: pyo.value(m.assets[n] / m.liabilities[n]) for n in m.nodes}
    for year in m.years:
        ends = np.array([[ratio[m.parent[n]], ratio[n]] for n in m.nodes_of[year]])
        ax.plot([year - 1, year], ends.T, color="0.55", linewidth=0.5, alpha=0.5)
    means = [pyo.value(m.funding[year].outcome.mean()) for year in m.years]
    ax.plot(years, [ratio[0], *means], "o-", color="C0", label="mean")
    tails = [m.funding[year].expr() for year in m.years]
    ax.plot(years, [ratio[0], *tails], "s-", color="C1", label=f"{m.alpha.value:.0%} VaR")
    breaches = [(year, ratio[n]) for year in m.years for n in m.funding[year].breaches()]
    ax.plot(*np.reshape(breaches, (-1, 2)).T, "x", color="C3", label="under the floor")
    ax.axhline(m.floor.value, color="C3", linestyle="--", linewidth=1, label="floor")
    ax.axhline(m.buffer.value, color="C2", linestyle=":", linewidth=1, label="buffer")
    ax.set(xlabel="year", ylabel="funding ratio", xticks=years, title="The fund in each scenario")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(loc="upper left")
    figure.savefig(path, dpi=120)


def main(
    branching: tuple[int, ...] = (8, 5, 5), solver: str = "hybrid_dca", path: str | None = None
) -> pyo.ConcreteModel:
    """Solve, and print today's decision, each year's funding and what the limits cost."""
    m = build_model(branching, buffer=BUFFER)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory(solver).solve(m)
    print(f"{np.prod(branching):,} simulated scenarios. {results.solver.message}\n")
    print("Today, in millions of euros:")
    for c in m.classes:
        print(f"  {c:<10}{HOLDINGS[c] / 1e6:7.1f} -> {m.hold[0, c].value / 1e6:6.1f}")
    print(f"  the sponsor pays {m.contribution[0].value / 1e6:.1f}")
    print(f"  expected surplus {m.surplus() / 1e6:.1f}, contributions {m.support() / 1e6:.1f}\n")
    for year, limit in m.funding.items():
        print(
            f"Year {year}: mean funding {pyo.value(limit.outcome.mean()):.1%}, "
            f"VaR {limit.expr():.1%}, {len(limit.breaches())} of {len(m.nodes_of[year])} nodes "
            f"under {m.floor.value:.0%}; a point more would cost {price(m, limit):.2f} million"
        )
    prices = pd.Series({n: price(m, limit) for n, limit in m.outlook.items()})
    print(
        f"The buffer of {BUFFER:.0%} binds at {(prices > 1e-9).sum()} of {len(prices)} nodes. A "
        f"point more would cost {prices.sum():.2f} million, {prices.max():.2f} of it at node "
        f"{prices.idxmax()}."
    )
    if path is not None:
        draw(m, path)
    return m


if __name__ == "__main__":
    main(path=sys.argv[1] if len(sys.argv) > 1 else None)

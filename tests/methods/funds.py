"""Small asset-liability models on random trees, in the many ways that people write them."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc

STYLES = [
    "trading",
    "no_costs",
    "slack_budget",
    "wealth_variable",
    "own_holdings",
    "unequal",
    "last_year",
    "paths",
    "each_node",
    "best_var",
    "least_support",
    "far_bounds",
    "near_bounds",
    "wealth_hurts",
    "switches",
]


def fund(style, seed, branching=(4, 3, 3), assets=3, by_hand=False):
    """The fund with our limits, or with binaries and an M of 3 written by hand."""
    random, kinds = np.random.default_rng([seed, STYLES.index(style)]), range(assets)
    years = [list(itertools.product(*map(range, branching[:t]))) for t in range(len(branching) + 1)]
    spread = np.linspace(0.01, 0.2, assets)
    chance, growth, parents = {(): 1.0}, {}, [n for year in years[:-1] for n in year]
    for n in parents:
        shocks = random.normal(0, spread, (branching[len(n)], assets))
        growth |= {(*n, k): 1.01 + 0.3 * spread + z for k, z in enumerate(shocks - shocks.mean(0))}
        shares = random.integers(1, 4 if style == "unequal" else 2, branching[len(n)])
        chance |= {(*n, k): chance[n] * share / shares.sum() for k, share in enumerate(shares)}
    place = {n: number for number, n in enumerate(parents)}

    m, every = pyo.ConcreteModel(), range(len(parents))
    most = {"far_bounds": 1e3, "near_bounds": 0.75}.get(style)
    m.hold, m.buy, m.sell = (pyo.Var(every, kinds, bounds=(0, most)) for _ in range(3))
    m.support, m.wealth = pyo.Var(every, bounds=(0, 0.2)), pyo.Var(range(len(chance)))
    m.rows = pyo.ConstraintList()

    def inherited(n, k):
        return float(growth[n][k]) * m.hold[place[n[:-1]], k] if n else 1 / assets

    wealth = {n: sum(inherited(n, k) for k in kinds) for n in chance}
    if style == "wealth_variable":
        for number, n in enumerate(chance):
            m.rows.add(m.wealth[number] == wealth[n])
            wealth[n] = m.wealth[number]
    for n, i in place.items():
        held = sum(m.hold[i, :])
        m.rows.add(m.hold[i, assets - 1] <= 0.7 * held)
        if style == "slack_budget":
            m.rows.add(held <= wealth[n] + m.support[i])
        elif style in ("no_costs", "wealth_variable"):
            m.rows.add(held == wealth[n] + m.support[i])
        elif style == "own_holdings":
            m.rows.add(held == wealth[n] + (0.02 if not n else 0))
            wealth[n] = held
        else:
            for k in kinds:
                m.rows.add(m.hold[i, k] == inherited(n, k) + m.buy[i, k] - m.sell[i, k])
            spent = sum((1 + k / 200) * m.buy[i, k] - (1 - k / 200) * m.sell[i, k] for k in kinds)
            m.rows.add(spent == m.support[i])
    support = sum(chance[n] * m.support[i] for n, i in place.items())
    if style == "switches":
        m.calls = pyo.Var(every, within=pyo.Binary)
        for i in every:
            m.rows.add(m.support[i] <= 0.2 * m.calls[i])
        support += 0.01 * sum(chance[n] * m.calls[i] for n, i in place.items())

    floor, alpha = random.uniform(0.97, 1.06), random.choice([0.13, 0.21, 0.3])
    if style == "best_var":
        m.level = pyo.Var(bounds=(0, 2) if by_hand else None)
        floor = m.level
    final = {"least_support": 0, "wealth_hurts": -0.2, "best_var": 0}.get(style, 1)
    goal = final * sum(chance[n] * wealth[n] for n in years[-1]) - 1.6 * support
    m.goal = pyo.Objective(expr=floor if style == "best_var" else goal, sense=pyo.maximize)

    # Each limit is a list of scenarios: a probability, and the margins that must hold together.
    limited = years[-1:] if style in ("last_year", "best_var") else years[1:]
    limits = [[(chance[n], [wealth[n] - floor]) for n in year] for year in limited]
    if style == "paths":
        steps = range(1, len(years))
        limits = [[(chance[n], [wealth[n[:t]] - floor for t in steps]) for n in years[-1]]]
    if style == "each_node":
        alpha, families = 0.4, ([(*n, k) for k in range(branching[len(n)])] for n in parents)
        limits = [[(1 / len(some), [wealth[n] - floor]) for n in some] for some in families]
    for number, limit in enumerate(limits):
        m.add_component(f"risk{number}", (_by_hand if by_hand else _ours)(limit, alpha))
    return m


def _ours(limit, alpha):
    chances, margins = zip(*limit, strict=True)
    outcomes = [dc.Outcome.from_expressions(row, chances) for row in zip(*margins, strict=True)]
    return dc.ChanceConstraint(outcomes=outcomes, probability=1 - alpha)


def _by_hand(limit, alpha):
    block = pyo.Block(concrete=True)
    block.fails, block.rows = pyo.Var(range(len(limit)), within=pyo.Binary), pyo.ConstraintList()
    for fails, (_, margins) in zip(block.fails.values(), limit, strict=True):
        for margin in margins:
            block.rows.add(margin + 3 * fails >= 0)
    spent = sum(1e3 * chance * block.fails[s] for s, (chance, _) in enumerate(limit))
    block.rows.add(spent <= 1e3 * alpha)
    return block


def optimum_by_hand(style, seed, **shape):
    m = fund(style, seed, by_hand=True, **shape)
    exact = {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, options=exact)
    if results.solver.termination_condition == "infeasible":
        return -math.inf
    return results.problem.lower_bound

"""What certification costs: the share of a solve that is spent on checks and second opinions.

python -m benchmarks.checks
"""

import time
from collections import Counter
from functools import wraps

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc
from pyomo_dc.programs import rays
from pyomo_dc.programs.checked import Checked
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.solving import resizing
from pyomo_dc.solving.stage import Stage

WATCHED = {
    Checked: ("proven", "holds", "refined"),
    ConvexProgram: ("_proven_curved",),
    rays: ("has_descent",),
    resizing: ("finer", "wider"),
    Stage: ("_ending",),
}
spent, calls, depth = Counter(), Counter(), [0]


def watched(function):
    @wraps(function)
    def timed(*arguments):
        started = time.thread_time()
        depth[0] += 1
        try:
            return function(*arguments)
        finally:
            depth[0] -= 1
            calls[function.__name__] += 1
            spent["checks"] += (time.thread_time() - started) * (not depth[0])

    return timed


def portfolio(assets, scenarios, bounds=(0, 1)):
    random = np.random.default_rng(0)
    returns = random.normal(0.002, 0.02, (scenarios, assets)) + random.normal(
        0, 0.01, (scenarios, 1)
    )
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(assets), bounds=bounds)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    gain = dc.Outcome(returns, m.w)
    m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    return m, gain


def var_limit(assets=20, scenarios=200):
    m, gain = portfolio(assets, scenarios)
    m.risk = dc.VaRConstraint(outcome=gain, alpha=0.05, lower=-0.0165)
    return m


def avar_limit(scenarios):
    m, gain = portfolio(40, scenarios, (None, None))
    m.tail = dc.AVaRExpression(outcome=gain, alpha=0.05)
    m.limit = pyo.Constraint(expr=m.tail.expr >= -0.03)
    return m


def mean_variance():
    m, gain = portfolio(80, 400, (None, None))
    m.goal.expr = gain.mean() - 5 * gain.variance()
    return m


def stocks(periods=3000):
    """Free variables in a long chain of equations."""
    random = np.random.default_rng(0)
    demand, price = random.uniform(0, 2, periods).tolist(), random.uniform(1, 3, periods).tolist()
    m = pyo.ConcreteModel()
    m.stock, m.bought = pyo.Var(range(periods)), pyo.Var(range(periods), bounds=(0, 1.7))
    m.balance = pyo.Constraint(
        range(periods),
        rule=lambda m, t: (
            m.stock[t] == (0.99 * m.stock[t - 1] if t else 0) + m.bought[t] - demand[t]
        ),
    )
    costs = (price[t] * m.bought[t] + dc.maximum(m.stock[t], -9 * m.stock[t]) / 3 for t in m.stock)
    m.goal = pyo.Objective(expr=sum(costs))
    return m


CASES = [
    ("VaR limit, 20 x 200", var_limit, "auto", "auto"),
    ("VaR limit, 20 x 200", var_limit, "tree", "highs"),
    ("VaR limit, 20 x 200", var_limit, "milp", "highs"),
    ("VaR limit, 20 x 200", var_limit, "milp", "glpk"),
    ("AVaR limit, short sales, 40 x 600", lambda: avar_limit(600), "auto", "highs"),
    ("AVaR limit, short sales, 40 x 3,000", lambda: avar_limit(3000), "auto", "highs"),
    ("Mean-variance, short sales, 80", mean_variance, "auto", "ipopt"),
    ("Stocks over 3,000 periods", stocks, "auto", "highs"),
]


def main():
    for owner, names in WATCHED.items():
        for name in names:
            setattr(owner, name, watched(getattr(owner, name)))
    solver = pyo.SolverFactory("dc_bnb")
    solver.solve(var_limit(3, 20))
    print("| model | method | subsolver | status | CPU s | checks | bounds checked | refined |")
    print("|---" * 8 + "|")
    for name, build, method, subsolver in CASES:
        m = build()
        spent.clear(), calls.clear()
        started = time.process_time()
        results = solver.solve(m, method=method, subsolver=subsolver, time_limit=12)
        seconds = time.process_time() - started
        cells = name, method, subsolver, results.solver.termination_condition, f"{seconds:.2f}"
        counts = calls["proven"] + calls["_proven_curved"], calls["refined"]
        print(
            "| "
            + " | ".join(map(str, [*cells, f"{spent['checks'] / seconds:.1%}", *counts]))
            + " |"
        )


if __name__ == "__main__":
    main()

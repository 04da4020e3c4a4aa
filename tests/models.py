"""Small models, and references that share no code with the package."""

import io
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import optimize

import pyomo_dc as dc


def returns(scenarios=40, assets=3, seed=0):
    """Simulated net returns. Mean and spread both grow from the first asset to the last."""
    noise = np.random.default_rng(seed).standard_normal((scenarios, assets))
    values = (noise - noise.mean(axis=0)) * np.linspace(0.01, 0.06, assets)
    return pd.DataFrame(
        values + np.linspace(0.002, 0.02, assets),
        index=[f"s{i}" for i in range(scenarios)],
        columns=list("abcdefghijklmnopqrstuvwxyz"[:assets]),
    )


def portfolio(data, bounds=(0, 1), budget=1, probabilities=None):
    """Weights ``w`` that sum to the budget, their outcome ``gain``, and its mean to maximise."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(data.columns), bounds=bounds)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == budget)
    m.gain = dc.Outcome(data, m.w, probabilities=probabilities)
    m.goal = pyo.Objective(expr=m.gain.mean(), sense=pyo.maximize)
    return m


def var_model(data=None, alpha=0.1, level=-0.02, **keywords):
    """`portfolio` with the VaR limit ``risk``, whose ``alpha`` and ``level`` are mutable."""
    m = portfolio(returns() if data is None else data, **keywords)
    m.alpha = pyo.Param(initialize=alpha, mutable=True)
    m.level = pyo.Param(initialize=level, mutable=True)
    m.risk = dc.VaRConstraint(outcome=m.gain, alpha=m.alpha, lower=m.level)
    return m


def hard_model():
    """A `var_model` that takes dc_bnb minutes."""
    return var_model(returns(600, 25), alpha=0.1, level=-0.006)


def open_model():
    """A `var_model` with a second limit, in which the free variable ``y`` leaves M undefined."""
    m = var_model()
    m.y = pyo.Var()
    tilted = m.gain + dc.Outcome(np.eye(40)[:, :1] - np.eye(40)[:, 1:2], m.y)
    m.second = dc.VaRConstraint(outcome=tilted, alpha=0.1, lower=-0.015)
    return m


def set_weights(m, values):
    for variable, number in zip(m.w.values(), values, strict=True):
        variable.value = float(number)


def weights(m):
    return np.array([variable.value for variable in m.w.values()], dtype=float)


def solve(m, solver="dc_bnb", **keywords):
    return pyo.SolverFactory(solver).solve(m, **keywords)


def status(results):
    return str(results.solver.termination_condition)


def objective(m):
    (active,) = m.component_data_objects(pyo.Objective, active=True)
    return pyo.value(active)


def optimum(m, solver="dc_bnb", **keywords):
    """The objective after a solve that must end as proven."""
    results = solve(m, solver, **keywords)
    assert status(results) == "optimal", results.solver.message
    return objective(m)


def printed(m):
    stream = io.StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()


def _exact(number):
    return Fraction(number).limit_denominator(10**9)


def _sorted_atoms(x, probabilities):
    shares = [1 / len(x)] * len(x) if probabilities is None else probabilities
    return sorted(zip(x, map(_exact, shares), strict=True))


def quantile(x, alpha, probabilities=None):
    """``inf{u : P(X <= u) >= alpha}``, in rational arithmetic."""
    mass = 0
    for value, share in _sorted_atoms(x, probabilities):
        mass += share
        if mass >= _exact(alpha):
            return value
    raise AssertionError("the probabilities sum to less than alpha")


def tail_mean(x, alpha, probabilities=None):
    """The lower AVaR, as the maximum of ``u - E max(u - X, 0) / alpha``."""
    x = np.asarray(x)
    return max(u - np.average(np.maximum(u - x, 0), weights=probabilities) / alpha for u in x)


def big_m_optimum(gain, limits, bounds=(0, 1), rows=None, integers=0, big=4.0):
    """The maximum of ``gain @ x`` by a plain MILP, or None if it is infeasible.

    A limit ``(matrix, level, weights, budget)`` lets ``matrix @ x >= level`` fail in scenarios
    whose weights sum to at most the budget. A matrix of several times as many rows is a joint
    limit. ``rows`` are ``(matrix, lower, upper)``; by default the variables sum to 1.
    """
    n, counts = len(gain), [len(limit[2]) for limit in limits]
    width, start = n + sum(counts), n

    def placed(matrix, first):
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        return np.pad(matrix, ((0, 0), (first, width - first - matrix.shape[1])))

    matrix, lower, upper = rows or (np.ones(n), 1, 1)
    constraints = [optimize.LinearConstraint(placed(matrix, 0), lower, upper)]
    for (matrix, level, shares, budget), count in zip(limits, counts, strict=True):
        switches = np.tile(big * np.eye(count), (len(matrix) // count, 1))
        body = placed(matrix, 0) + placed(switches, start)
        constraints.append(optimize.LinearConstraint(1e3 * body, 1e3 * np.asarray(level)))
        constraints.append(optimize.LinearConstraint(placed(shares, start), ub=budget))
        start += count
    ends = [np.r_[np.broadcast_to(bounds[side], n), np.full(width - n, side)] for side in (0, 1)]
    found = optimize.milp(
        -1e4 * placed(gain, 0)[0],
        constraints=constraints,
        bounds=optimize.Bounds(*ends),
        integrality=np.r_[np.broadcast_to(integers, n), np.ones(width - n)],
        options={"mip_rel_gap": 0},
    )
    assert found.status in (0, 2), found.message
    return -found.fun / 1e4 if found.success else None


def var_optimum(data=None, alpha=0.1, level=-0.02, bounds=(0, 1)):
    """The optimum of `var_model` with equal probabilities."""
    data = np.asarray(returns() if data is None else data)
    limit = data, level, np.ones(len(data)), math.ceil(_exact(alpha) * len(data)) - 1
    return big_m_optimum(data.mean(axis=0), [limit], bounds, big=1.0)


def avar_optimum(data, alpha, level, probabilities=None):
    """The greatest mean of long-only weights under an AVaR limit: Rockafellar and Uryasev's LP."""
    data = np.asarray(data)
    count, n = data.shape
    shares = np.full(count, 1 / count) if probabilities is None else np.asarray(probabilities)
    below = np.hstack([-data, np.ones((count, 1)), -np.eye(count)])
    found = optimize.linprog(
        np.r_[-shares @ data, np.zeros(count + 1)],
        np.vstack([below, np.r_[np.zeros(n), -1, shares / alpha]]),
        np.r_[np.zeros(count), -level],
        [np.r_[np.ones(n), np.zeros(count + 1)]],
        [1],
        [(0, 1)] * n + [(None, None)] + [(0, None)] * count,
    )
    return -found.fun if found.success else None


def transport_cost(x, p, y, q, norm):
    """The Kantorovich distance by the textbook LP."""
    x, y = np.asarray(x), np.asarray(y)
    cost = np.linalg.norm(x[:, None] - y[None], norm, axis=2)
    n, m = cost.shape
    marginals = np.vstack([np.kron(np.eye(n), np.ones(m)), np.kron(np.ones(n), np.eye(m))])
    mass = 1e6  # keeps a tiny atom that lies far out above the tolerance
    found = optimize.linprog(cost.ravel(), A_eq=marginals[1:], b_eq=mass * np.r_[p, q][1:])
    assert found.success, found.message
    return found.fun / mass

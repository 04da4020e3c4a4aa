"""References that share no code with the package."""

import math

import numpy as np
from scipy import optimize


def best_ratio(data, measure, alpha, bounds=(0, 1), most_held=None):
    """The greatest mean over -VaR or -AVaR, if positive: the risk is scaled to 1, and y = t w.

    None if the risk at the optimum is below a tenth of the least volatility.
    """
    count, n = data.shape
    reach = 10 / data.std(axis=0).min()  # of t
    y, t, eta, u, held = np.split(np.eye(2 * n + 2 + count), np.cumsum([n, 1, 1, count]))
    rows = [
        (y.sum(axis=0) - t, 0, 0),
        (y - bounds[0] * t, 0, np.inf),
        (y - bounds[1] * t, -np.inf, 0),
    ]
    if measure == "avar":
        rows += [(data @ y - eta + u, 0, np.inf), (eta - u.mean(axis=0) / alpha, -1, np.inf)]
    else:
        big = reach * np.abs(data).max() * max(1, 1 - 2 * n * bounds[0])
        given_up = math.ceil(alpha * count - 1e-9) - 1
        rows += [(data @ y + big * u, -1, np.inf), (u.sum(axis=0), 0, given_up)]
    if most_held is not None:
        rows += [(y - reach * held, -np.inf, 0), (held.sum(axis=0), 0, most_held)]
    whole = (measure == "var") * u.sum(axis=0) + (most_held is not None) * held.sum(axis=0)
    upper = np.where(whole, 1.0, np.where(t[0], reach, np.inf))
    lower = np.where(y.sum(axis=0) + eta[0], -np.inf, 0.0)
    found = optimize.milp(
        -data.mean(axis=0) @ y,
        constraints=[optimize.LinearConstraint(*row) for row in rows],
        bounds=optimize.Bounds(lower, upper),
        integrality=whole,
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return -found.fun if found.x[n] < 0.99 * reach else None

"""The five D.C. problems by the package dccp. Run in its own environment; prints JSON."""

import json
import time
from itertools import combinations

import cvxpy as cp
import dccp

from benchmarks.dc_data import CENTRE, CIRCLES, FACES, MIXING, SIGNAL


def quartic() -> cp.Problem:
    x, t = cp.Variable(1), cp.Variable(1)
    return cp.Problem(
        cp.Minimize(cp.sum(x**4 - 3 * t - x)), [t <= cp.square(x), x >= 0, x <= 2, t <= 4]
    )


def product() -> cp.Problem:
    x, y = cp.Variable(1), cp.Variable(1)
    rows = [cp.square(x + y) <= 16 + cp.square(x - y), x >= 0, x <= 6, y >= 0, y <= 4]
    return cp.Problem(cp.Maximize(cp.sum(x + y)), rows)


def circles() -> cp.Problem:
    centres, radius = cp.Variable((CIRCLES, 2)), cp.Variable()
    apart = [
        cp.norm(centres[i] - centres[j]) >= 2 * radius for i, j in combinations(range(CIRCLES), 2)
    ]
    return cp.Problem(cp.Maximize(radius), [centres >= radius, centres <= 1 - radius, *apart])


def boolean() -> cp.Problem:
    x = cp.Variable(len(SIGNAL))
    return cp.Problem(cp.Minimize(cp.sum_squares(MIXING @ x - SIGNAL)), [cp.square(x) == 1])


def farthest() -> cp.Problem:
    x = cp.Variable(len(CENTRE))
    return cp.Problem(cp.Maximize(cp.sum_squares(x - CENTRE)), [FACES @ x <= 1, cp.abs(x) <= 1])


def run(build, starts: int) -> dict:
    """Value and time, with default settings but for the number of starts."""
    problem, started = build(), time.perf_counter()
    dccp.dccp(problem, seed=0, k_ccp=starts, parallel=False)
    seconds, value = time.perf_counter() - started, problem.objective.value
    return {
        "problem": build.__name__,
        "solver": f"dccp, {starts} starts",
        "status": problem.status,
    } | {
        "value": None if value is None else float(value),
        "seconds": seconds,
    }


if __name__ == "__main__":
    run(product, 1)  # warm up
    builders = quartic, product, circles, boolean, farthest
    print(json.dumps([run(build, starts) for build in builders for starts in (1, 8)]))

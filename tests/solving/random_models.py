"""Random quotients, duals, ordered sets, defining equations and conflicts, against SciPy's HiGHS.

``python -m tests.solving.random_models FIRST COUNT [KIND ...]`` prints each seed that fails.
"""

import itertools
import math
import re
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pytest import approx
from scipy.optimize import linprog

import pyomo_dc as dc
from tests import models
from tests.solving import by_hand


def _solver(random):
    return str(random.choice(["hybrid_dca", "dc_bnb"]))


def _returns(random):
    count, n = random.integers(12, 35), random.integers(2, 7)
    noise = random.normal(0, random.uniform(0.02, 0.06, n), (count, n))
    noise += random.normal(0, 0.03, (count, 1))
    return pd.DataFrame(noise - noise.mean(axis=0) + random.uniform(0.001, 0.006, n))


def _check(m, solver, best):
    """A proof must be right; a local point no better than the maximum, and its bound no worse."""
    results = models.solve(m, solver)
    if best is None:
        assert models.status(results) in ("infeasible", "noSolution")[: 1 + (solver != "dc_bnb")]
        return
    room = 3e-6 * abs(best) + 1e-8
    assert m.goal() <= best + room and results.problem.upper_bound >= best - room
    if solver == "dc_bnb" or models.status(results) != "locallyOptimal":
        assert models.status(results) == "optimal", results.solver.message
        assert m.goal() == approx(best, abs=room)


def quotient(random):
    data, measure = _returns(random), str(random.choice(["var", "avar"]))
    n, budget = data.shape[1], float(10.0 ** random.choice([-3, 0, 0, 6]))
    alpha, bounds = float(random.choice([0.05, 0.1, 0.13])), (0, 1)
    most_held = int(random.integers(1, n)) if random.random() < 0.3 else None
    if most_held is None and random.random() < 0.6:
        bounds = float(random.choice([0, 0.3 / n, -0.05])), float(random.uniform(1.2 / n, 1))
    m = models.portfolio(data, tuple(budget * end for end in bounds), budget)
    kind = dc.VaRExpression if measure == "var" else dc.AVaRExpression
    m.tail = kind(outcome=m.gain, alpha=alpha)
    m.goal.expr = m.gain.mean() / -m.tail.expr
    if most_held is not None:
        m.held = pyo.Var(list(m.w), within=pyo.Binary)
        m.link = pyo.Constraint(list(m.w), rule=lambda m, a: m.w[a] <= budget * m.held[a])
        m.few = pyo.Constraint(expr=sum(m.held.values()) <= most_held)
    best = by_hand.best_ratio(data.to_numpy(), measure, alpha, bounds, most_held)
    if best is None:  # the risk comes near 0
        return
    if random.random() < 0.3:
        pyo.TransformationFactory("dc.reformulate").apply_to(m)
        pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-8, "mip_abs_gap": 0})
        assert m.goal() == approx(best, rel=1e-5)
    else:
        _check(m, _solver(random), best)


def duals(random):
    """The LP of the scenarios that hold. Random data make its duals unique."""
    data, budget = _returns(random), float(10.0 ** random.choice([-2, 0, 7]))
    (count, n), sense = data.shape, int(random.choice([-1, 1]))
    cap, side = float(random.uniform(1.3 / n, 0.95)), random.normal(size=n)
    level = np.sort(data.mean(axis=1))[math.ceil(0.15 * count) - 1] - 1e-3
    m = models.var_model(data, 0.15, budget * level, bounds=(0, budget * cap), budget=budget)
    m.goal.expr, m.goal.sense = -sense * m.goal.expr, sense
    most = side.mean() + 0.1
    m.side = pyo.Constraint(expr=sum(float(side[a]) * m.w[a] for a in m.w) <= budget * most)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    models.solve(m, _solver(random), subsolver=str(random.choice(["auto", "glpk"])))
    kept = data.to_numpy()[np.argsort(m.gain.values())[math.ceil(0.15 * count) - 1 :]]
    rows, ends = np.vstack([side, -kept]), [most, *[-level] * len(kept)]
    lp = linprog(-1e3 * data.mean(), rows, ends, [[1] * n], [1], (0, cap))
    prices = lp.ineqlin.marginals
    expected = [lp.eqlin.marginals[0], prices[0], -prices[1:].sum()]
    expected += list(lp.lower.marginals + lp.upper.marginals)
    found = [
        m.dual[m.budget],
        m.dual[m.side],
        m.dual[m.risk.lower_limit],
        *map(m.rc.get, m.w.values()),
    ]
    assert found == approx(sense * np.array(expected) / 1e3, rel=1e-5, abs=1e-9)


def _linear_program(random, n, count):
    """Rows ``matrix @ x <= ends`` and bounds, in a model whose variables have another unit."""
    matrix = random.normal(size=(count, n)) * (random.random((count, n)) < 0.7)
    matrix[np.arange(count), random.integers(n, size=count)] += 1
    ends, unit = random.uniform(0, 2, count), float(10.0 ** random.choice([-3, 0, 0, 5]))
    bounds = np.column_stack(
        [random.choice([0, -2], n) * (random.random() < 0.6), random.uniform(1, 4, n)]
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=lambda m, j: tuple((unit * bounds[j]).tolist()))
    m.end = pyo.Param(range(count), initialize=dict(enumerate(ends.tolist())), mutable=True)
    m.dot = lambda line: sum(float(a / unit) * m.x[j] for j, a in enumerate(line) if a)
    m.rows = pyo.Constraint(range(count), rule=lambda m, i: m.dot(matrix[i]) <= m.end[i])
    gains = random.normal(size=n)
    m.goal = pyo.Objective(expr=m.dot(gains), sense=pyo.maximize)
    return m, gains, matrix, ends, bounds


def _best_of(programs):
    return max((-lp.fun for lp in programs if lp.success), default=None)


def ordered_sets(random):
    n = int(random.integers(4, 9))
    m, gains, matrix, ends, bounds = _linear_program(random, n, 3)
    choices = []
    for name in ("first", "second"):
        members, level = random.permutation(n)[: random.integers(3, n + 1)], random.integers(1, 3)
        weights = {int(j): place for place, j in enumerate(members)}
        sos = pyo.SOSConstraint(var=m.x, index=sorted(weights), weights=weights, sos=int(level))
        m.add_component(name, sos)
        if random.random() < 0.5:
            line = 1.0 * np.isin(np.arange(n), members)
            m.add_component(f"{name}_sum", pyo.Constraint(expr=m.dot(line) <= 2.5))
            matrix, ends = np.vstack([matrix, line]), np.append(ends, 2.5)
        runs = range(len(members) - level + 1)
        choices.append([np.delete(members, slice(k, k + level)) for k in runs])
    zeros = (np.isin(np.arange(n), np.concatenate(pair)) for pair in itertools.product(*choices))
    best = _best_of(linprog(-gains, matrix, ends, bounds=bounds * ~z[:, None]) for z in zeros)
    _check(m, _solver(random), best)


def equations(random):
    """``y[k] == +-|a @ x - b|``, pushed either way: an LP for each choice of the signs inside."""
    m, gains, matrix, ends, bounds = _linear_program(random, 3, 2)
    inner, shifts, signs = (
        random.normal(size=(3, 3)),
        random.normal(size=3),
        random.choice([-1, 1], 3),
    )
    pulls = -signs * random.uniform(-0.15, 1, 3)
    mixing, most = random.normal(size=3) * (random.random(3) < 0.5), random.uniform(0, 3)
    m.y = pyo.Var(range(3))
    m.define = pyo.Constraint(
        range(3), rule=lambda m, k: m.y[k] == int(signs[k]) * abs(m.dot(inner[k]) - shifts[k])
    )
    m.side = pyo.Constraint(expr=sum(float(a) * m.y[k] for k, a in enumerate(mixing)) <= most)
    m.goal.expr += sum(float(a) * m.y[k] for k, a in enumerate(pulls))
    values = []
    for inside in map(np.array, itertools.product([-1, 1], repeat=3)):
        slopes, constants = (signs * inside)[:, None] * inner, -signs * inside * shifts
        rows = np.vstack([matrix, -inside[:, None] * inner, mixing @ slopes])
        sides = [*ends, *(-inside * shifts), most - mixing @ constants]
        lp = linprog(-gains - pulls @ slopes, rows, sides, bounds=bounds)
        values += [pulls @ constants - lp.fun] if lp.success else []
    _check(m, _solver(random), max(values, default=None))


def conflict(random):
    """The set named is infeasible, needs each of its rows, and the level is the best."""
    n, count = int(random.integers(2, 9)), int(random.integers(3, 15))
    m, gains, matrix, ends, bounds = _linear_program(random, n, count)
    while linprog(0 * gains, matrix, ends, bounds=bounds).success:
        row = int(random.integers(count))
        m.end[row] = ends[row] = ends[row] - random.uniform(0, 3)
    results = models.solve(m, _solver(random))
    assert models.status(results) == "infeasible"
    named = {k: [int(re.search(r"\d+", n)[0]) for n in v] for k, v in results.conflict.items()}
    box, rows = np.tile([-np.inf, np.inf], (n, 1)), named["constraints"]
    for side, kind in enumerate(("lower_bounds", "upper_bounds")):
        box[named[kind], side] = bounds[named[kind], side]

    def is_feasible(rows):
        return not rows or linprog(0 * gains, matrix[rows], ends[rows], bounds=box).success

    assert not is_feasible(rows) and all(is_feasible([i for i in rows if i != k]) for k in rows)
    pattern = (
        r"rows\[(\d+)\] asks for at most \S+; (.*)the best level that can be reached is (\S+)\."
    )
    row, proviso, level = re.search(pattern, results.solver.message).groups()
    others = [i for i in (rows if proviso else range(count)) if i != int(row)]
    rest = (matrix[others], ends[others]) if others else ()
    least = linprog(matrix[int(row)], *rest, bounds=box if proviso else bounds).fun
    assert float(level) == approx(least, rel=1e-5, abs=1e-5)


KINDS = {kind.__name__: kind for kind in (quotient, duals, ordered_sets, equations, conflict)}


if __name__ == "__main__":
    first, count, *names = sys.argv[1:]
    for seed, name in itertools.product(range(int(first), int(first) + int(count)), names or KINDS):
        try:
            KINDS[name](np.random.default_rng(seed))
        except Exception as error:
            print(f"{name} {seed}: {type(error).__name__} {error}"[:300], flush=True)
    print(f"{count} seeds done")

"""Random two-stage models, each with our blocks and with big-M by hand.

Run many with ``python -m tests.methods.two_stage_cases FIRST COUNT``.
"""

import io
import math
import sys
from fractions import Fraction
from functools import cache

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc

#: What the limit is on, what the objective is, and what else the model has.
LIMITS = ("cost", "pulled", "joint", "first stage", "two")
GOALS = ("mean", "var", "total", "avar", "var under a mean")
EXTRAS = ("incomplete", "unequal", "copies", "equations", "free", "whole first", "whole recourse")
_M = 3e3


def drawn(seed):
    """A random kind of model: its limit, its goal and its extras."""
    random = np.random.default_rng([seed, 1])
    goal = "mean" if random.random() < 0.5 else str(random.choice(GOALS))
    return str(random.choice(LIMITS)), goal, [e for e in EXTRAS if random.random() < 0.3]


class Case:
    """Plan capacities, then produce, and buy what is missing."""

    def __init__(self, seed, limit, goal, extras, by_hand=False, count=None):
        self.random = random = np.random.default_rng(seed)
        self.m = m = pyo.ConcreteModel()
        self.by_hand, self.extras = by_hand, extras
        self.count = count = count or int(random.integers(14, 22)) + 20 * (
            "whole recourse" in extras
        )
        self.every = every = range(count)
        shares = random.integers(1, 4, count) if "unequal" in extras else np.ones(count, dtype=int)
        self.shares, self.p = shares.tolist(), (shares / shares.sum()).tolist()
        m.rows = pyo.ConstraintList()
        self._stages()
        self._limit(limit)
        mean = sum(self.p[s] * self.cost[s] for s in every)
        m.goal = pyo.Objective(expr=self._goal(goal, mean))

    def _stages(self):
        m, random, every, extras = self.m, self.random, self.every, self.extras
        plants, goods = range(int(random.integers(2, 5))), range(3)
        is_binary = "whole first" in extras and random.random() < 0.6
        kind = pyo.Integers if "whole first" in extras else pyo.Reals
        most = 1 if is_binary else None if "free" in extras and not self.by_hand else 30
        copies = every if "copies" in extras else [0]
        m.x = pyo.Var(copies, plants, within=kind, bounds=(0, most))
        kind = pyo.Integers if "whole recourse" in extras else pyo.Reals
        m.make = pyo.Var(every, goods, within=kind, bounds=(0, 12))
        most = 4 if "incomplete" in extras else None if "free" in extras else 12
        m.buy = pyo.Var(every, goods, bounds=(0, most))
        size = 5 if is_binary else 1
        rent, wage = size * random.uniform(1, 3, len(plants)), random.uniform(0.5, 2, 3)
        self.cost, self.x = [], []
        for s in every:
            x = [m.x[s if len(copies) > 1 else 0, j] for j in plants]
            for j in plants if s and len(copies) > 1 else ():
                m.rows.add(x[j] == m.x[s - 1, j])
            if not s or len(copies) > 1:
                m.rows.add(size * sum(x) <= 30)
            for k in goods:
                supply, demand = m.make[s, k] + m.buy[s, k], random.uniform(1, 8)
                m.rows.add(supply == demand if "equations" in extras else supply >= demand)
            for some in ((0, 1), (1, 2)):
                output = size * random.uniform(0.3, 1.5, len(plants))
                m.rows.add(sum(m.make[s, k] for k in some) <= _dot(output, x))
            prices = random.uniform(1.5, 5, 3)
            recourse = _dot(wage, m.make[s, :]) + _dot(prices, m.buy[s, :])
            self.cost.append(_dot(rent, x) + recourse)
            self.x.append([size * part for part in x])

    def _limit(self, kind):
        m, random, every = self.m, self.random, self.every
        alpha = Fraction(int(random.choice([1, 2, 3])), 10)
        if kind in ("cost", "two"):
            level = random.uniform(45, 70)
            self._chance("dear", [[level - cost for cost in self.cost]], alpha)
        if kind in ("pulled", "two"):
            level = random.uniform(1, 6)
            self._chance("bought", [[level - sum(m.buy[s, :]) for s in every]], alpha)
        if kind == "joint":
            levels = random.uniform(0, 3, (3, self.count)).tolist()
            self._chance(
                "each", [[a[s] - m.buy[s, k] for s in every] for k, a in enumerate(levels)], alpha
            )
        if kind == "first stage":
            rates = random.uniform(0.3, 1.5, (self.count, len(self.x[0])))
            self._chance("enough", [[_dot(rates[s], self.x[s]) - 7 for s in every]], alpha)

    def _chance(self, name, margins, alpha):
        if self.by_hand:
            self._big_m(name, margins, math.floor(alpha * sum(self.shares)))
        else:
            outcomes = [self._outcome(row) for row in margins]
            limit = dc.ChanceConstraint(outcomes=outcomes, probability=float(1 - alpha))
            self.m.add_component(name, limit)

    def _outcome(self, row):
        return dc.Outcome.from_expressions(row, self.p if "unequal" in self.extras else None)

    def _big_m(self, name, margins, budget):
        fails = pyo.Var(self.every, within=pyo.Binary)
        self.m.add_component(name, fails)
        self.m.rows.add(_dot(self.shares, fails.values()) <= budget)
        for row in margins:
            for s, margin in enumerate(row):
                self.m.rows.add(margin >= -_M * fails[s])

    def _goal(self, kind, mean):
        m, gains = self.m, [-cost for cost in self.cost]
        if kind == "mean":
            return mean
        if kind == "total":
            m.total = pyo.Var()
            m.rows.add(m.total == mean)
            return m.total
        if kind == "var under a mean":
            m.rows.add(mean <= self.random.uniform(42, 60))
        if not self.by_hand:
            block = dc.AVaRExpression if kind == "avar" else dc.VaRExpression
            m.measure = block(outcome=self._outcome(gains), alpha=0.2)
            return (mean if kind == "avar" else 0) - m.measure.expr
        m.level = pyo.Var()
        if kind == "avar":
            m.below = pyo.Var(self.every, bounds=(0, None))
            for s in self.every:
                m.rows.add(m.below[s] >= m.level - gains[s])
            return mean - m.level + _dot(self.p, m.below.values()) / 0.2
        budget = math.ceil(Fraction(sum(self.shares), 5)) - 1
        self._big_m("worst", [[gain - m.level for gain in gains]], budget)
        return -m.level


def _dot(numbers, variables):
    return sum(float(a) * v for a, v in zip(numbers, variables, strict=True))


def optimum(seed, limit, goal, extras, count=None):
    """By big-M in HiGHS; infinite if there is no point."""
    return _optimum(seed, limit, goal, tuple(extras), count)


@cache
def _optimum(seed, limit, goal, extras, count):
    settings = {"mip_rel_gap": 1e-7, "mip_feasibility_tolerance": 1e-9}
    model = Case(seed, limit, goal, extras, by_hand=True, count=count).m
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=settings)
    status = str(results.solver.termination_condition)
    assert status in ("optimal", "infeasible")
    return results.problem.upper_bound if status == "optimal" else math.inf


def solved(model, solver="dc_bnb", **options):
    """The status, the bound, the value and the log."""
    log = io.StringIO()
    results = pyo.SolverFactory(solver).solve(model, tee=log, **options)
    ends = results.problem.lower_bound, results.problem.upper_bound
    return str(results.solver.termination_condition), *ends, log.getvalue()


def check(*kind, count=None, **options):
    """Compare dc_bnb with big-M by hand; return the log."""
    best = optimum(*kind, count=count)
    status, bound, value, log = solved(Case(*kind, count=count).m, **options)
    assert status == ("optimal" if best < math.inf else "infeasible"), (status, best)
    if best < math.inf:
        assert bound <= best + 1e-7 * abs(best), (bound, best)
        assert abs(value - best) <= 2e-6 * abs(best), (value, best)
    return log


def is_decomposed(log):
    """Whether the decomposition did all the work."""
    return "two stages" in log and "  method " not in log


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        log = check(seed, *drawn(seed), time_limit=60)
        print(seed, *drawn(seed), "decomposed" if is_decomposed(log) else "whole", flush=True)

"""Models in whole numbers, with optima from number theory or from enumeration."""

import itertools
import math
from fractions import Fraction

import pyomo.environ as pyo

from tests.fuzz.solving import expect
from tests.fuzz.trial import Trial, expect_row


def large_integers(rng):
    """A knapsack, a cover or an equation, whose side is up to 1e12.

    Some optimum takes fewer of each other item than the weight of the best one, since so many
    could be traded for it.
    """
    weights = [rng.randint(2, 9) for _ in range(rng.choice([2, 3]))]
    prices = [Fraction(rng.randint(0, 30), 10) for _ in weights]
    prices[0] += not any(prices)
    side = rng.randint(100, 999) * 10 ** rng.randint(0, 9) + rng.randint(0, 9) + 200
    kind = rng.choice(["pack", "cover", "equation"])
    cost = [-price if kind == "pack" else price for price in prices]
    first = min(range(len(weights)), key=lambda j: cost[j] / weights[j])
    best = math.inf
    for x in map(list, itertools.product(*(range(weights[first]) for _ in weights[1:]))):
        x.insert(first, 0)
        x[first], rest = divmod(side - _dot(weights, x), weights[first])
        x[first] += kind == "cover" and rest > 0
        best = best if kind == "equation" and rest else min(best, _dot(cost, x))
    unit = rng.choice([1, 1, 0.5, 1000])
    m = _model([pyo.NonNegativeIntegers] * len(weights), rng.choice([None, None, side, 1e13]), cost)
    ends = {"pack": (None, side), "cover": (side, None), "equation": (side, side)}[kind]
    lower, upper = (end and end * unit for end in ends)
    m.row = pyo.Constraint(expr=(lower, unit * _dot(weights, m.x.values()), upper))

    def check(x):
        expect_row([], *ends, fixed=_dot(weights, x))
        return [c * n for c, n in zip(cost, x, strict=True)]

    return Trial(m, best, check)


def heavy_items(rng):
    """A knapsack of binaries with weights up to 1e12, which the best subset may miss by one."""
    count, size = rng.randint(4, 9), 10 ** rng.randint(1, 12)
    weights = [rng.choice([size, 1 + size // 100]) * rng.randint(1, 9) for _ in range(count)]
    weights = [weight + rng.randint(0, 9) for weight in weights]
    cost = [-rng.randint(1, 99) for _ in weights]
    side = sum(rng.sample(weights, count // 2)) - rng.choice([0, 1])
    lower = side if rng.random() < 0.25 else None
    subsets = [(0, 0)]
    for weight, price in zip(weights, cost, strict=True):
        subsets += [(w + weight, p + price) for w, p in subsets if w + weight <= side]
    best = min((p for w, p in subsets if w >= (lower or 0)), default=math.inf)
    m = _model([pyo.Binary] * count, None, cost)
    m.row = pyo.Constraint(expr=(lower, _dot(weights, m.x.values()), side))

    def check(x):
        expect_row([], lower, side, fixed=_dot(weights, x))
        return [c * n for c, n in zip(cost, x, strict=True)]

    return Trial(m, best, check)


def fixed_charges(rng):
    """Customers are served by open sites; a big-M keeps a shut one from serving."""
    sites, customers = rng.randint(3, 8), rng.randint(1, 3)
    unit = Fraction(10) ** rng.randint(-3, 4)
    demands = [rng.randint(1, 9) * unit for _ in range(customers)]
    rates = [[rng.randint(1, 20) / unit for _ in range(sites)] for _ in demands]
    charges = [rng.randint(5, 60) for _ in range(sites)]
    best = min(
        sum(charges[i] for i in some) + _dot(demands, [min(r[i] for i in some) for r in rates])
        for size in range(1, customers + 1)
        for some in itertools.combinations(range(sites), size)
    )
    cost = charges + [rate for row in rates for rate in row]
    m = _model([pyo.Binary] * sites + [pyo.NonNegativeReals] * (sites * customers), None, cost)
    x, big, is_exact = list(m.x.values()), rng.choice([1e6, 1e9, 1e9]), rng.random() < 0.5
    m.rows = pyo.ConstraintList()
    for k, demand in enumerate(demands, 1):
        served = sum(x[k * sites : (k + 1) * sites])
        m.rows.add(served == float(demand) if is_exact else served >= float(demand))
    for i in range(sites):
        m.rows.add(sum(x[sites + i :: sites]) <= big * x[i])

    def check(x):
        for k, demand in enumerate(demands, 1):
            expect_row(x[k * sites : (k + 1) * sites], demand, demand if is_exact else None)
        for i in range(sites):
            expect(x[i] or sum(x[sites + i :: sites]) <= unit / 10**7, "broken row: a shut site")
        return [c * n for c, n in zip(cost, x, strict=True)]

    return Trial(m, best, check)


def _model(domains, upper, cost):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(domains)), domain=lambda m, j: domains[j], bounds=(None, upper))
    m.goal = pyo.Objective(expr=_dot(map(float, cost), m.x.values()))
    return m


def _dot(a, x):
    return sum(factor * value for factor, value in zip(a, x, strict=True))

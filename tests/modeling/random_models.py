"""Random models of piecewise linear outcomes, quotients, utilities, probabilities and balls.

Each part is made twice: with the package, and as a NumPy function of many points at once. A point
that a solver returns must be feasible and have its value by those functions, and no point of a grid
may beat a bound. With whole variables the grid is the feasible set.

    python -m tests.modeling.random_models FIRST COUNT
"""

import itertools
import pickle
import sys
import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc
from tests import models

TOP = 4  # the variables lie between 0 and this
TIE = 1e-7


class Sample(NamedTuple):
    """An outcome, its values ``(points, scenarios)`` as a function, and its probabilities."""

    outcome: Any
    at: Callable
    p: np.ndarray


class Measure(NamedTuple):
    """An expression and its values. ``side`` is 1 or -1 if it may only be raised or lowered."""

    expr: Any
    at: Callable
    side: int = 0


def quantile(values, p, alpha):
    reached = (values[:, None, :] <= values[:, :, None]) @ p >= alpha - 1e-12
    return np.where(reached, values, np.inf).min(axis=1)


def tail_mean(values, p, alpha):
    return (values - np.maximum(values[:, :, None] - values[:, None, :], 0) @ p / alpha).max(axis=1)


def greatest_over_prices(function, count):
    """The maximum of a concave function of a price for each point, by ternary search."""
    low, high = np.zeros(count), np.full(count, 2000.0)
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rises = function(left) < function(right)
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return function(low)


class Case:
    """The model ``m`` of a seed, with ``goal`` and the ``misses`` of its limits as functions."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.m = m = pyo.ConcreteModel()
        self.is_whole, self.is_linear, self.kinds = random.random() < 0.3, True, []
        self.unit = self.pick(1, 1, 1e-3, 1e6)
        m.x = pyo.Var(
            range(2), bounds=(0, TOP), within=pyo.Integers if self.is_whole else pyo.Reals
        )
        axis = np.linspace(0, TOP, TOP + 1 if self.is_whole else 4 * TOP + 1)
        self.grid = np.array(list(itertools.product(axis, axis)))
        self.misses = []
        for _ in range(self.pick(1, 1, 2)):
            self.pick(self.bound, self.bound, self.rows, self.ratio, self.joint)()
        cost, measure = self.numbers(2) * self.pick(0, 0.1, 1), self.measure()
        weight = self.sign(measure) * self.pick(0, 1, 1)
        m.goal = pyo.Objective(
            expr=self.line(cost) + weight * measure.expr if weight else self.line(cost),
            sense=pyo.maximize,
        )
        self.goal = lambda x: x @ cost + (weight * measure.at(x) if weight else 0)

    def pick(self, *options):
        chosen = options[self.random.integers(len(options))]
        self.kinds += [chosen.__name__] if callable(chosen) else []
        return chosen

    def numbers(self, *shape):
        return self.random.integers(-4, 5, shape).astype(float)

    def line(self, row):
        return sum(float(a) * x for a, x in zip(row, self.m.x.values(), strict=True))

    def lines(self, count):
        a, b = self.numbers(count, 2), self.numbers(count)
        return [
            self.line(row) + float(c) for row, c in zip(a, b, strict=True)
        ], lambda x: x @ a.T + b

    def chances(self):
        count = self.pick(4, 5, 6)
        weights = self.pick(np.ones(count), self.random.integers(0, 4, count) + np.eye(count)[0])
        return weights / weights.sum()

    def add(self, component):
        self.m.add_component(f"part{len(list(self.m.component_objects()))}", component)
        return component

    def sign(self, measure):
        """Mostly the convex way, which is also the only one that some measures allow."""
        return measure.side or self.pick(1, -1)

    # Outcomes

    def sample(self):
        kinds = self.table, self.indexed, self.taxed, self.kinked, self.traded, self.nested
        outcome, at, p = self.pick(*kinds)(self.chances())
        for _ in range(self.pick(0, 0, 1, 2)):
            outcome, at, p = self.pick(self.given, self.drawdowns, self.moved)(outcome, at, p)
        return Sample(outcome, at, p)

    def table(self, p):
        a, b = self.numbers(len(p), 2), self.numbers(len(p))
        weights = self.pick(p, self.add(pyo.Param(range(len(p)), initialize=p, mutable=True)))
        return Sample(dc.Outcome(a, self.m.x, b, weights), lambda x: x @ a.T + b, p)

    def indexed(self, p):
        lines, at = self.lines(len(p))
        component = self.add(pyo.Expression(range(len(p)), initialize=dict(enumerate(lines))))
        outcome = self.add(dc.VaRExpression(outcome=component, alpha=0.5)).outcome
        return Sample(outcome, at, np.full(len(p), 1 / len(p)))

    def taxed(self, p):
        lines, at = self.lines(len(p))
        net = [g - 0.25 * dc.maximum(0, g - 1, 2 * g - 6) for g in lines]
        outcome = dc.Outcome.from_expressions(net, p)
        return Sample(
            outcome, lambda x: at(x) - 0.25 * np.maximum(np.maximum(at(x) - 1, 2 * at(x) - 6), 0), p
        )

    def kinked(self, p):
        (first, f), (second, g), k = self.lines(len(p)), self.lines(len(p)), self.numbers(len(p))
        parts = [dc.minimum(a, 2 - abs(b)) + c * abs(a) for a, b, c in zip(first, second, k / 4)]  # noqa: B905
        outcome = dc.Outcome.from_expressions(parts, p)
        return Sample(outcome, lambda x: np.minimum(f(x), 2 - abs(g(x))) + k / 4 * abs(f(x)), p)

    def traded(self, p):
        outcome, at, _ = self.table(p)
        cost = sum(abs(x - 2) for x in self.m.x.values())
        return Sample(outcome - cost, lambda x: at(x) - abs(x - 2).sum(axis=1, keepdims=True), p)

    def nested(self, p):
        p = np.r_[p[:2], p[2:].sum()]
        tables = [self.table(np.full(3, 1 / 3)) for _ in p]
        each = dict(enumerate(table.outcome for table in tables))
        tails = self.add(dc.AVaRExpression(list(each), outcome=each, alpha=0.5))
        outcome = dc.Outcome.from_expressions([tail.expr for tail in tails.values()], p)
        return Sample(
            outcome, lambda x: np.column_stack([tail_mean(t.at(x), t.p, 0.5) for t in tables]), p
        )

    def given(self, outcome, at, p):
        rows = self.random.permutation(len(p))[:3]
        if not p[rows].sum():
            return Sample(outcome, at, p)
        for x in self.m.x.values():
            x.value = 0
        part = outcome.given(outcome.series().index[rows])
        return Sample(part, lambda x: at(x)[:, rows], p[rows] / p[rows].sum())

    def drawdowns(self, outcome, at, p):
        def depths(x):
            sums = np.column_stack([np.zeros(len(x)), at(x).cumsum(axis=1)])
            return np.column_stack(
                [sums[:, : t + 2].max(1) - sums[:, t + 1] for t in range(len(p))]
            )

        return Sample(outcome.drawdowns(), depths, p)

    def moved(self, outcome, at, p):
        factor, shift = self.pick(-1.0, 0.5, -2.0), self.numbers(len(p))
        return Sample(factor * outcome + shift, lambda x: factor * at(x) + shift, p)

    # Measures. Each is taken of an outcome in the model's unit, and divided by it again.

    def measure(self):
        nominal = self.mean, self.var, self.avar, self.utility, self.probability, self.spread
        return self.pick(*nominal, self.under_ball, self.by_atom, self.smooth)()

    def alpha(self):
        return self.pick(0.2, 0.25, 0.4, 0.5, 0.7)

    def pieces(self):
        count = self.pick(1, 2, 3, 4)
        slopes, intercepts = self.numbers(count) / 2, self.numbers(count)
        return slopes, intercepts, lambda u: (u[..., None] * slopes + intercepts).min(axis=-1)

    def mean(self):
        outcome, at, p = self.sample()
        return Measure(outcome.mean(), lambda x: at(x) @ p)

    def var(self):
        (outcome, at, p), alpha = self.sample(), self.alpha()
        block = self.add(dc.VaRExpression(outcome=outcome * self.unit, alpha=alpha))
        return Measure(block.expr / self.unit, lambda x: quantile(at(x), p, alpha))

    def avar(self):
        (outcome, at, p), alpha = self.sample(), self.alpha()
        block = self.add(dc.AVaRExpression(outcome=outcome * self.unit, alpha=alpha))
        return Measure(block.expr / self.unit, lambda x: tail_mean(at(x), p, alpha))

    def utility(self):
        (outcome, at, p), (slopes, intercepts, u), unit = self.sample(), self.pieces(), self.unit
        block = self.add(
            dc.UtilityExpression(
                outcome=outcome * unit, slopes=slopes / unit, intercepts=intercepts
            )
        )
        return Measure(block.expr, lambda x: u(at(x)) @ p)

    def probability(self):
        outcome, at, p = self.sample()
        block = self.add(dc.ProbabilityExpression(outcomes=outcome * self.unit))
        return Measure(block.expr, lambda x: (at(x) >= -TIE) @ p, 1)

    def spread(self):
        outcome, at, p = self.table(self.chances())
        self.is_linear, power = False, self.pick(1, 0.5)
        variance = (outcome * self.unit).variance() / self.unit**2
        return Measure(
            variance**power, lambda x: ((at(x) - (at(x) @ p)[:, None]) ** 2 @ p) ** power, -1
        )

    def smooth(self):
        self.is_linear, (a, b) = False, self.m.x.values()
        if self.pick(True, False):
            entropy = sum(-(x + 0.5) * pyo.log(2 * x + 1) for x in (a, b))
            return Measure(entropy, lambda x: -((x + 0.5) * np.log(2 * x + 1)).sum(axis=1), 1)
        root, centre = self.numbers(2, 2), self.numbers(2)
        c, d = (root.T @ root).tolist(), [a - float(centre[0]), b - float(centre[1])]
        square = 0.5 + sum(c[i][j] * d[i] * d[j] for i in (0, 1) for j in (0, 1))
        return Measure(
            pyo.sqrt(square), lambda x: np.sqrt(0.5 + (((x - centre) @ root.T) ** 2).sum(1)), -1
        )

    def ball(self, support, norms=(1, 2, np.inf)):
        p, norm, radius = self.chances(), self.pick(*norms), self.pick(0, 0.1, 0.5, 3)
        data = self.numbers(len(p), 2)
        keywords = {"radius": radius, "norm": norm, "support": support, "probabilities": p}
        return self.add(dc.KantorovichBall(data=data, **keywords)), data, p, norm, radius

    def under_ball(self):
        support = self.pick(None, (-5, 4), "atoms")
        ball, data, p, norm, radius = self.ball(support, [1] if support == (-5, 4) else (1, np.inf))
        slopes, intercepts, u = self.pieces()
        outcome = ball.outcome([x - 1 for x in self.m.x.values()], 1) * self.unit
        block = self.add(
            dc.UtilityExpression(outcome=outcome, slopes=slopes / self.unit, intercepts=intercepts)
        )
        places = np.array([data] * len(data))
        if support == (-5, 4):  # each coordinate stays, or goes to an edge
            places = np.array([[*itertools.product(*[(-5, a, 4) for a in row])] for row in data])
        lengths = np.linalg.norm(places - data[:, None], norm, axis=2)

        def least(x):
            if support is None or not radius:
                slope = np.linalg.norm(x - 1, {1: np.inf, np.inf: 1}[norm], axis=1)
                return u((x - 1) @ data.T + 1) @ p - radius * abs(slopes).max() * slope
            there = u(np.einsum("kd,ijd->kij", x - 1, places) + 1)
            return greatest_over_prices(
                lambda price: (there + price[:, None, None] * lengths).min(2) @ p - price * radius,
                len(x),
            )

        return Measure(block.expr, least, 1)

    def by_atom(self):
        (ball, data, p, norm, radius), alpha = self.ball("atoms"), self.alpha()
        lines, at = self.lines(len(p))
        outcome = ball.outcome_from_expressions([dc.minimum(g, 3) for g in lines])
        outcome = (ball.outcome(self.m.x) + outcome) * self.unit
        block = self.add(dc.AVaRExpression(outcome=outcome, alpha=alpha))
        lengths = np.linalg.norm(data - data[:, None], norm, axis=2)

        def least(x):
            there = (x @ data.T + np.minimum(at(x), 3))[:, None, :]
            if not radius:
                return tail_mean(there[:, 0], p, alpha)
            return greatest_over_prices(
                lambda price: (
                    tail_mean((there + price[:, None, None] * lengths).min(2), p, alpha)
                    - price * radius / alpha
                ),
                len(x),
            )

        return Measure(block.expr / self.unit, least, 1)

    # Limits

    def level(self, values):
        """One that some points of the grid reach; seldom one that none does."""
        return float(np.quantile(values, self.pick(0.2, 0.5, 0.8))) + self.pick(*[-0.01] * 9, 9)

    def bound(self):
        measure = self.measure()
        sign = self.sign(measure)
        level = self.level(sign * measure.at(self.grid))
        self.add(pyo.Constraint(expr=sign * measure.expr + 0 * self.m.x[0] >= level))
        self.misses.append(lambda x: level - sign * measure.at(x))

    def rows(self):
        p, wanted = self.chances(), self.pick(0.3, 0.5, 0.75)
        sides = [self.lines(self.pick(1, 2)) for _ in p]
        rows = {
            f"s{s}": [self.unit * abs(g) <= self.unit * 7 if s % 2 else g >= -3 for g in lines]
            for s, (lines, _) in enumerate(sides)
        }
        if self.pick(True, False):
            self.add(dc.ChanceConstraint(rows=rows, probability=wanted, probabilities=p))
        else:
            block = self.add(dc.ProbabilityExpression(rows=rows, probabilities=p))
            self.add(pyo.Constraint(expr=block.expr >= wanted))

        def miss(x):
            each = [7 - abs(at(x)) if s % 2 else at(x) + 3 for s, (_, at) in enumerate(sides)]
            return quantile(-np.column_stack([m.min(axis=1) for m in each]), p, wanted)

        self.misses.append(miss)

    def ratio(self):
        p, alpha, side = self.chances(), self.pick(0.2, 0.25, 0.5), self.pick(1, -1)
        (above, f), (below, g) = self.lines(len(p)), self.lines(len(p))
        signs = np.sign(self.numbers(len(p)) + 2.5)
        ratios = [
            self.unit * a / (self.unit * float(sign) * (b + 40)) * 10 + 1
            for a, b, sign in zip(above, below, signs, strict=True)
        ]

        def at(x):
            return side * quantile(10 * f(x) / (signs * (g(x) + 40)) + 1, p, alpha)

        level, outcome = self.level(at(self.grid)), dc.Outcome.from_expressions(ratios, p)
        end = {"lower" if side > 0 else "upper": side * level}
        self.add(dc.VaRConstraint(outcome=outcome, alpha=alpha, **end))
        self.misses.append(lambda x: level - at(x))

    def joint(self):
        (ball, data, p, norm, radius), alpha = self.ball(None), self.pick(0.25, 0.4, 0.5)
        weights, (lines, at) = self.numbers(2, 2) + np.eye(2) / 2, self.lines(2)
        outcomes = [ball.outcome(w, g + 15) for w, g in zip(weights, lines, strict=True)]
        self.add(dc.ChanceConstraint(outcomes=outcomes, probability=1 - alpha))
        norms = np.linalg.norm(weights, {1: np.inf, 2: 2, np.inf: 1}[norm], axis=1)

        def miss(x):
            distances = ((data @ weights.T + at(x)[:, None] + 15) / norms).min(axis=2)
            if not radius:
                return quantile(-distances, p, 1 - alpha)
            return radius - alpha * tail_mean(np.maximum(distances, 0), p, alpha)

        self.misses.append(miss)


def check(seed, ways=("dc_bnb", "hybrid_dca", "highs")):
    """Solve a seed's model in each way, and return the statuses. A wrong one raises."""
    case = Case(seed)
    is_feasible = np.all([miss(case.grid) <= 1e-10 for miss in case.misses], axis=0)
    best, statuses = case.goal(case.grid)[is_feasible].max(initial=-np.inf), []
    for way in ways:
        m = pickle.loads(pickle.dumps(case.m)) if seed % 2 else case.m.clone()
        if way != "highs":
            results = models.solve(m, way, timelimit=20)
        elif case.is_linear:
            pyo.TransformationFactory("dc.reformulate").apply_to(m)
            options = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9}
            results = models.solve(m, way, load_solutions=False, options=options)
            if len(results.solution):
                m.solutions.load_from(results)
        else:
            continue
        status, room = models.status(results), 2e-5 * (1 + abs(best))
        statuses.append(f"{way} {status}")
        if status not in ("optimal", "locallyOptimal"):
            assert status == "noSolution" or best == -np.inf, (way, status, best)
            continue
        x = np.array([[variable.value or 0.0 for variable in m.x.values()]])
        reached, claimed = case.goal(x)[0], results.problem.lower_bound
        assert max(miss(x)[0] for miss in case.misses) <= 1e-5, (way, x, "is not feasible")
        assert abs(reached - claimed) <= 2e-5 * (1 + abs(reached)), (way, x, reached, claimed)
        assert best == -np.inf or results.problem.upper_bound >= best - room, (way, x, best)
        assert best == -np.inf or status != "optimal" or reached >= best - room, (way, x, best)
    return statuses


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        try:
            tally.update(check(seed))
        except Exception:
            tally["faults"] += 1
            print(seed, Case(seed).kinds, traceback.format_exc(limit=-1), flush=True)
    print(dict(tally))

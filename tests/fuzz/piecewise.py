"""Piecewise linear models in sizes from 1e-10 to 1e12, solved by rational LPs for every choice."""

import itertools
import math
from fractions import Fraction

import pyomo.environ as pyo

import pyomo_dc as dc
from tests.fuzz import rational
from tests.fuzz.solving import expect
from tests.fuzz.trial import MISS, Trial, expect_row

TEN = Fraction(10)


def linear(rng):
    """Rows and bounds alone."""
    return _Draft(rng, rng.choice([2, 2, 3, 3, 4])).trial()


def big_m(rng):
    """Either-or pairs and fixed charges, with a user's M of up to 1e9 times the row's size."""
    draft = _Draft(rng, rng.choice([2, 2, 3]), is_wild=False)
    for _ in range(rng.choice([1, 2, 2])):
        draft.add_switch()
    return draft.trial()


def quantile(rng):
    """A VaR limit."""
    draft = _Draft(rng, rng.choice([2, 2, 3]), is_wild=rng.random() < 0.3)
    draft.add_var_limit()
    return draft.trial()


def switched_quantile(rng):
    """A VaR limit beside a user's big-M."""
    draft = _Draft(rng, 2, is_wild=False)
    draft.add_var_limit()
    draft.add_switch()
    return draft.trial()


def measures(rng):
    """An AVaR limit, an absolute value that must be large, or a VaR in the objective."""
    draft = _Draft(rng, rng.choice([2, 2, 3]), is_wild=rng.random() < 0.3)
    rng.choice([draft.add_avar_limit, draft.add_distance, draft.add_var_goal])()
    return draft.trial()


class _Draft:
    """Small decimals, times a unit for each column and row. A wild one has stray sizes too."""

    def __init__(self, rng, count, is_wild=True):
        self._rng, self._count, self._is_wild = rng, count, is_wild
        mode = rng.choice(["plain", "alike", "mixed", "mixed"])
        self._is_scaled, common = mode != "plain", self._power(-6, 9)
        units = {"plain": lambda: 1, "alike": lambda: common, "mixed": lambda: self._power(-10, 12)}
        self._units = [Fraction(units[mode]()) for _ in range(count)]
        self._inside = [Fraction(rng.randint(0, 20), 10) * unit for unit in self._units]
        self.model = m = pyo.ConcreteModel()
        m.x, m.rows = pyo.VarList(starting_index=0), pyo.ConstraintList()
        self._rows, self._checks, self._choices, self._costs = [], [], [], []
        is_boxed = rng.random() < 0.4
        for j in range(count):
            self._add_variable(j, is_boxed)
        for _ in range(rng.randint(1, count + 1) if is_wild else rng.randint(0, 2)):
            self._add_row()
        self._unit = self._row_unit()
        self._cost = self._coefficients(self._unit)

    def _power(self, least, most):
        return TEN ** self._rng.randint(least, most)

    def _row_unit(self):
        return self._power(-4, 6) if self._is_scaled else Fraction(1)

    def _number(self):
        return Fraction(self._rng.randint(-30, 30), 10)

    def _stray(self):
        return self._power(-10, 6) if self._is_wild and self._rng.random() < 0.12 else 1

    def _coefficients(self, unit):
        rng = self._rng
        found = [(rng.random() < 0.8) * self._number() * self._stray() for _ in self._units]
        found[0] += not any(found)
        return [a * unit / own for a, own in zip(found, self._units, strict=True)]

    def _body(self, a):
        return sum(float(factor) * self.model.x[j] for j, factor in enumerate(a) if factor)

    def _level(self, a, unit):
        """A little below the row's value at the inner point, or now and then above it."""
        room = self._rng.choice([0, 1, 3, 5, 10, 10, 20, -4]) * unit / 10 * self._stray()
        return sum(factor * x for factor, x in zip(a, self._inside, strict=True)) - room

    def _add_variable(self, j, is_boxed):
        rng, unit = self._rng, self._units[j]
        far = self._power(6, 12) * rng.choice([unit, max(unit, 1)])
        boxes = [(0, 2 * unit), (0, 5 * unit), (-3 * unit, 3 * unit)]
        if not is_boxed:
            boxes += [(0, None), (0, None), (None, None), (0, far), (-far, far), (None, 4 * unit)]
        lower, upper = rng.choice(boxes)
        self.model.x.add().bounds = [end if end is None else float(end) for end in (lower, upper)]
        for sign, end in ((1, lower), (-1, upper)):
            if end is not None:
                self._rows.append(([sign * (k == j) for k in range(self._count)], sign * end))

    def _add_row(self):
        unit = self._row_unit()
        a = self._coefficients(unit)
        is_equation = self._rng.random() < 0.2
        side = self._level(a, Fraction(0) if is_equation else unit)
        body = self._body(a)
        self.model.rows.add(body == float(side) if is_equation else body >= float(side))
        self._rows += [(a, side), *[([-factor for factor in a], -side)] * is_equation]
        ends = side, side if is_equation else None
        self._checks.append(lambda x: expect_row(_terms(a, x), *ends, floor=unit / 10**6))

    def add_switch(self):
        """A binary that asks for one of two rows, at a price."""
        rng, y, place = self._rng, self.model.x.add(), len(self.model.x) - 1
        y.domain, unit = pyo.Binary, self._row_unit()
        big = unit * rng.choice([10**4, 10**6, 10**7, 10**9, 10**9])
        rows = [(a := self._coefficients(unit), self._level(a, unit) + unit) for _ in range(2)]
        if rng.random() < 0.4:  # a fixed charge
            j = rng.randrange(self._count)
            rows[0] = [-unit / self._units[j] * (k == j) for k in range(self._count)], 0
            del rows[1:]
        for (a, side), off in zip(rows, (y, 1 - y), strict=False):
            self.model.rows.add(self._body(a) + float(big) * off >= float(side))
        price = abs(self._number()) * self._unit
        self._cost.append(price)

        def asked(value):
            return [(a, side - big * (value != k)) for k, (a, side) in enumerate(rows)]

        def check(x):
            for a, side in asked(x[place]):
                expect_row(_terms(a, x), side, None, floor=unit)

        self._choices.append([(asked(value), price * value) for value in (0, 1)])
        self._checks.append(check)

    def add_var_limit(self):
        """All but one or two of some scenarios must reach a level."""
        count, spared = self._rng.choice([(3, 1), (4, 1), (5, 1), (4, 2)])
        unit = self._row_unit()
        table = [self._coefficients(unit) for _ in range(count)]
        level = sorted(self._level(a, unit) for a in table)[spared]
        alpha = (spared + 0.5) / count
        self.model.risk = dc.VaRExpression(outcome=self._outcome(table), alpha=alpha)
        self.model.limit = pyo.Constraint(expr=self.model.risk.expr >= float(level))
        kept = itertools.combinations(table, count - spared)
        self._choices.append([([(a, level) for a in some], 0) for some in kept])

        def check(x):
            size = max(unit / 10**6, *(sum(map(abs, _terms(a, x))) for a in table))
            breaches = sum(sum(_terms(a, x)) < level - MISS * size for a in table)
            expect(breaches <= spared, f"too many breaches: {breaches}")

        self._checks.append(check)

    def add_avar_limit(self):
        """The mean of any two of four scenarios must reach a level."""
        unit = self._row_unit()
        table = [self._coefficients(unit) for _ in range(4)]
        pairs = itertools.combinations(table, 2)
        means = [[(p + q) / 2 for p, q in zip(*pair, strict=True)] for pair in pairs]
        level = min(self._level(a, unit) for a in means)
        self.model.risk = dc.AVaRExpression(outcome=self._outcome(table), alpha=0.5)
        self.model.limit = pyo.Constraint(expr=self.model.risk.expr >= float(level))
        self._rows += [(a, level) for a in means]

        def check(x):
            size = max(unit / 10**6, *(sum(map(abs, _terms(a, x))) for a in table))
            for a in means:
                expect_row(_terms(a, x), level, None, floor=size)

        self._checks.append(check)

    def add_distance(self):
        """A row must keep away from a level."""
        unit = self._row_unit()
        a = self._coefficients(unit)
        centre, least = self._level(a, unit), self._rng.choice([1, 5, 20]) * unit / 10
        self.model.limit = pyo.Constraint(expr=abs(self._body(a) - float(centre)) >= float(least))
        sides = [([sign * factor for factor in a], sign * centre + least) for sign in (1, -1)]
        self._choices.append([([side], 0) for side in sides])

        def check(x):
            side = sides[sum(_terms(a, x)) < centre]
            expect_row(_terms(side[0], x), side[1], None, floor=unit / 10**6)

        self._checks.append(check)

    def add_var_goal(self):
        """The objective is the second lowest of four costs."""
        self._costs = [self._coefficients(self._unit) for _ in range(4)]
        self.model.risk = dc.VaRExpression(outcome=self._outcome(self._costs), alpha=0.4)
        self._cost = [0] * self._count + [1]  # of one more column, which only the reference has
        self._rows = [([*a, 0], side) for a, side in self._rows]
        above = [([-factor for factor in a] + [1], 0) for a in self._costs]
        self._choices.append([(list(pair), 0) for pair in itertools.combinations(above, 2)])

    def _outcome(self, table):
        x = [self.model.x[j] for j in range(self._count)]
        return dc.Outcome([[float(factor) for factor in a] for a in table], x)

    def trial(self):
        goal = self.model.risk.expr if self._costs else self._body(self._cost)
        self.model.goal = pyo.Objective(expr=goal)
        best = math.inf
        for chosen in itertools.product(*self._choices):
            rows = self._rows + [row for more, _ in chosen for row in more]
            least = rational.minimum(self._cost[: self._count + bool(self._costs)], rows)
            best = min(best, least + sum(price for _, price in chosen))

        def check(x):
            for each in self._checks:
                each(x)
            each = sorted((_terms(a, x) for a in self._costs), key=sum)
            return each[1] if each else _terms(self._cost, x)

        return Trial(self.model, best, check, may_lack_bounds=True)


def _terms(a, x):
    return [factor * value for factor, value in zip(a, x, strict=False)]

"""Seeded random models that are small enough to enumerate."""

import math

import numpy as np

from tests.fuzz import terms
from tests.fuzz.reference import Case, Row, choices

MOST_BRANCHES, MOST_CONES = 36, 10


def generated(seed):
    """The model of a seed."""
    rng = np.random.default_rng(seed)
    while True:
        case = _Draw(rng, is_quadratic=seed % 20 == 19).case()
        if case.is_quadratic:
            return case
        cones = sum(_cones(term) for term in case.terms() if isinstance(term, terms.Robust))
        if (
            cones <= MOST_CONES
            and math.prod(map(len, choices(case))) * (1 + cones) <= MOST_BRANCHES
        ):
            return case


def _cones(term):
    """How many planar Euclidean norms the reference needs for a ball."""
    if term.norm != 2 or isinstance(term.support, str):
        return 0
    return (term.atoms.shape[1] - 1) * (1 if term.support is None else len(term.atoms))


class _Draw:
    def __init__(self, rng, is_quadratic):
        self.rng, self.is_quadratic = rng, is_quadratic
        self.n = self.pick(2, 2, 3) if is_quadratic else self.pick(1, 2, 2, 3, 3, 4)
        self.has_ties = self.chance(0.4)
        self.has_balls = not is_quadratic and self.chance(0.3)
        self.is_boxed = is_quadratic or self.chance(0.65)
        self.has_cone = False
        self.shared = None

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def numbers(self, *shape):
        if self.has_ties:
            return self.rng.integers(-4, 5, shape) / 2
        return self.rng.normal(size=shape)

    def case(self):
        lower, upper, integer, inside = map(np.array, zip(*self.variables(), strict=True))
        self.inside = np.append(inside, 1.0)
        rows = []
        if not self.is_quadratic and self.chance(0.55):
            total = inside.sum()
            least = self.pick(total, total, total, -math.inf)
            rows.append(Row(np.append(np.ones(self.n), 0), [], least, total))
        rows += [self.limited(self.linear(), []) for _ in range(self.pick(0, 0, 0, 1, 2))]
        rows += [self.risk_row() for _ in range(self.pick(0, 1, 1, 1, 1, 2, 2))]
        count = (
            self.pick(0, 0, 0, 1, 1, 2) if any(row.terms for row in rows) else self.pick(1, 1, 2)
        )
        goal = Row(self.linear() * self.chance(0.6 if count else 0.97), self.combination(count, -1))
        if self.is_quadratic:
            for place in self.pick("g", "g", "r", "gr"):
                if place == "g":
                    goal.terms.append((1.0, self.quadratic()))
                else:
                    rows.append(self.limited(self.linear(), [(1.0, self.quadratic())]))
        return Case(lower * 1.0, upper * 1.0, integer, rows, goal)

    def variables(self):
        """Lower bound, upper bound, integrality and a value between the bounds."""
        boxes = [(0, 1), (0, 1), (0, 2), (-1, 1), (-0.5, 1.5), (-3, 0), (1, 3)]
        far = self.pick(math.inf, math.inf, 1e9, 1e6)
        if not self.is_boxed:
            boxes += [(0, far), (0, far), (-far, far), (-far, 1)] * 3
        usual, has_integers = self.pick(*boxes), self.chance(0.2)
        for _ in range(self.n):
            if has_integers and self.chance(0.5):
                low, high = self.pick((0, 1), (0, 3), (-2, 2))
                yield low, high, True, float(self.rng.integers(low, high + 1))
                continue
            low, high = usual if self.chance(0.7) else self.pick(*boxes, (0.5, 0.5))
            value = self.rng.uniform(max(low, -2), min(high, 2))
            yield low, high, False, round(2 * value) / 2 if self.has_ties else value

    def linear(self):
        return np.append(self.numbers(self.n), self.numbers(1) * self.chance(0.2))

    def limited(self, linear, parts, sign=None, is_block=False):
        """A row whose ends lie around its value at the inner point, or just beyond it."""
        row = Row(linear, parts, is_block=is_block)
        value = float(row.value(self.inside))
        is_curved = self.is_quadratic or self.has_cone  # a tangent point is no fair test
        for side in [sign] if sign else self.pick([1], [1], [-1], [-1], [1, -1]):
            slack = self.pick(0, 0.25, 0.25, 0.5, 1, -0.5)
            if is_curved or not self.has_ties:
                slack = self.rng.uniform(-0.15, 0.7)
            setattr(row, "lower" if side > 0 else "upper", value - side * slack)
        row.lower, row.upper = sorted([row.lower, row.upper])
        return row

    def risk_row(self):
        zero, kind = (
            np.zeros(self.n + 1),
            self.pick("var", "var", "var", "chance", "sum", "sum", "one"),
        )
        if self.has_balls and kind == "var":
            term = self.robust()
            return self.limited(zero, [(1.0, term)], term.direction)
        if kind == "var":
            return self.limited(zero, [(1.0, terms.Quantile(*self.scenarios()))], is_block=True)
        if kind == "chance":
            rows, p, alpha = self.scenarios()
            others = [self.numbers(*rows.shape) for _ in range(self.pick(0, 1, 2))]
            term = terms.Chance(np.array([rows, *others]), p, self.pick(alpha, alpha, 1 - alpha, 1))
            term.rows[..., -1] -= self.limited(zero, [(1.0, term)], 1).lower
            return Row(zero, [(1.0, term)], 0.0, is_block=True)
        sign = self.pick(1, -1) if self.has_balls else None
        parts = self.combination(1 if kind == "one" else self.pick(1, 2), sign)
        return self.limited(zero if kind == "one" else self.linear(), parts, sign)

    def combination(self, count, sign):
        """Terms with factors, for a row that gains from moving towards ``sign``."""
        parts = []
        for _ in range(count):
            factor = self.pick(1.0, 1.0, 0.5, 2.0)
            if self.has_balls and self.chance(0.7):
                parts.append((factor * sign * (term := self.robust()).direction, term))
            else:
                parts.append((factor * self.pick(1, -1), self.term()))
        return parts

    def term(self, may_nest=True):
        kind = self.pick(*[terms.Quantile, terms.Tail] * 2, terms.Shortfall, "rank", "abs", "nest")
        if kind == "nest" and may_nest:
            return terms.Extreme([self.term(False), self.term(False)], self.pick(1, -1))
        if kind == "abs":
            row = self.numbers(self.n + 1)
            return terms.Ranked(np.array([row, -row]), np.full(2, 0.5), 1.0)
        if isinstance(kind, str):
            count = self.pick(2, 3, 4)
            rank = self.rng.integers(count) + 1
            return terms.Ranked(
                self.numbers(count, self.n + 1), np.full(count, 1 / count), rank / count
            )
        return kind(*self.scenarios())

    def scenarios(self):
        """Rows, probabilities and a level. Terms often share an outcome."""
        if self.shared is None or self.chance(0.5):
            count = self.pick(1, 2, 3, 4, 4, 5, 5, 6, 6, 7, 8)
            self.shared = self.table(count), self.probabilities(count)
        rows, p = self.shared
        attained = float(p[: self.rng.integers(len(p)) + 1].sum())
        alpha = self.pick(0.05, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 0.8, 0.95, *[attained] * 3)
        return rows.copy(), p, alpha if 0.01 < alpha < 0.99 else 0.35

    def table(self, count):
        rows = self.numbers(count, self.n + 1)
        rows[:, -1] *= self.chance(0.4)
        if self.chance(0.2):  # a duplicate scenario
            rows[-1] = rows[0]
        if self.chance(0.15):  # a duplicate asset
            rows[:, self.n - 1] = rows[:, 0]
        if self.chance(0.15):  # a riskless asset
            rows[:, 0] = self.pick(0.0, 0.5)
        if self.chance(0.1):
            rows[:, :-1] *= self.rng.random((count, self.n)) < 0.5
        if self.chance(0.1):  # gross returns
            rows[:, :-1] = 1 + rows[:, :-1] / 16
        return rows

    def probabilities(self, count):
        weights = self.pick(
            np.ones(count),
            np.ones(count),
            self.rng.integers(1, 5, count),
            self.rng.random(count) + 0.05,
        )
        if count > 1 and self.chance(0.15):
            weights[self.rng.integers(count)] = 0
        return weights / weights.sum()

    def robust(self):
        rows, p, alpha = self.scenarios()
        measure = self.pick("mean", "avar", "shortfall", "var")
        atoms, norm = rows[:, :-1], self.pick(1, math.inf, 2)
        edges = [atoms.min(axis=0) - self.pick(0, 0.5), atoms.max(axis=0) + self.pick(0, 1)]
        if self.chance(0.4):
            edges[self.pick(0, 1)][self.rng.random(self.n) < 0.7] = math.nan
        box = np.nan_to_num(edges[0], nan=-math.inf), np.nan_to_num(edges[1], nan=math.inf)
        support = None if measure == "var" else self.pick(None, "atoms", box, box)
        weights = np.eye(self.n, self.n + 1)
        if self.chance(0.2):  # against a benchmark
            weights[:, -1] = self.numbers(self.n) / 2
        offset = self.linear() * self.chance(0.3)
        radius, is_upper = self.pick(0.0, 0.01, 0.125, 0.125, 0.5, 3.0), self.chance(0.4)
        term = terms.Robust(
            measure, atoms, p, alpha, weights, offset, radius, norm, support, is_upper
        )
        self.has_cone |= norm == 2
        return term

    def quadratic(self):
        root = self.numbers(self.n, self.n)
        root[0, 0] += not root.any()
        square = root @ root.T
        return terms.Quadratic(
            self.pick(square, square, -square, np.triu(root) + np.eye(self.n) / 4)
        )

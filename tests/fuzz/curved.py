"""Curved objectives whose optima are far from 1, or missing, with closed forms."""

import math
from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_dc as dc
from tests.fuzz.trial import Trial, expect_row


class _Curve(NamedTuple):
    """``bend(u) + slope * u`` is convex, and least at ``place``; for ``u >= start`` only.

    ``bend`` takes the module that has ``exp``, ``log`` and ``sqrt``.
    """

    bend: object
    slope: float
    place: float
    start: float = -math.inf


def _known_curve(rng):
    slope, p = rng.choice([0.5, 1.0, 2.0, 3.0]), rng.choice([0.5, 0.8, 0.9])
    kind = rng.choice(["square", "square", "quartic", "root", "log", "inverse", "exp", "open"])
    if kind == "open":
        bend = rng.choice([lambda f, u: -f.log(u), lambda f, u: -f.sqrt(u)])
        return _Curve(bend, rng.choice([0.0, 0.0, -slope]), math.inf, 0.0)
    return {
        "square": _Curve(lambda f, u: u**2, -slope, slope / 2),
        "quartic": _Curve(lambda f, u: u**4, slope, -((slope / 4) ** (1 / 3))),
        "root": _Curve(lambda f, u: -(u**p), slope, (p / slope) ** (1 / (1 - p)), 0.0),
        "log": _Curve(lambda f, u: -f.log(u), slope, 1 / slope, 0.0),
        "inverse": _Curve(lambda f, u: 1 / u, slope, slope**-0.5, 0.0),
        "exp": _Curve(lambda f, u: f.exp(u), -slope, math.log(slope)),
    }[kind]


def _declared_curve(rng):
    rate = rng.choice([0.2, 0.5, 0.9, 1.5])
    if rng.random() < 0.5:
        place = rate / math.sqrt(1 - rate**2) if rate < 1 else math.inf
        return _Curve(lambda f, u: f.sqrt(1 + u**2), -rate, place)
    place = math.log(rate / (1 - rate)) if rate < 1 else math.inf
    return _Curve(lambda f, u: f.log(1 + f.exp(u)), -rate, place)


def far_optima(rng):
    """A sum of convex curves, each in a unit of its own."""
    return _separable(rng, [_known_curve(rng) for _ in range(rng.choice([1, 1, 2]))], False)


def declared(rng):
    """A DCExpression: a convex curve without bounds, or a double well on a box."""
    if rng.random() < 0.6:
        return _separable(rng, [_declared_curve(rng)], True)
    unit, weight = 10.0 ** rng.randint(-4, 8), 10.0 ** rng.randint(-3, 6)
    depth, lower, upper = (
        rng.choice([0.5, 2.0, 8.0]),
        -rng.randint(1, 30) / 10,
        rng.randint(1, 30) / 10,
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0], bounds=(lower * unit, upper * unit))
    u = m.x[0] / unit
    m.well = dc.DCExpression(convex=u**4, concave=-depth * u**2)
    m.goal = pyo.Objective(expr=weight * m.well.expr)

    def terms(u):
        return [weight * u**4, -weight * depth * u**2]

    best = terms(min(math.sqrt(depth / 2), max(-lower, upper)))
    return Trial(m, sum(best), lambda x: terms(float(x[0]) / unit), best[0] - best[1])


def _separable(rng, curves, is_declared):
    m, parts, best = pyo.ConcreteModel(), [], []
    m.x = pyo.Var(range(len(curves)))
    for curve, x in zip(curves, m.x.values(), strict=True):
        unit, weight = 10.0 ** rng.randint(-5, 12), 10.0 ** rng.randint(-3, 6)
        far = 10.0 ** rng.randint(3, 6)
        upper = rng.choice([math.inf] * 3 + [0.3, 5.0] + [far] * (not is_declared))
        x.bounds = curve.start * unit, upper * unit
        if is_declared:
            m.part = dc.DCExpression(convex=curve.bend(pyo, x / unit))
        bend = m.part.expr if is_declared else curve.bend(pyo, x / unit)
        parts.append((curve, unit, weight, weight * (bend + curve.slope / unit * x)))
        place = min(curve.place, upper)
        best += [-math.inf] if place == math.inf else _terms(curve, weight, place)
    m.goal = pyo.Objective(expr=sum(part[-1] for part in parts))

    def check(x):
        each = zip(parts, x, strict=True)
        return [t for (c, unit, w, _), z in each for t in _terms(c, w, float(z) / unit)]

    size = sum(abs(term) for term in best if math.isfinite(term))
    return Trial(m, sum(best), check, size)


def _terms(curve, weight, u):
    return [weight * curve.bend(math, u), weight * curve.slope * u]


def quadratic(rng):
    """The point of a plane that is nearest a target, or the lowest point of a ball."""
    count, unit = rng.choice([2, 3]), 10.0 ** rng.randint(-4, 9)
    a = [rng.choice([-2, -1, 1, 2, 3]) for _ in range(count)]
    target = [rng.randint(-9, 9) * unit for _ in a]
    radius = rng.choice([1.0, 1.0, 0.1, 1e-2, 1e-3]) * unit
    level, length = sum(c * t for c, t in zip(a, target, strict=True)), math.hypot(*a)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=rng.choice([(None, None), (-1e3 * unit, 1e3 * unit)]))

    def parts(x):
        return [c * z for c, z in zip(a, x, strict=True)], [
            (z - t) ** 2 for z, t in zip(x, target, strict=True)
        ]

    along, squares = parts(list(m.x.values()))
    is_ball = rng.random() < 0.5
    if is_ball:
        is_cone = rng.random() < 0.5
        m.row = pyo.Constraint(
            expr=pyo.sqrt(sum(squares)) <= radius if is_cone else sum(squares) <= radius**2
        )
    else:
        m.row = pyo.Constraint(expr=sum(along) >= level + radius)
    m.goal = pyo.Objective(expr=sum(along if is_ball else squares))

    def check(x):
        along, squares = parts([float(z) for z in x])
        if is_ball:
            expect_row([math.sqrt(sum(squares))], None, radius, floor=math.hypot(*target))
            return along
        expect_row(along, level + radius, None)
        return squares

    return Trial(m, level - radius * length if is_ball else (radius / length) ** 2, check)

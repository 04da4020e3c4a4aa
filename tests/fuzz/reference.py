"""A random model in units near 1, and its optimum by enumeration or on a grid."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from tests.fuzz.program import ONE, Program
from tests.fuzz.terms import Extreme, Quadratic

#: Bounds from here on stand for "no bound".
LOOSE = 1e6


@dataclass(eq=False)
class Row:
    """``lower <= linear @ x + sum(factor * term) <= upper``; ``is_block`` if a block states it."""

    linear: np.ndarray
    terms: list
    lower: float = -math.inf
    upper: float = math.inf
    is_block: bool = False

    def value(self, x):
        return self.linear @ x + sum(factor * term.value(x) for factor, term in self.terms)

    def sides(self):
        """Each finite end as ``(sign, end)``, for ``sign * (value - end) >= 0``."""
        return [side for side in ((1, self.lower), (-1, self.upper)) if math.isfinite(side[1])]


@dataclass(eq=False)
class Case:
    """Minimise ``goal``."""

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: list
    goal: Row

    def terms(self):
        found = [term for row in [*self.rows, self.goal] for _, term in row.terms]
        return found + [part for term in found if isinstance(term, Extreme) for part in term.parts]

    @property
    def is_quadratic(self):
        return any(isinstance(term, Quadratic) for term in self.terms())


def choices(case):
    """For each use of a term, in the order of `_branch`, its branches."""
    sides = [(row, sign) for row in case.rows for sign, _ in row.sides()] + [(case.goal, -1)]
    return [term.branches(sign * np.sign(f)) for row, sign in sides for f, term in row.terms]


def optimum(case):
    """The least goal. Of a quadratic model, the least on a grid, which may be too high."""
    if case.is_quadratic:
        return _on_grid(case)
    value = _enumerated(opened(case))
    ends = np.abs([case.lower, case.upper])
    has_loose = ends[np.isfinite(ends)].max(initial=0) >= LOOSE
    return _enumerated(case) if value == -math.inf and has_loose else value


def opened(case):
    """The model without its loose bounds."""
    lower = np.where(case.lower <= -LOOSE, -math.inf, case.lower)
    return replace(case, lower=lower, upper=np.where(case.upper >= LOOSE, math.inf, case.upper))


def _enumerated(case):
    return min(_branch(case, iter(chosen)) for chosen in itertools.product(*choices(case)))


def _branch(case, writers):
    program = Program(case.lower, case.upper, case.integer)

    def expression(row):
        total = row.linear @ program.x
        for factor, _ in row.terms:
            t = program.columns(1)[0]
            next(writers)(program, t)
            total = total + factor * t
        return total

    for row in case.rows:
        for sign, end in row.sides():
            program.require(sign * (expression(row) - end * ONE))
    return program.minimum(expression(case.goal))


def _on_grid(case):
    steps = {1: 2001, 2: 161, 3: 33}[len(case.lower)]
    axes = [
        np.arange(low, high + 1) if is_whole else np.linspace(low, high, steps)
        for low, high, is_whole in zip(case.lower, case.upper, case.integer, strict=True)
    ]
    x = np.array([axis.ravel() for axis in np.meshgrid(*axes, [1.0])])
    for row in case.rows:
        values = row.value(x)
        x = x[:, (values >= row.lower) & (values <= row.upper)]
    return case.goal.value(x).min(initial=math.inf)


def is_bounded(case):
    """Whether the bounds and the linear rows keep every variable finite."""
    rows = [row for row in case.rows if not row.terms]
    axes = np.eye(len(case.lower), len(case.lower) + 1)
    goals = (Row(axis, []) for axis in np.vstack([axes, -axes]))
    return all(_enumerated(replace(case, rows=rows, goal=goal)) > -math.inf for goal in goals)


def has_room(case, x):
    """Whether some point near ``x`` meets the blocks' limits with a margin."""
    size = max(np.abs(x).max(), 1)
    margin, reach = 1e-6 * size, 1e-4 * size * ~case.integer
    rows = [
        replace(row, lower=row.lower + margin, upper=row.upper - margin) if row.is_block else row
        for row in case.rows
    ]
    lower, upper = np.maximum(case.lower, x[:-1] - reach), np.minimum(case.upper, x[:-1] + reach)
    near = replace(case, lower=lower, upper=upper, rows=rows, goal=Row(0 * x, []))
    return (_on_grid if near.is_quadratic else _enumerated)(near) < math.inf

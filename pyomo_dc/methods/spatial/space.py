"""The few coordinates ``z`` on which the outcomes depend, and a levelled problem's rows in them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.methods.hull import Hull, affine_hull, has_faint_terms
from pyomo_dc.problem import Affine, Floats, Problem
from pyomo_dc.problem.affine import row_ranges

MOST_DIMENSIONS = 14
_WIDEST_HULL = 1000
_NEGLIGIBLE = 1e-12  # relative size of a slope that is taken for a rounding error


class Planes(NamedTuple):
    """The functions ``slopes @ z + offset + rates * level``. No rate is negative."""

    slopes: Floats
    offset: Floats
    rates: Floats

    def at(self, points: Floats, level: float) -> Floats:
        """The values: a row a point, a column a function."""
        return points @ self.slopes.T + (self.offset + self.rates * level)

    def ranges(self, box: Floats) -> tuple[Floats, Floats]:
        """The least and greatest values on a box, at level 0."""
        least, greatest = row_ranges(self.slopes, box[0], box[1])
        return least + self.offset, greatest + self.offset

    def along(self, directions: Floats) -> "Planes":
        """The same functions of ``y``, where ``z = directions @ y``."""
        return self._replace(slopes=self.slopes @ directions)

    def take(self, which: np.ndarray) -> "Planes":
        """Some of the functions."""
        return Planes(self.slopes[which], self.offset[which], self.rates[which])

    @classmethod
    def stack(cls, parts: "list[Planes]") -> "Planes":
        """The functions of all ``parts``."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Scenarios(NamedTuple):
    """A chance limit in the coordinates, with equal scenarios merged."""

    margins: Planes
    weights: Floats
    budget: float

    def within(self, box: Floats) -> "Scenarios":
        """Without the scenarios that hold throughout a box at every level."""
        kept = (self.margins.rates > 0) | (self.margins.ranges(box)[0] < 0)
        return Scenarios(self.margins.take(kept), self.weights[kept], self.budget)


class Space(NamedTuple):
    """``z = frame.coordinates(x)``. Points with equal ``z`` and level have equal margins.

    ``rows`` are the problem's rows and bounds that are functions of ``z`` and the level. If there
    are others, or convex limits, the space ``hides`` them, and they must be learnt as cuts.
    """

    problem: Problem
    frame: Hull
    rows: Planes
    hides: bool

    def planes(self, function: Affine) -> Planes:
        """A function that is constant along the hidden directions."""
        rates = function.block @ self.problem.cost[function.columns]
        return Planes(*self.frame.restrict(function), rates)

    def limits(self) -> list[Scenarios]:
        """The chance limits."""
        return [
            _merged(self.planes(limit.margins), limit.weights, limit.budget)
            for limit in self.problem.chances
        ]

    def coordinates(self) -> Affine:
        """``x -> (z, level)``."""
        matrix = np.vstack([self.frame.basis.T, self.problem.cost])
        return Affine.of(sparse.csr_array(matrix), -matrix @ self.frame.origin)


def outcome_space(problem: Problem) -> Space | None:
    """The space of a levelled problem, or None if it has more than `MOST_DIMENSIONS`."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[-1] = upper[-1] = 0.0
    seen = whole = replace(problem, lower=lower, upper=upper)
    hull = affine_hull(seen, min(_WIDEST_HULL, (1 << 23) // problem.width))
    if hull is None:
        seen = _outcome_columns_only(whole)
        hull = affine_hull(seen, _WIDEST_HULL)
    if hull is None or (span := _outcome_span(problem, hull)) is None:
        return None

    rows, offset = _inequalities(seen)
    slopes = rows @ hull.basis
    residual = np.abs(slopes - slopes @ span @ span.T).max(axis=1, initial=0.0)
    is_visible = residual <= _NEGLIGIBLE * abs(rows).sum(axis=1)
    is_visible &= ~has_faint_terms(rows, seen)
    planes = Planes(slopes @ span, rows @ hull.origin + offset, rows @ problem.cost)
    hides = seen is not whole or not is_visible.all() or bool(problem.convex)
    return Space(problem, Hull(hull.origin, hull.basis @ span), planes.take(is_visible), hides)


def _outcome_columns_only(problem: Problem) -> Problem:
    """The relaxation that knows only the outcomes' columns and the rows among them."""
    is_other = problem.lower != problem.upper
    for limit in problem.chances:
        is_other[limit.margins.columns] = False
    kept = abs(problem.matrix) @ is_other == 0
    return replace(
        problem,
        matrix=problem.matrix[kept],
        row_lower=problem.row_lower[kept],
        row_upper=problem.row_upper[kept],
        lower=np.where(is_other, 0.0, problem.lower),
        upper=np.where(is_other, 0.0, problem.upper),
    )


def _outcome_span(problem: Problem, hull: Hull) -> Floats | None:
    """Orthonormal columns that span the margins' slopes, found from random sums of scenarios."""
    rng = np.random.default_rng(0)
    sums = np.zeros((MOST_DIMENSIONS + 4, problem.width))
    for limit in problem.chances:
        mixed = (rng.random((len(sums), len(limit.margins))) - 0.5) @ limit.margins.block
        sums[:, limit.margins.columns] += mixed / (np.linalg.norm(mixed) or 1.0)
    _, values, directions = np.linalg.svd(sums @ hull.basis, full_matrices=False)
    rank = np.count_nonzero(values > _NEGLIGIBLE / 100)
    return None if rank > MOST_DIMENSIONS else directions[:rank].T


def _inequalities(problem: Problem) -> tuple[sparse.csr_array, Floats]:
    """Bounds and rows as ``rows @ x + offset >= 0``, without the equations."""
    rows = sparse.vstack([sparse.eye_array(problem.width), problem.matrix], format="csr")
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    offset = np.concatenate([-lower, upper])
    kept = np.isfinite(offset) & np.tile(lower != upper, 2)
    return sparse.vstack([rows, -rows], format="csr")[kept], offset[kept]


def _merged(margins: Planes, weights: Floats, budget: float) -> Scenarios:
    table = np.column_stack(margins)
    order = np.argsort((table * np.sqrt(np.arange(table.shape[1]) + np.pi)).sum(axis=1))
    firsts = np.flatnonzero(np.append(True, np.diff(table[order], axis=0).any(axis=1)))
    return Scenarios(margins.take(order[firsts]), np.add.reduceat(weights[order], firsts), budget)

"""The convex hull of a parent's columns and the weight of its children that breach, by cuts."""

import numpy as np

from pyomo_dc import kernels
from pyomo_dc.methods.milp.trees.paths import block_of
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.problem.tolerances import NOISE
from pyomo_dc.reformulations.siblings import Family

_INWARD = 1e-3  # cuts are taken a little inside, where the hull has no upright facets
_THINNEST = 1e-6


class Hull:
    """One family, over the polytope of the ``own`` rows of its columns in a finite box.

    Weights count in multiples of ``unit``, the mean weight of a child.
    """

    def __init__(
        self, problem: Problem, family: Family, own: Ints, lower: Floats, upper: Floats
    ) -> None:
        self.family, self.unit = family, float(family.weights.mean())
        self._budget = problem.chances[family.limit].budget * (1 + 1e-11) / self.unit
        entries = block_of(problem.matrix, own, family.columns)
        floors = np.concatenate([problem.row_lower[own], -problem.row_upper[own]])
        is_row = np.isfinite(floors)
        lines = np.column_stack([family.block, -family.offset, family.children])
        if len(lines) > len(family.weights):  # the paths through a child repeat its rows
            lines = np.unique(lines, axis=0)
        self._rows = np.vstack([np.vstack([entries, -entries])[is_row], lines[:, :-2]])
        self._floors = np.append(floors[is_row], lines[:, -2])
        self._owners = np.append(np.full(is_row.sum(), -1), lines[:, -1].astype(int))
        self._set_box(lower, upper)
        count = len(lower)
        ends, corners = self._least(np.vstack([np.eye(count), -np.eye(count)]))
        lower = np.clip(ends[:count], lower, upper)
        self._set_box(lower, np.clip(-ends[count:], lower, upper))
        self._centre = corners.mean(axis=0)

    def _set_box(self, lower: Floats, upper: Floats) -> None:
        """The kernel works in the unit box, on rows of size 1 that are rounded outwards."""
        self._origin, self._span = lower, np.maximum(upper - lower, _THINNEST) * (1 + NOISE)
        rows, reach = self._rows * self._span, np.abs(lower) + self._span
        floors = self._floors - self._rows @ lower - NOISE * (np.abs(self._rows) @ reach)
        sizes = np.abs(rows).max(axis=1)
        sizes[sizes == 0] = 1.0
        self._kernel = kernels.load("envelope").Envelope(
            rows / sizes[:, None],
            floors / sizes,
            self._owners,
            self.family.weights / self.unit,
            self._budget,
        )

    def _least(self, lines: Floats) -> tuple[Floats, Floats]:
        bounds, points = np.zeros(len(lines)), np.zeros(lines.shape)
        self._kernel.lowest(np.ascontiguousarray(lines * self._span), bounds, points)
        bounds += lines @ self._origin - NOISE * (np.abs(lines) @ np.abs(self._origin))
        return bounds, self._origin + self._span * points

    def big_ms(self) -> Floats:
        """How far each of the family's rows can fall below 0."""
        return -self._least(self.family.block)[0] - self.family.offset

    def cut(self, x: Floats) -> tuple[Floats, float]:
        """Slopes and an intercept that the breached weight is never below; the highest at ``x``."""
        at = x[self.family.columns] * (1 - _INWARD) + self._centre * _INWARD - self._origin
        slopes = np.zeros(len(at))
        intercept = self._kernel.plane(at / self._span, slopes)
        is_noise = np.abs(slopes) < 1e-6
        intercept += np.minimum(slopes[is_noise], 0.0).sum()
        slopes = np.where(is_noise, 0.0, slopes) / self._span
        return slopes, intercept - slopes @ self._origin - NOISE * np.abs(slopes) @ abs(
            self._origin
        )

    def shares(self) -> Floats:
        """For each row, in what share of the mixture under the last cut it is breached."""
        points, shares = self._kernel.mixture()
        margins = (self._origin + self._span * points) @ self.family.block.T + self.family.offset
        return shares @ (margins < -1e-7)

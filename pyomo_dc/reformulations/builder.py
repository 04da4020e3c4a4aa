"""Extending a problem by columns, rows and limits. The old columns keep their places."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dc.problem import Affine, ChanceLimit, Floats, Hypograph, Ints, Problem, Rows
from pyomo_dc.problem.limits import ConvexLimit


class Builder:
    """Collects additions to a problem.

    Attributes
    ----------
    sizes
        The order of magnitude of each column: all 1 unless given, as in a scaled problem.
    """

    def __init__(self, problem: Problem, sizes: Floats | None = None) -> None:
        self.problem = problem
        self.width = problem.width
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.integer = problem.integer.copy()
        self.sizes = np.ones(self.width) if sizes is None else sizes.copy()
        self.convex: list[ConvexLimit] = list(problem.convex)
        self.chances: list[ChanceLimit] = list(problem.chances)
        self.hypographs: list[Hypograph] = list(problem.hypographs)
        self._rows: list[tuple[Rows, Floats, Floats]] = [
            (problem.matrix, problem.row_lower, problem.row_upper)
        ]

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        size: ArrayLike = 1.0,
        integer: bool = False,
    ) -> Ints:
        """Append columns without cost, and return their places."""
        added = np.arange(self.width, self.width + count)
        self.width += count
        settings = {"lower": lower, "upper": upper, "sizes": size, "integer": integer}
        for name, setting in settings.items():
            array = getattr(self, name)
            if len(array) < self.width:  # doubling keeps many small additions linear
                array = np.resize(array, 2 * self.width)
                setattr(self, name, array)
            array[added] = setting
        return added

    def add_rows(self, rows: Affine, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf) -> None:
        """Require ``lower <= rows(x) <= upper``; by default, ``rows(x) >= 0``."""
        ends = (np.asarray(end, dtype=float) - rows.offset for end in (lower, upper))
        self._rows.append((rows.entries, next(ends), next(ends)))

    def build(self, **changes: Any) -> Problem:
        """The extended problem, with ``changes`` to its other fields."""
        matrices, lower, upper = zip(*self._rows, strict=True)
        cost = np.zeros(self.width)
        cost[: self.problem.width] = self.problem.cost
        is_same = len(matrices) == 1 and self.width == self.problem.width
        fields: dict[str, Any] = {
            "cost": cost,
            "matrix": self.problem.matrix if is_same else Rows.stack(matrices).csr(self.width),
            "row_lower": np.concatenate(lower),
            "row_upper": np.concatenate(upper),
            "lower": self.lower[: self.width].copy(),
            "upper": self.upper[: self.width].copy(),
            "integer": self.integer[: self.width].copy(),
            "convex": tuple(self.convex),
            "chances": tuple(self.chances),
            "hypographs": tuple(self.hypographs),
        }
        return replace(self.problem, **fields | changes)

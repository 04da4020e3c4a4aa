"""A builder that notes in which direction each column is pushed.

A term's column ``t = f(x)`` needs ``t <= f(x)`` only if something would gain from a larger ``t``,
and ``t >= f(x)`` only if something would gain from a smaller one. Leaving out the other half is
what keeps a convex model convex.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem, TailLimit
from pyomo_dc.problem.functions import ConvexFunction
from pyomo_dc.problem.limits import Epigraph, Hypograph
from pyomo_dc.problem.terms import Range
from pyomo_dc.reformulations.builder import Builder

LOOSE = 1e7  # a derived bound this many sizes away does more harm than good


class LockingBuilder(Builder):
    """What the rewrites of terms write to.

    Attributes
    ----------
    pushed_up, pushed_down
        For each column that a term defines, whether something gains from moving it so.
    sure
        The chance limits that became plain rows, because no scenario may be given up.
    copies
        The columns that `columns_for` made, with what they equal.
    unfolds
        Whether a scenario's row may be replaced by several, one for each of its pieces.
    """

    def __init__(
        self, problem: Problem, sizes: Floats, loose: float = LOOSE, unfolds: bool = True
    ) -> None:
        super().__init__(problem, sizes)
        self._loose, self.unfolds = loose, unfolds
        self.sure: list[ChanceLimit] = []
        self.copies: list[tuple[Ints, Affine]] = []
        self.pushed_up: Bools = problem.cost < 0
        self.pushed_down: Bools = problem.cost > 0
        self._is_term, matrix = problem.is_term, problem.matrix
        lengths = np.diff(matrix.indptr)
        for sign, end in ((1.0, problem.row_lower), (-1.0, problem.row_upper)):
            gains = matrix.data * np.repeat(sign * np.isfinite(end), lengths)
            self.pushed_up[matrix.indices[gains > 0]] = True
            self.pushed_down[matrix.indices[gains < 0]] = True

    def holds_terms(self, rows: Affine) -> bool:
        """Whether ``rows`` depend on a column that a term defines."""
        columns = rows.inputs.indices
        return bool(self._is_term[columns[columns < len(self._is_term)]].any())

    def push(self, rows: Affine) -> None:
        """Note that something gains from larger ``rows``."""
        if self.holds_terms(rows):
            rising, falling = rows.signs()
            self.pushed_up[rising[rising < len(self._is_term)]] = True
            self.pushed_down[falling[falling < len(self._is_term)]] = True

    def add_rows(self, rows: Affine, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf) -> None:
        super().add_rows(rows, lower, upper)
        for sign, end in ((1.0, lower), (-1.0, upper)) if self.holds_terms(rows) else ():
            is_bounded = np.broadcast_to(np.isfinite(end), len(rows))
            if is_bounded.any():
                self.push((rows if is_bounded.all() else rows.take(is_bounded)) * sign)

    def add_bounded(self, count: int, bounds: Range, size: ArrayLike) -> Affine:
        """Append columns, with those of their derived bounds that are of use."""
        return Affine.select(self.add_columns(count, *self.useful(bounds, size), size))

    def add_chance(self, limit: ChanceLimit) -> None:
        """Append a chance limit, or plain rows where it leaves no choice."""
        if limit.budget < limit.weights.min():
            self.add_rows(limit.margins)
            self.sure.append(limit)
        elif limit.fallback is not None or limit.budget < limit.weights.sum():
            self.chances.append(limit)
            self.push(limit.margins)
            if limit.fallback is not None:
                self.push(limit.fallback)

    def add_tail(self, limit: TailLimit) -> None:
        """Append a limit on an AVaR or a shortfall."""
        self.convex.append(limit)
        self.push(limit.outcome)
        self.push(-limit.level)

    def columns_for(self, rows: Affine, bounds: Range | None = None) -> Ints:
        """New columns that equal ``rows``. The caller notes how it pushes them."""
        sizes = rows.row_sizes(self.sizes)
        ends = self.useful(bounds or rows.ranges(self.lower, self.upper), sizes)
        columns = self.add_columns(len(rows), *ends, sizes)
        super().add_rows(rows - Affine.select(columns), 0.0, 0.0)
        self.copies.append((columns, rows))
        return columns

    def add_graph(
        self, name: str, function: ConvexFunction, inputs: Ints, outputs: Ints, is_convex: bool
    ) -> None:
        """Require ``function(x[inputs[i]]) <= x[outputs[i]]``, or ``>=`` if not ``is_convex``."""
        parts = name, function, inputs, outputs, np.ones(inputs.shape), np.ones(len(outputs))
        if is_convex:
            self.convex.append(Epigraph(*parts))
        else:
            self.hypographs.append(Hypograph(*parts))

    def useful(self, bounds: Range, size: ArrayLike) -> tuple[Floats, Floats]:
        """``bounds``, opened where they are so far away that they would only cost precision."""
        far = self._loose * np.asarray(size)
        lower, upper = (np.asarray(end, dtype=float) for end in bounds)
        return (
            np.where(lower > -far, np.minimum(lower, far), -np.inf),
            np.where(upper < far, np.maximum(upper, -far), np.inf),
        )

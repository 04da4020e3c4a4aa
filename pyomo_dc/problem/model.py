"""A whole optimisation problem, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem.affine import Bools
from pyomo_dc.problem.limits import ChanceLimit, ConvexLimit, Epigraph, Hypograph
from pyomo_dc.problem.terms import Term
from pyomo_dc.problem.tolerances import FEASIBILITY, ROUNDING


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``cost @ x + constant`` over linear rows, bounds, integers and limits.

    A freshly translated problem has no limits, but ``terms``: each defines columns as nonlinear
    functions of earlier ones. `reformulations.lowering` turns them into limits, and
    `reformulations.scaling` brings every column and row to a size near 1. The algorithms see only
    such a lowered, scaled problem.
    """

    cost: Floats
    constant: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    terms: tuple[tuple[Ints, Term], ...] = ()
    convex: tuple[ConvexLimit, ...] = ()
    chances: tuple[ChanceLimit, ...] = ()
    hypographs: tuple[Hypograph, ...] = ()

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @property
    def epigraphs(self) -> tuple[Epigraph, ...]:
        """The smooth ones of the convex limits."""
        return tuple(limit for limit in self.convex if isinstance(limit, Epigraph))

    @property
    def is_convex(self) -> bool:
        """Whether the lowered problem is convex, integers aside."""
        return not self.chances and not self.hypographs

    @property
    def is_term(self) -> Bools:
        """Which columns a term defines; the others of a translated problem are the model's own."""
        is_term = np.zeros(self.width, dtype=bool)
        for columns, _ in self.terms:
            is_term[columns] = True
        return is_term

    def value(self, x: Floats) -> float:
        """The objective at ``x``."""
        return float(self.cost @ x + self.constant)

    def completed(self, x: Floats) -> Floats:
        """``x`` with the column of every term at that term's exact value."""
        x = x.copy()
        for columns, term in self.terms:
            x[columns] = term.value(x)
        return x

    def row_excess(self, x: Floats) -> Floats:
        """By how much ``x`` misses each row; negative where it has room."""
        activity = self.matrix @ x
        return np.maximum(self.row_lower - activity, activity - self.row_upper)

    def linear_violation(self, x: Floats) -> float:
        """The largest violation of a row, a bound or an integrality, relative above a size of 1.

        Whole numbers are exact, so they add nothing to a row's size but its rounding: neither a
        big-M nor a count of billions loosens a row.
        """
        rows = self.row_excess(x)
        if self.integer.any() and rows.max(initial=0.0) > 0:
            sizes, fluid = abs(self.matrix), ~self.integer
            rows = rows - ROUNDING * (sizes @ np.abs(x))
            least = sizes @ fluid
            least = np.where(least > 0, np.minimum(least, 1), 1)
            rows = rows / np.maximum(sizes @ (np.abs(x) * fluid), least)
        elif rows.max(initial=0.0) > FEASIBILITY:
            rows = rows / np.maximum(abs(self.matrix) @ np.abs(x), 1)
        bounds = np.maximum(self.lower - x, x - self.upper)
        bounds = np.where(self.integer, bounds, bounds / np.maximum(np.abs(x), 1))
        fractions = np.abs(x - np.round(x))[self.integer]
        return float(max(part.max(initial=0.0) for part in (rows, bounds, fractions)))

    def is_feasible(self, x: Floats, tolerance: float = FEASIBILITY) -> bool:
        """Whether ``x`` meets everything, by the exact measures."""
        limits = self.chances + self.hypographs + self.convex
        return (
            bool(np.isfinite(x).all())
            and self.linear_violation(x) <= tolerance
            and all(limit.violation(x) <= tolerance for limit in limits)
        )

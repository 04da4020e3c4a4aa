"""A point in the user's own units, judged by its own terms rather than by the sizes assumed."""

import math
from functools import cached_property

import numpy as np

from pyomo_dc.problem import Bools, Floats, Problem
from pyomo_dc.problem.terms import Quantile
from pyomo_dc.problem.tolerances import DUST, FEASIBILITY, NOISE, REPORTED, ROUNDING, SMALLEST_GAP
from pyomo_dc.reformulations.bounds import Entries

_FARTHEST = 1e3  # sizes; what lies farther out excuses no larger miss
_NUDGE = 1e-8
_LEAST_SHARE = 1e-10  # of their sizes, that columns count for where all are near 0


class Audit:
    """Holds a point of a translated problem, with every term at its exact value.

    With ``is_relaxed`` the terms were only approximated, so their rows and values are not judged.

    Attributes
    ----------
    is_own
        Which columns are continuous variables of the model.
    """

    def __init__(self, source: Problem, x: Floats, sizes: Floats, is_relaxed: bool = False) -> None:
        self.source, self._sizes, self._is_relaxed = source, sizes, is_relaxed
        self.x = source.completed(np.clip(x, source.lower, source.upper))
        used = source.cost != 0
        self.value = float(
            source.cost[used] @ (x if is_relaxed else self.x)[used] + source.constant
        )
        self.is_own: Bools = ~(source.integer | source.is_term)

    @cached_property
    def _entries(self) -> Entries:
        return Entries.of(self.source.matrix)

    @cached_property
    def excess(self) -> Floats:
        """By how much each row is missed, beyond rounding."""
        with np.errstate(invalid="ignore"):
            excess = self.source.row_excess(self.x) - ROUNDING * self._row_sums(np.abs(self.x))
        if self._is_relaxed:
            excess[self._row_sums(self.source.is_term) > 0] = 0.0
        return np.where(excess > 0, excess, 0.0)

    def _row_sums(self, sizes: Floats | Bools) -> Floats:
        row, col, data = self._entries
        return np.bincount(row, np.abs(data) * sizes[col], len(self.source.row_lower)).astype(float)

    def _magnitudes(
        self, least: float = DUST**2, is_lenient: bool = False, share: float = 0.1
    ) -> Floats:
        """Each column's value, at ``least`` a share of its size; of a term, that of its parts.

        The parts of ``(x - 1e6)**2`` are far larger than what happens near its minimum. So unless
        ``is_lenient``, a curve counts by a ``share`` of its answer to a relative change of ``x``.
        """
        sizes = np.maximum(np.abs(self.x), least * self._sizes)
        for columns, term in self.source.terms:
            if is_lenient or term.is_homogeneous:
                parts = term.size(sizes)
            else:
                change = np.abs(term.value(self.x * (1 + _NUDGE)) - self.x[columns])
                parts = np.nan_to_num(change, posinf=0.0) * share / _NUDGE
            sizes[columns] = np.maximum(parts, sizes[columns])
        return sizes

    def _at_quantiles(self, sizes: Floats) -> Floats:
        """A quantile is as exact as the scenario that attains it, however large the others are."""
        for columns, term in self.source.terms:
            if isinstance(term, Quantile):
                place = np.abs(term.arguments(self.x) - self.x[columns]).argmin(0, keepdims=True)
                sizes[columns] = term.arguments.take(place).row_sizes(sizes)
        return sizes

    @cached_property
    def doubtful_rows(self) -> Bools:
        """The rows that are missed by a visible share of their own terms."""
        if not self.excess.any():
            return self.excess > 0
        source, fluid = self.source, ~self.source.integer
        sizes = np.minimum(self._at_quantiles(self._magnitudes()), _FARTHEST * self._sizes)
        terms = self._row_sums(sizes * fluid)
        is_missed = (self.excess > REPORTED * terms) & (self._row_sums(fluid) > 0)
        is_seen = self.excess > 100 * DUST * self._row_sums(self._sizes * fluid)
        sides = np.abs(np.where(np.isfinite(source.row_lower), source.row_lower, source.row_upper))
        return is_missed & (is_seen | (sides > NOISE) & (self.excess > REPORTED * sides))

    def sizes_for_check(self) -> Floats:
        """The sizes assumed; far beyond them, enough more to cover the rounding inside terms."""
        if not (np.abs(self.x) > _FARTHEST * self._sizes).any():
            return self._sizes
        return np.fmax(self._sizes, NOISE / REPORTED * self._magnitudes())

    def is_doubtful(self) -> bool:
        """Whether the point may owe its feasibility to sizes that were assumed too large."""
        return bool(self.doubtful_rows.any())

    def is_broken(self) -> bool:
        """Whether it misses a row even beside the share of their sizes that most columns reach."""
        if not self.is_doubtful():
            return False
        share = (np.abs(self.x) / self._sizes)[self.is_own].max(initial=_LEAST_SHARE)
        sizes = self._magnitudes(min(share, 1.0), is_lenient=True)
        terms = self._row_sums(self._at_quantiles(sizes))
        return bool((self.excess > 10 * REPORTED * terms)[self.doubtful_rows].any())

    @cached_property
    def objective_size(self) -> float:
        """The sum of the objective's terms; if all are 0, the size of the least."""
        costs, used = np.abs(self.source.cost), self.source.cost != 0
        is_zero = np.abs(self.x) <= SMALLEST_GAP * self._sizes * ~self.source.integer
        if is_zero[used].all() and all(term.is_homogeneous for _, term in self.source.terms):
            steps = np.where(self.source.integer, 1.0, self._sizes)
            return float((costs * steps)[used].min(initial=math.inf))
        return float(costs[used] @ self._magnitudes(share=1e-5)[used])

    def resolution(self, is_lenient: bool) -> float:
        """The smallest gap that can be asked. A lenient one counts the terms inside curves too."""
        rounding = ROUNDING * abs(self.source.constant)
        if not is_lenient:
            return FEASIBILITY * self.objective_size + rounding
        costs, used = np.abs(self.source.cost), self.source.cost != 0
        size = max(
            self.objective_size, float(costs[used] @ self._magnitudes(is_lenient=True)[used])
        )
        return 10 * FEASIBILITY * size + rounding


def advice(source: Problem) -> str:
    """What to rescale in a model on which a proof failed."""
    _, col, data = Entries.of(source.matrix)
    ends = np.abs(np.concatenate([source.lower, source.upper, source.row_lower, source.row_upper]))
    parts = {
        "constraints' coefficients": np.abs(data),
        "objective's coefficients": np.abs(source.cost),
        "bounds and right-hand sides": ends[np.isfinite(ends)],
    }
    parts = {name: part[part > 0] for name, part in parts.items() if part.any()}
    spans = {name: part.max() / part.min() for name, part in parts.items()}
    opening = "No verdict could be certified, but the bounds are valid."
    largest = np.abs(data[source.integer[col]]).max(initial=0.0)
    if largest >= 1e6:
        return (
            f"{opening} An integer variable has a coefficient of {largest:.3g}: bound the "
            "variables beside it, or make it no larger than they need."
        )
    name = max(spans, key=spans.__getitem__, default="")
    if name and spans[name] >= 1e6:
        return (
            f"{opening} The {name} range from {parts[name].min():.3g} to {parts[name].max():.3g}: "
            "rescale the variables and constraints so that they lie nearer together."
        )
    return f"{opening} Give the variables bounds of a realistic size, or rescale them towards 1."

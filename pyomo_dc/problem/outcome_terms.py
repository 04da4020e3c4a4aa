"""Terms for what can be asked of an outcome beside its quantiles and tails."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pyomo_dc import measures
from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem import tolerances
from pyomo_dc.problem.affine import Affine, Bools
from pyomo_dc.problem.ball import Distribution
from pyomo_dc.problem.terms import Quantile, Range, Term, WorstCase


@dataclass(frozen=True, eq=False)
class Probability(Term):
    """The probability that all of ``members`` stacked outcomes are at least 0."""

    probabilities: Floats | None
    members: int = 1
    is_homogeneous = False

    def _of(self, holds: Bools) -> float:
        return measures.share(holds.reshape(self.members, -1).all(axis=0), self.probabilities)

    def value(self, x: Floats) -> float:
        slack = tolerances.BREACH * self.arguments.row_sizes(np.abs(x))
        return self._of(self.arguments(x) >= -slack)

    def range(self, lower: Floats, upper: Floats) -> Range:
        return 0.0, 1.0

    def size(self, sizes: Floats) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class Quotients(Term):
    """``measure``, with the first half of the arguments over the second half as its own."""

    measure: Quantile | Probability
    is_homogeneous = False

    @property
    def halves(self) -> tuple[Affine, Affine]:
        """The numerators and the denominators."""
        above, below = np.arange(len(self.arguments)).reshape(2, -1)
        return self.arguments.take(above), self.arguments.take(below)

    def value(self, x: Floats) -> float:
        above, below = self.arguments(x).reshape(2, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.nan_to_num(above / below)
        return replace(self.measure, arguments=Affine.constant(ratios)).value(x)

    def size(self, sizes: Floats) -> float:
        above, below = self.halves
        return above.size(sizes) / below.size(sizes)


@dataclass(frozen=True, eq=False)
class Drawdowns(Term):
    """For each of ``periods``, how far the running sum of the arguments lies below its peak."""

    periods: Ints

    def value(self, x: Floats) -> Floats:
        return measures.drawdowns(self.arguments(x))[self.periods]

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.arguments.ranges(lower, upper)
        is_open = np.maximum.accumulate(np.isinf(least))
        deepest = np.where(is_open, np.inf, measures.drawdowns(np.where(is_open, 0.0, least)))
        return np.maximum(-greatest, 0.0)[self.periods], deepest[self.periods]

    def take(self, which: Ints) -> Self:
        return replace(self, periods=self.periods[which])


@dataclass(frozen=True, eq=False)
class JointWorstCase(WorstCase):
    """The least upper quantile over a ball of ``min(directions @ xi + arguments)``.

    Each direction has a dual norm of 1, so that minimum is the distance from ``xi`` to a breach,
    and the worst case is that of a ball on a line.
    """

    directions: Floats = field(kw_only=True)

    def outcome(self, atoms: Floats) -> Affine:
        """The members at some atoms, stacked."""
        members = np.repeat(np.arange(len(self.directions)), len(atoms))
        return self.arguments.take(members) + (self.directions @ atoms.T).ravel()

    def _on_line(self, x: Floats) -> tuple[WorstCase, Ints]:
        """The same term for the atoms' distances, and the member that is nearest to each."""
        values = self.ball.atoms @ self.directions.T + self.arguments(x)
        line = replace(self.ball, atoms=values.min(axis=1, keepdims=True))
        itself = Affine.constant([1.0, 0.0])
        return WorstCase(self.name, itself, line, "var", self.alpha, True), values.argmin(axis=1)

    def value(self, x: Floats) -> float:
        return self._on_line(x)[0].value(x)

    def distribution(self, x: Floats) -> Distribution:
        term, nearest = self._on_line(x)
        places, probabilities, origins = term.distribution(x)
        ways = np.array([self.ball.steepest(direction) for direction in self.directions])
        steps = (term.ball.atoms[origins] - places) * ways[nearest[origins]]
        return Distribution(self.ball.atoms[origins] + steps, probabilities, origins)

    def range(self, lower: Floats, upper: Floats) -> Range:
        least, greatest = self.outcome(self.ball.atoms).ranges(lower, upper)
        return least.min() - self.ball.radius / self.alpha, greatest.max()

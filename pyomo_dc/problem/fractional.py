"""A translated problem whose objective is a quotient."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

from pyomo_dc.measures import Floats
from pyomo_dc.problem.model import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Fractional(Problem):
    """Minimise ``shift + (cost @ x + constant) / (divisor @ x + divisor_constant)``."""

    divisor: Floats
    divisor_constant: float
    shift: float

    def numerator(self, x: Floats) -> float:
        """The numerator at ``x``."""
        return float(self.cost @ x + self.constant)

    def denominator(self, x: Floats) -> float:
        """The denominator at ``x``."""
        return float(self.divisor @ x + self.divisor_constant)

    def value(self, x: Floats) -> float:
        """The objective at ``x``; infinite where the denominator is 0."""
        below = self.denominator(x)
        return self.shift + self.numerator(x) / below if below else math.inf

    def mirrored(self) -> Fractional:
        """The same quotient, with the signs of both its parts changed."""
        return replace(
            self,
            cost=-self.cost,
            constant=-self.constant,
            divisor=-self.divisor,
            divisor_constant=-self.divisor_constant,
        )

    def weighted(self, above: float, below: float, constant: float = 0.0) -> Problem:
        """The problem of minimising ``above * numerator + below * denominator + constant``."""
        parts = {field.name: getattr(self, field.name) for field in fields(Problem)}
        parts["cost"] = above * self.cost + below * self.divisor
        parts["constant"] = above * self.constant + below * self.divisor_constant + constant
        return Problem(**parts)

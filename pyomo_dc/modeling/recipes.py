"""How the arguments of a risk node, read in order, become a term.

The translator reads them as affine functions and gets a term. ``pyo.value`` reads them as numbers
and applies the exact measure, which is what every reported point is checked by.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pyomo_dc import measures
from pyomo_dc.errors import InputError, UnsupportedError

# Models that were pickled by the first release look for the first three in this module.
from pyomo_dc.modeling.layouts import BallLayout, Chances, Layout, Reader, Values
from pyomo_dc.modeling.tables import Shared
from pyomo_dc.problem import Affine, Floats
from pyomo_dc.problem.ball import Ball
from pyomo_dc.problem.outcome_terms import JointWorstCase, Probability
from pyomo_dc.problem.terms import Quantile, TailMean, WorstCase
from pyomo_dc.problem.utility import Utility
from pyomo_dc.reformulations.utility import Part, utility_parts

Measure = Literal[
    "mean", "variance", "avar", "shortfall", "utility", "var", "chance", "probability", "rank"
]

VARYING_WEIGHTS = (
    "a joint chance limit under a ball is exact only where the right-hand sides alone are random, "
    "so the weights of each outcome must be numbers or Params, with the variables in its offset. "
    "Else give each outcome a limit of its own, with 1 - probability shared out among them."
)


def checked_probability(probability: Any, owner: str) -> float:
    """``probability`` as what a chance constraint asks for."""
    number = measures.checked_number(probability, owner, "probability")
    if not 0 < number <= 1:
        raise InputError(
            f"{owner}: probability must be above 0 and at most 1 (0.95 for 95 %), not {number:g}."
        )
    return number


def checked_doubt(probability: float, owner: str) -> float:
    """The mass that a chance limit under a ball lets fail."""
    if probability == 1:
        raise InputError(
            f"{owner}: a ball can move a little mass anywhere, so nothing holds with a probability "
            "of 1. Ask for less."
        )
    return 1 - probability


@dataclass(frozen=True, eq=False)
class Recipe(Shared):
    """A measure of outcomes. The arguments are the outcomes', the distribution's, then the levels.

    The level of a ``"shortfall"`` is its threshold; those of a ``"utility"`` are the slopes of its
    ``pieces``, then their intercepts. ``"chance"`` is the largest amount that all outcomes reach
    together with the given probability. ``"rank"`` is a quantile of expressions of any kind. Under
    a ball, a layout gives the weights and then the offset, or if ``by_atom``, the atoms' values.
    """

    owner: str
    measure: Measure
    side: str
    layouts: tuple[Layout, ...] = field(repr=False)
    distribution: Chances | BallLayout = field(repr=False)
    by_atom: bool = False
    pieces: int = 0

    @property
    def quotient_rows(self) -> list[int]:
        """For the outcomes' arguments, the row that each may be a quotient in, or else -1."""
        if self.measure not in ("var", "chance", "probability"):
            return []
        if isinstance(self.distribution, BallLayout):
            return []
        count = self.distribution.count
        members = enumerate(self.layouts)
        return [s if s < 0 else k * count + s for k, layout in members for s in layout.scenarios]

    def read(self, reader: Reader) -> list[Part]:
        """The parts whose sum is the node's value, for any measure but the variance."""
        members = [layout.read(reader) for layout in self.layouts]
        distribution = self.distribution.read(reader)
        if isinstance(distribution, Ball):
            return [self._under_ball(reader, members, distribution)]
        owner, outcome = reader.owner, Affine.stack(members)
        if self.measure == "mean":
            return [(1.0, outcome.total(measures.spelled_out(distribution, len(outcome))))]
        if self.measure == "utility":
            return utility_parts(owner, outcome, distribution, self._utility(reader))
        if self.measure == "shortfall":
            return [(-1.0, TailMean(owner, outcome - reader.affine(1), distribution, None))]
        if self.measure == "probability":
            return [(1.0, Probability(owner, outcome, distribution, len(members)))]
        alpha = self._alpha(reader)
        if self.measure == "chance":
            return [(-1.0, Quantile(owner, -outcome, distribution, alpha, len(members)))]
        if self.measure != "avar":
            return [(1.0, Quantile(owner, outcome, distribution, alpha))]
        if self.side == "upper":
            return [(-1.0, TailMean(owner, -outcome, distribution, 1 - alpha))]
        return [(1.0, TailMean(owner, outcome, distribution, alpha))]

    def value(self, reader: Values) -> float:
        """The node's value."""
        if isinstance(self.distribution, BallLayout):
            ((sign, term),) = self.read(reader)
            assert isinstance(term, WorstCase)
            return sign * term.value(np.zeros(0))
        if self.measure == "probability":
            holds = [np.add(*layout.values_and_slack(reader)) >= 0 for layout in self.layouts]
            return measures.share(np.all(holds, axis=0), self.distribution.read(reader))
        x, *others = (layout.values(reader) for layout in self.layouts)
        probabilities, alpha = self.distribution.read(reader), self._alpha(reader)
        if self.measure == "chance":
            return -measures.quantile(-np.min([x, *others], axis=0), alpha, probabilities)
        if self.measure in ("var", "rank"):
            return measures.quantile(x, alpha, probabilities)
        if self.measure == "avar" and self.side == "upper":
            return -measures.tail_mean(-x, 1 - alpha, probabilities)
        if self.measure == "avar":
            return measures.tail_mean(x, alpha, probabilities)
        if self.measure == "shortfall":
            x = np.maximum(reader.numbers(1, "the threshold") - x, 0.0)
        elif self.measure == "utility":
            x = self._utility(reader)(x)
        elif self.measure == "variance":
            x = (x - _mean(x, probabilities)) ** 2
        return _mean(x, probabilities)

    def _alpha(self, reader: Reader) -> float:
        if self.measure in ("chance", "rank"):
            return checked_probability(float(reader.numbers(1, "probability")[0]), reader.owner)
        if self.measure in ("avar", "var"):
            return measures.checked_level(float(reader.numbers(1, "alpha")[0]), reader.owner)
        return 1.0

    def _utility(self, reader: Reader) -> Utility:
        slopes = reader.numbers(self.pieces, "a slope")
        return Utility.of(slopes, reader.numbers(self.pieces, "an intercept"))

    def _under_ball(self, reader: Reader, members: list[Affine], ball: Ball) -> Part:
        owner, outcome, alpha = reader.owner, members[0], self._alpha(reader)
        if self.by_atom:
            outcome, ball = Affine.stack([outcome, Affine.constant(0.0)]), ball.by_atom()
        if self.measure == "chance":
            complement = checked_doubt(alpha, owner)
            if len(members) > 1:
                return 1.0, _joint(owner, members, ball, complement)
            return 1.0, WorstCase(owner, outcome, ball, "var", complement, is_upper=True)
        if self.measure == "utility":
            return 1.0, WorstCase(owner, outcome, ball, "utility", utility=self._utility(reader))
        if self.measure == "shortfall":
            threshold = reader.affine(1).mixed(np.eye(len(outcome), 1, 1 - len(outcome)))
            return -1.0, WorstCase(owner, outcome - threshold, ball, "shortfall")
        assert self.measure == "mean" or self.measure == "avar" or self.measure == "var"
        if self.side == "lower":
            return 1.0, WorstCase(owner, outcome, ball, self.measure, alpha)
        alpha = 1.0 if self.measure == "mean" else 1 - alpha
        return -1.0, WorstCase(owner, -outcome, ball, self.measure, alpha, self.measure == "var")


def _mean(x: Floats, probabilities: Floats | None) -> float:
    return float(x.sum() / len(x) if probabilities is None else probabilities @ x)


def _joint(owner: str, members: list[Affine], ball: Ball, alpha: float) -> JointWorstCase:
    """Each member is divided by the dual norm of its weights, which makes it a distance."""
    if any(member.entries.indptr[-2] for member in members):
        raise UnsupportedError(f"{owner}: {VARYING_WEIGHTS}")
    weights = np.array([member.offset[:-1] for member in members])
    norms = np.linalg.norm(weights, ball.dual_norm, axis=1)
    if not norms.all():
        raise UnsupportedError(
            f"{owner}: outcome {norms.argmin()} has only weights of 0, so nothing in it is "
            "random. Make it a plain Constraint."
        )
    pairs = zip(members, norms, strict=True)
    offsets = Affine.stack([member.take(np.array([-1])) * (1 / norm) for member, norm in pairs])
    directions = weights / norms[:, None]
    return JointWorstCase(owner, offsets, ball, "var", alpha, True, directions=directions)

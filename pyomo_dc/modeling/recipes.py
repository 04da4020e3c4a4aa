"""How the arguments of a risk node, read in order, become a term.

The translator reads them as affine functions and gets a term. ``pyo.value`` reads them as numbers
and applies the exact measure, which is what every reported point is checked by.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from pyomo_dc import measures
from pyomo_dc.errors import InputError
from pyomo_dc.modeling.tables import Shared, Table
from pyomo_dc.problem import Affine, Floats
from pyomo_dc.problem.affine import Matrix
from pyomo_dc.problem.ball import Ball
from pyomo_dc.problem.terms import Quantile, TailMean, Term, WorstCase


class Reader(Protocol):
    """A node's arguments, from first to last. ``owner`` names the component in errors."""

    owner: str

    def affine(self, count: int) -> Affine:
        """The next arguments, which may hold variables."""

    def numbers(self, count: int, what: str) -> Floats:
        """The next arguments, which must be fixed."""


class Values:
    """A `Reader` of arguments that are already evaluated."""

    def __init__(self, values: Any, owner: str) -> None:
        self.owner, self._rest = owner, np.asarray(values, dtype=float)

    def affine(self, count: int) -> Affine:
        return Affine.constant(self.numbers(count, "the outcome"))

    def numbers(self, count: int, what: str) -> Floats:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


@dataclass(frozen=True, eq=False)
class Layout(Shared):
    """An outcome is ``constant`` plus, for each block, the block times some of the arguments.

    A block of None is the identity: an argument a scenario.
    """

    blocks: tuple[Matrix | None, ...]
    constant: Floats

    @property
    def counts(self) -> list[int]:
        """The number of arguments of each block."""
        return [len(self.constant) if b is None else b.shape[1] for b in self.blocks]

    def read(self, reader: Reader) -> Affine:
        """The outcome."""
        total = Affine.constant(self.constant)
        for block, count in zip(self.blocks, self.counts, strict=True):
            part = reader.affine(count)
            if block is not None and len(part.columns):
                part = Affine(block, part.entries, block @ part.offset)
            elif block is not None:
                part = Affine.constant(block @ part.offset)
            total = total + part if len(total.columns) else part + total
        return total

    def values(self, reader: Values) -> Floats:
        """The outcome's value in each scenario."""
        total = self.constant.copy()
        for block, count in zip(self.blocks, self.counts, strict=True):
            part = reader.numbers(count, "the outcome")
            total += part if block is None else block @ part
        return total


@dataclass(frozen=True, eq=False)
class Chances(Shared):
    """The probabilities of ``count`` scenarios: ``fixed`` (None if equal), or else arguments."""

    count: int
    fixed: Floats | None = None
    is_mutable: bool = False

    def read(self, reader: Reader) -> Floats | None:
        """The probabilities."""
        if not self.is_mutable:
            return self.fixed
        weights = reader.numbers(self.count, "the probabilities")
        return measures.checked_probabilities(weights, self.count, reader.owner)


@dataclass(frozen=True, eq=False)
class BallLayout(Shared):
    """A ball's arguments are its probabilities if mutable, its radius, norm, and box."""

    table: Table
    chances: Chances
    on_atoms: bool
    has_box: bool

    def read(self, reader: Reader) -> Ball:
        """The ball."""
        atoms = self.table.values
        probabilities = measures.spelled_out(self.chances.read(reader), len(atoms))
        radius = checked_radius(reader.numbers(1, "the radius")[0], reader.owner)
        norm = measures.checked_norm(float(reader.numbers(1, "the norm")[0]), reader.owner)
        lower, upper = reader.numbers(2 * atoms.shape[1], "the support").reshape(2, -1)
        self.check_support(lower, upper, reader.owner)
        return Ball(atoms, probabilities, radius, norm, lower, upper, self.on_atoms)

    def check_support(self, lower: Floats, upper: Floats, owner: str) -> None:
        """Raise unless every atom lies in the box."""
        atoms, table = self.table.values, self.table
        for row, column in np.argwhere(~((lower <= atoms) & (atoms <= upper)))[:1]:
            asset = column if table.columns is None else repr(table.columns[column])
            raise InputError(
                f"{owner}: the data lie outside the support: {atoms[row, column]:g} in row "
                f"{row if table.rows is None else table.rows[row]} of column {asset} is not within "
                f"[{lower[column]:g}, {upper[column]:g}]. Widen the support."
            )


def checked_radius(radius: Any, owner: str) -> float:
    """``radius`` as the radius of a ball."""
    number = measures.checked_number(radius, owner, "the radius")
    if number < 0:
        raise InputError(f"{owner}: the radius must not be negative, but is {number:g}.")
    return number


def checked_probability(probability: Any, owner: str) -> float:
    """``probability`` as what a chance constraint asks for."""
    number = measures.checked_number(probability, owner, "probability")
    if not 0 < number <= 1:
        raise InputError(
            f"{owner}: probability must be above 0 and at most 1 (0.95 for 95 %), not {number:g}."
        )
    return number


@dataclass(frozen=True, eq=False)
class Recipe(Shared):
    """A measure of outcomes. The arguments are the outcomes', the distribution's, then the level.

    The level of a ``"shortfall"`` is its threshold. ``"chance"`` is the largest amount that all
    outcomes reach together with the given probability. ``"rank"`` is a quantile of expressions that
    need not be affine. Under a ball, the single layout gives the weights and then the offset.
    """

    owner: str
    measure: Literal["mean", "avar", "shortfall", "var", "chance", "rank"]
    side: str
    layouts: tuple[Layout, ...] = field(repr=False)
    distribution: Chances | BallLayout = field(repr=False)

    def read(self, reader: Reader) -> tuple[float, Term | Affine]:
        """A sign and a term whose product is the node's value; a plain mean is just affine."""
        outcome = Affine.stack([layout.read(reader) for layout in self.layouts])
        distribution = self.distribution.read(reader)
        owner, alpha = reader.owner, self._alpha(reader)
        if self.measure == "shortfall":
            threshold = reader.affine(1)
            if isinstance(distribution, Ball):
                threshold = threshold.mixed(np.eye(len(outcome), 1, 1 - len(outcome)))
            outcome = outcome - threshold
        if isinstance(distribution, Ball):
            return self._under_ball(owner, outcome, distribution, alpha)
        if self.measure == "mean":
            return 1.0, outcome.total(measures.spelled_out(distribution, len(outcome)))
        if self.measure == "shortfall":
            return -1.0, TailMean(owner, outcome, distribution, None)
        if self.measure == "chance":
            return -1.0, Quantile(owner, -outcome, distribution, alpha, len(self.layouts))
        if self.measure != "avar":
            return 1.0, Quantile(owner, outcome, distribution, alpha)
        if self.side == "upper":
            return -1.0, TailMean(owner, -outcome, distribution, 1 - alpha)
        return 1.0, TailMean(owner, outcome, distribution, alpha)

    def value(self, reader: Values) -> float:
        """The node's value."""
        if isinstance(self.distribution, BallLayout):
            sign, term = self.read(reader)
            assert isinstance(term, WorstCase)
            return sign * term.value(np.zeros(0))
        x, *others = (layout.values(reader) for layout in self.layouts)
        probabilities, alpha = self.distribution.read(reader), self._alpha(reader)
        if self.measure in ("mean", "shortfall"):
            if self.measure == "shortfall":
                x = np.maximum(reader.numbers(1, "the threshold") - x, 0.0)
            return float(x.sum() / len(x) if probabilities is None else probabilities @ x)
        if self.measure == "chance":
            return -measures.quantile(-np.min([x, *others], axis=0), alpha, probabilities)
        if self.measure != "avar":
            return measures.quantile(x, alpha, probabilities)
        if self.side == "upper":
            return -measures.tail_mean(-x, 1 - alpha, probabilities)
        return measures.tail_mean(x, alpha, probabilities)

    def _alpha(self, reader: Reader) -> float:
        if self.measure in ("chance", "rank"):
            return checked_probability(float(reader.numbers(1, "probability")[0]), reader.owner)
        if self.measure in ("avar", "var"):
            return measures.checked_level(float(reader.numbers(1, "alpha")[0]), reader.owner)
        return 1.0

    def _under_ball(
        self, owner: str, outcome: Affine, ball: Ball, alpha: float
    ) -> tuple[float, Term]:
        if self.measure == "chance" or self.measure == "rank":
            complement = 1 - measures.checked_level(alpha, f"{owner} (a probability under a ball)")
            return 1.0, WorstCase(owner, outcome, ball, "var", complement, is_upper=True)
        if self.side == "lower":
            sign = -1.0 if self.measure == "shortfall" else 1.0
            return sign, WorstCase(owner, outcome, ball, self.measure, alpha)
        alpha = 1.0 if self.measure == "mean" else 1 - alpha
        return -1.0, WorstCase(owner, -outcome, ball, self.measure, alpha, self.measure == "var")

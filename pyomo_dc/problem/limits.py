"""The few kinds of constraint that the algorithms know, besides linear rows.

The convex ones (`TailLimit`, `TransportLimit`, `Epigraph`) separate: they return linear cuts.
All that is not convex is a `ChanceLimit` or a `Hypograph`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pyomo_dc import measures
from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem.affine import Affine, Bools, Rows
from pyomo_dc.problem.ball import Ball, Measure
from pyomo_dc.problem.functions import ConvexFunction

_ROUNDING = 1e-14  # of a scaled row, for each unit of its largest column
_PULLS = 0.25 ** np.arange(24)


class Cuts(NamedTuple):
    """Valid rows ``rows @ x >= lower``."""

    rows: Rows
    lower: Floats


@dataclass(frozen=True, eq=False)
class ChanceLimit:
    """``margins(x) >= 0``, except in given-up scenarios whose ``weights`` fit the ``budget``.

    Attributes
    ----------
    margins
        ``members * len(weights)`` rows; row ``k * len(weights) + s`` belongs to scenario ``s``.
        A scenario holds when all of its rows do. A VaR limit has one member.
    weights
        Positive. All ones for equal probabilities, and then ``budget`` is a whole number.
        The budget is exact: compare without a tolerance.
    fallback
        If present, a row a scenario that must be ``>= 0`` when the scenario is given up.
    guide
        If present, a row a scenario in the translated model's own columns. A local search gives
        up its lowest rows, where the margins hold auxiliary columns that make them all tie.
    mass
        For a quantile, the probability of its tail, from which the budget was rounded.
    """

    name: str
    margins: Affine
    weights: Floats
    budget: float
    fallback: Affine | None = None
    guide: Affine | None = None
    mass: float | None = None

    @property
    def members(self) -> int:
        """Rows a scenario."""
        return len(self.margins) // len(self.weights)

    @cached_property
    def has_equal_weights(self) -> bool:
        """Whether the budget counts scenarios."""
        return bool((self.weights == 1).all())

    def scenario_margins(self, x: Floats) -> Floats:
        """Each scenario's smallest margin."""
        return self.margins(x).reshape(-1, len(self.weights)).min(axis=0)

    def lowest(self, scores: Floats, budget: float | None = None) -> Ints:
        """The scenarios of lowest score, as many in a row as the budget admits."""
        budget = self.budget if budget is None else budget
        if self.has_equal_weights and budget < len(scores):
            return np.argpartition(scores, int(budget))[: int(budget)]
        order = np.argsort(scores, kind="stable")
        return order[: np.searchsorted(np.cumsum(self.weights[order]), budget, side="right")]

    def critical(self, scores: Floats) -> float:
        """The lowest score that remains when the lowest are given up; infinite if none does."""
        remaining = scores.copy()
        remaining[self.lowest(scores)] = np.inf
        return float(remaining.min())

    def violation(self, x: Floats) -> float:
        """By how much all rows must be relaxed for ``x`` to be feasible."""
        margins = self.scenario_margins(x)
        shortage = -self.critical(margins)
        if self.fallback is not None:
            shortage = max(shortage, -np.maximum(margins, self.fallback(x)).min())
        rounding = _ROUNDING * np.abs(x[self.margins.columns]).max(initial=0.0)
        return max(shortage - rounding, 0.0)

    def given_up(self, x: Floats) -> Bools:
        """A set of scenarios within the budget whose giving up suits ``x`` best."""
        scores = self.scenario_margins(x)
        if self.fallback is not None:
            scores = np.where(scores < self.fallback(x), scores, np.inf)
        chosen = np.zeros(len(scores), dtype=bool)
        chosen[self.lowest(scores)] = True
        return chosen & np.isfinite(scores)

    def rescaled(self, sizes: Floats) -> Self:
        """The same limit on ``x / sizes``, with rows of size 1."""
        unit = self.margins.size(sizes)
        margins, fallback, guide = (
            None if part is None else part.rescaled(sizes) * (1 / unit)
            for part in (self.margins, self.fallback, self.guide)
        )
        assert margins is not None
        return replace(self, margins=margins, fallback=fallback, guide=guide)


@dataclass(frozen=True, eq=False)
class TailLimit:
    """``AVaR_alpha(outcome) >= level``, or with ``alpha=None``, ``E min(outcome, 0) >= level``.

    Either measure is the least of many weighted sums of scenarios; the one that is least at a
    point is a cut (Künzi-Bay and Mayer).
    """

    name: str
    outcome: Affine
    probabilities: Floats | None
    alpha: float | None
    level: Affine

    def _worst_sum(self, values: Floats) -> tuple[Ints, Floats]:
        if self.alpha is not None:
            members, shares = measures.tail(values, self.alpha, self.probabilities)
            return members, shares / self.alpha
        members = np.flatnonzero(values < 0)
        if self.probabilities is None:
            return members, np.full(len(members), 1 / len(values))
        return members, self.probabilities[members]

    def violation(self, x: Floats) -> float:
        """By how much the measure falls short of the level."""
        values = self.outcome(x)
        members, weights = self._worst_sum(values)
        return max(float(self.level(x)[0] - weights @ values[members]), 0.0)

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Floats]:
        columns = np.union1d(self.outcome.columns, self.level.columns)
        level, entries = np.zeros(len(columns)), self.level.entries
        level[np.searchsorted(columns, entries.indices)] = entries.data
        return columns, np.searchsorted(columns, self.outcome.columns), level

    def cuts(self, x: Floats, tolerance: float) -> Cuts | None:
        """The cut that is tight at ``x``, if it is violated by more than ``tolerance``."""
        values = self.outcome(x)
        members, weights = self._worst_sum(values)
        if self.level(x)[0] - weights @ values[members] <= tolerance:
            return None
        columns, positions, level = self._layout
        coefficients, constant = self.outcome.combination(members, weights)
        row = -level
        row[positions] += coefficients
        return Cuts(Rows.dense(columns, row[None, :]), self.level.offset - constant)

    def rescaled(self, sizes: Floats) -> Self:
        """The same limit on ``x / sizes``, with rows of size 1."""
        unit = self.outcome.size(sizes)
        outcome, level = (part.rescaled(sizes) * (1 / unit) for part in (self.outcome, self.level))
        return replace(self, outcome=outcome, level=level)


@dataclass(frozen=True, eq=False)
class BoxLimit(TailLimit):
    """A measure of ``V_i = min over a box of w @ xi + c + price |xi - xi_i|`` is ``>= level``.

    The rows of ``outcome`` are ``w``, ``c`` and ``price``. This is the dual of a worst case, with
    each atom's multipliers eliminated: every plan of where the atoms go is a cut.
    """

    ball: Ball
    measure: Measure

    def _worst_sum(self, values: Floats) -> tuple[Ints, Floats]:
        weights, offset, price = values[:-2], values[-2], max(values[-1], 0.0)
        sums = self.ball.priced(self.measure, weights, offset, self.alpha or 1.0, price)
        return np.arange(len(values)), np.hstack(sums)


@dataclass(frozen=True, eq=False)
class TransportLimit:
    """``x[bounds[i]] >= x[losses[j]] - rate * x[price] * distances[i, j]`` for all pairs of atoms.

    The columns ``bounds`` and ``losses`` have one size.
    """

    name: str
    distances: Floats
    bounds: Ints
    losses: Ints
    price: int
    rate: float = 1.0

    def _excess(self, x: Floats) -> tuple[Ints, Floats]:
        gains = self.distances * (-self.rate * x[self.price])
        gains += x[self.losses]
        targets = gains.argmax(axis=1)
        return targets, gains[np.arange(len(targets)), targets] - x[self.bounds]

    def violation(self, x: Floats) -> float:
        """The largest violation of any pair."""
        return max(float(self._excess(x)[1].max()), 0.0)

    def cuts(self, x: Floats, tolerance: float) -> Cuts | None:
        """For each atom, its most violated pair."""
        targets, excess = self._excess(x)
        sources = np.flatnonzero(excess > tolerance)
        return self.pairs(sources, targets[sources]) if len(sources) else None

    def pairs(self, sources: Ints, targets: Ints) -> Cuts:
        """The rows of some pairs."""
        ones, price = np.ones(len(sources)), np.full(len(sources), self.price)
        columns = np.column_stack([self.bounds[sources], self.losses[targets], price])
        block = np.column_stack([ones, -ones, self.rate * self.distances[sources, targets]])
        return Cuts(Rows.dense(columns, block), np.zeros(len(sources)))

    def rescaled(self, sizes: Floats) -> Self:
        """The same limit on ``x / sizes``."""
        return replace(self, rate=self.rate * sizes[self.price] / sizes[self.losses[0]])


@dataclass(frozen=True, eq=False)
class Graph:
    """Compares ``x[outputs[i]]`` with a convex function ``f_i`` of ``x[inputs[i]]``, for each i.

    ``f_i(z) = function(z * input_sizes[i]) / output_sizes[i]``. A row's columns all differ.
    """

    name: str
    function: ConvexFunction
    inputs: Ints
    outputs: Ints
    input_sizes: Floats
    output_sizes: Floats

    def value(self, z: Floats) -> Floats:
        """``f_i(z[i])``."""
        return self.function.value(z * self.input_sizes) / self.output_sizes

    def gradient(self, z: Floats) -> Floats:
        """The gradient of each ``f_i`` at ``z[i]``."""
        gradient = self.function.gradient(z * self.input_sizes)
        return gradient * self.input_sizes / self.output_sizes[:, None]

    def hessian(self, z: Floats) -> Floats:
        """The second derivatives of each ``f_i`` at the function's pattern."""
        rows, columns = self.function.pattern()
        sizes = self.input_sizes
        scale = sizes[:, rows] * sizes[:, columns] / self.output_sizes[:, None]
        return self.function.hessian(z * sizes) * scale

    def tangents(self, z: Floats) -> tuple[Floats, Floats]:
        """Slopes and intercepts of planes that touch each ``f_i`` from below at or near ``z``."""
        actual = self.function.inside(z * self.input_sizes)
        self.function.verify(actual)
        z = actual / self.input_sizes
        slopes = self.gradient(z)
        return slopes, self.value(z) - (slopes * z).sum(axis=1)

    def rescaled(self, sizes: Floats) -> Self:
        """The same relation on ``x / sizes``."""
        return replace(
            self,
            input_sizes=self.input_sizes * sizes[self.inputs],
            output_sizes=self.output_sizes * sizes[self.outputs],
        )


class Epigraph(Graph):
    """``f_i(x[inputs[i]]) <= x[outputs[i]]``: convex."""

    #: Cuts are multiplied by this, which tightens the subsolver's tolerance on them. Their errors
    #: add up over all the squares of a quadratic.
    _EMPHASIS = 64.0
    _STEEPEST = 1e6

    def violation(self, x: Floats) -> float:
        """The largest excess of a function over its output, relative where that is above 1."""
        outputs = x[self.outputs]
        excess = (self.value(x[self.inputs]) - outputs) / np.maximum(np.abs(outputs), 1)
        return float(np.nan_to_num(excess, nan=np.inf).max(initial=0.0))

    def cuts(self, x: Floats, tolerance: float) -> Cuts | None:
        """The tangents that ``x`` violates by more than ``tolerance``."""
        z, outputs = x[self.inputs], x[self.outputs]
        slopes, intercepts = self.tangents(self._gentler(z, outputs))
        steepness = np.abs(slopes).max(axis=1)
        scale = self._EMPHASIS / np.maximum(np.sqrt(steepness), 1)
        excess = (slopes * z).sum(axis=1) + intercepts - outputs
        violated = np.flatnonzero(scale * excess > tolerance)
        if not len(violated):
            return None
        columns = np.column_stack([self.inputs, self.outputs])[violated]
        block = np.column_stack([-slopes, np.ones(len(z))]) * scale[:, None]
        return Cuts(Rows.dense(columns, block[violated]), (intercepts * scale)[violated])

    @np.errstate(all="ignore")
    def _gentler(self, z: Floats, outputs: Floats) -> Floats:
        """Where a tangent at ``z`` is too steep for an LP, a flatter one that still cuts it off.

        It is sought on the way to 0 and to 1, ever nearer to either end.
        """
        steep = np.flatnonzero(~(np.abs(self.gradient(z)).max(axis=1) <= self._STEEPEST))
        if not len(steep):
            return z
        pulls = np.tile(np.append(_PULLS, 1 - _PULLS[1:]), 2)
        centres, rows = np.repeat([1.0, 0.0], len(pulls) // 2), steep.repeat(len(pulls))
        pulls, centres = (np.tile(part, len(steep))[:, None] for part in (pulls, centres))
        points = z[rows] + pulls * (centres - z[rows])
        many = replace(
            self, input_sizes=self.input_sizes[rows], output_sizes=self.output_sizes[rows]
        )
        slopes = many.gradient(points)
        excess = many.value(points) + (slopes * (z[rows] - points)).sum(axis=1) - outputs[rows]
        cuts_off = np.isfinite(excess) & (excess > 1e-6 * np.maximum(np.abs(outputs[rows]), 1))
        oddness = np.abs(np.log(np.abs(slopes).max(axis=1) / self._STEEPEST**0.5))
        oddness = np.where(cuts_off & np.isfinite(oddness), oddness, np.inf).reshape(len(steep), -1)
        best = oddness.argmin(axis=1) + oddness.shape[1] * np.arange(len(steep))
        is_found, chosen = np.isfinite(oddness.ravel()[best]), z.copy()
        chosen[steep[is_found]] = points[best[is_found]]
        return chosen


class Hypograph(Graph):
    """``f_i(x[inputs[i]]) >= x[outputs[i]]``: the outside of a convex set."""

    def excess(self, x: Floats) -> Floats:
        """By how much each output lies above its function."""
        return x[self.outputs] - self.value(x[self.inputs])

    def violation(self, x: Floats) -> float:
        """The largest excess, relative where the output is above 1."""
        excess = self.excess(x) / np.maximum(np.abs(x[self.outputs]), 1)
        return float(np.nan_to_num(excess, nan=np.inf).max(initial=0.0))


ConvexLimit = TailLimit | TransportLimit | Epigraph

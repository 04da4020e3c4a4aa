"""Worst cases over a Kantorovich ball, for a given decision, exactly.

With a price on each unit of distance, every atom has a best place to go, whatever the others do.
The worst case mixes the responses to two nearly equal prices so that it spends just the radius.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from pyomo_dc import measures
from pyomo_dc.measures import Floats, Ints

Measure = Literal["mean", "shortfall", "avar", "var", "utility"]

#: Without a bounded support a worst shortfall may only be approached, by ever less mass ever
#: further out. The distribution then comes within this share of the worst value.
APPROACH = 1e-9
_MOST_PRICES = 200


class Distribution(NamedTuple):
    """Atoms of shape (m, d), their probabilities, and the nominal atom that each came from."""

    atoms: Floats
    probabilities: Floats
    origins: Ints


class _Plan(NamedTuple):
    """For each atom, the mass that counts towards the measure and where it goes."""

    mass: Floats
    places: Floats  # on the atoms alone: the mass that arrives at each
    gain: float
    cost: float


@dataclass(frozen=True, eq=False)
class Ball:
    """All distributions within ``radius`` of the atoms: on a box, or ``on_atoms`` alone.

    Distances are measured between the ``sites`` if there are any; see `by_atom`.
    """

    atoms: Floats
    probabilities: Floats
    radius: float
    norm: float
    lower: Floats
    upper: Floats
    on_atoms: bool = False
    sites: Floats | None = None

    def by_atom(self) -> Ball:
        """This ball on atoms, in coordinates in which the weights are an outcome's values."""
        if self.sites is not None:
            return self
        count = len(self.atoms)
        edge = np.full(count, math.inf)
        return replace(self, atoms=np.eye(count), lower=-edge, upper=edge, sites=self.atoms)

    @property
    def dual_norm(self) -> float:
        """The norm in which the weights are measured."""
        return {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}[self.norm]

    @property
    def is_unbounded(self) -> bool:
        """Whether mass may go anywhere."""
        return not self.on_atoms and bool(np.isinf(self.lower).all() & np.isinf(self.upper).all())

    @cached_property
    def distances(self) -> Floats:
        """Between all pairs of atoms."""
        sites = self.atoms if self.sites is None else self.sites
        return measures.distances(sites, sites, self.norm)

    def room(self, weights: Floats) -> Floats:
        """How far each coordinate of each atom can move so as to lower the outcome."""
        room = np.where(weights > 0, self.atoms - self.lower, self.upper - self.atoms)
        return np.where(weights == 0, 0.0, np.maximum(room, 0.0))

    def steps(self, weights: Floats, rate: float) -> Floats:
        """For each atom the move that maximises ``|w| @ step - rate * norm(step)`` in its room."""
        gains = np.abs(weights)
        if rate >= np.linalg.norm(gains, self.dual_norm):
            return np.zeros_like(self.atoms)
        room = self.room(weights)
        if self.norm == 1:
            return np.where(gains > rate, room, 0.0)
        speeds = gains if self.norm == 2 else np.ones_like(gains)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Coordinates move at their speeds and stop at the box, one after the other.
            times = np.where(room > 0, room / speeds, 0.0)
            order = np.argsort(times, axis=1)
            times, pull = np.take_along_axis(times, order, axis=1), (gains * speeds)[order]
            still_moving = np.cumsum(pull[:, ::-1], axis=1)[:, ::-1]
            if self.norm != 2:
                time = np.where(still_moving > rate, times, 0.0).max(axis=1)
            else:
                stopped = np.cumsum(np.take_along_axis(room, order, axis=1) ** 2, axis=1)
                spare = rate**2 - np.column_stack([still_moving[:, 1:], np.zeros(len(room))])
                time = np.where(spare > 0, np.sqrt(stopped / spare), np.inf).min(axis=1)
            return np.where(room > 0, np.minimum(room, time[:, None] * speeds), 0.0)

    def open_part(self, weights: Floats) -> Floats:
        """The weights along which mass can lower the outcome without end; the others are 0."""
        is_open = np.isinf(np.where(weights > 0, self.lower, self.upper)) & (not self.on_atoms)
        return weights * is_open

    def steepest(self, weights: Floats) -> Floats:
        """The direction of length 1 in which ``weights @ xi`` falls fastest."""
        if self.norm == 1:
            return -np.sign(weights) * (np.arange(len(weights)) == np.abs(weights).argmax())
        if self.norm == 2:
            return -weights / (np.linalg.norm(weights) or 1.0)
        return -np.sign(weights)

    def worst(
        self, measure: Measure, weights: Floats, offset: float, alpha: float = 1.0
    ) -> tuple[float, Distribution]:
        """The least value over the ball of a measure of ``X = weights @ xi + offset``, and where.

        ``"shortfall"`` is ``E min(X, 0)`` here, and ``"var"`` needs an unbounded support.
        """
        if measure == "var":
            return self._worst_quantile(weights, offset, alpha)
        market = _Market(self, measure, weights, offset, alpha)
        if not self.radius:  # not even to an atom at the same site, whose value may differ
            return market.with_remainder(market.response(math.inf))
        cheap, dear = bracket(market, self.radius)
        if dear is None:
            return market.with_remainder(cheap)
        plan = market.mixture(cheap, dear, (self.radius - dear.cost) / (cheap.cost - dear.cost))
        return plan.gain, market.distribution(plan)

    def priced(
        self, measure: Measure, weights: Floats, offset: float, alpha: float, price: float
    ) -> tuple[Floats, float, float]:
        """The worst plan on a closed box when distance costs ``price``, as three sums.

        They are the factors of ``weights``, ``offset`` and ``price`` in the plan's priced value.
        """
        total = alpha if measure == "avar" else 1.0
        plan = _Market(self, measure, weights, offset, alpha).response(price / total)
        return plan.mass @ plan.places / total, plan.mass.sum() / total, plan.cost / total

    def moved(self, mass: Floats, places: Floats) -> Distribution:
        """The distribution in which ``mass[i]`` of atom ``i`` has gone to ``places[i]``."""
        mass = np.where((places == self.atoms).all(axis=1), 0.0, mass)
        staying = self.probabilities - mass
        is_whole = staying <= 1e-14 * self.probabilities
        shares = np.column_stack([staying * ~is_whole, mass + staying * is_whole]).ravel()
        atoms = np.stack([self.atoms, places], axis=1).reshape(len(shares), -1)
        kept = np.flatnonzero(shares > 0)
        return Distribution(atoms[kept], shares[kept], kept // 2)

    def _worst_quantile(
        self, weights: Floats, offset: float, alpha: float
    ) -> tuple[float, Distribution]:
        """The lowest level to which the lowest ``alpha`` of the mass can all be pushed."""
        values = self.atoms @ weights + offset
        slope = float(np.linalg.norm(weights, self.dual_norm))
        members, shares = measures.tail(values, alpha, self.probabilities)
        if not slope * self.radius:
            level = measures.quantile(values, alpha, self.probabilities)
            return level, self.moved(self.probabilities, self.atoms)
        members, shares = members[shares > 0][::-1], shares[shares > 0][::-1]
        spent = np.cumsum(shares * values[members]) - slope * self.radius
        level = float((spent / np.cumsum(shares)).max())
        mass = _summed(members, shares, len(values))
        lengths = np.maximum(values - level, 0.0) / slope
        return level, self.moved(mass, self.atoms + lengths[:, None] * self.steepest(weights))


def bracket(market: Any, radius: float) -> tuple[Any, Any]:
    """A market's responses to two nearly equal prices, which spend more and less than the radius.

    The second is None if even the lowest price leaves some of the radius.
    """
    floor = market.lowest_price * (1 + 1e-12)
    cheap = market.response(floor)
    if cheap.cost <= radius:
        return cheap, None
    dear = market.response(math.inf)
    for _ in range(_MOST_PRICES):
        price = (dear.gain - cheap.gain) / (cheap.cost - dear.cost)
        plan = market.response(max(price, floor))
        advance = dear.gain - plan.gain + price * (dear.cost - plan.cost)
        if advance <= 1e-14 * market.size:
            break
        cheap, dear = (plan, dear) if plan.cost > radius else (cheap, plan)
    return cheap, dear


def _summed(places: Ints, amounts: Floats, count: int) -> Floats:
    """The total of the amounts at each of ``count`` places."""
    return np.asarray(np.bincount(places, amounts, count), dtype=float)


class _Market:
    """The atoms' responses to a price on distance, for one measure and one decision."""

    def __init__(
        self, ball: Ball, measure: Measure, weights: Floats, offset: float, alpha: float
    ) -> None:
        self._ball, self._measure, self._weights = ball, measure, weights
        self._total = alpha if measure == "avar" else 1.0
        self._values = ball.atoms @ weights + offset
        self.size = float(np.abs(self._values).max())
        self._open_weights = ball.open_part(weights)
        #: Below this price, mass would run off to infinity.
        self.lowest_price = float(np.linalg.norm(self._open_weights, ball.dual_norm)) / self._total

    def response(self, price: float) -> _Plan:
        ball, rate = self._ball, price * self._total
        if ball.on_atoms:
            targets = np.arange(len(self._values))
            if rate < math.inf:
                targets = (self._values + rate * ball.distances).argmin(axis=1)
            values = self._values[targets]
            lengths = ball.distances[np.arange(len(targets)), targets]
        else:
            steps = ball.steps(self._weights, rate)
            values = self._values - steps @ np.abs(self._weights)
            lengths = np.linalg.norm(steps, ball.norm, axis=1)
        mass = self._counted(values + rate * lengths if rate < math.inf else values)
        if ball.on_atoms:
            places = _summed(targets, mass, len(mass))
        else:
            places = ball.atoms - np.sign(self._weights) * steps
        return _Plan(mass, places, float(mass @ values) / self._total, float(mass @ lengths))

    def _counted(self, scores: Floats) -> Floats:
        probabilities = self._ball.probabilities
        if self._measure == "avar":
            return _summed(*measures.tail(scores, self._total, probabilities), len(scores))
        return probabilities * (scores < 0) if self._measure == "shortfall" else probabilities

    def mixture(self, first: _Plan, second: _Plan, share: float) -> _Plan:
        parts = share * first.mass, (1 - share) * second.mass
        mass, gain = parts[0] + parts[1], share * first.gain + (1 - share) * second.gain
        if self._ball.on_atoms:
            places = share * first.places + (1 - share) * second.places
            return _Plan(mass, places, gain, self._ball.radius)
        # An atom's two destinations merge into their centre: the same gain, at no more cost.
        towards_first = np.divide(parts[0], mass, out=np.zeros_like(mass), where=mass > 0)
        places = second.places + towards_first[:, None] * (first.places - second.places)
        return _Plan(self._with_few_splits(mass, places), places, gain, self._ball.radius)

    def _with_few_splits(self, mass: Floats, places: Floats) -> Floats:
        """Shift mass among the split atoms, keeping its sum, cost and gain, until three remain."""
        ball, mass = self._ball, mass.copy()
        full = ball.probabilities
        lengths = np.linalg.norm(places - ball.atoms, ball.norm, axis=1)
        kept = np.array([np.ones(len(mass)), lengths, places @ self._weights])
        split: list[int] = []
        for atom in np.flatnonzero((mass > 0) & (mass < full * (1 - 1e-14))).tolist():
            split.append(atom)
            if len(split) > 3:
                shift = np.linalg.svd(kept[:, split])[2][-1]
                ends = np.where(shift > 0, full[split], 0.0)
                with np.errstate(divide="ignore", invalid="ignore"):
                    reach = np.where(shift != 0, (ends - mass[split]) / shift, np.inf)
                first = int(reach.argmin())
                mass[split] = np.clip(mass[split] + reach[first] * shift, 0.0, full[split])
                mass[split.pop(first)] = ends[first]
        return mass

    def with_remainder(self, plan: _Plan) -> tuple[float, Distribution]:
        """Spend the rest of the radius in a direction in which the support is open."""
        remainder = self._ball.radius - plan.cost
        loss = self.lowest_price * remainder
        if loss > 0:
            mass = plan.mass.copy()
            if not mass.any():  # no atom falls short yet: send a little of the nearest far out
                nearest = np.where(self._ball.probabilities > 0, self._values, np.inf).argmin()
                little = APPROACH * loss / max(self._values[nearest], 1e-300)
                mass[nearest] = min(self._ball.probabilities[nearest], little)
            step = self._ball.steepest(self._open_weights) * remainder / mass.sum()
            plan = plan._replace(mass=mass, places=plan.places + step)
        return plan.gain - loss, self.distribution(plan)

    def distribution(self, plan: _Plan) -> Distribution:
        ball = self._ball
        if not ball.on_atoms:
            return ball.moved(plan.mass, np.clip(plan.places, ball.lower, ball.upper))
        probabilities = np.maximum(ball.probabilities - plan.mass + plan.places, 0.0)
        return Distribution(ball.atoms, probabilities, np.arange(len(probabilities)))

"""Concave piecewise linear utilities, and their least expectation over a Kantorovich ball."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dc.measures import Floats
from pyomo_dc.problem.ball import APPROACH, Ball, Distribution, bracket


@dataclass(frozen=True, eq=False)
class Utility:
    """``u -> min(slopes * u + intercepts)``. The slopes fall, and each piece is least somewhere."""

    slopes: Floats
    intercepts: Floats

    @classmethod
    def of(cls, slopes: Floats, intercepts: Floats) -> Utility:
        """The lower envelope of any lines."""
        kept: list[tuple[float, float]] = []
        for place in np.lexsort([intercepts, -slopes]):
            line = slopes[place], intercepts[place]
            if kept and kept[-1][0] == line[0]:
                continue
            while len(kept) > 1 and _crossing(kept[-1], line) <= _crossing(kept[-2], kept[-1]):
                kept.pop()
            kept.append(line)
        return cls(*np.array(kept).T)

    def __call__(self, values: Floats) -> Floats:
        return (values[:, None] * self.slopes + self.intercepts).min(axis=1)

    @property
    def pieces(self) -> list[tuple[float, float]]:
        """Each slope with its intercept."""
        return list(zip(self.slopes.tolist(), self.intercepts.tolist(), strict=True))

    @property
    def kinks(self) -> list[tuple[float, float]]:
        """Pairs such that the utility is its last piece plus each ``bend * min(u - place, 0)``."""
        pairs = zip(self.pieces, self.pieces[1:], strict=False)
        return [(left[0] - right[0], _crossing(left, right)) for left, right in pairs]

    @property
    def steepness(self) -> float:
        """The largest size of a slope."""
        return float(np.abs(self.slopes).max())

    def worst(self, ball: Ball, weights: Floats, offset: float) -> tuple[float, Distribution]:
        """The least expected utility of ``weights @ xi + offset`` over the ball, and where."""
        if ball.on_atoms:
            value, found = ball.by_atom().worst("mean", self(ball.atoms @ weights + offset), 0.0)
            return value, found._replace(atoms=ball.atoms)
        market = _Market(self, ball, weights, offset)
        cheap, dear = bracket(market, ball.radius)
        return market.with_remainder(cheap) if dear is None else market.mixture(cheap, dear)


def _crossing(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (first[0] - second[0])


class _Plan(NamedTuple):
    """Where each atom goes, how far that is, and the expected utility and distance."""

    places: Floats
    lengths: Floats
    gain: float
    cost: float


class _Market:
    """The atoms' responses to a price on distance: each takes the piece on which it loses most."""

    def __init__(self, utility: Utility, ball: Ball, weights: Floats, offset: float) -> None:
        self._utility, self._ball, self._weights, self._offset = utility, ball, weights, offset
        self.size = float(np.abs(self._at(ball.atoms)).max())
        self._open = [ball.open_part(slope * weights) for slope in utility.slopes]
        self._open_prices = np.linalg.norm(self._open, ball.dual_norm, axis=1)
        self.lowest_price = float(self._open_prices.max())

    def _at(self, places: Floats) -> Floats:
        return self._utility(places @ self._weights + self._offset)

    def response(self, price: float) -> _Plan:
        ball = self._ball
        places, lengths = ball.atoms.copy(), np.zeros(len(ball.atoms))
        least = self._at(places)
        for slope in self._utility.slopes if price < math.inf else ():
            steps = ball.steps(slope * self._weights, price)
            there = ball.atoms - np.sign(slope * self._weights) * steps
            far = np.linalg.norm(steps, ball.norm, axis=1)
            priced = self._at(there) + price * far
            goes = priced < least
            places[goes], lengths[goes], least[goes] = there[goes], far[goes], priced[goes]
        mass = ball.probabilities
        return _Plan(places, lengths, float(mass @ self._at(places)), float(mass @ lengths))

    def mixture(self, cheap: _Plan, dear: _Plan) -> tuple[float, Distribution]:
        """Atom after atom takes its farther place until the radius is spent, so one is split."""
        ball = self._ball
        extra = ball.probabilities * np.maximum(cheap.lengths - dear.lengths, 0.0)
        left = ball.radius - dear.cost - (np.cumsum(extra) - extra)
        shares = np.clip(np.divide(left, extra, out=np.zeros_like(left), where=extra > 0), 0, 1)
        found = self._split(dear.places, cheap.places, shares * ball.probabilities)
        return float(found.probabilities @ self._at(found.atoms)), found

    def with_remainder(self, plan: _Plan) -> tuple[float, Distribution]:
        """Spend the rest of the radius where the support is open, along the steepest piece."""
        ball, remainder = self._ball, self._ball.radius - plan.cost
        loss, piece = self.lowest_price * remainder, int(self._open_prices.argmax())
        mass, far = np.zeros(len(ball.atoms)), plan.places
        if loss > 0:
            slope, intercept = self._utility.pieces[piece]
            regrets = slope * (far @ self._weights + self._offset) + intercept - self._at(far)
            nearest = np.where(ball.probabilities > 0, regrets, np.inf).argmin()
            little = APPROACH * loss / max(regrets[nearest], APPROACH * loss)
            mass[nearest] = min(ball.probabilities[nearest], little)
            far = far + ball.steepest(self._open[piece]) * remainder / mass[nearest]
        return plan.gain - loss, self._split(plan.places, far, mass)

    def _split(self, near: Floats, far: Floats, mass: Floats) -> Distribution:
        ball = self._ball
        shares = np.column_stack([ball.probabilities - mass, mass]).ravel()
        atoms = np.stack([near, far], axis=1).reshape(len(shares), -1)
        kept = np.flatnonzero(shares > 0)
        return Distribution(np.clip(atoms[kept], ball.lower, ball.upper), shares[kept], kept // 2)

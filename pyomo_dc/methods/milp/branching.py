"""The choice of what to branch on, which decides the size of the tree more than any bound does."""

import math

import numpy as np

from pyomo_dc.methods.milp.relaxation import Relaxation
from pyomo_dc.methods.milp.tree import Node
from pyomo_dc.problem import Floats, Problem

_MEMORY = 0.03  # the weight of the newest solution in the running moments
_PRIOR_VARIANCE = 0.01
_NOISE = 1e-11
_PLAINLY_FRACTIONAL = 0.3  # an integer column so far from whole goes before any scenario


class Branching:
    """Splits a node on the scenario that is hardest to keep, or on an integer column.

    Giving up any scenario costs the same unit of the budget, so the best one is that whose keeping
    moves the solution most. Its deficit is measured against how much it has varied over the recent
    solutions: a deficit that they hardly change is a hard one to mend.
    """

    def __init__(self, problem: Problem) -> None:
        self._limits = [(limit.weights, limit.budget) for limit in problem.chances]
        self._has_fallback = [limit.fallback is not None for limit in problem.chances]
        self._integers = np.flatnonzero(problem.integer)
        shares = [weights / weights.mean() for weights, _ in self._limits]
        self._shares = np.concatenate([np.zeros(0), *shares])
        self._mean, self._variance = np.zeros((2, len(self._shares)))
        self._seen = 0

    def breaches(self, relaxation: Relaxation) -> bool:
        """Whether the last solution plainly overspends some budget."""
        limits = zip(self._limits, relaxation.deficits(), strict=True)
        return any(weights @ (deficit > 1e-7) > budget for (weights, budget), deficit in limits)

    def fraction(self, x: Floats) -> float:
        """How far the integer columns are from whole numbers, at most."""
        values = x[self._integers]
        return float(np.abs(values - np.round(values)).max(initial=0.0))

    def children(self, node: Node, relaxation: Relaxation, x: Floats) -> tuple[Node, ...]:
        """Nodes that cover ``node``, the more promising first; none if ``x`` gives no reason."""
        scenario = self._scenario(relaxation, x)
        if scenario is not None and self.fraction(x) < _PLAINLY_FRACTIONAL:
            return (
                node._replace(given_up=(*node.given_up, scenario)),
                node._replace(kept=(*node.kept, scenario)),
            )
        return self._on_integer(node, relaxation, x)

    def _scenario(self, relaxation: Relaxation, x: Floats) -> int | None:
        if not self._limits:
            return None
        each = relaxation.deficits()
        deficits = np.concatenate(each)
        self._seen += 1
        weight, change = max(1 / self._seen, _MEMORY), deficits - self._mean
        self._mean += weight * change
        self._variance = (1 - weight) * (self._variance + weight * change * change)

        is_open = [
            np.full(len(weights), has_fallback or weights @ (deficit > _NOISE) > budget)
            for (weights, budget), has_fallback, deficit in zip(
                self._limits, self._has_fallback, each, strict=True
            )
        ]
        wanted = np.concatenate(is_open) & (deficits > _NOISE) & relaxation.is_undecided()
        candidates = np.flatnonzero(wanted)
        if not len(candidates):
            return None
        variance = self._variance[candidates] + _PRIOR_VARIANCE / self._seen
        unpaid = np.maximum(1 - x[relaxation.binaries[candidates]], 1e-9)
        scores = deficits[candidates] ** 2 / variance**0.75 * unpaid * self._shares[candidates]
        return int(candidates[scores.argmax()])

    def _on_integer(self, node: Node, relaxation: Relaxation, x: Floats) -> tuple[Node, ...]:
        lower, upper = relaxation.program.lower, relaxation.program.upper
        values = np.clip(x, lower, upper)[self._integers]
        fractions = np.abs(values - np.round(values))
        if not fractions.max(initial=0.0) > 0:
            return ()
        column, value = int(self._integers[fractions.argmax()]), values[fractions.argmax()]
        others = tuple(entry for entry in node.ranges if entry[0] != column)
        down = node._replace(ranges=(*others, (column, lower[column], math.floor(value))))
        up = node._replace(ranges=(*others, (column, math.ceil(value), upper[column])))
        return (down, up) if value % 1 < 0.5 else (up, down)

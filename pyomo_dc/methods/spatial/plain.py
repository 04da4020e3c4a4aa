"""The search over boxes in NumPy, for an installation without the compiled kernels.

It rules boxes out by the certificate of ``kernels/box.pxi``, but does not trim them by it.
"""

import numpy as np

from pyomo_dc.methods.spatial.stack import Ending, Stack, Table
from pyomo_dc.problem import Floats, Ints

_ROUNDS = 6
_AIM = 0.04  # a step aims this far below 0, for each unit of weight
_NARROWEST = 1e-8
_MOST_CORNER_VALUES = 1 << 21
_EPSILON = float(np.finfo(float).eps)


class Search:
    """The search of a table's boxes, on a stack."""

    def __init__(self, table: Table, stack: Stack) -> None:
        self._table, self._stack, self._work = table, stack, 0
        axes = table.slopes.shape[1]
        self._signs = 2.0 * (np.arange(1 << axes) >> np.arange(axes)[:, None] & 1) - 1

    def descend(
        self, height: int, allowed: int, few: int, patience: int, seeks: bool
    ) -> tuple[int, int, int, int]:
        """As the compiled one: returns an ending, the new height, the work and the boxes seen."""
        stack, self._work = self._stack, 0
        nodes, watched, deadline = 0, -1, 0
        while height and (self._work < allowed or watched >= 0):
            k, nodes = height - 1, nodes + 1
            self._work += 50_000 + 100 * int(stack.starts[k, -1] - stack.starts[k, 0])
            excess = self._decide(k) if self._clip(k) else -1.0
            if excess == 0 and seeks:
                return Ending.CANDIDATE, height, self._work, nodes
            if excess < 0 or self._is_empty(k):
                height, watched = k, watched if k > watched else -1
                continue
            if excess <= stack.hint[-1]:
                stack.hint[:] = *stack.boxes[k].mean(axis=0), excess
            count = stack.starts[k, -1] - stack.starts[k, 0]
            if watched < 0 and count <= few:
                watched, deadline = k, self._work + patience
                stack.boxes[-1], stack.gains[-1] = stack.boxes[k], stack.gains[k]
            axis = self._longest_axis(k)
            is_stuck = axis < 0 or height == len(stack.starts)
            is_full = stack.starts[k, -1] + count > len(stack.rows)
            if watched >= 0 and (self._work > deadline or is_stuck or is_full):
                stack.boxes[watched], stack.gains[watched] = stack.boxes[-1], stack.gains[-1]
                return Ending.LEAF, watched + 1, self._work, nodes
            if is_stuck or is_full:
                return Ending.LEAF if is_stuck else Ending.FULL, height, self._work, nodes
            self._split(k, axis)
            height += 1
        return Ending.PAUSED, height, self._work, nodes

    def _clip(self, k: int) -> bool:
        """Shrink the box by the rows that must hold; False if nothing is left."""
        table, stack = self._table, self._stack
        rows, (lower, upper) = stack.rows[slice(*stack.starts[k, -2:])], stack.boxes[k]
        slopes, rates = table.slopes[rows], table.rates[rows]
        tops = table.offset[rows] + np.maximum(slopes * lower, slopes * upper).sum(axis=1)
        if (tops < 0).any():
            return False
        stack.gains[k] = (tops[rates > 0] / rates[rates > 0]).min(initial=stack.gains[k])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = tops[:, None] / np.abs(slopes)
        stack.boxes[k] = (
            np.maximum(lower, upper - room.min(axis=0, where=slopes > 0, initial=np.inf)),
            np.minimum(upper, lower + room.min(axis=0, where=slopes < 0, initial=np.inf)),
        )
        return bool((lower <= upper).all())

    def _decide(self, k: int) -> float:
        """Drop decided rows. Returns the weight by which the centre overdraws the budgets."""
        stack = self._stack
        places, groups, centres, slopes = self._rows(k)
        weights, reach = self._table.weights[stack.rows[places]], np.abs(slopes).sum(axis=1)
        below, lost = (
            np.bincount(groups, weights * (values < 0), len(stack.budgets[k]))
            for values in (centres, centres + reach)
        )
        excess = np.maximum(below - stack.budgets[k], 0).sum()
        stack.budgets[k] -= lost
        kept = places[(centres + reach >= 0) & (centres - reach < -1e-14)]
        stack.starts[k] = stack.starts[k, 0] + kept.searchsorted(stack.starts[k])
        own = slice(stack.starts[k, 0], stack.starts[k, -1])
        stack.rows[own], stack.multipliers[own] = stack.rows[kept], stack.multipliers[kept]
        return float(excess) if (stack.budgets[k] >= 0).all() else -1.0

    def _rows(self, k: int) -> tuple[Ints, Ints, Floats, Floats]:
        """The rows' places, groups, values at the centre, and changes from there to each face."""
        stack, (lower, upper) = self._stack, self._stack.boxes[k]
        places = np.arange(stack.starts[k, 0], stack.starts[k, -1])
        groups = stack.starts[k].searchsorted(places, side="right") - 1
        slopes, offset = (part[stack.rows[places]] for part in self._table[:2])
        return places, groups, offset + slopes @ (upper + lower) / 2, slopes * (upper - lower) / 2

    def _is_empty(self, k: int) -> bool:
        """Whether a few subgradient steps on the multipliers make ``G < 0`` at every corner."""
        stack = self._stack
        places, groups, centres, slopes = self._rows(k)
        if not 0 < len(places) * self._signs.shape[1] <= _MOST_CORNER_VALUES:
            return False
        weights, sizes = self._table.weights[stack.rows[places]], np.abs(slopes).sum(axis=1)
        values = (centres[:, None] + slopes @ self._signs) / sizes[:, None]
        factors, mass = stack.multipliers[places] * sizes, weights.sum()
        total = weights @ factors
        factors = factors * mass / total if total > 1e-200 else 2.0 * (centres < 0)
        for _ in range(_ROUNDS):
            self._work += 50_000 + 30 * values.size
            terms = factors[:, None] * values
            cuts = _thresholds(terms, weights, groups, stack.budgets[k])
            sums = weights @ np.maximum(terms, cuts[groups]) - stack.budgets[k] @ cuts
            if sums.max() < -4 * _EPSILON * (len(places) + 40) * mass * factors.max():
                return True
            excess = np.maximum(sums + _AIM * mass, 1e-300)
            shares = excess / excess.sum()
            moves = np.where(terms >= cuts[groups], values, 0) @ shares
            moves[factors == 0] = np.minimum(moves[factors == 0], 0)
            norm = weights @ moves**2 + 1e-20
            step = min(1.6 * (shares @ excess) / norm, np.sqrt(mass / norm))
            factors = np.maximum(factors - step * moves, 0)
        stack.multipliers[places] = factors / sizes
        return False

    def _longest_axis(self, k: int) -> int:
        places, groups, _, slopes = self._rows(k)
        is_optional = groups < len(self._table.budgets) - 1
        weights = np.where(is_optional, self._table.weights[self._stack.rows[places]], 1e-3)
        spreads = weights @ (slopes / np.abs(slopes).sum(axis=1, keepdims=True)) ** 2
        spreads *= np.diff(self._stack.boxes[k], axis=0)[0] > _NARROWEST
        return int(spreads.argmax()) if spreads.any() else -1

    def _split(self, k: int, axis: int) -> None:
        stack = self._stack
        first, last = stack.starts[k, [0, -1]]
        for array in stack.rows, stack.multipliers:
            array[last : 2 * last - first] = array[first:last]
        stack.starts[k + 1] = stack.starts[k] + last - first
        for array in stack.budgets, stack.gains, stack.boxes:
            array[k + 1] = array[k]
        stack.boxes[k, 0, axis] = stack.boxes[k + 1, 1, axis] = stack.boxes[k, :, axis].mean()


def _thresholds(terms: Floats, weights: Floats, groups: Ints, budgets: Floats) -> Floats:
    """By group and corner, the best ``t``: the first term beyond the budget, but at most 0."""
    cuts = np.zeros((len(budgets), terms.shape[1]))
    for group in np.unique(groups):
        own = terms[groups == group]
        order = own.argsort(axis=0)
        is_held = weights[groups == group][order].cumsum(axis=0) > budgets[group]
        held = np.take_along_axis(own, order, axis=0)
        cuts[group] = held.min(axis=0, where=is_held, initial=0.0)
    return cuts

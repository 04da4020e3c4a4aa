"""What to branch on, and what to round to."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dc.methods.milp.frontier import Node
from pyomo_dc.problem import Bools, ChanceLimit, Floats, Ints
from pyomo_dc.problem.tolerances import INTEGRALITY, ROOM
from pyomo_dc.programs.convex import ConvexProgram

_PLAINLY_FRACTIONAL = 0.3  # an integer column so far from whole goes before any scenario


class Branching:
    """For ``limits`` that each come with their binaries, and the user's ``whole`` columns."""

    def __init__(self, limits: Sequence[tuple[ChanceLimit, Ints]], whole: Ints) -> None:
        self._limits, self._whole = limits, whole

    def rounded(self, x: Floats) -> Floats:
        """The user's integers and then the binaries, nearest to ``x`` within the budgets."""
        chosen = (_nearest(limit, z, x)[z >= 0] for limit, z in self._limits)
        return np.concatenate([np.round(x[self._whole]), *chosen])

    def children(self, node: Node, x: Floats, program: ConvexProgram) -> tuple[Node, ...]:
        """Nodes that cover ``node``, the more promising first; none if ``x`` gives no reason."""
        lower, upper = program.lower, program.upper
        values = np.clip(x, lower, upper)[self._whole]
        fractions = np.abs(values - np.round(values))
        column = (
            self._hardest(x, lower < upper) if (fractions < _PLAINLY_FRACTIONAL).all() else None
        )
        if column is not None:
            value = 0.5
        elif fractions.any():
            column, value = int(self._whole[fractions.argmax()]), values[fractions.argmax()]
        else:
            return ()
        others = tuple(entry for entry in node.ranges if entry[0] != column)
        down = node._replace(ranges=(*others, (column, lower[column], math.floor(value))))
        up = node._replace(ranges=(*others, (column, math.ceil(value), upper[column])))
        return (down, up) if value % 1 < 0.5 else (up, down)

    def _hardest(self, x: Floats, is_open: Bools) -> int | None:
        """The open binary of the scenario with the largest deficit that is not yet paid for."""
        best, chosen = 0.0, None
        for limit, binaries in self._limits:
            if limit.violation(x) > ROOM:
                deficits = -limit.scenario_margins(x)
                if limit.fallback is not None:  # first those that meet neither of their rows
                    deficits = np.minimum(deficits, np.maximum(-limit.fallback(x), 2 * ROOM))
                is_wanted = (binaries >= 0) & is_open[binaries] & (deficits > ROOM)
                unpaid = np.maximum(1 - x[binaries], INTEGRALITY)
                scores = is_wanted * deficits**2 * unpaid * limit.weights
                if (score := scores.max() / limit.weights.mean()) > best:
                    best, chosen = score, int(binaries[scores.argmax()])
        return chosen


def _nearest(limit: ChanceLimit, binaries: Ints, x: Floats) -> Bools:
    """The scenarios to give up: those with the largest binaries, and then the lowest margins."""
    if limit.fallback is not None:
        return limit.given_up(x)
    scores = np.where(binaries >= 0, 1e-6 * limit.scenario_margins(x) - x[binaries], np.inf)
    chosen = np.zeros(len(scores), dtype=bool)
    chosen[limit.lowest(scores)] = True
    return chosen

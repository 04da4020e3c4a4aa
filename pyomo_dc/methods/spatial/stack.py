"""The arrays that the compiled search works on, and their exchange with Python."""

import enum
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.spatial.space import Planes, Scenarios
from pyomo_dc.problem import Floats, Ints

_SLACK = 1e-11  # added to every row, relative to its size, against rounding errors
_ROUNDING = 4e-15  # and relative to its range, which counts where bounds are very wide
_HEIGHT = 1024
_MOST_REMEMBERED = 1000  # undecided rows that a waiting box keeps


class Ending(enum.IntEnum):
    """Why the compiled search returned. The last two speak of the box on top."""

    PAUSED = 0
    FULL = 1
    CANDIDATE = 2
    LEAF = 3


class Table(NamedTuple):
    """All rows at one level of the objective: a group a chance limit, then those that must hold.

    Tables of one ``edition`` have the same scenario rows.
    """

    slopes: Floats
    offset: Floats
    rates: Floats
    weights: Floats
    starts: Ints
    budgets: Floats
    level: float
    edition: int

    @classmethod
    def of(
        cls, limits: list[Scenarios], rows: Planes, root: Floats, level: float, edition: int
    ) -> "Table":
        """The table for boxes within ``root``. ``rows`` become a group with a budget of 0."""
        groups = [*limits, Scenarios(rows, np.ones(len(rows.offset)), 0.0)]
        slopes, offset, rates = Planes.stack([group.margins for group in groups])
        slack = _SLACK * np.maximum(np.abs(offset) + rates * abs(level), 1)
        slack += _ROUNDING * np.abs(slopes) @ np.abs(root).max(axis=0)
        return cls(
            np.ascontiguousarray(slopes),
            offset + rates * level + slack,
            rates,
            np.concatenate([group.weights for group in groups], dtype=float),
            np.cumsum([0] + [len(group.weights) for group in groups], dtype=np.intp),
            np.array([group.budget for group in groups]) * (1 + 1e-12),
            float(level),
            edition,
        )


class Memory(NamedTuple):
    """A box's undecided scenarios, their multipliers, and what is left of the budgets."""

    edition: int
    rows: Ints
    multipliers: Floats
    budgets: Floats


class Node(NamedTuple):
    """A box, as lower and upper ends, in which no feasible point is below ``bound``."""

    bound: float
    box: Floats
    memory: Memory | None = None
    seeks_candidates: bool = True


class Stack(NamedTuple):
    """Boxes in depth-first order. Box ``k`` owns the places ``starts[k, 0]:starts[k, -1]``.

    Attributes
    ----------
    rows, multipliers
        By place: an undecided row's number, and its multiplier.
    starts, budgets
        By box and group: the first place, and the budget that is left.
    boxes, gains
        By box: its ends, and how far below the level a feasible point in it can be. The last of
        each is a spare.
    hint
        The centre that came nearest to being feasible, then the weight by which it missed.
    """

    rows: Ints
    multipliers: Floats
    boxes: Floats
    starts: Ints
    budgets: Floats
    gains: Floats
    hint: Floats

    @classmethod
    def empty(cls, table: Table) -> "Stack":
        """Room for a search of ``table``."""
        (count, dimension), groups = table.slopes.shape, len(table.budgets)
        places = 8 * count + 50_000
        return cls(
            np.empty(places, dtype=np.intp),
            np.empty(places),
            np.empty((_HEIGHT + 1, 2, dimension)),
            np.empty((_HEIGHT, groups + 1), dtype=np.intp),
            np.empty((_HEIGHT, groups)),
            np.empty(_HEIGHT + 1),
            np.full(dimension + 1, np.inf),
        )

    def load(self, table: Table, node: Node) -> None:
        """Put ``node`` at the bottom."""
        memory = node.memory
        if memory is None or memory.edition != table.edition:
            count = table.starts[-2]
            memory = Memory(table.edition, np.arange(count), np.zeros(count), table.budgets)
        rows = np.concatenate([memory.rows, np.arange(*table.starts[-2:])])
        self.rows[: len(rows)], self.multipliers[: len(rows)] = rows, 0.0
        self.multipliers[: len(memory.rows)] = memory.multipliers
        self.starts[0], self.budgets[0] = rows.searchsorted(table.starts), memory.budgets
        self.boxes[0], self.gains[0] = node.box, table.level - node.bound

    def unload(self, table: Table, height: int) -> list[Node]:
        """The boxes on the stack, from the top down."""
        nodes = []
        for k in reversed(range(height)):
            own, memory = slice(self.starts[k, 0], self.starts[k, -2]), None
            if own.stop - own.start <= _MOST_REMEMBERED:
                rows, multipliers = self.rows[own].copy(), self.multipliers[own].copy()
                memory = Memory(table.edition, rows, multipliers, self.budgets[k].copy())
            nodes.append(Node(table.level - float(self.gains[k]), self.boxes[k].copy(), memory))
        return nodes

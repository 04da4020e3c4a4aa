"""A stretch of the search, as a function of arrays that can run in a thread or on a worker."""

from typing import NamedTuple

import numpy as np

from pyomo_dc import kernels
from pyomo_dc.methods.spatial import plain
from pyomo_dc.methods.spatial.stack import Ending, Node, Stack, Table
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Clock

_SLICE = 20_000_000  # work between two looks at the clock
_CALL = 20_000


class Effort(NamedTuple):
    """How long to search. A unit of work is about a nanosecond, but is counted, not timed.

    A box with at most ``few`` undecided rows becomes a leaf if its subtree takes more than
    ``patience``. A broad search gives each box an equal share of the ``work``.
    """

    work: int
    few: int
    patience: int
    is_broad: bool = False


class Findings(NamedTuple):
    """What is ``left`` of a task's boxes. All else of them has no point at the table's level.

    ``ending`` may speak of the first box that is left. ``hint`` is a point that is nearly feasible.
    """

    ending: Ending
    left: list[Node]
    hint: Floats | None
    nodes: int


def explore(table: Table, nodes: list[Node], effort: Effort, clock: Clock) -> Findings:
    """Search ``nodes`` in turn, each depth first, until the work is spent or something is found."""
    stack = Stack.empty(table)
    descend = engine()(table, stack).descend
    left: list[Node] = []
    ending, work, count, taken = Ending.PAUSED, 0, 0, 0
    while taken < len(nodes) and ending is Ending.PAUSED and work < effort.work:
        node, height = nodes[taken], 1
        stack.load(table, node)
        until = work + (effort.work - work) // (len(nodes) - taken if effort.is_broad else 1)
        while height and ending is Ending.PAUSED and work < until and clock.remaining() > 0:
            allowed = min(until - work, _SLICE)
            limits = allowed, effort.few, effort.patience, node.seeks_candidates
            code, height, spent, visited = descend(height, *limits)
            ending, work, count = Ending(code), work + spent + _CALL, count + visited
        left, taken = stack.unload(table, height) + left, taken + 1
    hint = stack.hint[:-1] if np.isfinite(stack.hint[-1]) else None
    return Findings(ending, left + nodes[taken:], hint, count)


def engine() -> type[plain.Search]:
    """The compiled search, or the one in NumPy that stands in for it."""
    return kernels.load("box").Search if kernels.is_compiled() else plain.Search

"""The nodes of the search, and the order in which they are taken."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

MEMORY = 2e8  # bytes of open nodes, beyond which the search goes depth first


class Node(NamedTuple):
    """The points of a formulation within ``ranges``: each a column, its lower and upper bound."""

    bound: float = -math.inf
    ranges: tuple[tuple[int, float, float], ...] = ()

    @property
    def size(self) -> int:
        """About how many bytes the node holds."""
        return 400 + 8 * len(self.ranges)


class Frontier:
    """The open nodes: lowest bound first while they fit in ``memory``, then newest first."""

    def __init__(self, nodes: Iterable[Node] = (), memory: float = MEMORY) -> None:
        self._room = memory
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, Node]] = []  # each with the lowest bound up to it
        self._pushed = 0
        for node in nodes:
            self.push(node)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        """The lowest bound of any node."""
        return min(self._heap[0][0] if self._heap else math.inf, self._stacked_bound())

    def _stacked_bound(self) -> float:
        return self._stack[-1][0] if self._stack else math.inf

    def push(self, node: Node) -> None:
        """Add a node."""
        self._room -= node.size
        self._pushed += 1
        if self._stack or self._room < 0:
            self._stack.append((min(node.bound, self._stacked_bound()), node))
        else:
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))

    def pop(self) -> Node:
        """Remove the next node."""
        node = self._stack.pop()[-1] if self._stack else heapq.heappop(self._heap)[-1]
        self._room += node.size
        return node

"""The boxes that have not been searched yet."""

import heapq
import itertools
import math

from pyomo_dc.methods.spatial.stack import Node

_CROWDED = 10_000  # boxes from which the order no longer matters as much as the memory


class Waiting:
    """A heap that gives out the boxes of least bound, and among equals the newest."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._numbers = itertools.count()

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def bound(self) -> float:
        """The least bound."""
        return self._heap[0][0] if self._heap else math.inf

    @property
    def is_long(self) -> bool:
        """Whether it is time to finish boxes rather than to open new ones."""
        return len(self._heap) > _CROWDED // 4

    def push(self, nodes: list[Node]) -> None:
        """Add boxes."""
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, -next(self._numbers), node))

    def take(self, count: int, cutoff: float) -> list[Node]:
        """Remove ``count`` boxes, and return those that can still hold a better point.

        A crowded heap gives out boxes from its far end, whose subtrees are small, and so shrinks.
        """
        heap = self._heap
        taken = [heap.pop() if len(heap) > _CROWDED else heapq.heappop(heap) for _ in range(count)]
        return [node for bound, _, node in taken if bound < cutoff]

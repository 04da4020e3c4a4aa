# cython: annotation_typing=False
"""The depth-first search that keeps scenarios or gives them up, on any engine.

This is plain Python, which `search.pxd` gives C types: compiled, it runs without the GIL.

A *move* is a pair of numbers: a scenario with its new `State`, or ``-1 - i`` with the new value of
``bounds[i]``. A *node* is an array of moves, a row each.
"""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class State(enum.IntEnum):
    """What a node has decided of a scenario."""

    OPEN = 0
    KEPT = 1
    GIVEN_UP = 2


class Verdict(enum.IntEnum):
    """What an engine says of a node, and why a search returns."""

    #: The node has no point below the cutoff. From a search: no node is left.
    CLOSED = 0
    #: The engine has filled in its proposals. From a search: the work is spent.
    SPLIT = 1
    #: The node's optimum meets all that the engine knows of.
    POINT = 2
    #: The engine cannot tell.
    DOUBT = 3
    #: The search has no room for a deeper node.
    FULL = 4


OPEN, KEPT, GIVEN_UP = (int(state) for state in State)
CLOSED, SPLIT, POINT, DOUBT, FULL = (int(verdict) for verdict in Verdict)
_BRANCHES = 32  # proposed at a time
_DEEPEST = 4000


class Engine:
    """The present node, and what is proposed for it. This base class doubts every node.

    Parameters
    ----------
    weights, limits
        Each scenario's weight, and the number of its limit.
    budgets
        The weight that each limit may give up.
    bounds
        All lower bounds of the columns, then all upper bounds.

    Attributes
    ----------
    forced, forced_count
        Scenarios that hold at no point of the node below the cutoff.
    branches, branch_count
        Moves. Child ``i`` makes move ``i``, and the opposite of each move before it.
    is_exhaustive
        Whether the children hold all of the node's points below the cutoff.
    work
        The effort so far, in about nanoseconds, counted alike on every machine.
    """

    def __init__(self, weights: Any, limits: Any, budgets: Any, bounds: Any) -> None:
        weights, limits = np.array(weights, dtype=float), np.array(limits, dtype=np.intc)
        budgets, bounds = np.array(budgets, dtype=float), np.array(bounds, dtype=float)
        if {weights.ndim, budgets.ndim, bounds.ndim} != {1} or len(bounds) % 2:
            raise ValueError("weights, budgets and bounds must be vectors, bounds of even length")
        if limits.shape != weights.shape or ((limits < 0) | (limits >= len(budgets))).any():
            raise ValueError("each scenario needs a weight, and the number of a budget")
        if not (weights >= 0).all() or not (budgets >= 0).all() or np.isnan(bounds).any():
            raise ValueError("weights and budgets must be at least 0, and bounds numbers")
        self.weights, self.limits, self.spare, self.bounds = weights, limits, budgets, bounds
        self.columns = len(bounds) // 2
        self.state = np.zeros(len(weights), dtype=np.int8)
        self.forced = np.zeros(len(weights), dtype=np.intc)
        self.branches = np.zeros((_BRANCHES, 2))
        self.forced_count = 0
        self.branch_count = 0
        self.is_exhaustive = False
        self.work = 0.0

    def examine(self, cutoff: float) -> int:
        """Solve the node, and return a `Verdict`."""
        return DOUBT

    def keep(self, scenario: int) -> None:
        """Hear that a scenario is now kept."""

    def push(self) -> int:
        """Remember the node's solution; 0 if there is no room."""
        return 1

    def pop(self) -> None:
        """Go back to the solution that was last remembered."""

    def drive(self, search: "Search", work: float) -> int:
        """`Search.run`. A compiled engine releases the GIL here."""
        return search.run(work)


class Search:
    """Visits the nodes below one node. It can be left and resumed between any two of them."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.cutoff, self.nodes = engine, np.inf, 0
        self.depth, self.length, self.is_done = 0, 0, True
        self._room = len(engine.weights) + 2 * engine.columns + 2 * _DEEPEST
        self._trail = np.empty((self._room + len(engine.weights) + _DEEPEST, 3))
        self._branches = np.empty((_DEEPEST, _BRANCHES, 2))
        self._marks = np.zeros(_DEEPEST, dtype=np.intc)  # where a level's branch is on the trail
        self._taken = np.zeros(_DEEPEST, dtype=np.intc)
        self._counts = np.zeros(_DEEPEST, dtype=np.intc)
        self._is_exhaustive = np.zeros(_DEEPEST, dtype=np.intc)
        self._cutoffs = np.zeros(_DEEPEST)  # under which each level was split

    def begin(self, node: Floats) -> None:
        """Drop what is left, and start at ``node``."""
        node, engine = np.asarray(node, dtype=float), self.engine
        if node.ndim != 2 or node.shape[1] != 2 or not np.isfinite(node).all():
            raise ValueError("a node has a row of two numbers for each move")
        if ((node[:, 0] < -2 * engine.columns) | (node[:, 0] >= len(engine.weights))).any():
            raise ValueError("a move names no scenario and no bound")
        self.drop()
        if engine.push() == 0:
            raise MemoryError
        self.is_done = False
        for code, value in dict(node.tolist()).items():  # of two moves of a bound, the later
            if not self._make(int(code), value):
                self.drop()
                return

    def drop(self) -> None:
        """Forget all open nodes."""
        if not self.is_done:
            for _ in range(self.depth + 1):
                self.engine.pop()
            self._undo(0)
        self.depth, self.is_done = 0, True

    def open_nodes(self) -> list[Floats]:
        """All that is left to search, the present node first."""
        if self.is_done:
            return []
        moves = np.asarray(self._trail)[: self.length, :2]
        nodes = [moves.copy()]
        for level in reversed(range(self.depth)):
            if self._taken[level] < self._counts[level] or not self._is_exhaustive[level]:
                rest = moves[: self._marks[level] + 1].copy()
                code, value = int(rest[self._marks[level], 0]), rest[self._marks[level], 1]
                rest[self._marks[level]] = self._opposite(code), self._opposite_value(code, value)
                nodes.append(rest)
        return nodes

    def run(self, work: float) -> int:
        """Search until no node is left, ``work`` is spent, or a node needs `settle`."""
        end = self.engine.work + work
        while not self.is_done:
            if self.engine.work >= end:
                return SPLIT
            self.nodes += 1
            verdict = self.engine.examine(self.cutoff)
            if verdict > SPLIT:
                return verdict
            if not self._follow(verdict):
                return FULL
        return CLOSED

    def settle(self, verdict: int) -> bool:
        """Take a verdict on the present node from outside. False means `Verdict.FULL`."""
        engine = self.engine
        if self.is_done or verdict not in (CLOSED, SPLIT):
            raise ValueError("only an open node is settled, as closed or as split")
        if verdict == SPLIT:
            forced, moves = np.asarray(engine.forced), np.asarray(engine.branches)
            codes = moves[: engine.branch_count, 0]
            if not 0 <= engine.forced_count <= len(forced) or len(codes) != engine.branch_count:
                raise ValueError("too many proposals")
            is_outside = (codes < -2 * engine.columns) | ~(codes < len(forced))
            if is_outside.any() or ((forced < 0) | (forced >= len(forced))).any():
                raise ValueError("a proposal names no scenario and no bound")
        return self._follow(verdict)

    def _follow(self, verdict: int) -> bool:
        """Move on to the next node."""
        level = self.depth
        if verdict == SPLIT:
            if level + 1 == len(self._marks) or self.length >= self._room:
                return False
            for place in range(self.engine.forced_count):
                if not self._make(self.engine.forced[place], GIVEN_UP):
                    return self._backtrack()
            for place in range(self.engine.branch_count):
                self._branches[level, place, 0] = self.engine.branches[place, 0]
                self._branches[level, place, 1] = self.engine.branches[place, 1]
            self._taken[level], self._counts[level] = 0, self.engine.branch_count
            self._is_exhaustive[level] = self.engine.is_exhaustive
            self._cutoffs[level] = self.cutoff
            if self._counts[level] or not self._is_exhaustive[level]:
                return self._next_child()
        return self._backtrack()

    def _next_child(self) -> bool:
        """Enter the level's next child. Without one, what remains is the present node."""
        level = self.depth
        place = self._taken[level]
        if place == self._counts[level] or self.cutoff != self._cutoffs[level]:
            return True
        if self.length >= self._room or self.engine.push() == 0:
            return False
        self._taken[level], self._marks[level] = place + 1, self.length
        self.depth += 1
        self._make(int(self._branches[level, place, 0]), self._branches[level, place, 1])
        return True

    def _backtrack(self) -> bool:
        """Leave a closed node."""
        while self.depth:
            self.depth -= 1
            level = self.depth
            self.engine.pop()
            self._undo(self._marks[level])
            place = self._taken[level] - 1
            if place + 1 == self._counts[level] and self._is_exhaustive[level]:
                continue
            code, value = int(self._branches[level, place, 0]), self._branches[level, place, 1]
            if self._make(self._opposite(code), self._opposite_value(code, value)):
                return self._next_child()
        self.engine.pop()
        self._undo(0)
        self.is_done = True
        return True

    def _opposite(self, code: int) -> int:
        if code >= 0:
            return code
        if code < -self.engine.columns:
            return code + self.engine.columns
        return code - self.engine.columns

    def _opposite_value(self, code: int, value: float) -> float:
        if code >= 0:
            return KEPT + GIVEN_UP - value
        return value + 1 if code < -self.engine.columns else value - 1

    def _make(self, code: int, value: float) -> bool:
        """Make a move, unless it exceeds a budget."""
        if code < 0:
            before = self.engine.bounds[-1 - code]
            self.engine.bounds[-1 - code] = value
        else:
            limit = self.engine.limits[code]
            before = self.engine.spare[limit]
            if self.engine.state[code] != OPEN:
                return self.engine.state[code] == value
            if value == KEPT:
                self.engine.state[code] = KEPT
                self.engine.keep(code)
            elif self.engine.weights[code] > before:
                return False
            else:
                self.engine.state[code] = GIVEN_UP
                self.engine.spare[limit] = before - self.engine.weights[code]
        self._trail[self.length, 0], self._trail[self.length, 1] = code, value
        self._trail[self.length, 2] = before
        self.length += 1
        return True

    def _undo(self, length: int) -> None:
        while self.length > length:
            self.length -= 1
            code = int(self._trail[self.length, 0])
            if code < 0:
                self.engine.bounds[-1 - code] = self._trail[self.length, 2]
            else:
                self.engine.state[code] = OPEN
                self.engine.spare[self.engine.limits[code]] = self._trail[self.length, 2]

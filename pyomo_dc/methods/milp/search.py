"""Branch and bound over the scenarios, on LPs alone."""

import math
from collections.abc import Sequence

from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.relaxation import Relaxation
from pyomo_dc.methods.milp.rounding import Rounding
from pyomo_dc.methods.milp.tree import Frontier, Node
from pyomo_dc.methods.run import Run
from pyomo_dc.reformulations.big_m import BigMs
from pyomo_dc.subsolvers import Solution, Status

_NODE_WORK = 100.0
_ROUNDING_SHARE = 0.04
_ROUNDING_SHARE_WITHOUT_POINT = 0.5
_ROUNDING_FROM = 20_000  # work; easier problems are done sooner without


class OpenRay(Exception):
    """The relaxation is unbounded."""


class Search:
    """Searches the nodes of a frontier, and reports points and bounds to a run.

    Attributes
    ----------
    floor
        No feasible point outside the frontier is better. It is the lowest cutoff used so far, or
        the bound of a node that the subsolver could not decide.
    work
        The effort so far, in about microseconds.
    """

    def __init__(
        self, run: Run, big_ms: Sequence[BigMs], frontier: Frontier, branching: Branching
    ) -> None:
        self.run, self.frontier, self.branching = run, frontier, branching
        self.floor, self.work = run.cutoff, 0.0
        self._rounding = Rounding(run)
        self.reformulate(big_ms)

    def reformulate(self, big_ms: Sequence[BigMs]) -> None:
        """Go on with other Ms, which need hold only for the points below the present cutoff."""
        run, self.big_ms = self.run, big_ms
        self.floor = min(self.floor, run.cutoff)
        self.relaxation = Relaxation(run.problem, big_ms, run.settings.subsolver, run.clock)

    def explore(self, work: float, most_open: float = math.inf) -> None:
        """Search until ``work`` is spent, or so many nodes are open, or none is.

        However this ends, the frontier holds all that is left to search.
        """
        end = self.work + work
        while self.work < end and 0 < len(self.frontier) < most_open:
            pending = [self.frontier.pop()]
            try:
                while pending and self.work < end and len(self.frontier) + 1 < most_open:
                    pending = self._followed(self._children(pending[0]))
                    self.prove(*(node.bound for node in pending))
            finally:
                for node in pending:
                    self.frontier.push(node)

    def prove(self, *bounds: float) -> None:
        """Report the bound of the whole search, given those of the nodes not in the frontier."""
        self.floor = min(self.floor, self.run.cutoff)
        self.run.prove(min(self.floor, self.frontier.bound, *bounds))

    def _followed(self, children: Sequence[Node]) -> list[Node]:
        """Put children in the frontier, but return the first if it is to be taken at once.

        It is if no node has a lower bound, and while there is no incumbent, to dive for one.
        """
        dives = self.run.point is None
        taken = int(bool(children) and (dives or children[0].bound <= self.frontier.bound))
        for child in reversed(children[taken:]):
            self.frontier.push(child)
        return list(children[:taken])

    def _children(self, node: Node) -> Sequence[Node]:
        """Solve a node, and return what remains of it."""
        run = self.run
        if node.bound >= run.cutoff:
            return ()
        solution = self._solve(node)
        if solution.status is Status.INFEASIBLE:
            return ()
        if solution.status is Status.UNBOUNDED:
            raise OpenRay
        node, x = node._replace(bound=max(node.bound, solution.bound)), solution.x
        if solution.status is Status.OPTIMAL and x is not None:
            self.prove(node.bound)
            if not self.branching.breaches(self.relaxation) and self.branching.fraction(x) < 1e-6:
                self._rounding.settle(x)
            elif self._is_time_to_round():
                self._rounding.descend(x)
            if node.bound >= run.cutoff:
                return ()
            children = self.branching.children(self.relaxation.with_basis(node), self.relaxation, x)
            if children:
                return children
            run.offer(x[: run.problem.width])
        if node.bound < run.cutoff:  # undecided: its bound stays part of the search's for good
            self.floor = min(self.floor, node.bound)
        return ()

    def _solve(self, node: Node) -> Solution:
        self.run.nodes += 1
        for is_last in (False, True):
            before = self.relaxation.program.work
            solution = self.relaxation.solve(node, self.run.cutoff, self.prove)
            self.work += _NODE_WORK + self.relaxation.program.work - before
            if is_last or solution.status is not Status.UNCLEAR:
                break
            self.reformulate(self.big_ms)  # a fresh subsolver
        return solution

    def _is_time_to_round(self) -> bool:
        if self.run.point is None:
            return self._rounding.work <= _ROUNDING_SHARE_WITHOUT_POINT * self.work
        return self._rounding.work < _ROUNDING_SHARE * (self.work - _ROUNDING_FROM)

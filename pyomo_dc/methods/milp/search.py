"""Branch and bound on a formulation. A node is solved as an LP, or left whole to the subsolver."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.formulation import Formulation
from pyomo_dc.methods.milp.frontier import Frontier, Node
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats
from pyomo_dc.problem.tolerances import STEEPEST
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.subsolvers import MipControl, Solution, Status, Stopped

_ROUNDING_SHARE = 0.2  # of the work
_FEW_LIMITS = 2
_SETTLING = 0.3  # seconds for a point that arrives at the time limit


class OpenRay(Exception):
    """The relaxation is unbounded."""


class Search:
    """Searches one node of a formulation, and reports points and bounds to a run.

    Attributes
    ----------
    floor
        No feasible point outside the frontier is better. It is the lowest cutoff used so far, or
        the bound of a node that the subsolver could not decide.
    """

    def __init__(self, run: Run, formulation: Formulation, root: Node | None = None) -> None:
        self.run, self.formulation = run, formulation
        self.frontier, self.floor = Frontier([root or Node(run.bound)]), run.cutoff
        self._limits = list(zip(run.problem.chances, formulation.binaries, strict=True))
        self._whole = np.flatnonzero(run.problem.integer)
        self._branching = Branching(self._limits, self._whole)
        self._rounding_work = 0.0
        self._load()

    def _load(self) -> None:
        problem = self.formulation.problem
        self.program = ConvexProgram(problem, self.run.settings.subsolver, self.run.clock)
        self.program.set_integer(np.zeros_like(problem.integer))

    @property
    def suits_subsolver(self) -> bool:
        """Whether the subsolver's own search is the better one.

        It is not if it is a plain one, if an M is more than its tolerance on whole numbers can
        bear, or on one dense row a scenario, where its presolve and cuts have nothing to work on.
        """
        problem, abilities = self.formulation.problem, self.program.abilities
        if not abilities.warm_start:
            return True
        is_dense = all(c.members == 1 and not c.margins.is_sparse for c, _ in self._limits)
        if is_dense and not len(self._whole) and len(self._limits) <= _FEW_LIMITS:
            return False
        steepest = np.abs(problem.matrix[:, self.formulation.columns].data).max(initial=0.0)
        return abilities.branch_and_cut and steepest <= STEEPEST

    def explore(
        self, nodes: float = math.inf, work: float = math.inf, most_open: float = math.inf
    ) -> None:
        """Search by LPs for so many ``nodes`` and so much ``work``, or until so many are open.

        However this ends, the frontier holds all that is left to search.
        """
        nodes, work = self.run.nodes + nodes, self.program.work + work
        pending: list[Node] = []
        try:
            while 0 < len(self.frontier) + len(pending) < most_open:
                if self.run.nodes >= nodes and self.program.work >= work:
                    break
                pending = pending or [self.frontier.pop()]
                pending = self._followed(self._children(pending[0]))
                self.prove(*(node.bound for node in pending))
        finally:
            for node in pending:
                self.frontier.push(node)

    def finish(self) -> None:
        """Search to the end: by the subsolver if it suits, and by LPs what that leaves open."""
        if self.suits_subsolver and len(self.frontier):
            node = self.frontier.pop()
            self.frontier.push(node._replace(bound=self._by_subsolver(node)))
        self.explore()
        self.prove()

    def prove(self, *bounds: float) -> None:
        """Report the bound of the whole search, given those of the nodes not in the frontier."""
        self.floor = min(self.floor, self.run.cutoff)
        self.run.prove(min(self.floor, self.frontier.bound, *bounds))

    def _by_subsolver(self, node: Node) -> float:
        """Offer the node's best point, and return its bound."""
        run, cutoff, before = self.run, self.run.cutoff, self.run.nodes

        def progress(nodes: int, bound: float) -> None:
            run.nodes = before + nodes
            self.prove(bound)

        control = MipControl(
            rel_gap=0.9 * run.settings.rel_gap,
            abs_gap=run.settings.abs_gap / 2,
            cutoff=cutoff,
            heuristics=run.point is None or len(self._whole) > 0,
            progress=progress,
        )
        if node.bound >= cutoff or not self._move_to(node):
            return math.inf
        self.program.set_integer(self.formulation.problem.integer)
        solution = self.program.solve(control)
        if solution.status is Status.UNBOUNDED:
            raise OpenRay
        is_valid = solution.status in (Status.OPTIMAL, Status.LIMIT, Status.INFEASIBLE)
        bound = max(node.bound, min(solution.bound, cutoff) if is_valid else -math.inf)
        progress(max(solution.nodes, 1), bound)
        if solution.x is not None:
            self._settle(solution.x)
        if solution.status is Status.LIMIT:
            run.clock.check()
        self.program.set_integer(np.zeros_like(self.program.integer))
        return bound

    def _settle(self, x: Floats) -> None:
        """Offer the subsolver's point, solved anew with whole numbers that are exactly whole."""
        run, problem = self.run, self.formulation.problem
        program = ConvexProgram(problem, run.settings.subsolver, run.clock.with_grace(_SETTLING))
        exact = None
        with suppress(Stopped), program.continuous(fixed_at=x):
            exact = program.solve().x
        if exact is None or not run.offer(exact[: run.problem.width]):
            run.offer(x[: run.problem.width])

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
        children: Sequence[Node] = ()
        if x is not None and node.bound < run.cutoff:
            self.prove(node.bound)
            children = self._branching.children(node, x, self.program)
            if not children or self._rounding_work <= _ROUNDING_SHARE * self.program.work:
                self._round(x)
            if not children:
                run.offer(x[: run.problem.width])
        if node.bound >= run.cutoff:
            return ()
        if not children:  # undecided: its bound stays part of the search's for good
            self.floor = min(self.floor, node.bound)
        return children

    def _solve(self, node: Node) -> Solution:
        self.run.nodes += 1
        for is_last in (False, True):
            if not self._move_to(node):
                return Solution(Status.INFEASIBLE)
            solution = self.program.solve(MipControl(lp_cutoff=self.run.cutoff))
            if is_last or solution.status is not Status.UNCLEAR:
                break
            work = self.program.work
            self._load()  # a fresh subsolver
            self.program.work = work
        return solution

    def _move_to(self, node: Node) -> bool:
        """Set the bounds of a node; False if they show that it is empty."""
        problem, program = self.formulation.problem, self.program
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for column, least, greatest in node.ranges:
            lower[column], upper[column] = least, greatest
        for limit, binaries in self._limits:  # exactly, where the LP has a tolerance
            columns, weights = binaries[binaries >= 0], limit.weights[binaries >= 0]
            left = limit.budget - weights @ lower[columns]
            if left < 0:
                return False
            upper[columns[(weights > left + 1e-13 * limit.budget) & (lower[columns] == 0)]] = 0.0
        if (lower > upper).any():
            return False
        changed = np.flatnonzero((lower != program.lower) | (upper != program.upper))
        program.set_column_bounds(changed, lower[changed], upper[changed])
        return True

    def _round(self, x: Floats) -> None:
        """Offer the best point that makes the choices to which ``x`` is nearest."""
        columns = np.append(self._whole, self.formulation.columns)
        before, fixed = self.program.work, self._branching.rounded(x)
        self.program.set_column_bounds(columns, fixed, fixed)
        found = self.program.solve(MipControl(lp_cutoff=self.run.value)).x
        if found is not None:
            self.run.offer(found[: self.run.problem.width])
        self._rounding_work += self.program.work - before

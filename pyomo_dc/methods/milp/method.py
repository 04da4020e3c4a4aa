"""The method's main loop: tighten the Ms, search for a while, and again with more of both."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import ModelError, UnsupportedError
from pyomo_dc.methods import local
from pyomo_dc.methods.milp import handover
from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.search import OpenRay, Search
from pyomo_dc.methods.milp.spreading import explore_together, pool_of
from pyomo_dc.methods.milp.tree import Frontier, Node
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.reformulations.big_m import BigMs, box_big_ms
from pyomo_dc.reformulations.tightening import Effort, tightened_big_ms

_FIRST_WORK = 30_000.0
_GROWTH = 5
_HARD = 2e6  # a round this long, like a handover, is worth a full local search first
_TIGHTENING_SHARE = 0.2  # of the work of the search that follows
_WORK_BEFORE_HANDOVER = 1e6  # on the Ms, which stay as they are from then on
_WORTHWHILE = 0.97  # new Ms must sum to less than this share of the old ones


def solve(run: Run) -> None:
    """Close the run's gap. The problem's bounds must make `box_big_ms` finite."""
    _check(run)
    if run.is_closed:
        return
    try:
        _search(run)
    except OpenRay:
        _decide_ray(run)


def _search(run: Run) -> None:
    tightener, work = _Tightener(run), _FIRST_WORK
    root = Frontier([Node(run.bound)])
    search = Search(run, tightener.big_ms, root, Branching(run.problem))
    # Pyomo's own solvers cannot share a process between threads.
    can_spread = search.relaxation.program.abilities.warm_start
    was_handed_over, gap = False, math.inf
    may_search = can_spread and bool(run.problem.chances)
    with pool_of(run) as pool:
        can_spread &= pool.capacity > 1 or run.settings.executor is not None
        while True:
            is_due = not was_handed_over and handover.is_due(search, gap)
            gap = run.value - run.bound
            if may_search and (is_due or work >= _HARD):
                local.find_incumbent(run, effort=1.0)
                may_search = False
            if is_due:
                tightener.improve(max(work, _WORK_BEFORE_HANDOVER))
                handover.hand_over(run, tightener.big_ms, pool if can_spread else None)
                was_handed_over = True
            elif can_spread and work > _FIRST_WORK:
                explore_together(search, pool, work)
            else:
                search.explore(work)
            if run.is_closed or not len(search.frontier):
                return
            work *= _GROWTH
            if tightener.improve(_TIGHTENING_SHARE * work):
                search.reformulate(tightener.big_ms)


class _Tightener:
    """The best Ms so far. They hold for the feasible points below the run's cutoff."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.big_ms = self._derive(_FIRST_WORK / 10)

    def _derive(self, work: float) -> list[BigMs]:
        run = self._run
        self._effort, self._range = Effort(work, run.clock), (run.bound, run.cutoff)
        return tightened_big_ms(run.problem, self._range, self._effort, run.settings.subsolver)

    def improve(self, work: float) -> bool:
        """Derive the Ms anew if more work or a narrower gap may help; True if it did."""
        run = self._run
        # Only an objective of one column, such as a VaR, passes its bound on to the Ms.
        has_risen = np.count_nonzero(run.problem.cost) == 1 and run.bound > self._range[0]
        if not (self._effort.fell_short or run.cutoff < self._range[1] or has_risen):
            return False
        derived = [
            new._replace(margins=np.minimum(new.margins, old.margins))
            for new, old in zip(self._derive(work), self.big_ms, strict=True)
        ]
        if not _total(derived) < _WORTHWHILE * _total(self.big_ms):
            return False
        self.big_ms = derived
        return True


def _total(big_ms: list[BigMs]) -> float:
    return sum(float(ms.margins.sum()) for ms in big_ms)


def _check(run: Run) -> None:
    problem = run.problem
    if problem.hypographs:
        raise UnsupportedError(
            f"The method 'milp' cannot take {problem.hypographs[0].name}, which is neither convex "
            "nor piecewise linear. Use method='auto'."
        )
    for limit in problem.chances:
        ms = box_big_ms(limit, problem.lower, problem.upper)
        if not all(part is None or np.isfinite(part).all() for part in ms):
            raise ModelError(
                f"No big-M can be derived for {limit.name}: bound the variables of its outcome."
            )


def _decide_ray(run: Run) -> None:
    """With finite Ms no margin falls along a ray, so any feasible point can follow it."""
    if run.point is None:
        problem = replace(run.problem, cost=np.zeros(run.problem.width), constant=0.0)
        feasibility = Run(problem, run.settings, run.clock)
        _search(feasibility)
        if feasibility.point is None:
            run.prove(math.inf if feasibility.bound == math.inf else -math.inf)
            return
    raise Unbounded

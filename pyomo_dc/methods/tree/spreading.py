"""Subtrees as tasks, for threads or an executor.

The search goes in rounds. Each task gets its nodes and its amount of work beforehand, and results
are merged in the order of the tasks, so the answer does not depend on which worker is faster.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

from pyomo_dc.kernels.search import State
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.methods.tree.explorer import Explorer
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Stopped

_THREAD_ROUND, _EXECUTOR_ROUND = 4e7, 4e8  # the least work of a task
_ALONE = 0.2  # of that: what a search gets here before it is dealt out
_ROUND_SHARE = 0.06  # of the work so far: about what the last round leaves idle
_LONGEST_ROUND = 2e9
_HAND = 8  # nodes that each task starts with, at least
_SPLIT = 3e4  # the work that turns one node into several


class _Findings(NamedTuple):
    """What a task hands in. No point of its nodes outside ``left`` is below ``floor``."""

    left: Sequence[Floats]
    floor: float = math.inf
    point: Floats | None = None
    nodes: int = 0
    work: float = 0.0
    is_unbounded: bool = False


class Team:
    """A context in which whole trees are searched by the run's workers, if it has any."""

    def __init__(self, explorer: Explorer, may_spread: bool) -> None:
        self._explorer, self._run = explorer, explorer.run
        settings = self._run.settings
        # Pyomo's own solvers cannot share a process between threads.
        is_spread = may_spread and (settings.executor is not None or settings.threads > 1)
        self._is_spread = is_spread and explorer.is_thread_safe
        self.pool = Pool[Any](settings if is_spread else for_worker(settings), self._run.clock)
        self._least = _THREAD_ROUND if settings.executor is None else _EXECUTOR_ROUND
        self._total = 0.0
        self._explorers: list[Explorer] = []  # of threads, which keep theirs from round to round

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.pool.__exit__(*details)

    def search(
        self, nodes: list[Floats], ceiling: float, work: float
    ) -> tuple[list[Floats], float, float]:
        """Search below ``ceiling``: the nodes left after ``work``, the others' floor, the work."""
        floor, spent = ceiling, 0.0
        while nodes and spent < work:
            results = self._step(nodes, ceiling, spent, work - spent)
            nodes = [node for findings in results for node in findings.left]
            floor = min(floor, *(findings.floor for findings in results))
            spent += sum(findings.work for findings in results)
        return nodes, floor, spent

    def _step(
        self, nodes: list[Floats], ceiling: float, spent: float, work: float
    ) -> list[_Findings]:
        """Search here while the tree may be small. Then split its largest nodes, or deal them."""
        if not self._is_spread or spent < _ALONE * self._least:
            share = min(_ALONE * self._least, work) if self._is_spread else work
            return [_explored(self._explorer, nodes, ceiling, share)]
        nodes = sorted(nodes, key=_smallness)
        if len(nodes) < _HAND * self.pool.capacity:
            return [_explored(self._explorer, nodes[:1], ceiling, _SPLIT), _Findings(nodes[1:])]
        return self._round(nodes, ceiling, work)

    def _round(self, nodes: list[Floats], ceiling: float, work: float) -> list[_Findings]:
        run, count = self._run, self.pool.capacity
        share = min(max(self._least, _ROUND_SHARE * self._total / count), _LONGEST_ROUND, work)
        # Each worker takes its small nodes first, so that few wait.
        hands = [nodes[first::count][::-1] for first in range(count)]
        own = Run(run.problem, for_worker(run.settings), run.clock, bound=run.bound)
        own.point, own.value = run.point, run.value
        if run.settings.executor is None:
            self._explorers = self._explorers or [Explorer(replace(own)) for _ in hands]
        explorers: Sequence[Explorer | None] = self._explorers or [None for _ in hands]
        tasks = [
            (replace(own), e, h, ceiling, share) for e, h in zip(explorers, hands, strict=True)
        ]
        results = [_Findings(hand) for hand in hands]
        for place, findings in self.pool.map(_task, tasks):
            if findings.is_unbounded:
                raise Unbounded
            if findings.point is not None:
                run.offer(findings.point)
            results[place] = findings
            run.nodes, self._total = run.nodes + findings.nodes, self._total + findings.work
        run.clock.check()
        run.prove(-math.inf)  # a line of the log now and then
        return results


def _smallness(node: Floats) -> tuple[int, int]:
    """A subtree shrinks most with each scenario that is given up."""
    return int(((node[:, 0] >= 0) & (node[:, 1] == State.GIVEN_UP)).sum()), len(node)


def _task(
    run: Run, explorer: Explorer | None, nodes: list[Floats], ceiling: float, work: float
) -> _Findings:
    """What a worker runs, with a run of its own."""
    if explorer is None:
        explorer = Explorer(run)
    own = explorer.run
    own.point, own.value, own.bound, own.nodes = run.point, run.value, run.bound, 0
    findings = _Findings(nodes)
    try:
        with suppress(Stopped):
            findings = _explored(explorer, nodes, ceiling, work)
    except Unbounded:
        return _Findings((), is_unbounded=True)
    return findings._replace(point=own.point, nodes=own.nodes)


def _explored(explorer: Explorer, nodes: list[Floats], ceiling: float, work: float) -> _Findings:
    before = explorer.work
    explorer.begin(nodes, ceiling)
    explorer.explore(work)
    return _Findings(explorer.drop(), explorer.floor, work=explorer.work - before)

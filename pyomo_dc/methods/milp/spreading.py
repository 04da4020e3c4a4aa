"""Subtrees as tasks, for threads or an executor.

The search goes in rounds. Each task gets its nodes and its amount of work beforehand, and results
are merged in the order of the tasks, so the answer does not depend on which worker is faster.
"""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.search import Search
from pyomo_dc.methods.milp.tree import Frontier, Node
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats
from pyomo_dc.reformulations.big_m import BigMs
from pyomo_dc.subsolvers import Stopped

_MOST_NODES = 2000  # of one task
_ROUND = 1e6  # work of one task, at most


class Findings(NamedTuple):
    """What a task hands in. No point of its nodes outside ``left`` is below ``floor``."""

    point: Floats | None
    floor: float
    nodes: int
    left: Sequence[Node] = ()
    branching: Branching | None = None


def pool_of(run: Run) -> Pool[Findings]:
    """The run's workers."""
    return Pool(run.settings, run.clock)


def run_tasks(
    run: Run, pool: Pool[Findings], task: Callable[..., Findings], arguments: Sequence[tuple]
) -> list[Findings | None]:
    """Call ``task`` on a run of its own for each tuple. None stands for one that was cut off."""
    state = run.problem, for_worker(run.settings), run.clock, run.point, run.value
    calls = [(task, state, some) for some in arguments]
    results: list[Findings | None] = [None] * len(calls)
    for position, findings in pool.map(_on_own_run, calls):
        results[position] = findings
        run.nodes += findings.nodes
    return results


def _on_own_run(task: Callable[..., Findings], state: tuple, arguments: tuple) -> Findings:
    problem, settings, clock, point, value = state
    return task(Run(problem, settings, clock, point=point, value=value), *arguments)


def explore_together(search: Search, pool: Pool[Findings], work: float) -> None:
    """As `Search.explore`, with about ``work`` for each worker."""
    run, frontier, end = search.run, search.frontier, search.work + work
    while len(frontier) and search.work < end and not run.is_closed:
        run.clock.check()
        if len(frontier) < 4 * pool.capacity:
            search.explore(end - search.work, most_open=4 * pool.capacity)
            continue
        share, memory = min(work, _ROUND), frontier.room / pool.capacity
        nodes = frontier.take(_MOST_NODES * pool.capacity)
        hands = [nodes[first :: pool.capacity][::-1] for first in range(pool.capacity)]
        arguments = [(search.big_ms, hand, search.branching, share, memory) for hand in hands]
        results = run_tasks(run, pool, _explore, arguments)
        for hand, findings in zip(hands, results, strict=True):
            _merge(search, findings or Findings(None, math.inf, 0, hand))
        search.work += share
        search.prove()


def _merge(search: Search, findings: Findings) -> None:
    if findings.point is not None:
        search.run.offer(findings.point)
    for node in findings.left:
        search.frontier.push(node)
    search.floor = min(search.floor, findings.floor)
    search.branching = findings.branching or search.branching


def _explore(
    run: Run,
    big_ms: Sequence[BigMs],
    nodes: Sequence[Node],
    branching: Branching,
    work: float,
    memory: float,
) -> Findings:
    search = Search(run, big_ms, Frontier(nodes, memory), copy.deepcopy(branching))
    with suppress(Stopped):
        search.explore(work)
    left = search.frontier.take(len(search.frontier))[::-1]
    return Findings(run.point, min(search.floor, run.cutoff), run.nodes, left, search.branching)

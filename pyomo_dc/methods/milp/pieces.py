"""Finishing a formulation in a piece for each worker.

Results are merged in the order of the pieces, so the answer does not depend on who is faster.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from pyomo_dc.methods.milp.formulation import Formulation
from pyomo_dc.methods.milp.frontier import Node
from pyomo_dc.methods.milp.search import Search
from pyomo_dc.methods.parallel import Pool, for_worker
from pyomo_dc.methods.run import Run, Settings
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.subsolvers import Clock, Stopped


class _Findings(NamedTuple):
    point: Floats | None = None
    bound: float = -math.inf
    nodes: int = 0


def finish(run: Run, formulation: Formulation) -> None:
    """Search to the end, in this thread unless the run has workers."""
    search, settings = Search(run, formulation), run.settings
    # Pyomo's own solvers cannot share a process between threads.
    if not search.program.abilities.warm_start or (settings.threads == 1 and not settings.executor):
        search.finish()
        return
    with Pool[_Findings](settings, run.clock) as pool:
        # A piece that waits for a worker until the time limit would hold the bound back.
        search.explore(most_open=max(pool.capacity * (2 if run.clock.limit == math.inf else 1), 2))
        pieces = [search.frontier.pop() for _ in range(len(search.frontier))]
        shared = run.problem, for_worker(settings), run.clock, run.point, formulation
        results = dict(pool.map(_finish_apart, [(*shared, piece) for piece in pieces]))
    bounds = []
    for position, piece in enumerate(pieces):
        findings = results.get(position, _Findings())
        if findings.point is not None:
            run.offer(findings.point)
        run.nodes += findings.nodes
        bounds.append(max(piece.bound, findings.bound))
    search.prove(*bounds)
    if not run.is_closed:
        run.clock.check()


def _finish_apart(
    problem: Problem,
    settings: Settings,
    clock: Clock,
    point: Floats | None,
    formulation: Formulation,
    piece: Node,
) -> _Findings:
    value = math.inf if point is None else problem.value(point)
    run = Run(problem, settings, clock, point=point, value=value)
    with suppress(Stopped):
        Search(run, formulation, piece).finish()
    return _Findings(run.point, run.bound, run.nodes)

"""Leaving the tightened formulation to the subsolver's own branch and cut."""

import math
from collections.abc import Sequence
from contextlib import suppress

from pyomo_dc.methods.milp.branching import Branching
from pyomo_dc.methods.milp.relaxation import Relaxation
from pyomo_dc.methods.milp.rounding import Rounding
from pyomo_dc.methods.milp.search import Search
from pyomo_dc.methods.milp.spreading import Findings, run_tasks
from pyomo_dc.methods.milp.tree import Frontier, Node
from pyomo_dc.methods.parallel import Pool
from pyomo_dc.methods.run import Run
from pyomo_dc.reformulations.big_m import BigMs
from pyomo_dc.subsolvers import MipControl, Status, Stopped

_PATIENCE = 1.5e5  # work of the search on LPs before sparse scenario rows are handed over
_MORE_PATIENCE = 5  # times as much with dense ones
_STALLING = 0.6  # a round of the search that leaves this share of the gap has stalled
_SETTLING = 0.3  # seconds for a point that arrives at the time limit


def is_due(search: Search, earlier_gap: float) -> bool:
    """Whether the subsolver's search is likely to do better from here.

    It is where each LP starts from nothing. It is also where the last round, which began at
    ``earlier_gap``, has stalled, and presolve and cuts have something to work on: the user's own
    integers, or sparse or joint scenario rows.
    """
    run, abilities = search.run, search.relaxation.program.abilities
    if not abilities.branch_and_cut or abilities.nonlinear or not search.relaxation.is_complete:
        return False
    if not abilities.warm_start:
        return True
    if run.problem.convex or run.value - run.bound < _STALLING * earlier_gap:
        return False
    if not run.problem.chances or any(limit.margins.is_sparse for limit in run.problem.chances):
        return search.work >= _PATIENCE
    is_joint = any(limit.members > 1 for limit in run.problem.chances)
    has_structure = is_joint or bool(run.problem.integer.any())
    return has_structure and search.work >= _MORE_PATIENCE * _PATIENCE


def hand_over(run: Run, big_ms: Sequence[BigMs], pool: Pool[Findings] | None) -> None:
    """Solve the whole problem by the subsolver, in a piece for each worker if there are any."""
    if pool is None:
        _solve_piece(run, big_ms, Node())
        return
    top = Search(run, big_ms, Frontier([Node()]), Branching(run.problem))
    # A piece that waits for a worker until the time limit would hold the bound back.
    top.explore(math.inf, most_open=pool.capacity * (2 if run.clock.limit == math.inf else 1))
    pieces = top.frontier.take(len(top.frontier))
    results = run_tasks(run, pool, _solve_apart, [(big_ms, piece) for piece in pieces])
    bounds = []
    for piece, findings in zip(pieces, results, strict=True):
        if findings is not None and findings.point is not None:
            run.offer(findings.point)
        bounds.append(max(piece.bound, findings.floor if findings else -math.inf))
    top.prove(*bounds)


def _solve_apart(run: Run, big_ms: Sequence[BigMs], node: Node) -> Findings:
    with suppress(Stopped):
        _solve_piece(run, big_ms, node)
    return Findings(run.point, run.bound, run.nodes)


def _solve_piece(run: Run, big_ms: Sequence[BigMs], node: Node) -> None:
    """Report the best point and the bound of ``node`` as those of ``run``."""
    settings, cutoff, before = run.settings, run.cutoff, run.nodes

    def progress(nodes: int, bound: float) -> None:
        run.nodes = before + nodes
        run.prove(bound)

    control = MipControl(
        rel_gap=settings.rel_gap / 2,
        abs_gap=settings.abs_gap / 2,
        cutoff=cutoff,
        heuristics=run.point is None or bool(run.problem.integer.any()),
        progress=progress,
    )
    relaxation = Relaxation(run.problem, big_ms, settings.subsolver, run.clock)
    solution = relaxation.solve_with_integers(node, control)
    run.nodes = before + max(solution.nodes, 1)
    if solution.status in (Status.OPTIMAL, Status.LIMIT, Status.INFEASIBLE):
        run.prove(min(solution.bound, cutoff))
    if solution.x is not None:
        try:
            Rounding(run, run.clock.with_grace(_SETTLING)).settle(solution.x)
        finally:  # it counts as it is if it cannot be solved anew
            run.offer(solution.x[: run.problem.width])

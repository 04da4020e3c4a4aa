"""Other sizes for a stage whose result shows that those assumed were too large or too small.

Sizes never decide a verdict, but a subsolver resolves nothing that is far below them, and loses
its way far above.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Floats
from pyomo_dc.problem.tolerances import SMALLEST_GAP
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import Entries
from pyomo_dc.solving.audit import Audit
from pyomo_dc.solving.stage import Stage, Task
from pyomo_dc.subsolvers import MipControl, Status

_MOST_RESCALINGS = 5
_FINEST = 1e-3  # a column's own value shrinks its size by no more than this at a time
_FAINT = 1e-2  # an objective whose terms sum to less than this was scaled too coarsely
_VERY_FAINT = 1e-4  # and this much so, whatever the variables' sizes
_HEADROOM = 16.0
_REACH = 256.0  # sizes, that one probe for a far optimum may go
_MOST_PROBES = 14


def finer(stage: Stage, most: float = 1 / 8) -> Stage | None:
    """A stage sized by the point found, if the tolerances were too coarse for that point.

    With ``x**4`` on [-1000, 1000], all that happens near 1 is below the first tolerance. A faint
    objective counts if some variable, counted twice, is at ``most`` that share of its size.
    """
    audit, run = stage.audit(), stage.run
    if audit is None or run.point is None or not _may_go_on(stage):
        return None
    is_doubtful = audit.is_doubtful()
    if not is_doubtful and (not stage.ready.cost.any() or (run.is_closed and stage.is_sharp())):
        return None
    shares = np.abs(audit.x) / stage.sizes
    shares[shares <= SMALLEST_GAP] = 0.0
    common = shares[audit.is_own].max(initial=0.0)
    shares = np.clip(2 * np.where(shares > 0, shares, common), _FINEST, 1.0)
    size = audit.objective_size / stage.unit
    is_faint = size <= _VERY_FAINT or (
        size <= _FAINT and shares[audit.is_own].min(initial=1) <= most
    )
    is_faint |= run.is_closed and not stage.is_sharp()
    if not (is_doubtful or is_faint):
        return None
    wanted, unit = _wanted(stage, audit, is_faint), stage.task.most_unit
    if is_faint:
        unit = stage.unit * min(max(size, _FINEST**2), 1.0)
    sizes = np.maximum(np.minimum(shares * stage.sizes, wanted), np.abs(audit.x))
    task = _sized(stage, np.where(audit.is_own, sizes, np.inf), run.point)
    return Stage(replace(task, most_unit=unit))


def _may_go_on(stage: Stage) -> bool:
    return stage.task.rescalings < _MOST_RESCALINGS and stage.run.clock.remaining() > 0


def _wanted(stage: Stage, audit: Audit, is_faint: bool) -> Floats:
    """Sizes at which the doubtful rows' misses, and a faint objective, are plain to see."""
    source, wanted = stage.source, stage.sizes.copy()
    row, col, data = Entries.of(source.matrix)
    told = audit.doubtful_rows[row]
    np.minimum.at(wanted, col[told], _HEADROOM * audit.excess[row[told]] / np.abs(data[told]))
    if is_faint:
        used = np.flatnonzero((source.cost != 0) & audit.is_own)
        enough = max(audit.objective_size, _FINEST**2 * stage.unit) / _FINEST
        wanted[used] = np.minimum(wanted[used], enough / np.abs(source.cost[used]))
    for columns, term in reversed(source.terms):
        share = max(float((wanted / stage.sizes)[columns].min()), _FINEST)
        inner = term.arguments.columns
        wanted[inner] = np.minimum(wanted[inner], share * stage.sizes[inner])
    return wanted


def wider(stage: Stage) -> Stage | None:
    """A stage sized by where the optimum seems to lie, if a solve ended open far from there."""
    run, task = stage.run, stage.task
    if run.is_closed or not _may_go_on(stage):
        return None
    is_proof = task.request.is_global or stage.ready.is_convex
    if not (is_proof or stage.ready.epigraphs or stage.ready.hypographs):
        return None
    if run.point is not None:
        is_far = np.abs(run.point[~stage.ready.integer]).max(initial=0.0) > 4 * _REACH
        return Stage(_grown(stage, run.point)) if is_far else None
    if run.bound > -math.inf and not stage.ready.is_convex:
        return None
    probed = stage
    for _ in range(_MOST_PROBES):
        x, is_inside = _probe(probed)
        if x is None or (is_inside and np.abs(x).max() <= _HEADROOM):
            break
        probed = Stage(replace(_grown(probed, x), rescalings=task.rescalings + 1))
    return None if probed is stage else probed


def _probe(stage: Stage) -> tuple[Floats | None, bool]:
    """The convex part's optimum within reach of the origin, and whether it is inside that reach."""
    ready, own = stage.ready, np.flatnonzero(~stage.source.is_term)
    reach = _REACH * (stage.sizes / stage.factors[: stage.source.width])[own]
    problem = replace(ready, integer=np.zeros_like(ready.integer))
    program = ConvexProgram(problem, stage.run.settings.subsolver, stage.run.clock)
    lower, upper = ready.lower[own], ready.upper[own]
    program.set_column_bounds(own, np.clip(-reach, lower, upper), np.clip(reach, lower, upper))
    solution = program.solve(MipControl(rel_gap=1e-3))
    if solution.status is Status.INFEASIBLE:
        corner = np.zeros(ready.width)
        corner[own] = np.minimum(reach, np.maximum(-lower, upper))
        return corner, False
    x = solution.x
    return x, x is not None and bool((np.abs(x[own]) < reach / 2).all())


def _grown(stage: Stage, point: Floats) -> Task:
    sizes = np.maximum(stage.sizes, np.abs(stage.unscaled(point)))
    task = _sized(stage, np.where(stage.source.is_term, np.inf, sizes), point, least=1.0)
    return replace(task, most_unit=math.inf)


def _sized(stage: Stage, sizes: Floats, point: Floats, least: float = _FINEST) -> Task:
    """The task again, with these sizes. Convex curves are sized by their values at ``point``."""
    ready, shares = stage.ready, np.full(stage.ready.width, np.inf)
    values = np.abs(point)
    for graph in ready.epigraphs if not ready.hypographs else ():
        if graph.inputs.shape[1] == 1:
            shares[graph.inputs] = np.maximum(values[graph.inputs], least)
            shares[graph.outputs] = np.maximum(values[graph.outputs], least**2)
    for columns, term in stage.source.terms if not ready.hypographs else ():
        if not term.is_homogeneous:
            shares[columns] = np.maximum(values[columns], least**2)
    shares[: len(sizes)][~stage.source.is_term] = np.inf
    task = stage.continued()
    curves = shares * stage.factors
    return replace(task, sizes=sizes, curve_sizes=curves, rescalings=task.rescalings + 1)

"""A linear program with integers: who searches it, and when a subsolver's search is believed.

A search inside a subsolver leaves no certificate. So it gets only programs whose numbers its
tolerances can bear, and its point is checked. `Branching`, which is slower, takes the rest.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Floats, Problem, Rows
from pyomo_dc.problem.tolerances import FEASIBILITY, INTEGRALITY, STEEPEST
from pyomo_dc.programs.branching import Branching
from pyomo_dc.programs.checked import Checked
from pyomo_dc.reformulations import whole_numbers
from pyomo_dc.reformulations.bounds import Entries, implied_bounds
from pyomo_dc.reformulations.equilibration import equilibrated, power_of_two, shifted
from pyomo_dc.subsolvers import Clock, Factory, MipControl, Solution, Status, Stopped, factory

_FEW_COLUMNS, _FEW_NODES = 6, 30  # so much costs no more than starting a subsolver's search
_PATIENCE = (60, 400)  # nodes before help with a point, and before a mended form is handed over
_LARGEST_VALUE = 1e6
_FAINTEST = 1e-7  # a subsolver takes a smaller coefficient for 0
_NEARBY = 1e4  # how far from the relaxation's optimum a point is sought
_MOST_PROBES = 400
_MOST_NODES = 2000
_QUICK = MipControl(rel_gap=1e-7, node_limit=500)


def solve(program: Checked, control: MipControl) -> Solution:
    """Solve with integers. UNBOUNDED means that the rows have a ray."""
    program.clock.check()
    problem, abilities = program.problem(), program.subsolver.abilities
    own = (
        program
        if abilities.warm_start
        else Checked.loaded(problem, factory("highs"), program.clock)
    )
    own.own_rows = program.own_rows
    search = Branching(own, control)
    try:
        is_small = abilities.warm_start and problem.integer.sum() <= _FEW_COLUMNS
        search.explore(_FEW_NODES if is_small else 1)
        if search.is_done:
            return search.solution()
        if whole_numbers.has_empty_row(problem):
            return Solution(Status.INFEASIBLE, bound=control.cutoff)
        for settings in _attempts(problem, search.root.x, control, abilities.branch_and_cut):
            claim = program.claim(settings)
            is_cut_short = (
                claim.status is Status.LIMIT and settings.node_limit != control.node_limit
            )
            if (believed := _believed(claim, search)) and not is_cut_short:
                return believed
        chosen = program.factory if abilities.branch_and_cut else factory("highs")
        return _solve_awkward(problem, search, control, chosen, program.clock)
    except Stopped:
        return search.solution()


def _attempts(
    problem: Problem, x: Floats | None, control: MipControl, has_cuts: bool
) -> list[MipControl]:
    """The subsolver's turns. For a wide gap and mild numbers, a faster tolerance comes first."""
    if x is None or not is_reliable(problem, x):
        return []
    if not has_cuts:  # branching alone never ends on ``1 <= 3 * (n - k) <= 2``
        is_wide = (problem.upper - problem.lower)[problem.integer].max() > _NEARBY
        return [
            replace(control, node_limit=control.node_limit or _MOST_NODES) if is_wide else control
        ]
    is_easy = control.rel_gap >= 10 * INTEGRALITY and is_reliable(problem, x, STEEPEST / 100)
    return [replace(control, tolerance=INTEGRALITY), control] if is_easy else [control]


def is_reliable(problem: Problem, x: Floats, steepest: float = STEEPEST) -> bool:
    """Whether a subsolver's tolerances suit a program whose relaxation has the optimum ``x``."""
    row, col, data = Entries.of(problem.matrix)
    is_live = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
    kept = problem.integer[col] & is_live[row]
    sizes, spans = np.abs(data[kept]), (problem.upper - problem.lower)[col[kept]]
    is_faint = (sizes < _FAINTEST) & (sizes * np.minimum(spans, 1e12) > _FAINTEST)
    used = np.flatnonzero((problem.cost != 0) & (np.abs(problem.cost) < _FAINTEST))
    pulls = np.where(problem.cost > 0, x - problem.lower, problem.upper - x)[used]
    return bool(
        sizes.max(initial=0.0) <= steepest
        and np.abs(x).max() <= _LARGEST_VALUE
        and not is_faint.any()
        and np.abs(problem.cost[used]) @ pulls <= _FAINTEST
    )


def _believed(claim: Solution, search: Branching) -> Solution | None:
    """A subsolver's answer, unless its point is worse once it is exact, or ours refutes it."""
    nodes = search.nodes + claim.nodes
    if claim.status is Status.LIMIT and claim.x is None:
        return search.solution()._replace(bound=_valid(claim.bound, search), nodes=nodes)
    if claim.x is not None:
        try:
            search.offer(claim.x)
        except Stopped:
            return claim._replace(status=Status.LIMIT)
    room = search.gap + 10 * FEASIBILITY * max(abs(search.value), 1)
    if search.x is not None and search.value < claim.bound - room:
        return None
    if claim.status is Status.INFEASIBLE and (search.x is None or search.value > claim.bound):
        return claim._replace(nodes=nodes)
    if search.x is None or claim.status in (Status.UNCLEAR, Status.UNBOUNDED):
        return None
    bound, status = _valid(claim.bound, search), claim.status
    if (
        status is Status.OPTIMAL
        and search.value > max(claim.value, bound + search.gap) + room / 100
    ):
        return None
    status = Status.OPTIMAL if status is Status.INFEASIBLE else status
    return Solution(status, search.x, search.value, bound, nodes=nodes)


def _valid(bound: float, search: Branching) -> float:
    return max(min(bound, search.value), search.bound)


def _solve_awkward(
    problem: Problem, search: Branching, control: MipControl, subsolver: Factory, clock: Clock
) -> Solution:
    """Search by ourselves, with help for a point. What lies below that point may be reliable."""
    search.explore(_PATIENCE[0])
    if not search.is_done and search.root.x is not None:
        _look_nearby(problem, search, search.root.x, clock)
        search.explore(_PATIENCE[1])
    is_limited = search.nodes >= (control.node_limit or math.inf)
    if not (search.is_done or is_limited or search.root.x is None):
        centre = search.root.x if search.x is None else search.x
        origin = np.round(centre) * (problem.integer & (np.abs(centre) > _NEARBY))
        mended = shifted(_mended(problem, min(search.value, control.cutoff), clock), origin)
        if is_reliable(mended, centre - origin, 100 * STEEPEST):
            below = replace(control, cutoff=min(search.value, control.cutoff), start=None)
            claim = Checked.loaded(mended, subsolver, clock).claim(below)
            claim = claim if claim.x is None else claim._replace(x=claim.x + origin)
            if believed := _believed(claim, search):
                return believed
    search.explore(math.inf)
    return search.solution()


def _look_nearby(problem: Problem, search: Branching, x: Floats, clock: Clock) -> None:
    """Let HiGHS seek a point around ``x``, where even large integers take small steps."""
    origin = np.where(problem.integer, np.round(x), x)
    near, reach = shifted(problem, origin), np.where(problem.integer, _NEARBY, np.inf)
    near = replace(near, lower=np.maximum(near.lower, -reach), upper=np.minimum(near.upper, reach))
    near, sizes, _, _ = equilibrated(replace(near, constant=0.0))
    found = Checked.loaded(near, factory("highs"), clock).claim(_QUICK).x
    if found is not None:
        search.offer(origin + found * sizes)


def _mended(problem: Problem, ceiling: float, clock: Clock) -> Problem:
    """A program with the same points up to ``ceiling``, whose Ms and whole rows are small."""
    below = Checked.loaded(problem, factory("highs"), clock)
    if ceiling < math.inf:
        used, most = np.flatnonzero(problem.cost), ceiling - problem.constant
        most += FEASIBILITY * max(abs(most), abs(ceiling), 1)
        row = Rows.dense(used, problem.cost[None, used])
        below.add_rows(row, np.array([-np.inf]), np.array([most]))
    lower, upper = implied_bounds(below.problem())
    _probe(problem, below, lower, upper)
    lower = np.where(problem.integer, np.ceil(lower - 1e-6), lower)
    upper = np.where(problem.integer, np.floor(upper + 1e-6), upper)
    if (lower <= upper).all():
        is_near = problem.integer | (np.maximum(-lower, upper) < _LARGEST_VALUE)
        ends = np.where(is_near, [lower, upper], [problem.lower, problem.upper])
        problem = whole_numbers.with_small_ms(replace(problem, lower=ends[0], upper=ends[1]))
    matrix, is_whole = problem.matrix.copy(), np.isfinite(whole_numbers.steps(problem)[1])
    heights = np.ones(len(is_whole))
    heights[is_whole] = power_of_two(abs(matrix).max(axis=1).toarray().ravel()[is_whole])
    heights = np.maximum(heights / 1024, 1.0)
    matrix.data /= heights.repeat(np.diff(matrix.indptr))
    sides = {name: getattr(problem, name) / heights for name in ("row_lower", "row_upper")}
    return replace(problem, matrix=matrix, **sides)


def _probe(problem: Problem, below: Checked, lower: Floats, upper: Floats) -> None:
    """Narrow, by LPs, the far bounds of the columns that stand beside a big-M."""
    row, col, data = Entries.of(problem.matrix)
    steep_rows = row[problem.integer[col] & (np.abs(data) > STEEPEST)]
    columns = np.unique(col[np.isin(row, steep_rows)])
    prober = Branching(below, MipControl())
    for sign, bounds in ((1.0, lower), (-1.0, upper)):
        for column in columns[np.abs(bounds[columns]) > _NEARBY][:_MOST_PROBES].tolist():
            least = prober.relaxed(sign * (np.arange(problem.width) == column)).bound
            if math.isfinite(least):
                bounds[column] = sign * max(least, sign * bounds[column])

"""Equations that define a variable, such as ``cost == x**2``, solved as inequalities.

Half of such an equation is convex, and the other half is idle if the objective pushes the variable
against the first. So that half is dropped. What remains is a relaxation, whose bounds hold whatever
was guessed; its point counts only once it meets the equations.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.methods.run import Report
from pyomo_dc.problem import Bools, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import FEASIBILITY
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.lowering import with_bounds
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.subsolvers import Clock

_SPREADS = 10.0 ** np.arange(-2, 7, 0.5)  # of the points at which curvature is sampled
_LONGEST_CHAIN = 200


class Definitions(NamedTuple):
    """Equations, the column that each defines, and its entry in the row."""

    rows: Ints
    columns: Ints
    entries: Floats


def solve(
    solve_plain: Solve,
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Try the relaxation first, if the problem has such equations."""
    relaxed, defined = _relaxed(problem)
    if defined is None:
        return solve_plain(problem, request, clock, starts, report)
    best = Answer(Ending.NO_SOLUTION)
    probe = replace(request, rel_gap=max(request.rel_gap, 1.0))  # is the guess right at all?
    for asked in (probe, request):
        points = [*([] if best.x is None else [best.x]), *starts]
        answer = solve_plain(relaxed, asked, clock, points, _bounds_only(report))
        if answer.ending is Ending.INFEASIBLE:
            return answer
        mended = _mended(solve_plain, problem, defined, answer, request, clock)
        best = _merged(best, mended, request)
        is_tight = mended.value <= answer.value + _gap(answer, request)
        if best.ending is Ending.OPTIMAL or answer.ending in (Ending.TIME, Ending.INTERRUPT):
            return best
        if not is_tight or answer.ending is Ending.UNBOUNDED:
            break
        if asked is request and answer.x is not None:
            return best
    points = [*(x for x in (best.x, answer.x) if x is not None), *starts]
    exact = solve_plain(problem, request, clock, points, report)
    return exact if exact.ending is Ending.UNBOUNDED else _merged(best, exact, request)


def _bounds_only(report: Report) -> Report:
    return lambda progress: report(progress._replace(value=math.inf))


def _gap(answer: Answer, request: Request) -> float:
    if answer.x is None:
        return 0.0
    return max(request.rel_gap * abs(answer.value), 10 * FEASIBILITY * answer.unit)


def _merged(old: Answer, new: Answer, request: Request) -> Answer:
    """The better point and the better bound. It ends as ``new`` did, unless the gap says more."""
    best = old if old.value < new.value else new
    bound, ending = min(max(old.bound, new.bound), best.value), new.ending
    if best.x is not None:
        if best.value - bound <= max(_gap(best, request), request.abs_gap * min(best.unit, 1)):
            ending = Ending.OPTIMAL
        elif ending in (Ending.OPTIMAL, Ending.NO_SOLUTION, Ending.INFEASIBLE):
            ending = Ending.ITERATIONS if request.is_global else Ending.LOCAL
    return replace(best, ending=ending, bound=bound, nodes=old.nodes + new.nodes)


def _relaxed(problem: Problem) -> tuple[Problem, Definitions | None]:
    """The problem with one half of each defining equation."""
    is_equation = problem.row_lower == problem.row_upper
    if not problem.terms or not is_equation.any():
        return problem, None
    matrix, is_term = problem.matrix, problem.is_term
    owners = np.repeat(np.arange(len(is_equation)), np.diff(matrix.indptr))
    is_curved = is_equation & (np.bincount(owners, is_term[matrix.indices], len(is_equation)) > 0)
    if not is_curved.any():
        return problem, None
    # A row defines its continuous column that occurs least elsewhere.
    places = np.flatnonzero(is_curved[owners] & ~(is_term | problem.integer)[matrix.indices])
    uses = np.bincount(matrix.indices[is_equation[owners]], minlength=problem.width)
    uses += 2 * _feeding(problem, is_curved[owners])
    places = places[np.lexsort((uses[matrix.indices[places]], owners[places]))]
    places = places[np.unique(owners[places], return_index=True)[1]]
    rows, columns, entries = owners[places], matrix.indices[places], matrix.data[places]
    least, greatest = _box(problem)
    sides = _curvatures(problem, least, greatest)[rows]
    pushes = np.sign(entries) * _pushes(problem, owners, is_equation)[columns]
    sides = np.where(sides == 0, pushes, np.where(sides == -pushes, 0, sides))
    if not sides.any():
        return problem, None
    lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
    lower[rows[sides > 0]], upper[rows[sides < 0]] = -math.inf, math.inf
    kept = sides != 0
    defined = Definitions(rows[kept], columns[kept], entries[kept])
    # The dropped half may be all that bounds its column, which a big-M needs.
    is_down = (sides * entries)[kept] > 0
    ends = problem.lower.copy(), problem.upper.copy()
    for end, implied, which in zip(ends, (least, greatest), (is_down, ~is_down), strict=True):
        end[defined.columns[which]] = implied[defined.columns[which]]
    return replace(problem, row_lower=lower, row_upper=upper, lower=ends[0], upper=ends[1]), defined


def _box(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds that the rows and the terms' ranges imply."""
    lower, upper = implied_bounds(problem)
    if (lower <= upper).all():
        for columns, term in problem.terms:
            lower[columns], upper[columns] = term.range(lower, upper)
        lower, upper = implied_bounds(replace(problem, lower=lower, upper=upper))
    return (lower, upper) if (lower <= upper).all() else (problem.lower, problem.upper)


def _feeding(problem: Problem, is_entry: Bools) -> Bools:
    """The columns on which the terms among some of the matrix's entries depend, and those terms."""
    feeds = np.zeros(problem.width, dtype=bool)
    feeds[problem.matrix.indices[is_entry]] = True
    feeds &= problem.is_term
    for columns, term in reversed(problem.terms):
        if feeds[columns].any():
            feeds[term.take(np.flatnonzero(feeds[columns])).arguments.columns] = True
    return feeds


def _curvatures(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    """1 for each row that seems convex, -1 for concave, else 0: by midpoints of random pairs."""
    random, magnitudes = np.random.default_rng(0), abs(problem.matrix)
    bends_up, bends_down = np.zeros((2, len(problem.row_lower)), dtype=bool)
    anchor = np.clip(0.0, lower, upper)
    with np.errstate(all="ignore"):
        for spread in _SPREADS:
            box = np.maximum(lower, anchor - spread), np.minimum(upper, anchor + spread)
            a, b = box[0] + (box[1] - box[0]) * random.random((2, problem.width))
            a, middle, b = (problem.completed(x) for x in (a, (a + b) / 2, b))
            bend = problem.matrix @ (a + b - 2 * middle)
            noise = 1e-9 * (magnitudes @ (np.abs(a) + np.abs(b)))
            bends_up |= bend > noise
            bends_down |= bend < -noise
    return 1.0 * bends_up - bends_down


def _pushes(problem: Problem, owners: Ints, is_equation: Bools) -> Floats:
    """1 for each column that the objective and the inequalities only want larger; -1, smaller."""
    matrix, up, down = problem.matrix, problem.cost < 0, problem.cost > 0
    for sign, end in ((1, problem.row_lower), (-1, problem.row_upper)):
        counts = (np.isfinite(end) & ~is_equation)[owners]
        up[matrix.indices[counts & (sign * matrix.data > 0)]] = True
        down[matrix.indices[counts & (sign * matrix.data < 0)]] = True
    for _, term in problem.terms:  # a term may want its arguments either way
        up[term.arguments.columns] = down[term.arguments.columns] = True
    in_equations = np.bincount(matrix.indices[is_equation[owners]], minlength=problem.width)
    return np.where(in_equations > 1, 0.0, 1.0 * up - down)


def _mended(
    solve_plain: Solve,
    problem: Problem,
    defined: Definitions,
    answer: Answer,
    request: Request,
    clock: Clock,
) -> Answer:
    """The relaxation's answer with a point that meets the equations, or with none."""
    if answer.x is None or answer.sizes is None:
        return replace(answer, value=math.inf)
    x = problem.completed(answer.x)
    room = 10 * FEASIBILITY * row_sizes(problem.matrix, np.maximum(answer.sizes, np.abs(x)))
    for point in (_substituted(problem, defined, x), x):
        is_within = ((problem.lower <= point) & (point <= problem.upper)).all()
        if is_within and (problem.row_excess(point) <= room).all():
            return replace(answer, x=point, value=problem.value(point))
    local = replace(request, is_global=False, method="auto")
    held = solve_plain(_with_terms_held(problem, defined, x), local, clock, [x])
    if held.x is None:
        return replace(answer, ending=Ending.NO_SOLUTION, x=None, value=math.inf)
    return replace(answer, x=held.x, value=problem.value(problem.completed(held.x)))


def _substituted(problem: Problem, defined: Definitions, x: Floats) -> Floats:
    """``x`` with each defined column at its definition, which may hold other such columns."""
    rows, levels = problem.matrix[defined.rows], problem.row_lower[defined.rows]
    with np.errstate(all="ignore"):
        for _ in range(min(len(levels) + 1, _LONGEST_CHAIN)):
            moves = (levels - rows @ x) / defined.entries
            if not (np.abs(moves) > 1e-14 * np.abs(x[defined.columns])).any():
                break
            x = x.copy()
            x[defined.columns] += moves
            x = problem.completed(np.clip(x, problem.lower, problem.upper))
    return x


def _with_terms_held(problem: Problem, defined: Definitions, x: Floats) -> Problem:
    """The problem with the equations' terms, and all that they depend on, fixed as in ``x``."""
    owners = np.repeat(np.arange(len(problem.row_lower)), np.diff(problem.matrix.indptr))
    is_held = _feeding(problem, np.isin(owners, defined.rows))
    free = ((columns, np.flatnonzero(~is_held[columns]), term) for columns, term in problem.terms)
    terms = tuple((columns[which], term.take(which)) for columns, which, term in free if len(which))
    held = np.flatnonzero(is_held)
    return replace(with_bounds(problem, held, x[held], x[held]), terms=terms)

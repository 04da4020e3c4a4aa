"""Finite bounds on the columns from which big-Ms and branching boxes are derived."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import MissingBoundsError
from pyomo_dc.problem import Bools, Floats, Ints, Problem
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.cost_bounds import with_cost_bounds
from pyomo_dc.reformulations.ladders import ladders_of, on_ladders
from pyomo_dc.reformulations.lowering import with_bounds
from pyomo_dc.reformulations.tightening import below
from pyomo_dc.subsolvers import Clock, Factory, Status

_WIDE = 1e4  # a scaled bound beyond this is worth an LP
_CREDIBLE = 1e7  # beyond this, an LP's optimum may be a ray that its tolerance hides
_FAR = 1e5  # with a larger big-M, a solver of mixed-integer programs may answer wrongly
_SAFETY = 1e-8
_MOST_LPS = 100  # beyond this, columns share one
_MOST_RAYS = 6
_REMEDY = "use hybrid_dca, which needs none"


class OpenColumns(MissingBoundsError):
    """Raised on arrays; whoever knows the variables names them with `named`."""

    def __init__(self, owner: str, columns: Ints, remedy: str = _REMEDY) -> None:
        super().__init__(owner, columns, remedy)
        self.owner, self.columns, self.remedy = owner, columns, remedy

    def named(self, name_of: Callable[[int], str]) -> MissingBoundsError:
        """The error for the user."""
        names = ", ".join(map(name_of, self.columns[:5].tolist())) + ", ..." * (
            len(self.columns) > 5
        )
        return MissingBoundsError(
            f"{self.owner}: no big-M or branching box can be derived, because the constraints do "
            f"not bound {names or 'its variables'}. Give each a finite lower and upper bound of a "
            f"realistic size, or {self.remedy}."
        )


def needed_sides(problem: Problem) -> Bools:
    """Which lower bounds (first row) and upper bounds (second row) must be finite."""
    needed = np.zeros((2, problem.width), dtype=bool)
    for limit in problem.chances:
        margins = limit.margins.take(~on_ladders(limit)) if ladders_of(limit) else limit.margins
        for rows in (margins, limit.fallback):
            for side, columns in enumerate(rows.signs() if rows is not None else ()):
                needed[side, columns] = True
    for graph in problem.hypographs:
        needed[:, graph.inputs] = True
    return needed


def open_columns(problem: Problem) -> Ints:
    """The columns that lack a needed bound."""
    return np.flatnonzero(
        (needed_sides(problem) & np.isinf([problem.lower, problem.upper])).any(axis=0)
    )


def without_far_bounds(problem: Problem) -> Problem:
    """The scaled problem without the bounds that are too far away for a big-M."""
    lower = np.where(problem.lower < -_FAR, -np.inf, problem.lower)
    return replace(
        problem, lower=lower, upper=np.where(problem.upper > _FAR, np.inf, problem.upper)
    )


def bounded(
    problem: Problem, subsolver: Factory, clock: Clock, needed: Bools | None = None
) -> Problem:
    """The scaled problem with the bounds that propagation finds, and LPs where those are needed."""
    needed = needed_sides(problem) if needed is None else needed
    problem = _propagated(problem)
    ends = np.array([problem.lower, problem.upper])
    wanted = needed & (np.abs(ends) > _WIDE)
    if not wanted.any():
        return problem
    wanted &= ~_endless(problem, wanted, subsolver, clock)
    program = ConvexProgram(
        replace(problem, integer=np.zeros_like(problem.integer)), subsolver, clock
    )
    for side, columns in _batches(ends, wanted):
        sign, cost = -1.0 if side else 1.0, np.zeros(problem.width)
        cost[columns] = sign
        program.set_cost(cost)
        solution = program.solve()
        if solution.status is Status.OPTIMAL and abs(solution.bound) < _CREDIBLE:
            least = solution.bound - _SAFETY * max(abs(solution.bound), 1)
            most = sign * ends[1 - side, columns]
            ends[side, columns] = sign * (least - (most.sum() - most if len(most) > 1 else 0.0))
        elif solution.status is Status.INFEASIBLE:  # any bounds are valid then
            ends[side, columns] = np.clip(0.0, *ends[:, columns])
    return _propagated(_narrowed(problem, *ends))


def bounded_below(problem: Problem, value: float, subsolver: Factory, clock: Clock) -> Problem:
    """As `bounded`. Where that is not enough, with bounds that only some optimum meets.

    Those follow from the costs, and then from the ``value`` of an incumbent.
    """
    problem = _propagated(problem)
    if len(open_columns(problem)) > _MOST_LPS:
        problem = by_costs(problem)
    problem = bounded(problem, subsolver, clock)
    if len(open_columns(problem)):
        problem = by_costs(problem)
    if len(open_columns(problem)) and value < math.inf:
        capped = by_value(problem, value, subsolver, clock)
        problem = problem if len(open_columns(without_far_bounds(capped))) else capped
    return problem


def by_costs(problem: Problem, frozen: Bools | None = None) -> Problem:
    """The problem with the bounds of `with_cost_bounds`, while they close more of the open ones."""
    while True:
        costed = with_cost_bounds(problem, frozen)
        before, problem = problem, _propagated(_narrowed(problem, costed.lower, costed.upper))
        closed = np.isinf([before.lower, before.upper]) & ~np.isinf([problem.lower, problem.upper])
        if not (closed.any() and len(open_columns(problem))):
            return problem


def by_value(problem: Problem, value: float, subsolver: Factory, clock: Clock) -> Problem:
    """The problem with the bounds of the points whose objective is at most ``value``."""
    capped = bounded(below(problem, value), subsolver, clock)
    return replace(problem, lower=capped.lower, upper=capped.upper)


def is_held_by_value(problem: Problem, subsolver: Factory, clock: Clock) -> bool:
    """Whether `by_value` can find all needed bounds."""
    return not _endless(below(problem, 0.0), needed_sides(problem), subsolver, clock).any()


def _propagated(problem: Problem) -> Problem:
    return _narrowed(problem, *implied_bounds(problem, with_chances=True))


def _endless(problem: Problem, wanted: Bools, subsolver: Factory, clock: Clock) -> Bools:
    """Those ``wanted`` sides that a few rays of the rows reach. An LP for each would be in vain."""
    is_open = np.isinf([problem.lower, problem.upper])
    found, wanted = np.zeros_like(wanted), wanted & is_open
    if problem.convex or not wanted.any():
        return found
    cone = replace(
        problem,
        row_lower=np.where(np.isinf(problem.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(problem.row_upper), np.inf, 0.0),
        lower=-1.0 * is_open[0],
        upper=1.0 * is_open[1],
        integer=np.zeros_like(problem.integer),
    )
    program = ConvexProgram(cone, subsolver, clock)
    program.proves = False
    for side, sign in enumerate((-1.0, 1.0)):
        for _ in range(_MOST_RAYS):
            if not (rest := wanted[side] & ~found[side]).any():
                break
            program.set_cost(-sign * rest)
            ray = program.solve().x
            if ray is None or not (reached := rest & (sign * ray > 1e-6)).any():
                break
            found[side] |= reached
    return found


def _batches(ends: Floats, wanted: Bools) -> Iterator[tuple[int, Ints]]:
    """Sides with their columns. A bound on a sum serves each term whose other side is near."""
    for side, columns in enumerate(map(np.flatnonzero, wanted)):
        may_share = np.abs(ends[1 - side, columns]) <= _WIDE
        yield from ((side, column) for column in columns[~may_share, None])
        if count := min(int(may_share.sum()), _MOST_LPS):
            yield from ((side, some) for some in np.array_split(columns[may_share], count))


def _narrowed(problem: Problem, lower: Floats, upper: Floats) -> Problem:
    """Take the bounds that are a real gain. Crossed ones mean no point, so any others are valid."""
    lower = np.where(problem.integer, np.ceil(lower - 1e-6), lower)
    upper = np.where(problem.integer, np.floor(upper + 1e-6), upper)
    lower = np.where(lower > problem.lower + 1e-6, np.minimum(lower, problem.upper), problem.lower)
    upper = np.where(upper < problem.upper - 1e-6, np.maximum(upper, lower), problem.upper)
    return replace(problem, lower=lower, upper=upper)


def with_derived_bounds(
    source: Problem, scaled: Problem, sizes: Floats, subsolver: Factory, clock: Clock
) -> Problem:
    """The translated problem, with all that can be derived of the variables that its terms use.

    Lowering it again carries those bounds on to the auxiliary columns.
    """
    used = term_variables(source)
    needed = np.zeros((2, scaled.width), dtype=bool)
    needed[:, used] = True
    box = bounded(scaled, subsolver, clock, needed)
    return with_bounds(source, used, (box.lower * sizes)[used], (box.upper * sizes)[used])


def term_variables(source: Problem) -> Ints:
    """The model's own columns that some term of a translated problem uses."""
    is_used = np.zeros(source.width, dtype=bool)
    for _, term in source.terms:
        is_used[term.arguments.columns] = True
    return np.flatnonzero(is_used & ~source.is_term)


def require_bounds(source: Problem, scaled: Problem, remedy: str = _REMEDY) -> None:
    """Raise `OpenColumns` with the variables at fault if a needed bound is missing."""
    missing = open_columns(scaled)
    if not len(missing):
        return
    owners = [
        limit.name for limit in scaled.chances if np.isin(limit.margins.columns, missing).any()
    ] + [graph.name for graph in scaled.hypographs if np.isin(graph.inputs, missing).any()]
    culprits = np.intersect1d(missing, np.flatnonzero(~source.is_term))
    if not len(culprits):  # only auxiliary columns: blame the variables behind them
        used = term_variables(source)
        culprits = used[(scaled.upper - scaled.lower)[used] > _WIDE]
    raise OpenColumns((owners or [limit.name for limit in scaled.chances])[0], culprits, remedy)

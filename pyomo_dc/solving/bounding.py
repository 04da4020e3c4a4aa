"""Finite bounds on the columns from which big-Ms and branching boxes are derived."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import MissingBoundsError
from pyomo_dc.problem import Bools, Floats, Ints, Problem
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.lowering import with_bounds
from pyomo_dc.subsolvers import Clock, Factory, Status

_WIDE = 1e4  # a scaled bound beyond this is worth an LP
_CREDIBLE = 1e7  # beyond this, an LP's optimum may be a ray that its tolerance hides
_FAR = 1e5  # with a larger big-M, a solver of mixed-integer programs may answer wrongly
_SAFETY = 1e-8


class OpenColumns(MissingBoundsError):
    """Raised on arrays; whoever knows the variables names them with `named`."""

    def __init__(self, owner: str, columns: Ints) -> None:
        super().__init__(owner, columns)
        self.owner, self.columns = owner, columns

    def named(self, name_of: Callable[[int], str]) -> MissingBoundsError:
        """The error for the user."""
        names = ", ".join(map(name_of, self.columns[:5].tolist())) + ", ..." * (
            len(self.columns) > 5
        )
        return MissingBoundsError(
            f"{self.owner}: no big-M or branching box can be derived, because the constraints do "
            f"not bound {names or 'its variables'}. Give each a finite lower and upper bound of a "
            "realistic size, or use hybrid_dca, which needs none."
        )


def needed_sides(problem: Problem) -> Bools:
    """Which lower bounds (first row) and upper bounds (second row) must be finite."""
    needed = np.zeros((2, problem.width), dtype=bool)
    for limit in problem.chances:
        for rows in (limit.margins, limit.fallback):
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
    problem = _narrowed(problem, *implied_bounds(problem, with_chances=True))
    ends = np.array([problem.lower, problem.upper])
    wanted = np.argwhere(needed & (np.abs(ends) > _WIDE))
    if not len(wanted):
        return problem
    program = ConvexProgram(
        replace(problem, integer=np.zeros_like(problem.integer)), subsolver, clock
    )
    for side, column in wanted.tolist():
        sign = -1.0 if side else 1.0
        program.set_cost(sign * (np.arange(problem.width) == column))
        solution = program.solve()
        if solution.status is Status.OPTIMAL and abs(solution.bound) < _CREDIBLE:
            ends[side, column] = sign * (solution.bound - _SAFETY * max(abs(solution.bound), 1))
        elif solution.status is Status.INFEASIBLE:  # any bounds are valid then
            ends[side, column] = np.clip(0.0, *ends[:, column])
    problem = _narrowed(problem, *ends)
    return _narrowed(problem, *implied_bounds(problem, with_chances=True))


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


def require_bounds(source: Problem, scaled: Problem) -> None:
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
    raise OpenColumns((owners or [limit.name for limit in scaled.chances])[0], culprits)

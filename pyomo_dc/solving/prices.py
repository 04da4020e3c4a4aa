"""Duals and reduced costs of a translated problem at a point.

They come from one more solve: of the convex problem that is left once the integers, the given-up
scenarios and the tangents of concave parts are fixed as at the point. So no method has to carry
multipliers back through its rewrites.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.methods.request import Request
from pyomo_dc.problem import Bools, ChanceLimit, Epigraph, Floats, Ints, Problem, Rows
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.problem.outcome_terms import Drawdowns
from pyomo_dc.problem.tolerances import FEASIBILITY, REPORTED
from pyomo_dc.programs.restriction import Restriction, scores
from pyomo_dc.reformulations.lowering import WITH_CUTS, Lowered, lowered, with_bounds
from pyomo_dc.reformulations.quotients import multiplied_out
from pyomo_dc.reformulations.scaling import scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.subsolvers import Clock, Factory, factory, tidying_up

_NUDGE = 1e-3  # by this share a derived bound is moved out of the way
_TRUSTED = 1e-4  # how far a scaled column may move along a tangent
_MOST_STEPS = 20
_PENALTY = 1e6


class Prices(NamedTuple):
    """How the least objective grows with the binding end of each row, and of each column."""

    rows: Floats
    columns: Floats


@tidying_up()
def prices(
    problem: Problem, x: Floats, sizes: Floats, request: Request, clock: Clock
) -> Prices | None:
    """The prices at ``x``, or None if the subsolver finds none. May raise `Stopped`."""
    x = problem.completed(x)
    source = _as_seen_from(problem, x)
    low = lowered(source, WITH_CUTS, caps=np.maximum(sizes, np.abs(x)), check=clock.check)
    ready, factors, unit = scaled(*with_tail_rows(low.problem, low.sizes))
    point = low.extended(x)
    point = np.pad(point, (0, ready.width - len(point))) / factors
    binding = _on_bounds(ready, point, source)
    opened = _with_bounds_as_rows(_without_derived_bounds(ready, low), binding)
    own = request.subsolver if request.subsolver == "glpk" else "highs"  # others may give no duals
    restriction = _solved(opened, point, source.value(x) / unit, factory(own), clock)
    if restriction is None:
        return None
    duals = unit * restriction.program.duals(np.arange(len(opened.row_lower)))
    count, columns = len(problem.row_lower), np.zeros(problem.width)
    columns[binding] = duals[len(ready.row_lower) :] / factors[binding]
    before = abs(low.problem.matrix[:count]) @ factors[: low.problem.width]
    after = abs(ready.matrix[:count]) @ np.ones(ready.width)
    return Prices(duals[:count] * after / np.where(before > 0, before, 1.0), columns)


def _as_seen_from(problem: Problem, x: Floats) -> Problem:
    """A continuous problem with a linear objective and the same prices at ``x``.

    A free row that holds the terms keeps the lowering from merging each into the user's row.
    """
    if isinstance(problem, Fractional):
        below = problem.denominator(x)
        problem = problem.weighted(1 / below, (problem.shift - problem.value(x)) / below)
    problem, whole = multiplied_out(problem, x), np.flatnonzero(problem.integer)
    terms = sparse.csr_array(1.0 * problem.is_term[None, :])
    return replace(
        with_bounds(problem, whole, x[whole], x[whole]),
        integer=np.zeros_like(problem.integer),
        matrix=Rows.stack([problem.matrix, terms]).csr(problem.width),
        row_lower=np.append(problem.row_lower, -math.inf),
        row_upper=np.append(problem.row_upper, math.inf),
    )


def _on_bounds(ready: Problem, x: Floats, source: Problem) -> Ints:
    """The model's own columns that are on a bound."""
    room = np.minimum(x - ready.lower, ready.upper - x)[: source.width]
    return np.flatnonzero((room <= _TRUSTED) & ~source.is_term)


def _without_derived_bounds(ready: Problem, low: Lowered) -> Problem:
    """A bound that repeats what the user's rows and bounds say could take their price."""
    is_derived = np.zeros(ready.width, dtype=bool)
    for columns, term in low.source.terms:  # that a drawdown is not negative defines it
        is_derived[columns] = not isinstance(term, Drawdowns)
    for columns in (*(c for c, _ in low.copies), *(graph.outputs for graph in ready.hypographs)):
        is_derived[columns] = True
    moved = np.flatnonzero(is_derived)
    lower, upper = ready.lower[moved], ready.upper[moved]
    down, up = (_NUDGE * np.where(end == 0, 1.0, np.abs(end)) for end in (lower, upper))
    return with_bounds(ready, moved, lower - down, upper + up)


def _with_bounds_as_rows(problem: Problem, columns: Ints) -> Problem:
    rows = Rows.dense(columns[:, None], np.ones((len(columns), 1)))
    lower, upper = problem.lower[columns], problem.upper[columns]
    return replace(
        with_bounds(problem, columns, lower - 1 - np.abs(lower), upper + 1 + np.abs(upper)),
        matrix=Rows.stack([problem.matrix, rows]).csr(problem.width),
        row_lower=np.concatenate([problem.row_lower, lower]),
        row_upper=np.concatenate([problem.row_upper, upper]),
    )


def _solved(
    problem: Problem, x: Floats, value: float, subsolver: Factory, clock: Clock
) -> Restriction | None:
    """The solved restriction that reaches ``value``.

    Auxiliary columns have no values in ``x``, so it may take a few steps to find their scenarios.
    """
    restriction = Restriction(problem, subsolver, clock, math.inf)
    given_up = [_lowest(limit, scores(limit, x)) for limit in problem.chances]
    for _ in range(_MOST_STEPS):
        restriction.give_up(given_up)
        restriction.linearise(x)
        step = restriction.solve()
        is_reached = step.merit <= value + 10 * REPORTED * max(abs(value), 1)
        if is_reached and step.x is not None and step.violation <= FEASIBILITY:
            break
        if step.x is not None:
            x = step.x[: problem.width]
            given_up = [limit.given_up(x) for limit in problem.chances]
        restriction.set_penalty(_PENALTY)
    else:
        return None
    if problem.hypographs:
        x = step.x[: problem.width]
        restriction = Restriction(_flattened(problem, x), subsolver, clock, math.inf)
        restriction.give_up(given_up)
        restriction.linearise(x)
    elif restriction.penalty == math.inf:
        return restriction
    restriction.set_penalty(math.inf)
    return None if restriction.solve().x is None else restriction


def _lowest(limit: ChanceLimit, scores: Floats) -> Bools:
    chosen = np.zeros(len(scores), dtype=bool)
    chosen[limit.lowest(scores)] = True
    return chosen if limit.fallback is None else chosen & (scores < 0)


def _flattened(problem: Problem, x: Floats) -> Problem:
    """Near ``x``, with tangents for its epigraphs too.

    Between a curve and its own tangent lies a single point, where any multipliers would do.
    """
    rows, floors = [problem.matrix], [problem.row_lower]
    for graph in problem.epigraphs:
        slopes, intercepts = graph.tangents(x[graph.inputs])
        columns = np.column_stack([graph.inputs, graph.outputs])
        rows.append(Rows.dense(columns, np.column_stack([-slopes, np.ones(len(slopes))])))
        floors.append(intercepts)
    near = np.concatenate([g.inputs.ravel() for g in (*problem.epigraphs, *problem.hypographs)])
    lower = np.maximum(problem.lower[near], x[near] - _TRUSTED)
    floor = np.concatenate(floors)
    return replace(
        with_bounds(problem, near, lower, np.minimum(problem.upper[near], x[near] + _TRUSTED)),
        matrix=Rows.stack(rows).csr(problem.width),
        row_lower=floor,
        row_upper=np.pad(
            problem.row_upper, (0, len(floor) - len(floors[0])), constant_values=np.inf
        ),
        convex=tuple(limit for limit in problem.convex if not isinstance(limit, Epigraph)),
    )

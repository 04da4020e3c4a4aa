"""A translated problem as rows, binaries and cones, for a solver that is not ours."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods import local
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import STEEPEST
from pyomo_dc.reformulations.big_m import BigMs, with_binaries
from pyomo_dc.reformulations.cost_bounds import in_pairs
from pyomo_dc.reformulations.explicit import with_all_pairs
from pyomo_dc.reformulations.lowering import lowered, with_bounds
from pyomo_dc.reformulations.scaling import Scaled, scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.reformulations.tightening import tightened_big_ms
from pyomo_dc.solving import bounding, presolve
from pyomo_dc.subsolvers import Clock, Factory, factory, tidying_up

_REMEDY = "pass big_m=, the most by which a scenario can miss the limit"
_EFFORT = 0.03  # of a local search, for a point that caps the costs


class Grounds(enum.IntEnum):
    """What the result rests on. Each includes those before it."""

    NOTHING = 0
    ROWS = 1
    #: The objective, and that nothing else uses the columns that were capped.
    COSTS = 2
    #: A point that stays feasible.
    INCUMBENT = 3


@dataclass(frozen=True)
class Terms:
    """What the caller knows beside the problem.

    Attributes
    ----------
    pinned
        Columns of terms that are used outside the problem.
    shared
        Columns that something outside the problem restricts too.
    is_whole
        Whether nothing outside the problem restricts a point or adds to its cost.
    big_m
        For the name of a limit, the user's M, if there is one.
    needs_all_bounds
        Whether every added column should have bounds, as in a disjunct.
    """

    pinned: Ints | None = None
    shared: Bools | None = None
    is_whole: bool = True
    big_m: Callable[[str], float | None] = lambda name: None
    needs_all_bounds: bool = False


class MixedInteger(NamedTuple):
    """The result; the given columns that were narrowed; and those that the costs narrowed."""

    scaled: Scaled
    narrowed: Ints
    grounds: Grounds
    capped: Ints


class _Form(NamedTuple):
    source: Problem
    plain: Problem
    ready: Scaled
    boxed: Problem


@tidying_up()
def mixed_integer(problem: Problem, terms: Terms) -> MixedInteger:
    """Ms follow from the rows if they can, else from the costs, else from the user or a point."""
    form = _form(problem, terms)
    if _is_open(form.boxed):
        form = _form(_with_derived_bounds(problem, form, terms), terms)
    boxed, given = form.boxed, problem.width
    grounds = Grounds.ROWS if boxed.chances or terms.needs_all_bounds else Grounds.NOTHING
    if _is_open(boxed):
        boxed = bounding.by_costs(bounding.without_far_bounds(boxed), terms.shared)
        boxed = _within(boxed, form.boxed)
    is_capped = (boxed.lower > form.boxed.lower) | (boxed.upper < form.boxed.upper)
    if is_capped.any():
        grounds, is_capped = Grounds.COSTS, is_capped | in_pairs(boxed, terms.shared)
        is_capped[np.flatnonzero(terms.shared if terms.shared is not None else [])] = False
    unaided = tuple(limit for limit in boxed.chances if terms.big_m(limit.name) is None)
    if terms.is_whole and _is_open(replace(boxed, chances=unaided)):
        boxed, grounds = _by_incumbent(boxed), Grounds.INCUMBENT
    near = bounding.without_far_bounds(replace(boxed, chances=unaided))
    bounding.require_bounds(form.source, near, _REMEDY)
    big_ms = _big_ms(form, boxed, terms)
    boxed = with_all_pairs(boxed)
    if terms.needs_all_bounds:
        boxed = _with_added_bounded(boxed, form.source)
    ends = np.array([boxed.lower, boxed.upper])[:, :given] * form.ready.sizes[:given]
    narrowed = np.flatnonzero((ends[0] > problem.lower) | (ends[1] < problem.upper))
    mixed = form.ready._replace(problem=with_binaries(boxed, big_ms)[0])
    return MixedInteger(mixed, narrowed, grounds, np.flatnonzero(is_capped[:given]))


def _tools() -> tuple[Factory, Clock]:
    return factory("highs"), Clock()


def _form(problem: Problem, terms: Terms) -> _Form:
    plain, sizes, source, *_ = lowered(problem, pinned=terms.pinned)
    ready = scaled(*with_tail_rows(plain, sizes, chosen=lambda limit: True))
    boxed = bounding.bounded(ready.problem, *_tools()) if plain.chances else ready.problem
    return _Form(source, plain, ready, boxed)


def _is_open(problem: Problem) -> bool:
    return bool(len(bounding.open_columns(bounding.without_far_bounds(problem))))


def _within(problem: Problem, other: Problem) -> Problem:
    lower, upper = np.maximum(problem.lower, other.lower), np.minimum(problem.upper, other.upper)
    return replace(problem, lower=np.minimum(lower, upper), upper=upper)


def _with_derived_bounds(problem: Problem, form: _Form, terms: Terms) -> Problem:
    """The problem with all that the rows imply for the variables of its terms.

    A limit may bound a variable that each scenario has a copy of, so copies are merged first.
    """
    steps = presolve.presolved(problem) if terms.pinned is None or not len(terms.pinned) else ()
    if not steps:
        return bounding.with_derived_bounds(form.source, form.boxed, form.ready.sizes, *_tools())
    form, places = _form(steps[-1].problem, terms), np.arange(problem.width)
    merged = bounding.with_derived_bounds(form.source, form.boxed, form.ready.sizes, *_tools())
    for step in steps:
        places = step.places[places]
    own = np.flatnonzero(~problem.is_term)
    return with_bounds(problem, own, merged.lower[places[own]], merged.upper[places[own]])


def _by_incumbent(problem: Problem) -> Problem:
    """The bounds of the points that are as good as one that a short search finds."""
    if not bounding.is_held_by_value(bounding.without_far_bounds(problem), *_tools()):
        return problem
    run = Run(problem)
    local.find_incumbent(run, _EFFORT)
    return problem if run.point is None else bounding.by_value(problem, run.value, *_tools())


def _big_ms(form: _Form, boxed: Problem, terms: Terms) -> list[BigMs]:
    """The derived Ms, with the user's in place of those that are missing or too large to use."""
    big_ms = tightened_big_ms(boxed)
    for number, limit in enumerate(boxed.chances):
        if (given := terms.big_m(limit.name)) is not None:
            most = given * _scale(form.plain.chances[number], limit, form.ready.sizes)
            margins, fallback = big_ms[number]
            fallback = None if fallback is None else _filled(fallback, most)
            big_ms[number] = BigMs(_filled(margins, most), fallback)
    return big_ms


def _filled(ms: Floats, most: float) -> Floats:
    return np.where(ms > STEEPEST, np.minimum(ms, most), ms)


def _scale(plain: ChanceLimit, limit: ChanceLimit, sizes: Floats) -> float:
    """The number by which scaling has multiplied a limit's rows."""

    def total(rows: Affine, x: Floats) -> float:
        return float(np.abs(rows(x)).sum())

    x = np.sin(np.arange(1.0, len(sizes) + 1))
    return total(limit.margins, x) / (total(plain.margins, x * sizes) or math.inf)


def _with_added_bounded(problem: Problem, source: Problem) -> Problem:
    """The problem with bounds on the columns that are not the model's own, where there are any."""
    is_own = np.zeros(problem.width, dtype=bool)
    is_own[: source.width] = ~source.is_term
    needed = np.array([~is_own, ~is_own])
    for _ in range(2):
        problem = bounding.by_costs(bounding.bounded(problem, *_tools(), needed), frozen=is_own)
    return problem

"""The last step: making a point that is feasible within a tolerance hold in floating point."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.run import Settings
from pyomo_dc.problem import Bools, ChanceLimit, Floats, Problem
from pyomo_dc.problem.tolerances import DUST, ROOM, SMALLEST_GAP
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.subsolvers import Clock, Stopped

_ROOMS = (ROOM, 1e-10, 1e-9, 1e-8)
_ENOUGH = ROOM / 100  # well above the rounding of a scenario's value, however it is summed
_USUAL = 500.0  # up to this size of a scaled column, the rooms exceed the rounding
_MOST_LOSS = 1e-7
_INTERIOR = 1e-3


def polished(
    problem: Problem, x: Floats, settings: Settings, clock: Clock, ceiling: float = np.inf
) -> Floats:
    """``x`` within its bounds, moved off the scenarios that sit on a limit if there is room.

    That may not raise its value visibly above ``ceiling``, where the proof ends.
    """
    best = _snapped(problem, x)
    is_interior = settings.local is not None and not problem.epigraphs
    if is_interior and 0 < np.abs(problem.cost) @ np.abs(best) < _INTERIOR:
        best = _vertex(problem, best, settings, clock)
    if (origin := _origin_if_meant(problem, best)) is not None:
        return origin
    is_rough = settings.nonlinear is not None and problem.epigraphs and settings.local is None
    if _least_margin(problem, best) >= _ENOUGH and not is_rough:
        return best
    value, unseen = problem.value(x), SMALLEST_GAP * (1 + 10 * np.abs(problem.cost) @ np.abs(x))
    worst = min(value + _MOST_LOSS * max(abs(value), 1), max(ceiling, value) + unseen)
    try:
        for candidate in _candidates(problem, best, settings, clock, bool(is_rough)):
            # A subsolver resolves only a large room. Where that costs too much, part of it will do.
            spare, loss = (
                worst - problem.value(best),
                problem.value(candidate) - problem.value(best),
            )
            if 0 < spare < loss:
                candidate = _snapped(problem, best + (candidate - best) * spare / loss / 2)
            if problem.value(candidate) > worst or not problem.is_feasible(candidate):
                continue
            if (origin := _origin_if_meant(problem, candidate)) is not None:
                return origin
            if _least_margin(problem, candidate) >= _ENOUGH:
                return candidate
            if _least_margin(problem, best) < 0 <= _least_margin(problem, candidate):
                best = candidate
    except Stopped:
        pass
    return best


def _vertex(problem: Problem, x: Floats, settings: Settings, clock: Clock) -> Floats:
    """An interior point never reaches 0, which shows where the whole objective is to be 0."""
    with suppress(Stopped):
        found = Restriction(problem, settings.subsolver, clock).best_like(x)
        if (
            found is not None
            and problem.value(found) < problem.value(x)
            and problem.is_feasible(found)
        ):
            return _snapped(problem, found)
    return x


def _origin_if_meant(problem: Problem, x: Floats) -> Floats | None:
    """Where the room is all that keeps outcomes from 0, the point without it: 0 is exact."""
    cleared = np.where(np.abs(x) < _ROOMS[-1], 0.0, x)
    if (cleared == x).all() or problem.value(cleared) > problem.value(x):
        return None
    if any(cleared[limit.margins.columns].any() for limit in problem.chances):
        is_nothing = problem.cost @ x > 0 and not problem.cost @ cleared
        if not (is_nothing and all(_holds_exactly(limit, cleared) for limit in problem.chances)):
            return None
    return cleared if problem.is_feasible(cleared, DUST) else None


def _holds_exactly(limit: ChanceLimit, x: Floats) -> bool:
    """Whether the scenarios that must hold have room, or only terms that are 0."""
    is_exact = abs(limit.margins.block) @ np.abs(x[limit.margins.columns]) == 0
    margins = limit.margins(x) - _ENOUGH * _size(limit, x) * ~is_exact
    return limit.critical(margins.reshape(limit.members, -1).min(axis=0)) >= 0


def _candidates(
    problem: Problem, x: Floats, settings: Settings, clock: Clock, is_rough: bool
) -> Iterator[Floats]:
    if is_rough and settings.nonlinear is not None:
        exact = Restriction(problem, settings.nonlinear, clock).best_like(x)
        if exact is not None:
            yield _snapped(problem, exact)
    if _least_margin(problem, x) >= _ENOUGH:
        return
    reach = 1 + np.abs(x)  # far bounds would cost the subsolver the digits that matter here
    lower, upper = np.maximum(problem.lower, x - reach), np.minimum(problem.upper, x + reach)
    restriction = Restriction(replace(problem, lower=lower, upper=upper), settings.subsolver, clock)
    # First every row of the user's limits is asked for room. Where some have none, as a riskless
    # asset on the limit, only those that are now breached; and last none, which may land on it.
    asked = [[_is_movable(c.margins.block) & (c.mass is not None) for c in problem.chances]]
    asked.append([(c.margins(x) < 0) & (c.mass is not None) for c in problem.chances])
    for room, masks in [*((room, masks) for masks in asked for room in _ROOMS), (0.0, asked[0])]:
        for rows, mask in zip(restriction.limits, masks, strict=True):
            rows.require(room * _size(rows.limit, x) * mask)
        candidate = restriction.best_like(x)
        if candidate is not None:
            yield _snapped(problem, candidate)


def _size(limit: ChanceLimit, x: Floats) -> Floats | float:
    """Each row's rounding errors grow with a point that lies far outside the sizes assumed."""
    sizes = np.abs(x[limit.margins.columns])
    if sizes.max(initial=0.0) <= _USUAL:
        return 1.0
    return np.maximum(abs(limit.margins.block) @ sizes / _USUAL, 1.0)


def _is_movable(block: Floats) -> Bools:
    return np.asarray(abs(block).sum(axis=1) > 0)


def _least_margin(problem: Problem, x: Floats) -> float:
    """The least margin of a scenario that must hold, over the user's quantile limits."""
    least = np.inf
    for limit in problem.chances:
        if limit.mass is not None:
            margins = limit.margins(x) / _size(limit, x)
            if not margins.all():
                margins[(margins == 0) & ~_is_movable(limit.margins.block)] = np.inf
            least = min(least, limit.critical(margins.reshape(limit.members, -1).min(axis=0)))
    return least


def _snapped(problem: Problem, x: Floats) -> Floats:
    x = np.clip(np.where(problem.integer, np.round(x), x), problem.lower, problem.upper)
    for bound in (problem.lower, problem.upper):
        x = np.where(np.abs(x - bound) < 1e-14, bound, x)
    return x + 0.0

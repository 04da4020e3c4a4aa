"""Integers in the millions, such as whole shares of a fund: solved as real numbers, then rounded.

As real numbers they can be scaled, which whole ones cannot. That solve's bound holds for the whole
ones too, and a step of 1 among millions seldom costs more than the gap.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.request import Solve
from pyomo_dc.problem import Bools, Floats
from pyomo_dc.programs.restriction import Restriction
from pyomo_dc.solving.stage import Stage
from pyomo_dc.subsolvers import MipControl

_LARGE = 1e5
_NEAR = 1e-4  # a local method is content with a rounding that loses this share of the objective
_TIME_SHARE = 0.9
_MOST_NODES = 500


class Start(NamedTuple):
    """A stage with the rounded point and the bound, and whether that answers the request."""

    stage: Stage
    is_enough: bool


def start(first: Stage, solve: Solve) -> Start | None:
    """None if no integer column is large."""
    task, source = first.task, first.source
    is_large = source.integer & (first.sizes > _LARGE)
    if not is_large.any():
        return None
    relaxed = replace(source, integer=source.integer & ~is_large)
    request = replace(task.request, rel_gap=task.request.rel_gap / 2)
    clock = task.clock.at_most(_TIME_SHARE * task.clock.remaining())
    found = solve(relaxed, request, clock, task.starts, rewrites=task.rewrites)
    task.clock.interrupted |= clock.interrupted
    if found.x is None or found.sizes is None:
        first.run.prove(found.bound / first.unit)
        return Start(first, first.run.is_closed)
    sizes = np.where(is_large, np.maximum(np.abs(found.x), 1.0), found.sizes)
    stage = Stage(replace(task, sizes=np.where(source.is_term, np.inf, sizes)))
    run = stage.run
    run.nodes = found.nodes
    _round(stage, stage.scaled(found.x), is_large)
    run.prove(found.bound / stage.unit)
    audit = stage.audit()
    if audit is None or audit.is_doubtful():
        return Start(stage, False)
    if request.is_global or stage.ready.is_convex:
        return Start(stage, run.is_closed and stage.is_sharp())
    return Start(stage, audit.value - found.value <= _NEAR * abs(found.value))


def _round(stage: Stage, x: Floats, is_large: Bools) -> None:
    """Offer the best whole point with the scenarios, tangents and small integers of ``x``."""
    run, problem = stage.run, stage.ready
    restriction = Restriction(problem, run.settings.subsolver, run.clock.with_grace(0.2), math.inf)
    restriction.give_up([limit.given_up(x) for limit in problem.chances])
    restriction.linearise(x)
    small = np.flatnonzero(stage.source.integer & ~is_large)
    restriction.program.set_column_bounds(small, np.round(x[small]), np.round(x[small]))
    step = restriction.solve(MipControl(run.settings.rel_gap / 4, node_limit=_MOST_NODES))
    if step.x is not None:
        run.offer(step.x[: problem.width])

"""One solve of a translated problem: a local method first, then a proof if one is asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyomo_dc.methods import choice, local
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Report, Unbounded
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.reformulations.lowering import WITH_CUTS, Rewrite
from pyomo_dc.solving import bounding
from pyomo_dc.solving.stage import Stage, Task
from pyomo_dc.subsolvers import Clock, Stopped

_TINY = 2e-3  # a share of a size


def solve(
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
    rewrites: Mapping[type, Rewrite] = WITH_CUTS,
) -> Answer:
    """Minimise a translated problem. ``starts`` need values only for the model's own columns."""
    stages: list[Stage] = []
    try:
        stages.append(Stage(Task(problem, request, clock, starts, report, rewrites)))
        _search(stages, request)
        if request.is_global:
            _prove_at_scale(stages, request)
    except Unbounded:
        return Answer(Ending.UNBOUNDED, value=-math.inf)
    except (Stopped, KeyboardInterrupt) as stop:
        clock.interrupted |= isinstance(stop, KeyboardInterrupt)
        if not stages:
            return Answer(Ending.INTERRUPT if clock.interrupted else Ending.TIME)
        with_point = [stage for stage in stages if stage.run.point is not None]
        return (with_point or stages)[-1].answer(was_stopped=True)
    is_late = clock.remaining() <= 0
    return stages[-1].answer(
        was_stopped=is_late and (request.is_global or stages[-1].run.point is None)
    )


def _search(stages: list[Stage], request: Request) -> None:
    """Run the local method on the last stage, and on finer ones while they are called for."""
    search = choice.start if request.is_global else local.solve
    search(stages[-1].run, request.method)
    while (finer := stages[-1].with_finer_scale()) is not None:
        stages.append(finer)
        search(finer.run, request.method)
        if finer.run.point is None:
            if not stages[-2].is_too_coarse():
                stages.pop()
            return


def _prove_at_scale(stages: list[Stage], request: Request) -> None:
    """Prove, and again on a finer stage if the proof's own point is tiny beside the sizes."""
    _prove(stages, request)
    while stages[-1].run.nodes and (finer := stages[-1].with_finer_scale(_TINY)) is not None:
        stages.append(finer)
        _search(stages, request)
        _prove(stages, request)


def _prove(stages: list[Stage], request: Request) -> None:
    run, method = stages[-1].run, request.method
    if run.is_closed:
        return
    has_bounds = not choice.wants_bounds(run.problem, method) or _bound(stages, method)
    if not stages[-1].run.is_closed:
        choice.prove(stages[-1].run, method, has_bounds)


def _bound(stages: list[Stage], method: str) -> bool:
    """Derive the bounds that the method wants. False if another must do without them."""
    if not stages[-1].bound_columns():
        stages.append(stages[-1].with_derived_bounds())
        choice.start(stages[-1].run, method)
        if not stages[-1].bound_columns() and not choice.requires_bounds(
            stages[-1].run.problem, method
        ):
            return False
    stage = stages[-1]
    if not stage.run.is_closed:
        problem = stage.run.problem
        bounding.require_bounds(stage.source, problem)
        if problem.hypographs:  # each box is a mixed-integer program for the subsolver
            near = bounding.without_far_bounds(replace(problem, hypographs=()))
            bounding.require_bounds(stage.source, near)
    return True

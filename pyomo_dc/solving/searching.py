"""One solve of a translated problem: a local method first, then a proof if one is asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyomo_dc.methods import choice
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Report, Unbounded
from pyomo_dc.problem import Floats, Problem
from pyomo_dc.reformulations.lowering import WITH_CUTS, Rewrite
from pyomo_dc.reformulations.whole_numbers import with_small_ms
from pyomo_dc.solving import bounding, large_integers, resizing
from pyomo_dc.solving.stage import Stage, Task
from pyomo_dc.subsolvers import Clock, Stopped

_TINY = 2e-3  # a share of a size
_NO_BOUND = 1e100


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
        task = Task(with_small_ms(problem), request, clock, starts, report, rewrites)
        _solve_within_bounds(stages, task)
    except Unbounded:
        return Answer(Ending.UNBOUNDED, value=-math.inf)
    except (Stopped, KeyboardInterrupt) as stop:
        clock.interrupted |= isinstance(stop, KeyboardInterrupt)
        if not stages:
            return Answer(Ending.INTERRUPT if clock.interrupted else Ending.TIME)
        return _best(stages).answer(was_stopped=True)
    stage, is_late = _best(stages), clock.remaining() <= 0
    return stage.answer(was_stopped=is_late and (request.is_global or stage.run.point is None))


def _solve_within_bounds(stages: list[Stage], task: Task) -> None:
    """A ray proves nothing while bounds are left out for being far away."""
    stages.append(Stage(task))
    try:
        _solve_at_scale(stages, task.request)
    except Unbounded:
        if not stages[-1].has_left_out_bounds():
            raise
        stages[:] = [Stage(replace(task, far=_NO_BOUND))]
        _solve_at_scale(stages, task.request)


def _solve_at_scale(stages: list[Stage], request: Request) -> None:
    """Search and prove, and again on other sizes while the result shows that they were wrong."""
    if rounded := large_integers.start(stages[-1], solve):
        stages.append(rounded.stage)
        if rounded.is_enough:
            return
    while True:
        _search(stages, request)
        if request.is_global:
            _prove(stages, request)
        stage = stages[-1]
        again = resizing.finer(stage, _TINY) if request.is_global else None
        if (again := again or resizing.wider(stage)) is None:
            return
        stages.append(again)


def _search(stages: list[Stage], request: Request) -> None:
    """Run the local method on the last stage, and on finer ones while they are called for."""
    search = choice.start if request.is_global else choice.solve_locally
    search(stages[-1].run, request.method)
    while (finer := resizing.finer(stages[-1])) is not None:
        stages.append(finer)
        search(finer.run, request.method)
        if finer.run.point is None:
            if _has_sound_point(stages[-2]):
                stages.pop()
                stages[-1].task = replace(stages[-1].task, rescalings=finer.task.rescalings)
            return


def _has_sound_point(stage: Stage) -> bool:
    audit = stage.audit()
    return audit is not None and not audit.is_doubtful()


def _best(stages: list[Stage]) -> Stage:
    """The last stage, unless it ended with less than an earlier one that is sound."""
    if stages[-1].run.is_closed:
        return stages[-1]
    sound = [stage for stage in reversed(stages) if _has_sound_point(stage)]
    proven = [stage for stage in sound if stage.run.is_closed and stage.is_sharp(is_lenient=True)]
    with_point = [stage for stage in reversed(stages) if stage.run.point is not None]
    return (proven or sound or with_point or stages[-1:])[0]


def _prove(stages: list[Stage], request: Request) -> None:
    run, method = stages[-1].run, request.method
    if run.is_closed or (run.problem.is_convex and not run.problem.integer.any()):
        return
    has_bounds = not choice.wants_bounds(run.problem, method) or _bound(stages, method)
    if not stages[-1].run.is_closed:
        choice.prove(stages[-1].run, method, has_bounds)


def _bound(stages: list[Stage], method: str) -> bool:
    """Derive the bounds that the method wants. False if another must do without them."""
    if not stages[-1].bound_columns():
        stages.append(stages[-1].with_derived_bounds())
        choice.search_first(stages[-1].run, method)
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

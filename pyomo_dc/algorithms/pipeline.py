"""One solve of a translated problem: lower, scale, run a method, polish, and map back."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dc.algorithms import bnb, bounding, dca
from pyomo_dc.algorithms.polish import polished
from pyomo_dc.algorithms.request import Answer, Ending, Request
from pyomo_dc.algorithms.run import Progress, Run, Settings, Unbounded
from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Epigraph, Floats, Problem
from pyomo_dc.problem.functions import SquareOverLinear
from pyomo_dc.reformulations.lowering import REWRITES, Rewrite, lowered
from pyomo_dc.reformulations.scaling import scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.subsolvers import Clock, Stopped, factory

Report = Callable[[Progress], None]

_GRACE = 0.4  # seconds for the polish after the time is up


def solve(
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
    rewrites: Mapping[type, Rewrite] = REWRITES,
) -> Answer:
    """Minimise a translated problem. ``starts`` need values only for the model's own columns."""
    stage = _Stage(problem, request, clock, starts, report, rewrites)
    try:
        if not request.is_global:
            dca.solve(stage.run, request.method)
        else:
            method = bnb.start(stage.run, request.method)
            if not stage.run.is_closed and not stage.bound_columns():
                stage = stage.with_derived_bounds()
                method = bnb.start(stage.run, request.method)
                stage.bound_columns()
            if not stage.run.is_closed:
                bounding.require_bounds(stage.source, stage.run.problem)
                bnb.prove(stage.run, method)
    except Unbounded:
        return Answer(Ending.UNBOUNDED, value=-math.inf)
    except KeyboardInterrupt:
        clock.interrupted = True
        return stage.answer(was_stopped=True)
    except Stopped:
        return stage.answer(was_stopped=True)
    return stage.answer(was_stopped=request.is_global and clock.remaining() <= 0)


class _Stage:
    """A problem made ready for the methods, with the way back."""

    def __init__(
        self,
        problem: Problem,
        request: Request,
        clock: Clock,
        starts: Sequence[Floats],
        report: Report,
        rewrites: Mapping[type, Rewrite],
    ) -> None:
        self._request, self._starts, self._report, self._rewrites = (
            request,
            starts,
            report,
            rewrites,
        )
        plain, self._sizes, self.source, sure = lowered(problem, rewrites)
        self._scaled = scaled(*with_tail_rows(plain, self._sizes))
        ready, factors, unit = self._scaled
        self._sure = tuple(limit.rescaled(factors) for limit in sure)

        def in_units(progress: Progress) -> None:
            report(progress._replace(bound=progress.bound * unit, value=progress.value * unit))

        self.run = Run(ready, _settings(request, ready, unit), clock, in_units)
        for start in starts:
            x = np.nan_to_num(self.source.completed(start), posinf=0.0, neginf=0.0)
            x = np.pad(x, (0, ready.width - len(x))) / factors
            self.run.starts.append(np.clip(x, ready.lower, ready.upper))

    def bound_columns(self) -> bool:
        """Narrow the run's bounds; whether all that a global method needs are finite now."""
        run = self.run
        run.problem = bounding.bounded(run.problem, run.settings.subsolver, run.clock)
        return not len(bounding.open_columns(run.problem))

    def with_derived_bounds(self) -> "_Stage":
        """A new stage whose auxiliary columns know what can be derived of the variables."""
        run, factors = self.run, self._scaled.sizes
        parts = self.source, run.problem, factors, run.settings.subsolver, run.clock
        starts = self._starts if run.point is None else [self._unscaled(run.point)]
        problem = bounding.with_derived_bounds(*parts)
        return _Stage(problem, self._request, run.clock, starts, self._report, self._rewrites)

    def answer(self, was_stopped: bool) -> Answer:
        run, (ready, _, unit) = self.run, self._scaled
        ending, x, value = self._ending(was_stopped), None, math.inf
        if run.point is not None:
            grace = Clock(_GRACE + (0.0 if was_stopped else run.clock.remaining()))
            with_sure = replace(ready, chances=ready.chances + self._sure)
            point = polished(with_sure, run.point, run.settings, grace)
            x, value = self._unscaled(point), ready.value(point) * unit
        nearest = self._unscaled(run.nearest) if x is None and run.nearest is not None else None
        bound, sizes = min(run.bound * unit, value), self._sizes[: self.source.width]
        return Answer(ending, x, value, bound, run.nodes, nearest, sizes, unit)

    def _ending(self, was_stopped: bool) -> Ending:
        run = self.run
        if run.is_closed:
            return Ending.INFEASIBLE if run.point is None else Ending.OPTIMAL
        if was_stopped:
            return Ending.INTERRUPT if run.clock.interrupted else Ending.TIME
        if run.point is None:
            return Ending.NO_SOLUTION
        return Ending.ITERATIONS if self._request.is_global or run.exhausted else Ending.LOCAL

    def _unscaled(self, x: Floats) -> Floats:
        return (x * self._scaled.sizes)[: self.source.width]


def _settings(request: Request, problem: Problem, unit: float) -> Settings:
    choice, local, nonlinear = request.subsolver, None, None
    graphs = problem.epigraphs + problem.hypographs
    if choice == "ipopt":
        local = nonlinear = factory("ipopt")
    elif choice == "auto" and any(not graph.function.is_conic for graph in graphs):
        nonlinear = factory("ipopt")
    elif choice == "auto" and graphs:  # quadratics and cones: cuts will do, but Ipopt is more exact
        has_cone = any(isinstance(graph.function, SquareOverLinear) for graph in graphs)
        with suppress(SubsolverError):
            nonlinear = None if has_cone else factory("ipopt")
    # Ipopt starts each solve afresh, which does not suit a search over scenarios or a run of cuts.
    if not problem.chances and all(isinstance(limit, Epigraph) for limit in problem.convex):
        local = nonlinear
    # The default absolute gap must not swallow an objective that is itself tiny.
    is_default_gap = request.abs_gap <= Request.abs_gap
    return Settings(
        subsolver=factory("highs" if choice in ("auto", "ipopt") else choice),
        local=local,
        nonlinear=nonlinear,
        rel_gap=request.rel_gap,
        abs_gap=request.abs_gap / (max(unit, 1.0) if is_default_gap else unit),
        seed=request.seed,
        threads=request.threads,
        executor=request.executor,
        tuning=request.tuning,
    )

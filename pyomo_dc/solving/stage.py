"""A translated problem made ready for the methods, and the way back to its own units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dc.errors import SubsolverError
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Progress, Report, Run, Settings
from pyomo_dc.problem import Bools, Epigraph, Floats, Problem
from pyomo_dc.problem.functions import SquareOverLinear
from pyomo_dc.reformulations.locks import LOOSE
from pyomo_dc.reformulations.lowering import Rewrite, lowered
from pyomo_dc.reformulations.scaling import scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.solving import bounding
from pyomo_dc.solving.polish import polished
from pyomo_dc.subsolvers import Clock, Factory, factory, in_background

_FEW_CURVES = 40
_GRACE = 0.4  # seconds for the polish after the time is up
_PATIENCE = 0.2  # and for the lowering, after which a start may still count
_FARTHEST = 1e12  # a proof needs derived bounds, even so many sizes away
_MOST_RESCALINGS = 3
_FINEST = 1e-3  # one rescaling shrinks a size by no more than this
_NOISE, _PLAIN_BREACH = 1e-10, 1e-5
_FAINT = 1e-2  # an objective whose terms sum to less than this was scaled too coarsely


@dataclass(frozen=True)
class Task:
    """What a stage is made from. ``caps`` limit the sizes assumed of the columns."""

    problem: Problem
    request: Request
    clock: Clock
    starts: Sequence[Floats]
    report: Report
    rewrites: Mapping[type, Rewrite]
    caps: Floats | None = None
    loose: float = LOOSE
    rescalings: int = 0


class Stage:
    """Lowers and scales a task's problem, and holds the `Run` on the result."""

    def __init__(self, task: Task) -> None:
        self._task = task
        patience = task.clock.with_grace(_PATIENCE)
        if _is_small(task.problem):
            self._prepare(patience)
        else:  # an eigenvalue split cannot look at the clock, so it is left behind at the limit
            patience.wait_for(in_background(lambda: self._prepare(patience)))
        settings = _settings(task.request, self._ready, self.unit)
        self.run = Run(self._ready, settings, task.clock, self._report)
        self.run.starts = [self._scaled(start) for start in task.starts]

    def _prepare(self, clock: Clock) -> None:
        task = self._task
        self._lowered = lowered(
            task.problem, task.rewrites, caps=task.caps, check=clock.check, loose=task.loose
        )
        plain, sizes, self.source, sure, _ = self._lowered
        clock.check()
        self._sizes = sizes[: self.source.width]
        self._ready, self._factors, self.unit = scaled(*with_tail_rows(plain, sizes))
        self._sure = tuple(limit.rescaled(self._factors) for limit in sure)

    def bound_columns(self) -> bool:
        """Narrow the run's bounds; whether all that a global method needs are finite now."""
        run = self.run
        run.problem = bounding.bounded(run.problem, run.settings.subsolver, run.clock)
        return not len(bounding.open_columns(run.problem))

    def with_derived_bounds(self) -> Stage:
        """A new stage whose auxiliary columns know what can be derived of the variables."""
        run = self.run
        parts = self.source, run.problem, self._factors, run.settings.subsolver, run.clock
        problem = bounding.with_derived_bounds(*parts)
        return Stage(replace(self._continued(), problem=problem, loose=_FARTHEST))

    def with_finer_scale(self, most: float = 1 / 8) -> Stage | None:
        """A new stage sized by the point found, if that lies far inside what the bounds suggested.

        With ``x**4`` on [-1000, 1000], all that happens near 1 is below the first tolerance.
        Far inside means that some variable, counted twice, is at ``most`` that share of its size.
        """
        run, is_own = self.run, self._is_own()
        if run.point is None or self._task.rescalings == _MOST_RESCALINGS:
            return None
        shares = np.abs(self._unscaled(run.point)) / self._sizes
        shares[shares <= 1e-9] = 0.0
        common = shares[is_own].max(initial=0.0)
        shares = np.clip(2 * np.where(shares > 0, shares, common), _FINEST, 1.0)
        if shares[is_own].min(initial=1.0) > most:
            return None
        is_faint = self._ready.cost.any() and np.abs(self._ready.cost) @ np.abs(run.point) <= _FAINT
        # Without curvature, other than a cone's, a point at 0 is exact at any scale.
        is_exact = not common and all(term.is_homogeneous for _, term in self.source.terms)
        if not (is_faint and not is_exact or self.is_too_coarse()):
            return None
        caps = np.where(is_own, shares * self._sizes, np.inf)
        return Stage(replace(self._continued(), caps=caps, rescalings=self._task.rescalings + 1))

    def is_too_coarse(self) -> bool:
        """Whether the point breaks a row by an amount that counts beside the point's own size."""
        source, point = self.source, self.run.point
        if point is None:
            return False
        x = source.completed(self._unscaled(point))
        common = (np.abs(x) / self._sizes)[self._is_own()].max(initial=_NOISE)
        sizes = np.maximum(np.abs(x), min(common, 1.0) * self._sizes)
        for columns, term in source.terms:
            sizes[columns] = np.maximum(term.size(sizes), sizes[columns])
        return bool((source.row_excess(x) > _PLAIN_BREACH * (abs(source.matrix) @ sizes)).any())

    def _is_own(self) -> Bools:
        """Which columns are continuous variables of the model."""
        return ~(self.source.integer | self.source.is_term)

    def _continued(self) -> Task:
        point = self.run.point
        return self._task if point is None else replace(self._task, starts=[self._unscaled(point)])

    def answer(self, was_stopped: bool) -> Answer:
        """The run's result, polished."""
        run, x, value = self.run, None, math.inf
        if run.point is not None:
            grace = run.clock.with_grace(_GRACE)
            with_sure = replace(self._ready, chances=self._ready.chances + self._sure)
            point = polished(with_sure, run.point, run.settings, grace)
            x, value = self._unscaled(point), self._ready.value(point) * self.unit
        nearest = self._unscaled(run.nearest) if x is None and run.nearest is not None else None
        ending, bound = self._ending(was_stopped), min(run.bound * self.unit, value)
        return Answer(ending, x, value, bound, run.nodes, nearest, self._sizes, self.unit)

    def _ending(self, was_stopped: bool) -> Ending:
        run = self.run
        if run.is_closed:
            return Ending.INFEASIBLE if run.point is None else Ending.OPTIMAL
        if was_stopped:
            return Ending.INTERRUPT if run.clock.interrupted else Ending.TIME
        if run.point is None:
            return Ending.NO_SOLUTION
        return Ending.ITERATIONS if self._task.request.is_global or run.exhausted else Ending.LOCAL

    def _report(self, progress: Progress) -> None:
        bound, value = progress.bound * self.unit, progress.value * self.unit
        self._task.report(progress._replace(bound=bound, value=value))

    def _scaled(self, start: Floats) -> Floats:
        x = self._lowered.extended(start)
        x = np.pad(x, (0, self._ready.width - len(x))) / self._factors
        return np.clip(x, self._ready.lower, self._ready.upper)

    def _unscaled(self, x: Floats) -> Floats:
        return (x * self._factors)[: self.source.width]


def _is_small(problem: Problem) -> bool:
    """Whether it is lowered in a moment."""
    entries = problem.matrix.nnz + sum(term.arguments.matrix.size for _, term in problem.terms)
    return problem.width <= 300 and entries <= 100_000


def _settings(request: Request, problem: Problem, unit: float) -> Settings:
    choice = request.subsolver
    nonlinear = _nonlinear_subsolver(choice, problem)
    # The default absolute gap must not swallow an objective that is itself tiny.
    is_default_gap = request.abs_gap <= Request.abs_gap
    return Settings(
        subsolver=factory("highs" if choice in ("auto", "ipopt") else choice),
        local=nonlinear if choice == "ipopt" or not _suits_cuts(problem) else None,
        nonlinear=nonlinear,
        rel_gap=request.rel_gap,
        abs_gap=request.abs_gap / (max(unit, 1.0) if is_default_gap else unit),
        seed=request.seed,
        threads=request.threads,
        executor=request.executor,
        tuning=request.tuning,
    )


def _nonlinear_subsolver(choice: object, problem: Problem) -> Factory | None:
    functions = [graph.function for graph in problem.epigraphs + problem.hypographs]
    if choice == "ipopt" or (choice == "auto" and not all(f.is_conic for f in functions)):
        return factory("ipopt")
    has_cone = any(isinstance(function, SquareOverLinear) for function in functions)
    if choice == "auto" and functions and not has_cone:
        with suppress(SubsolverError):  # for quadratics cuts will do, but Ipopt is more exact
            return factory("ipopt")
    return None


def _suits_cuts(problem: Problem) -> bool:
    """Ipopt starts each solve afresh, which is slow for many small steps or a run of cuts."""
    if problem.chances or any(not isinstance(limit, Epigraph) for limit in problem.convex):
        return True
    is_few = sum(len(graph.outputs) for graph in problem.epigraphs) <= _FEW_CURVES
    is_univariate = all(graph.inputs.shape[1] == 1 for graph in problem.epigraphs)
    return bool(problem.hypographs) and is_few and is_univariate

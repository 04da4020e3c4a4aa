"""A translated problem made ready for the methods, and the way back to its own units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import SubsolverError
from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Progress, Report, Run, Settings
from pyomo_dc.problem import Epigraph, Floats, Problem, TailLimit
from pyomo_dc.problem.functions import SquareOverLinear
from pyomo_dc.reformulations.locks import LOOSE
from pyomo_dc.reformulations.lowering import WITH_CUTS, Rewrite, lowered
from pyomo_dc.reformulations.scaling import FAR, scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.solving import bounding
from pyomo_dc.solving.audit import Audit, advice
from pyomo_dc.solving.polish import polished
from pyomo_dc.subsolvers import Clock, Factory, factory, in_background

_SINGLE_ROW_METHODS = ("spatial", "truncation", "hybrid", "simplified")
_FEW_CURVES = _FEW_SCENARIOS = 40
_GRACE = 0.4  # seconds for the polish after the time is up
_PATIENCE = 0.2  # and for the lowering, after which a start may still count
_FARTHEST = 1e12  # a proof needs derived bounds, even so many sizes away


@dataclass(frozen=True)
class Task:
    """What a stage is made from.

    Attributes
    ----------
    sizes, curve_sizes
        What earlier stages have shown of the model's own columns, and of the lowered problem's
        curved ones. Infinite where they have shown nothing.
    most_unit
        The largest unit that the objective may have.
    abs_gap
        The absolute gap that counts in the end, once the first stage has set it.
    loose, far
        From how many sizes on derived bounds, and the user's own, are left out.
    """

    problem: Problem
    request: Request
    clock: Clock
    starts: Sequence[Floats]
    report: Report
    rewrites: Mapping[type, Rewrite]
    sizes: Floats | None = None
    curve_sizes: Floats | None = None
    most_unit: float = math.inf
    abs_gap: float | None = None
    loose: float = LOOSE
    far: float = FAR
    rescalings: int = 0


class Stage:
    """Lowers and scales a task's problem, and holds the `Run` on the result.

    Attributes
    ----------
    source, sizes
        The translated problem, and the sizes assumed of its columns.
    ready, factors, unit
        The lowered problem in ``x / factors``, whose objective is in multiples of ``unit``.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        patience = task.clock.with_grace(_PATIENCE)
        if _is_small(task.problem):
            self._prepare(patience)
        else:  # an eigenvalue split cannot look at the clock, so it is left behind at the limit
            patience.wait_for(in_background(lambda: self._prepare(patience)))
        settings = _settings(task.request, self.ready, self.unit)
        if task.abs_gap is None:
            self.task = replace(task, abs_gap=settings.abs_gap * self.unit)
        self.run = Run(self.ready, settings, task.clock, self._report)
        self.run.starts = [self.scaled(start) for start in task.starts]
        self._audit: tuple[Floats, Audit] | None = None

    def _prepare(self, clock: Clock) -> None:
        task = self.task
        unfolds = task.request.method not in _SINGLE_ROW_METHODS
        self._lowered = lowered(
            task.problem,
            task.rewrites,
            caps=task.sizes,
            check=clock.check,
            loose=task.loose,
            unfolds=unfolds,
        )
        plain, sizes, self.source = self._lowered[:3]
        clock.check()
        self.sizes = sizes[: self.source.width]
        self._plain, sizes = _with_suitable_tails(plain, sizes, task.request.subsolver == "auto")
        if task.curve_sizes is not None and len(task.curve_sizes) == len(sizes):
            sizes = np.where(np.isfinite(task.curve_sizes), task.curve_sizes, sizes)
        self.ready, self.factors, self.unit = scaled(self._plain, sizes, task.most_unit, task.far)
        self._sure = tuple(limit.rescaled(self.factors) for limit in self._lowered.sure)

    def has_left_out_bounds(self) -> bool:
        """Whether some bound or side was too far away to be kept."""
        names = "lower", "upper", "row_lower", "row_upper"
        ends = ((getattr(self._plain, name), getattr(self.ready, name)) for name in names)
        return any((np.isinf(own) != np.isinf(kept)).any() for own, kept in ends)

    def bound_columns(self) -> bool:
        """Narrow the run's bounds; whether all that a global method needs are finite now."""
        run = self.run
        tools = run.settings.subsolver, run.clock
        run.problem = bounding.bounded_below(run.problem, run.value, *tools)
        return not len(bounding.open_columns(run.problem))

    def with_derived_bounds(self) -> Stage:
        """A new stage whose auxiliary columns know what can be derived of the variables."""
        run = self.run
        parts = self.source, run.problem, self.factors, run.settings.subsolver, run.clock
        problem = bounding.with_derived_bounds(*parts)
        return Stage(replace(self.continued(), problem=problem, loose=_FARTHEST))

    def continued(self) -> Task:
        """The task, starting from the point that was found."""
        point = self.run.point
        return self.task if point is None else replace(self.task, starts=[self.unscaled(point)])

    def audit(self) -> Audit | None:
        """The incumbent in the user's units."""
        point = self.run.point
        if point is None:
            return None
        if self._audit is None or self._audit[0] is not point:
            self._audit = point, self._audited(point)
        return self._audit[1]

    def _audited(self, point: Floats) -> Audit:
        is_relaxed = self.task.rewrites is not WITH_CUTS
        return Audit(self.source, self.unscaled(point), self.sizes, is_relaxed)

    def is_sharp(self, is_lenient: bool = False) -> bool:
        """Whether the bound meets the incumbent within the gap that was asked, in its units."""
        audit, task = self.audit(), self.task
        assert audit is not None and task.abs_gap is not None
        gap = max(task.request.rel_gap * abs(audit.value), task.abs_gap)
        missing = audit.value - min(self.run.bound, self.run.value) * self.unit
        return missing <= 1.02 * gap or missing <= audit.resolution(is_lenient)

    def answer(self, was_stopped: bool) -> Answer:
        """The run's result, polished."""
        run, x, value = self.run, None, math.inf
        ending, note = self._ending(was_stopped)
        if run.point is not None and ending is not Ending.NO_SOLUTION:
            point = self._polished(run.point)
            x, value = self.unscaled(point), self.ready.value(point) * self.unit
        nearest = self.unscaled(run.nearest) if x is None and run.nearest is not None else None
        bound = min(run.bound * self.unit, value)
        sizes = self.sizes if (audit := self.audit()) is None else audit.sizes_for_check()
        return Answer(ending, x, value, bound, run.nodes, nearest, sizes, self.unit, note)

    def _polished(self, point: Floats) -> Floats:
        """The polish sees rows and curves only to its tolerance, so the user's own units decide."""
        run, audit = self.run, self.audit()
        problem = replace(self.ready, chances=self.ready.chances + self._sure)
        rest = run.clock.with_grace(_GRACE), run.bound + run.gap if run.is_closed else math.inf
        assert audit is not None
        if not (problem.epigraphs or problem.hypographs):
            found = polished(problem, point, run.settings, *rest)
            is_moved = not np.array_equal(found, point)
            is_spoilt = is_moved and self._audited(found).is_doubtful() and not audit.is_doubtful()
            return np.clip(point, problem.lower, problem.upper) if is_spoilt else found
        assert self.task.abs_gap is not None
        room = max(self.task.request.rel_gap * abs(audit.value) / 10, self.task.abs_gap)
        worst = audit.value + max(room, audit.resolution(is_lenient=False))
        for settings in (run.settings, replace(run.settings, nonlinear=None)):
            found = polished(problem, point, settings, *rest)
            if not self._audited(found).value > worst:
                return found
        return np.clip(point, problem.lower, problem.upper)

    def _ending(self, was_stopped: bool) -> tuple[Ending, str]:
        run, audit = self.run, self.audit()
        if audit is None and run.is_closed:
            return Ending.INFEASIBLE, ""
        if audit is not None and audit.is_broken() and not was_stopped:
            return Ending.NO_SOLUTION, advice(self.source)
        if run.is_closed and self.is_sharp(is_lenient=True):
            return Ending.OPTIMAL, ""
        if was_stopped:
            return Ending.INTERRUPT if run.clock.interrupted else Ending.TIME, ""
        missing = math.inf if audit is None else audit.value - run.bound * self.unit
        if self.ready.is_convex and missing <= self.task.request.abs_gap:
            return Ending.OPTIMAL, ""  # the finer gap for tiny objectives was a courtesy
        is_proof = self.task.request.is_global or self.ready.is_convex
        note = advice(self.source) if is_proof else ""
        if audit is None:
            return Ending.NO_SOLUTION, note
        return Ending.ITERATIONS if is_proof or run.exhausted else Ending.LOCAL, note

    def _report(self, progress: Progress) -> None:
        bound, value = progress.bound * self.unit, progress.value * self.unit
        self.task.report(progress._replace(bound=bound, value=value))

    def scaled(self, start: Floats) -> Floats:
        """The run's point for values of the model's own columns."""
        x = self._lowered.extended(start)
        x = np.pad(x, (0, self.ready.width - len(x))) / self.factors
        return np.clip(x, self.ready.lower, self.ready.upper)

    def unscaled(self, x: Floats) -> Floats:
        """The translated problem's columns at a point of the run."""
        return (x * self.factors)[: self.source.width]


def _is_small(problem: Problem) -> bool:
    """Whether it is lowered in a moment."""
    entries = problem.matrix.nnz + sum(term.arguments.matrix.size for _, term in problem.terms)
    return problem.width <= 300 and entries <= 100_000


def _with_suitable_tails(problem: Problem, sizes: Floats, kernels: bool) -> tuple[Problem, Floats]:
    """Tail limits as rows where that is faster. A kernel prefers cuts to a column a scenario."""
    tails = [limit for limit in problem.convex if type(limit) is TailLimit]
    if kernels and (problem.chances or problem.epigraphs):
        tails = [
            t
            for t in tails
            if len(t.outcome) <= _FEW_SCENARIOS or sparse.issparse(t.outcome.matrix)
        ]
    if not tails:
        return problem, sizes
    rest = tuple(limit for limit in problem.convex if limit not in tails)
    problem, sizes = with_tail_rows(replace(problem, convex=tuple(tails)), sizes)
    return replace(problem, convex=rest + problem.convex), sizes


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
        kernels=choice == "auto",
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

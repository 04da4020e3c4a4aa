"""Driving the search: its points go to the run, and what the kernel doubts to the subsolver."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyomo_dc import kernels
from pyomo_dc.kernels.search import Engine, Search, Verdict
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.tree.judge import Judge
from pyomo_dc.problem import Floats
from pyomo_dc.programs.dense import DenseProgram, scenarios
from pyomo_dc.programs.dense_form import dense_form

ROOT = np.zeros((0, 2))
_SLICE = 2e7  # work between two looks at the clock
_PAUSE = 6e4  # the work of a return to Python
_ALLOWANCE = 0.03  # of the gap: by so much a proven bound may miss the cutoff that it closes


class Explorer:
    """Searches nodes for points below a ceiling and below the run's cutoff.

    Attributes
    ----------
    program
        The problem on the dense kernel; None if every node goes to the subsolver.
    floor
        No point is below it in the nodes that were closed since `begin`.
    """

    def __init__(self, run: Run) -> None:
        self.run, problem = run, run.problem
        self.form = dense_form(problem)
        self.program = None
        if self.form is not None and run.settings.kernels and kernels.is_compiled():
            self.program = DenseProgram(self.form)
            self.engine, self._constant = self.program.engine, self.form.constant
        else:
            box = problem.lower, problem.upper
            bounds = np.concatenate(box) if self.form is None else self.form.bounds.ravel()
            self.engine, self._constant = Engine(*scenarios(problem), bounds), 0.0
        self._search, self._waiting = Search(self.engine), list[Floats]()
        self.floor = self._ceiling = math.inf
        self._last = ROOT

    @property
    def work(self) -> float:
        """The effort so far, in about nanoseconds."""
        return float(self.engine.work)

    @property
    def is_thread_safe(self) -> bool:
        """Whether several explorers can share a process, which Pyomo's own solvers cannot."""
        return self.program is not None or self._judge.is_warm

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.run, self.engine, self.form)

    def relaxed(self) -> Floats | None:
        """Solve the root, report its bound, and return its point if it has one."""
        self.drop()
        run, program = self.run, self.program
        while program is not None:
            run.clock.check()
            if (bound := self.engine.optimise()) is None:
                break
            run.prove(bound + self._constant)
            if bound == math.inf:
                return None
            if not self._has_cut(program, x := program.point()):
                run.offer(x)
                return x
        return self._judge.relaxed()

    def begin(self, nodes: Sequence[Floats], ceiling: float = math.inf) -> None:
        """Drop what is left, and take up ``nodes``, the first one first."""
        self.drop()
        self._waiting = list(nodes)[::-1]
        self.floor = self._ceiling = ceiling

    def drop(self) -> list[Floats]:
        """Hand over the nodes that are left."""
        left = self._search.open_nodes() + self._waiting[::-1]
        self._search.drop()
        self._waiting = []
        return left

    def explore(self, work: float = math.inf) -> bool:
        """Search on for at most about ``work``; True if no node is left."""
        run, search, end = self.run, self._search, self.work + work
        while self._waiting or not search.is_done:
            if self.work >= end:
                return False
            if search.is_done:
                search.begin(self._waiting.pop())
                continue
            run.clock.check()
            cutoff, nodes = self._set_cutoff(), search.nodes
            verdict = self.engine.drive(search, min(_SLICE, end - self.work))
            run.nodes += search.nodes - nodes
            if verdict == Verdict.POINT:
                verdict = self._take_point()
            elif verdict == Verdict.DOUBT:
                verdict = self._ask_judge(cutoff)
            if verdict == Verdict.FULL:
                self._waiting = self.drop()[::-1]
            run.prove(-math.inf)  # a line of the log now and then
        return True

    def _set_cutoff(self) -> float:
        allowance = _ALLOWANCE * self.run.gap
        target = min(self._ceiling, self.run.cutoff)
        self.floor = min(self.floor, target)
        self._search.cutoff = target + allowance - self._constant
        if self.program is not None:
            self.engine.allowance = allowance
        return target

    def _has_cut(self, program: DenseProgram, x: Floats) -> bool:
        """Whether cuts were added for a point other than the last one."""
        is_stuck, self._last = np.array_equal(x, self._last), x
        return not is_stuck and program.separate(x)

    def _take_point(self) -> int:
        """Cut the kernel's point off, or offer it, which should close its node."""
        assert self.program is not None
        self.engine.work += _PAUSE
        x, bound = self.program.point(), self.engine.proven + self._constant
        if self.program.limits and self._has_cut(self.program, x):
            return Verdict.SPLIT
        self.run.offer(x)
        if bound < (cutoff := self._set_cutoff()):
            return self._ask_judge(cutoff)
        return self._settled(Verdict.CLOSED)

    def _ask_judge(self, cutoff: float) -> int:
        verdict, bound = self._judge.examine(cutoff)
        self.floor = min(self.floor, self.run.cutoff, bound)
        return self._settled(verdict)

    def _settled(self, verdict: Verdict) -> int:
        return verdict if self._search.settle(verdict) else Verdict.FULL

"""The convex part of a small problem, kept warm on the dense kernel and refined by cuts."""

import numpy as np

from pyomo_dc import kernels
from pyomo_dc.problem import Floats, Ints, Problem, TailLimit
from pyomo_dc.problem.tolerances import ROOM, SUBSOLVER
from pyomo_dc.programs.dense_form import DenseForm

_SEPARATION = 2 * SUBSOLVER  # a cut violated by less might not move the kernel
_MOST_CUT_ENTRIES = 4_000_000
_INWARD = 0.7  # how far towards the recent points' average a first cut is taken


def scenarios(problem: Problem) -> tuple[Floats, Ints, Floats]:
    """The weights of all limits' scenarios in a row, the limit of each, and the budgets."""
    weights = [limit.weights for limit in problem.chances]
    limits = np.repeat(np.arange(len(weights)), [len(some) for some in weights])
    budgets = np.array([limit.budget for limit in problem.chances], dtype=float)
    return np.concatenate([np.zeros(0), *weights]), limits, budgets


class DenseProgram:
    """A dense form in the kernel. ``engine`` has the form's objective without its constant."""

    def __init__(self, form: DenseForm) -> None:
        self.form, problem = form, form.squares.rest
        self.limits = problem.convex
        self.engine = kernels.load("dense").Dense(
            form.cost,
            form.hessian,
            form.bounds.ravel(),
            *scenarios(problem),
            np.flatnonzero(problem.integer[form.columns]),
        )
        self.engine.add_rows(form.rows, form.offsets, form.owners, form.is_equation)
        self._room, self._centre = _MOST_CUT_ENTRIES, np.zeros(0)

    def point(self) -> Floats:
        """The problem's point for the last solution, a little inside the scenarios that bind."""
        return self.form.expanded(self.engine.point(ROOM))

    def separate(self, x: Floats) -> bool:
        """Add the cuts that ``x`` violates; False if there is none, or no room."""
        has_cut = False
        centre = _INWARD * self._centre + (1 - _INWARD) * x if len(self._centre) else x
        for limit in self.limits if self._room > 0 else ():
            is_tail = isinstance(limit, TailLimit)
            self.engine.work += 6e4 + (limit.outcome.matrix.size / 2 if is_tail else 0)  # type: ignore[union-attr]
            # A cut nearer the recent points' average damps the iterates' zigzag.
            for place, tolerance in [(centre, -np.inf)] * is_tail + [(x, _SEPARATION)]:
                if (cuts := limit.cuts(place, tolerance)) is None:
                    continue
                counts, (_, columns, entries) = np.diff(cuts.rows.indptr), cuts.rows
                block = np.zeros((len(counts), len(x)))
                block[np.repeat(np.arange(len(counts)), counts), columns] = entries
                if (cuts.lower - block @ x).max() > _SEPARATION:
                    rows = block @ self.form.basis
                    self.engine.add_rows(rows, block @ self.form.origin - cuts.lower)
                    self._room, has_cut = self._room - rows.size - 200 * len(rows), True
                    break
        self._centre = centre
        return has_cut

"""From terms to limits: the rewrite that every translated problem goes through."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dc.problem import Affine, ChanceLimit, Floats, Ints, Problem, outcome_terms, terms
from pyomo_dc.reformulations import (
    curves,
    drawdowns,
    joint_worst_case,
    maximum,
    norms,
    probability,
    quadratic,
    quantile,
    tail_mean,
    worst_case,
)
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.locks import LOOSE, LockingBuilder
from pyomo_dc.reformulations.quotients import multiplied_out
from pyomo_dc.reformulations.sizes import column_sizes
from pyomo_dc.reformulations.tail_difference import with_quantiles

Comparison = Callable[[LockingBuilder, Any, Affine], None]


class Rewrite(NamedTuple):
    """How to require that a term is at least a level, and at most a level."""

    at_least: Comparison
    at_most: Comparison


REWRITES: dict[type, Rewrite] = {
    kind: Rewrite(module.at_least, module.at_most)
    for kind, module in {
        terms.Quantile: quantile,
        terms.TailMean: tail_mean,
        terms.WorstCase: worst_case,
        terms.Maximum: maximum,
        terms.Products: quadratic,
        terms.Norm: norms,
        terms.Curve: curves,
        terms.Declared: curves,
        outcome_terms.Probability: probability,
        outcome_terms.Drawdowns: drawdowns,
        outcome_terms.JointWorstCase: joint_worst_case,
    }.items()
}
#: For our own solvers, which take cuts.
WITH_CUTS = {**REWRITES, terms.WorstCase: Rewrite(worst_case.at_least_by_cuts, worst_case.at_most)}
#: In order of preference.
_INLINED = (outcome_terms.Probability, terms.Quantile, terms.WorstCase, terms.TailMean)


class Lowered(NamedTuple):
    """A problem without terms, its columns' sizes, and the translated problem that it extends.

    The translated columns and rows keep their places. ``sure`` are the chance limits that leave no
    choice, and stand in the problem as plain rows.
    """

    problem: Problem
    sizes: Floats
    source: Problem
    sure: tuple[ChanceLimit, ...]
    copies: tuple[tuple[Ints, Affine], ...]

    def extended(self, start: Floats) -> Floats:
        """A point of the model's own columns, with the terms and their copies at their values."""
        x = np.nan_to_num(self.source.completed(start), posinf=0.0, neginf=0.0)
        x = np.pad(x, (0, self.problem.width - len(x)))
        for columns, rows in self.copies:
            x[columns] = rows(x)
        return x


def lowered(
    problem: Problem,
    rewrites: Mapping[type, Rewrite] = REWRITES,
    pinned: Ints | None = None,
    caps: Floats | None = None,
    check: Callable[[], None] = lambda: None,
    loose: float = LOOSE,
    unfolds: bool = True,
) -> Lowered:
    """Replace each term by limits, in the directions in which it is pushed.

    The ``pinned`` columns are used outside the problem, so they count as pushed both ways. ``caps``
    limit the sizes assumed of the columns. ``check`` is called between terms, and may raise.
    Derived bounds beyond ``loose`` sizes are dropped. Without ``unfolds``, a quantile keeps one row
    a scenario, as some methods need.
    """
    pinned = np.zeros(0, dtype=np.intp) if pinned is None else pinned
    problem = multiplied_out(problem)
    problem = problem if len(pinned) else with_quantiles(problem)
    lower, upper = implied_bounds(problem)
    if (lower > upper).any():  # infeasible; a subsolver will prove it
        lower, upper = problem.lower.copy(), problem.upper.copy()
    builder = LockingBuilder(problem, column_sizes(problem, lower, upper, caps), loose, unfolds)
    builder.pushed_up[pinned] = builder.pushed_down[pinned] = True
    inlined = _inlined_rows(problem, pinned)

    # The rewrites see all that is known of the columns. The result keeps the user's own bounds.
    is_term = problem.is_term
    builder.lower[~is_term], builder.upper[~is_term] = lower[~is_term], upper[~is_term]
    for columns, term in problem.terms:
        if columns[0] not in inlined:
            bounds = builder.useful(
                term.range(builder.lower, builder.upper), builder.sizes[columns]
            )
            builder.lower[columns], builder.upper[columns] = bounds

    for columns, term in reversed(problem.terms):
        check()
        if columns[0] in inlined:
            _lower_row(builder, rewrites[type(term)], term, columns[0], inlined[columns[0]])
        else:
            _lower_columns(builder, rewrites[type(term)], term, columns)

    own, rows = np.flatnonzero(~is_term), list(inlined.values())
    builder.lower[own], builder.upper[own] = problem.lower[own], problem.upper[own]
    result = builder.build(terms=())
    result.row_lower[rows], result.row_upper[rows] = -np.inf, np.inf
    return Lowered(
        result, builder.sizes[: builder.width], problem, tuple(builder.sure), tuple(builder.copies)
    )


def _inlined_rows(problem: Problem, pinned: Ints) -> dict[int, int]:
    """For risk measures that stand in one row and nowhere else, that row. One measure a row."""
    uses = np.bincount(problem.matrix.indices, minlength=problem.width) + 2 * (problem.cost != 0)
    for elsewhere in (pinned, *(term.arguments.columns for _, term in problem.terms)):
        uses[elsewhere] += 2
    row_of = np.zeros(problem.width, dtype=int)
    row_of[problem.matrix.indices] = np.repeat(
        np.arange(len(problem.row_lower)), np.diff(problem.matrix.indptr)
    )
    by_row: dict[int, int] = {}
    for kind in _INLINED:
        for columns, term in problem.terms:
            if isinstance(term, kind) and uses[columns[0]] == 1:
                by_row.setdefault(int(row_of[columns[0]]), int(columns[0]))
    return {column: row for row, column in by_row.items()}


def _lower_row(
    builder: LockingBuilder, rewrite: Rewrite, term: terms.Term, column: int, row: int
) -> None:
    """Compare the term with the rest of its row directly, and leave its column unused."""
    problem = builder.problem
    span = slice(*problem.matrix.indptr[row : row + 2])
    columns, entries = problem.matrix.indices[span], problem.matrix.data[span]
    factor, others = float(entries[columns == column][0]), (columns != column) & (entries != 0)
    ends = (problem.row_lower[row], problem.row_upper[row])[:: 1 if factor > 0 else -1]
    for compare, end in zip(rewrite, ends, strict=True):
        if np.isfinite(end):
            level = Affine.on(columns[others], -entries[None, others] / factor, end / factor)
            compare(builder, term, level)
    builder.lower[column] = builder.upper[column] = 0.0


def _lower_columns(
    builder: LockingBuilder, rewrite: Rewrite, term: terms.Term, columns: Ints
) -> None:
    pushes = builder.pushed_up[columns], builder.pushed_down[columns]
    for compare, is_pushed in zip(rewrite, pushes, strict=True):
        which = np.flatnonzero(is_pushed)
        if len(which):
            compare(builder, term.take(which), Affine.select(columns[which]))
    unused = columns[~(pushes[0] | pushes[1])]
    builder.lower[unused] = builder.upper[unused] = 0.0


def with_bounds(problem: Problem, columns: Ints, lower: Floats, upper: Floats) -> Problem:
    """The problem with other bounds on some columns."""
    new_lower, new_upper = problem.lower.copy(), problem.upper.copy()
    new_lower[columns], new_upper[columns] = lower, upper
    return replace(problem, lower=new_lower, upper=new_upper)

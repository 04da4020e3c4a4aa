"""Shrinking a translated problem by steps that each undo themselves.

An extensive form gives every scenario its own copy of the first stage, tied by equations, and
with it its own copy of the first stage's rows. Both go, exactly: no number is rounded.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.methods.request import Answer
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.reformulations.renumbering import renumbered, renumbered_rows


class Step(NamedTuple):
    """A smaller problem: old column ``j`` is now ``places[j]``, new ``k`` was ``kept[k]``."""

    problem: Problem
    places: Ints
    kept: Ints
    note: str

    def forward(self, x: Floats) -> Floats:
        """A point of the larger problem, in the smaller one."""
        return x[self.kept]

    def undone(self, answer: Answer) -> Answer:
        """An answer to the smaller problem, for the larger one."""
        x, nearest, sizes = (
            None if part is None else part[self.places]
            for part in (answer.x, answer.nearest, answer.sizes)
        )
        return replace(answer, x=x, nearest=nearest, sizes=sizes)


def presolved(problem: Problem) -> Sequence[Step]:
    """The steps that apply, in order; the last holds the result."""
    merged = _merge_copies(problem)
    if merged is None:
        return ()
    dropped = _drop_repeated_rows(merged.problem)
    return (merged,) if dropped is None else (merged, dropped)


def _merge_copies(problem: Problem) -> Step | None:
    """Make one column of all those that rows ``a x - a y = 0`` tie together."""
    ties, pairs = _ties(problem)
    if not len(ties):
        return None
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_array((np.ones(len(ties)), pairs.T), shape=(problem.width,) * 2)
    labels = connected_components(graph, directed=False)[1]
    # The first of each kind stays, so that terms still follow the columns that they use.
    firsts = np.unique(labels, return_index=True)[1]
    kept = np.sort(firsts)
    places = np.searchsorted(kept, firsts[labels])
    lower, upper = problem.lower[kept], problem.upper[kept]
    np.maximum.at(lower, places, problem.lower)
    np.minimum.at(upper, places, problem.upper)
    integer = np.bincount(places, problem.integer) > 0
    lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
    if (lower > upper).any():  # infeasible, which is proven and explained on the model as it is
        return None
    rest = np.setdiff1d(np.arange(len(problem.row_lower)), ties, assume_unique=True)
    smaller = replace(
        problem,
        cost=np.bincount(places, problem.cost).astype(float),
        matrix=renumbered_rows(problem.matrix[rest], places),
        row_lower=problem.row_lower[rest],
        row_upper=problem.row_upper[rest],
        lower=lower,
        upper=upper,
        integer=integer,
        terms=tuple((places[own], renumbered(term, places)) for own, term in problem.terms),
    )
    return Step(smaller, places, kept, f"merged {problem.width - len(kept)} copies of variables")


def _ties(problem: Problem) -> tuple[Ints, Ints]:
    """The rows that equate two of the model's own variables, and those two."""
    matrix = problem.matrix
    rows = np.flatnonzero((problem.row_lower == 0) & (problem.row_upper == 0))
    if not len(rows):
        return rows, rows
    rows = rows[matrix.indptr[rows + 1] - matrix.indptr[rows] == 2]
    entries = matrix.indptr[rows, None] + np.arange(2)
    pairs, factors = matrix.indices[entries], matrix.data[entries]
    is_tie = (factors[:, 0] == -factors[:, 1]) & (factors[:, 0] != 0)
    is_tie &= ~problem.is_term[pairs].any(axis=1)
    return rows[is_tie], pairs[is_tie]


def _drop_repeated_rows(problem: Problem) -> Step | None:
    """Keep the first of all rows that have the same coefficients and the same ends."""
    matrix, ends = problem.matrix, np.array([problem.row_lower, problem.row_upper])
    prints = matrix @ np.random.default_rng(0).uniform(1, 2, problem.width)
    order = np.lexsort((*ends, prints))
    later, earlier = order[1:], order[:-1]
    is_alike = (prints[later] == prints[earlier]) & (ends[:, later] == ends[:, earlier]).all(axis=0)
    later, earlier = later[is_alike], earlier[is_alike]
    repeated = later[abs(matrix[later] - matrix[earlier]).sum(axis=1) == 0]
    if not len(repeated):
        return None
    rest, every = np.delete(np.arange(len(prints)), repeated), np.arange(problem.width)
    smaller = replace(
        problem, matrix=matrix[rest], row_lower=ends[0, rest], row_upper=ends[1, rest]
    )
    return Step(smaller, every, every, f"dropped {len(repeated)} repeated rows")

"""How much a node can hold, at least and at most. The narrower that is, the stronger its hull."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.milp.trees.paths import own_rows
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, Floats, Ints, Problem, Rows
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.siblings import Family
from pyomo_dc.subsolvers import Status

_SAFETY = 1e-8


class Wall(NamedTuple):
    """``line @ x[columns] >= floor`` on a parent's columns. A ``lower`` one keeps wealth up."""

    columns: Ints
    line: Floats
    floor: float
    lower: bool


def walls_of(
    run: Run,
    problem: Problem,
    families: Sequence[Family],
    paths: Sequence[Ints],
    signs: Sequence[float] = (1.0, -1.0),
) -> list[Wall]:
    """A lower (1) and an upper (-1) wall on each parent's wealth. ``paths`` are sets of columns."""
    owns = own_rows(problem, [family.columns for family in families])
    by_columns = {
        family.columns.tobytes(): (family, path, own)
        for family, path, own in zip(families, own_rows(problem, paths), owns, strict=True)
    }
    return [wall for parts in by_columns.values() for wall in _facets(run, problem, signs, *parts)]


def box_of(run: Run, problem: Problem, families: Sequence[Family]) -> Floats:
    """The bounds of ``problem``, and by LP those of the parents that propagation cannot find."""
    columns = np.unique(np.concatenate([family.columns for family in families]))
    ends = np.array([problem.lower, problem.upper])
    missing = np.argwhere(np.isinf(np.array(implied_bounds(problem))[:, columns]))
    if len(missing):
        linear = replace(problem, integer=np.zeros_like(problem.integer))
        program = ConvexProgram(linear, run.settings.subsolver, run.clock)
        for side, place in missing.tolist():
            sign = -1.0 if side else 1.0
            end = _least(program, columns[place : place + 1], np.array([sign]))
            if end == -np.inf:
                break
            ends[side, columns[place]] = sign * end
    return ends


def within(problem: Problem, walls: Sequence[Wall]) -> Problem:
    """``problem`` with a row for each wall."""
    builder = Builder(problem)
    if walls:
        lines = Rows.stack([Rows.dense(wall.columns, wall.line[None, :]) for wall in walls])
        builder.add_rows(Affine.of(lines.csr(problem.width)), [wall.floor for wall in walls])
    return builder.build()


def _facets(
    run: Run, problem: Problem, signs: Sequence[float], family: Family, path: Ints, own: Ints
) -> Iterator[Wall]:
    """Minimise and maximise the children's mean margin over the rows of the ``path``.

    The prices that the rows other than its ``own`` put on the family's columns are the normal of
    a facet there: what wealth means in this model, trading costs included.
    """
    part, places = _part(problem, path, family.columns)
    program = ConvexProgram(part, run.settings.subsolver, run.clock)
    entries, is_outer = part.matrix[:, places].toarray(), ~np.isin(path, own)
    for sign in signs:
        if _least(program, places, sign * family.block.mean(axis=0)) > -np.inf:
            line = (program.duals(np.arange(len(path))) * is_outer) @ entries
            if (size := np.abs(line).max()) > _SAFETY:
                line = np.where(np.abs(line) > _SAFETY * size, line / size, 0.0)
                if (floor := _least(program, places, line)) > -np.inf:
                    yield Wall(family.columns, line, floor, sign > 0)


def _least(program: ConvexProgram, columns: Ints, line: Floats) -> float:
    """A bound on ``line @ x[columns]`` from below."""
    cost = np.zeros(len(program.cost))
    cost[columns] = line
    program.set_cost(cost)
    solution = program.solve()
    bound = solution.bound if solution.status is Status.OPTIMAL else -np.inf
    return bound - _SAFETY * max(abs(bound), 1.0)


def _part(problem: Problem, rows: Ints, columns: Ints) -> tuple[Problem, Ints]:
    """The LP of some rows on the columns that they need, and the places of ``columns`` in it."""
    matrix = problem.matrix[rows]
    used = np.union1d(matrix.indices, columns)
    indices = np.searchsorted(used, matrix.indices)
    part = Problem(
        np.zeros(len(used)),
        0.0,
        Rows(matrix.indptr, indices, matrix.data).csr(len(used)),
        problem.row_lower[rows],
        problem.row_upper[rows],
        problem.lower[used],
        problem.upper[used],
        np.zeros(len(used), dtype=bool),
    )
    return part, np.searchsorted(used, columns)

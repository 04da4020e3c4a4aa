"""One linear program for each block, solved many at a time as a block-diagonal one.

A block minimises ``q y + P e + g`` over ``lower <= W y + T x + e + g <= upper``, for a given first
stage ``x``. The elastic column ``e >= 0`` stands in the rows that ``x`` can make impossible, so
one block never makes the others infeasible; ``g`` stands in the margins, where it is wanted.

Any multipliers ``pi`` of the rows give a cut: with ``e = g = 0``,
``q y >= pi (side - T x) + min over y's bounds of (q - pi W) y``. It is computed from the rows
themselves, so it holds however well the subsolver has done.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_dc.methods.parallel import Pool
from pyomo_dc.methods.run import Settings
from pyomo_dc.problem import Bools, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import NOISE, SUBSOLVER
from pyomo_dc.subsolvers import Clock, Factory, MipControl, Status, Stopped, Subsolver

RIGID, ELASTIC, MARGIN = 0, 1, 2
_BATCH = 3000  # rows and columns of one program: a pivot costs more in a larger one
_DEEPEST = -16.0  # of g: beyond this margin a scenario is safe enough
_STEP, _MOST_STEPS = 16.0, 5  # by which, and how often, a penalty is raised
_FAINT = 1e-13  # smaller multipliers are left over from pivots; any others give a valid cut
_CONTROL = MipControl()


class Undecided(Exception):
    """The decomposition can go no further; the undecomposed problem must be searched."""


class BlockRows(NamedTuple):
    """Rows in the order of their blocks, on the first stage and then the blocks' columns.

    All but the `RIGID` ones have only a lower end. The subsolver is asked for ``room`` above it.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    blocks: Ints
    kinds: Ints
    room: Floats


class BlockColumns(NamedTuple):
    """The blocks' columns, in the order of their blocks."""

    cost: Floats
    lower: Floats
    upper: Floats
    blocks: Ints


class Solved(NamedTuple):
    """The columns' values, and for each block ``e``, ``g`` and its cut, which may be -inf."""

    y: Floats
    elastic: Floats
    shortage: Floats
    slopes: Floats
    intercepts: Floats


class Workers:
    """Where batches are solved. With ``threads``, a batch stays in its thread, and so warm."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.subsolver, self.clock, self._settings = settings.subsolver, clock, settings
        self._stack = ExitStack()
        self._pools: list[Pool[Solved | None]] = []

    def __enter__(self) -> Self:
        lanes = [self._settings]
        if self._settings.executor is None and self._settings.threads > 1:
            threads = [ThreadPoolExecutor(1) for _ in range(self._settings.threads)]
            lanes = [replace(self._settings, executor=thread) for thread in threads]
            for thread in threads:
                self._stack.callback(thread.shutdown, wait=False)
        self._pools = [self._stack.enter_context(Pool(lane, self.clock)) for lane in lanes]
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def solve(self, batches: list["_Batch"], x: Floats, penalties: Floats) -> list[Solved | None]:
        """Solve each batch at ``x``."""
        tasks = [(b, x, penalties[b.span], self.subsolver, self.clock) for b in batches]
        if len(tasks) == 1:
            return [_Batch.solve(*tasks[0])]
        for number, task in enumerate(tasks):
            self._pools[number % len(self._pools)].submit(number, _Batch.solve, *task)
        results = dict(pool.collect() for pool in self._pools for _ in range(len(pool)))
        return [results[number] for number in range(len(tasks))]


class Subproblems:
    """The programs of all blocks. ``penalties`` is each one's first ``P``."""

    def __init__(
        self, rows: BlockRows, columns: BlockColumns, penalties: Floats, workers: Workers
    ) -> None:
        self._penalties, self._workers = penalties.copy(), workers
        self._most = penalties * _STEP**_MOST_STEPS
        count = len(penalties)
        parts = min(1 + (len(rows.blocks) + len(columns.blocks)) // _BATCH, count)
        edges = np.linspace(0, count, parts + 1).astype(int).tolist()
        spans = map(slice, edges, edges[1:])
        self._batches = [_Batch(rows, columns, span) for span in spans]

    def solve(self, x: Floats, is_possible: Bools | None = None) -> Solved:
        """Solve at ``x``. Penalties rise until the blocks that are known to be possible are."""
        while True:
            parts = self._workers.solve(self._batches, x, self._penalties)
            is_low = np.zeros(len(self._penalties), dtype=bool)
            for batch, part in zip(self._batches, parts, strict=True):
                if part is None:
                    is_low[batch.span] = True
                elif is_possible is not None:
                    is_low[batch.span] = is_possible[batch.span] & (part.elastic > 2 * SUBSOLVER)
            if not is_low.any():
                return Solved(*map(np.concatenate, zip(*parts, strict=True)))
            self._penalties[is_low] *= _STEP
            if (self._penalties > self._most).any():
                raise Undecided


class _Batch:
    """The program of some neighbouring blocks. It pickles without its warm subsolver."""

    def __init__(self, rows: BlockRows, columns: BlockColumns, span: slice) -> None:
        self.span, self._count = span, span.stop - span.start
        own_rows = slice(*rows.blocks.searchsorted([span.start, span.stop]))
        own = slice(*columns.blocks.searchsorted([span.start, span.stop]))
        self._first = rows.matrix.shape[1] - len(columns.blocks)
        self._lower, self._upper = rows.lower[own_rows], rows.upper[own_rows]
        self._kinds, self._room = rows.kinds[own_rows], rows.room[own_rows]
        self._row_blocks = rows.blocks[own_rows] - span.start
        self._columns = BlockColumns._make(part[own] for part in columns)
        self._column_blocks = self._columns.blocks - span.start

        starts = rows.matrix.indptr[own_rows.start : own_rows.stop + 1]
        places = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        indices, data = (a[starts[0] : starts[-1]] for a in (rows.matrix.indices, rows.matrix.data))
        links = indices < self._first
        self._links = places[links], indices[links], data[links]
        self._inner = places[~links], indices[~links] - self._first - own.start, data[~links]
        self._warm: tuple[int, Subsolver, Floats] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_warm": None}

    def solve(self, x: Floats, penalties: Floats, make: Factory, clock: Clock) -> Solved | None:
        """None if the program is unbounded, as it is when a penalty is too low."""
        clock.check()
        program = self._program(penalties, make, clock)
        rows, columns, data = self._links
        lower = self._lower + self._room - np.bincount(rows, data * x[columns], len(self._lower))
        moving = np.flatnonzero(self._kinds != RIGID)
        if len(moving):
            program.set_row_bounds(moving, lower[moving], self._upper[moving])
        solution = program.solve(_CONTROL)
        if solution.status is Status.LIMIT:
            raise Stopped
        if solution.status is Status.UNBOUNDED:
            return None
        if solution.status is not Status.OPTIMAL or solution.x is None or solution.duals is None:
            raise Undecided
        y, soft = np.split(solution.x, [len(self._column_blocks)])
        return Solved(y, soft[: self._count], soft[self._count :], *self._cuts(solution.duals, y))

    def _program(self, penalties: Floats, make: Factory, clock: Clock) -> Subsolver:
        """The warm program, or a new one: GLPK's belong to the thread that made them."""
        cost = np.concatenate([self._columns.cost, penalties, np.ones(self._count)])
        if self._warm is None or self._warm[0] != threading.get_ident():
            problem = self._problem(cost)
            program = make(problem, clock)
            if not program.abilities.warm_start:
                raise Undecided
            if len(self._lower):
                program.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
        else:
            program = self._warm[1]
            if not np.array_equal(cost, self._warm[2]):
                program.set_cost(cost, 0.0)
        self._warm = threading.get_ident(), program, cost
        return program

    def _problem(self, cost: Floats) -> Problem:
        count, columns = self._count, self._columns
        soft = np.flatnonzero(self._kinds != RIGID)
        places = len(columns.cost) + self._row_blocks[soft] + count * (self._kinds[soft] == MARGIN)
        added = soft, places, np.ones(len(soft))
        rows, indices, data = map(np.concatenate, zip(self._inner, added, strict=True))
        matrix = sparse.csr_array((data, (rows, indices)), shape=(len(self._lower), len(cost)))
        lower = np.concatenate([columns.lower, np.repeat([0.0, _DEEPEST], count)])
        upper = np.concatenate([columns.upper, np.full(2 * count, np.inf)])
        integer = np.zeros(len(cost), dtype=bool)
        return Problem(cost, 0.0, matrix, self._lower, self._upper, lower, upper, integer)

    def _cuts(self, duals: Floats, y: Floats) -> tuple[Floats, Floats]:
        """A reduced cost that is noise is taken at ``y``, not followed to a far or open bound."""
        count, (cost, lower, upper, _) = self._count, self._columns
        sides = np.where(duals > 0, self._lower, self._upper)
        is_open = np.isinf(sides) | (np.abs(duals) < _FAINT)
        duals, sides = np.where(is_open, 0.0, duals), np.where(is_open, 0.0, sides)

        rows, columns, data = self._inner
        terms = duals[rows] * data
        reduced = cost - np.bincount(columns, terms, len(cost))
        magnitudes = np.abs(cost) + np.bincount(columns, np.abs(terms), len(cost))
        is_noise = np.abs(reduced) <= NOISE * magnitudes
        least = reduced * np.where(is_noise, y, np.where(reduced > 0, lower, upper))
        intercepts = np.bincount(self._column_blocks, least, count)
        intercepts = intercepts + np.bincount(self._row_blocks, duals * sides, count)

        rows, columns, data = self._links
        cells = self._row_blocks[rows] * self._first + columns
        slopes = np.bincount(cells, -duals[rows] * data, count * self._first).astype(float)
        return slopes.reshape(count, self._first), intercepts.astype(float)

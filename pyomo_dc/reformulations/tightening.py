"""Big-Ms that are tighter than the bounds on the columns give.

Three steps bound a row from below, each only as far as the allowed effort reaches:

1. its minimum over an `Enclosure` of the feasible set;
2. its minimum over all the linear rows, by an LP, where the enclosure leaves some out;
3. its minimum given that another scenario holds, for many others. They cannot all be given up,
   so a quantile of these minima is a bound too.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine, ChanceLimit, Floats, Ints, Problem
from pyomo_dc.problem.affine import Matrix
from pyomo_dc.reformulations.big_m import BigMs, box_big_ms
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.enclosure import Enclosure, Oracle, given
from pyomo_dc.reformulations.ladders import on_ladders
from pyomo_dc.subsolvers import Clock, Factory, MipControl, Status, checked_solve, factory
from pyomo_dc.subsolvers.certificates import dual_bound
from pyomo_dc.subsolvers.stored import StoredProgram

_CHUNK = 1 << 17  # entries of one temporary array
_MOST_ENTRIES = 1 << 21  # of the partners of one row
_PARTNERS = 4  # times the budget
_SMALLEST = 1e-6  # a positive M is at least this share of the M from the box
_LP_SAFETY = 1e-7


@dataclass
class Effort:
    """What a tightening may spend, in about microseconds. It is counted, so results repeat."""

    work: float = 2e6
    clock: Clock = field(default_factory=Clock)
    #: More work might have given tighter Ms.
    fell_short: bool = False

    def spend(self, work: float, reserve: float = 0.0) -> bool:
        """Take ``work`` if that leaves ``reserve``. Raises `Stopped` at the time limit."""
        self.clock.check()
        if self.work - work < reserve:
            self.fell_short = True
            return False
        self.work -= work
        return True


def tightened_big_ms(
    problem: Problem,
    objective: tuple[float, float] = (-math.inf, math.inf),
    effort: Effort | None = None,
    subsolver: Factory | None = None,
) -> list[BigMs]:
    """The Ms of each chance limit, valid for the feasible points with a value within ``objective``.

    A limit whose `box_big_ms` are not all finite keeps those, and so does one of ladders alone.
    """
    effort = effort or Effort()
    near = narrowed(problem, *objective)
    big_ms = []
    for limit in problem.chances:
        effort.clock.check()
        plain = box_big_ms(limit, problem.lower, problem.upper)
        if np.isfinite(plain.margins).all() and not on_ladders(limit).all():
            ms = box_big_ms(limit, near.lower, near.upper)
            members = _members(near, limit, objective[1], ms.margins, effort)
            if problem.matrix.shape[0] > 1 or (problem.matrix.shape[0] and not members):
                _by_lp(near, limit, objective[1], ms, effort, subsolver or factory("highs"))
            for member in members:
                member.by_pairs(effort)
            least = _SMALLEST * np.maximum(plain.margins, 0.0)
            plain = ms._replace(margins=np.where(ms.margins > 0, np.maximum(ms.margins, least), 0))
        big_ms.append(plain._replace(margins=np.maximum(plain.margins, 0.0)))
    return big_ms


def narrowed(problem: Problem, floor: float, ceiling: float) -> Problem:
    """The problem with the bounds that its rows imply, and the range of a one-column objective."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    if np.count_nonzero(problem.cost) == 1:
        (column,) = np.flatnonzero(problem.cost)
        values = np.array([floor - _LP_SAFETY * (1 + abs(floor)), ceiling]) - problem.constant
        least, greatest = np.sort(values / problem.cost[column])
        lower[column], upper[column] = max(lower[column], least), min(upper[column], greatest)
    lower, upper = implied_bounds(replace(problem, lower=lower, upper=upper))
    return problem if (lower > upper).any() else replace(problem, lower=lower, upper=upper)


def below(problem: Problem, ceiling: float) -> Problem:
    """The problem with a row that keeps its objective from rising above ``ceiling``."""
    if ceiling == math.inf or not problem.cost.any():
        return problem
    builder, used = Builder(problem), np.flatnonzero(problem.cost)
    most = ceiling - problem.constant
    room = _LP_SAFETY * (1 + max(abs(most), abs(ceiling)))
    builder.add_rows(Affine.on(used, -problem.cost[None, used], most + room))
    return builder.build()


def _members(
    problem: Problem, limit: ChanceLimit, ceiling: float, ms: Floats, effort: Effort
) -> list["_Member"]:
    """The members that are dense or small enough for an enclosure, with their Ms lowered by it."""
    count, members = len(limit.weights), []
    for start in range(0, len(ms), count):
        if start and not effort.spend(500, reserve=effort.work / 2):
            break
        rows = slice(start, start + count)
        block, columns = limit.margins.block[rows], limit.margins.columns
        if sparse.issparse(block):
            used = np.unique(block.indices)
            block, columns = block[:, used], columns[used]
            is_sparse = count * len(used) > 8 * block.nnz
            if is_sparse and not effort.spend(count * len(used) / 20, reserve=effort.work / 2):
                continue
        member = _Member(problem, limit, columns, block, limit.margins.offset[rows], ms[rows])
        member.by_enclosure(ceiling - problem.constant, effort.clock)
        members.append(member)
    return members


class _Member:
    """One row of every scenario of a limit. Its steps lower ``ms`` in place."""

    def __init__(
        self,
        problem: Problem,
        limit: ChanceLimit,
        columns: Ints,
        block: Matrix,
        offset: Floats,
        ms: Floats,
    ) -> None:
        self._cost, self._limit = problem.cost, limit
        self._block, self._offset, self._ms = block, offset, ms
        self._enclosure = Enclosure(problem, columns)
        self._width = len(columns) + 2
        self._cut: Floats | None = None
        self._middle = np.full(len(ms), np.inf)  # of each row's range

    def _dense(self, rows: Ints) -> tuple[Floats, Floats]:
        block = self._block[rows]
        return block.toarray() if sparse.issparse(block) else block, self._offset[rows]

    def _oracle(self, steps: int) -> Oracle:
        plain = self._enclosure.minimum
        return plain if self._cut is None else given(plain, self._cut, steps)

    def by_enclosure(self, ceiling: float, clock: Clock) -> None:
        """Minimise each row over the enclosure, where ``cost @ x <= ceiling``."""
        self._cut = self._enclosure.at_most(self._cost, ceiling)
        for rows in _chunks(np.flatnonzero(self._ms > 0), self._width):
            clock.check()
            functions = self._enclosure.functions(*self._dense(rows), side=-1)
            least = self._oracle(4)(functions, [])[0]
            self._middle[rows] = least - self._oracle(1)(-functions, [])[0]
            self._ms[rows] = np.minimum(self._ms[rows], -least)

    def by_pairs(self, effort: Effort) -> None:
        """Bound the rows, the lowest first, given that one of the lowest scenarios holds."""
        limit, enclosure = self._limit, self._enclosure
        rows = np.flatnonzero(self._ms > 0)
        rows = rows[np.argsort(self._middle[rows], kind="stable")]
        count = np.searchsorted(np.cumsum(limit.weights[rows]), _PARTNERS * limit.budget) + 8
        partners = rows[:count]
        if not len(rows) or len(partners) * self._width > _MOST_ENTRIES:
            return
        theirs = self._dense(partners)
        conditions = enclosure.functions(*theirs, side=1)[None, :, :]
        cost = len(partners) * enclosure.cost * (2 if self._cut is None else 6) / 1000
        for some in _chunks(rows, len(partners) * self._width):
            if not effort.spend(500 + len(some) * cost):
                return
            own = self._dense(some)
            largest = enclosure.largest_multipliers(own[0], theirs[0])
            functions = enclosure.functions(*own, side=-1)[:, None, :]
            deficits = -given(self._oracle(2), conditions, 2, largest)(functions, [])[0]
            self._ms[some] = np.minimum(self._ms[some], _quantile(limit, some, partners, deficits))


def _quantile(limit: ChanceLimit, rows: Ints, partners: Ints, deficits: Floats) -> Floats:
    """For each row, a deficit beyond which it and its partners would overspend the budget.

    ``deficits[i, j]`` is the most that row ``i`` falls below 0 while partner ``j`` holds.
    """
    weights = np.where(rows[:, None] == partners, 0.0, limit.weights[partners])
    deficits = np.column_stack([np.zeros(len(rows)), np.maximum(deficits, 0.0)])
    weights = np.column_stack([limit.weights[rows], weights])
    order = np.argsort(deficits, axis=1, kind="stable")
    is_over = np.take_along_axis(weights, order, 1).cumsum(axis=1) > limit.budget * (1 + 1e-11)
    return np.where(is_over, np.take_along_axis(deficits, order, 1), np.inf).min(axis=1)


def _by_lp(
    problem: Problem,
    limit: ChanceLimit,
    ceiling: float,
    ms: BigMs,
    effort: Effort,
    subsolver: Factory,
) -> None:
    """Lower ``ms`` in place by minimising rows over the linear rows, the largest M first."""
    reserve = effort.work / 2
    size = problem.width + problem.matrix.shape[0] + problem.matrix.nnz / 8
    if not effort.spend(1000 + size * (5 + 0.01 * problem.matrix.shape[0]), reserve):
        return
    linear = below(replace(problem, integer=np.zeros_like(problem.integer)), ceiling)
    solver, stored = subsolver(linear, effort.clock), StoredProgram.of(linear)
    if not solver.abilities.warm_start:
        return
    solver.add_rows(linear.matrix, linear.row_lower, linear.row_upper)
    for function, values in ((limit.margins, ms.margins), (limit.fallback, ms.fallback)):
        if function is None or values is None:
            continue
        for row in np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)].tolist():
            cost = _line(function, row, problem.width)
            scale = np.abs(cost).max() or 1.0
            solver.set_cost(cost / scale, 0.0)
            stored.set_cost(cost / scale, 0.0)
            solution = checked_solve(solver, MipControl(), cost / scale)
            if solution.status is Status.INFEASIBLE:
                return
            if solution.x is not None and solution.duals is not None:
                bound = dual_bound(stored, solution.duals, solution.x, solution.value - _LP_SAFETY)
                least = scale * bound + function.offset[row]
                safety = _LP_SAFETY * (scale + np.abs(cost) @ np.abs(solution.x))
                values[row] = min(values[row], safety - least)
            if not effort.spend(250 + size * (0.5 + 0.03 * solution.iterations), reserve):
                return


def _line(function: Affine, row: int, width: int) -> Floats:
    entries = function.rows(np.array([row]))
    return np.bincount(entries.indices, entries.data, width).astype(float)


def _chunks(rows: Ints, entries_each: int) -> list[Ints]:
    step = max(_CHUNK // entries_each, 1)
    return [rows[start : start + step] for start in range(0, len(rows), step)]

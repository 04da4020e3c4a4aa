"""The problem in the first stage alone, as far as the cuts describe it. It is a relaxation.

Its columns are the first stage and an estimate of the cost of each group of blocks. A scenario is
a joint one, whose rows are the cuts on its margin (Luedtke, Math. Program. 146, 2014). Where
keeping it costs more, each block has its own estimate, and the cuts on that cost are rows too.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.methods.recourse.goal import Goal
from pyomo_dc.methods.recourse.second_stage import Keeping, Planes, Reply
from pyomo_dc.methods.recourse.structure import FIRST, ScenarioLimit, Stages
from pyomo_dc.methods.recourse.subproblems import Undecided
from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import SUBSOLVER
from pyomo_dc.reformulations.bounds import implied_bounds
from pyomo_dc.reformulations.renumbering import renumbered

_NEW = 2 * SUBSOLVER  # a cut that gains less would not move the subsolver
_MOST_GROUPS = 32
_MOST_NUMBERS = 50_000_000  # in the rows of one limit
_GRID, _FAR = 1024, 1e4  # a derived bound is rounded outwards, and left out if it is far
_NONE = -1


class Master:
    """Collects cuts. The objective of `problem` is in multiples of ``unit``."""

    def __init__(self, stages: Stages, goal: Goal) -> None:
        self._stages, self._goal, self._first = stages, goal, stages.first
        width, problem = len(self._first), stages.problem
        rows = np.flatnonzero(stages.row_blocks == FIRST)
        self._rows = problem.matrix[rows][:, self._first].toarray()
        self._ends = problem.row_lower[rows], problem.row_upper[rows]
        places = np.maximum(np.cumsum(stages.column_blocks == FIRST) - 1, 0)
        own = [scenario.limit for scenario in stages.limits]
        self._convex = tuple(renumbered(limit, places) for limit in problem.convex)
        self._chances = tuple(renumbered(c, places) for c in problem.chances if c not in own)
        self._bounds = _first_bounds(problem, self._first)
        self._needs = Planes(np.zeros((0, width)), np.zeros(0))
        self._limits = [_ScenarioCuts(limit, width) for limit in stages.limits]

        costs = np.abs(goal.cost[stages.column_blocks != FIRST])
        self._typical = float(np.median(costs[costs > 0])) if costs.any() else 0.0
        whole = goal.weight * self._typical * stages.count
        largest = max(whole, np.abs(goal.cost[self._first]).max())
        self.unit = float(np.exp2(np.round(np.log2(largest)))) if largest else 1.0
        self._regroup(min(max(2 * width - 2, 2), _MOST_GROUPS, stages.count) * costs.any())

    @property
    def is_wide(self) -> bool:
        """Whether the estimates far outnumber the first stage's columns."""
        return self._groups > max(_MOST_GROUPS, 4 * len(self._first))

    def _regroup(self, groups: int) -> None:
        """Start the cuts on the blocks' costs anew."""
        count = self._stages.count
        self._groups = groups
        self._starts = -(-np.arange(groups) * count // max(groups, 1))
        self._sizes = np.diff(self._starts, append=count)[:groups] * self._typical
        self._costs = Planes(np.zeros((0, len(self._first))), np.zeros(0))
        self._owners = np.zeros(0, dtype=np.intp)

    def add(self, x: Floats, reply: Reply) -> bool:
        """Take the cuts that say something new at ``x``; False if there are none."""
        is_pulled = any((k.extra > _NEW * self._typical).any() for k in reply.keeping)
        if is_pulled and self._groups < self._stages.count:
            self._regroup(self._stages.count)
        added = [self._add_costs(x, reply.costs), self._add_needs(x, reply.needs)]
        for cuts, keeping in zip(self._limits, reply.keeping, strict=True):
            added.append(cuts.add(x, keeping, self._typical))
        return any(added)

    def _add_costs(self, x: Floats, costs: Planes) -> bool:
        if not self._groups:
            return False
        slopes, intercepts = (np.add.reduceat(part, self._starts) for part in costs)
        summed = Planes(slopes / self._sizes[:, None], intercepts / self._sizes)
        known = self._estimates(x)
        new = np.flatnonzero(summed(x) - _NEW * _steepness(summed) > known)
        self._costs = _joined(self._costs, summed.take(new))
        self._owners = np.concatenate([self._owners, new])
        return bool(len(new))

    def _add_needs(self, x: Floats, needs: Planes | None) -> bool:
        if needs is None:
            return False
        values = needs(x)
        worst = np.argsort(values)[: 2 * len(x) + 4]
        worst = worst[values[worst] < min(self._needs(x).min(initial=0.0), 0.0) - _NEW]
        self.require(needs.take(worst))
        return bool(len(worst))

    def require(self, rows: Planes) -> None:
        """Add ``rows >= 0`` to the first stage."""
        self._needs = _joined(self._needs, rows)

    def _estimates(self, x: Floats) -> Floats:
        known = np.full(self._groups, -np.inf)
        np.maximum.at(known, self._owners, self._costs(x))
        return known

    def point(self, x: Floats, given_up: list[Bools]) -> Floats:
        """The first stage ``x``, with the least estimates that the cuts allow."""
        estimates = self._estimates(x)
        for cuts, chosen in zip(self._limits, given_up, strict=True):
            cuts.raise_estimates(estimates, x, chosen)
        return np.concatenate([x, estimates])

    def problem(self) -> Problem:
        """The master problem as it stands."""
        whole, goal, first, groups = self._stages.problem, self._goal, self._first, self._groups
        is_flat = np.count_nonzero(self._costs.slopes, axis=1) == 0
        floors = np.full(groups, -np.inf)
        np.maximum.at(floors, self._owners[is_flat], self._costs.intercepts[is_flat])
        costs, width = self._costs.take(~is_flat), len(first) + groups
        rows = [
            _with_estimates(Planes(self._rows, self._ends[0]), None, width),
            _with_estimates(self._needs, None, width),
            _with_estimates(
                Planes(-costs.slopes, -costs.intercepts), self._owners[~is_flat], width
            ),
        ]
        lower = [self._ends[0], -rows[1][1], -rows[2][1]]
        matrices = [matrix for matrix, _ in rows]
        if goal.total is not None:
            row = np.concatenate([goal.total.first, self._sizes])
            matrices.append(sparse.csr_array(-row[None, :] / np.abs(row).max()))
            lower.append(np.array([-goal.total.upper / np.abs(row).max()]))
        row_lower = np.concatenate(lower)
        return Problem(
            cost=np.concatenate([goal.cost[first], goal.weight * self._sizes]) / self.unit,
            constant=goal.constant / self.unit,
            matrix=sparse.vstack(matrices, format="csr"),
            row_lower=row_lower,
            row_upper=np.append(self._ends[1], np.full(len(row_lower) - len(self._rows), np.inf)),
            lower=np.append(self._bounds[0], floors),
            upper=np.append(self._bounds[1], np.full(groups, np.inf)),
            integer=np.append(whole.integer[first], np.zeros(groups, dtype=bool)),
            convex=self._convex,
            chances=tuple(cuts.limit(width) for cuts in self._limits) + self._chances,
        )


class _ScenarioCuts:
    """The rows of each scenario of one limit, in layers. A row not yet used always holds."""

    def __init__(self, limit: ScenarioLimit, width: int) -> None:
        self._limit, self._blocks = limit
        count = len(self._blocks)
        self._slopes, self._intercepts = np.zeros((1, count, width)), np.ones((1, count))
        self._is_cost = np.zeros((1, count), dtype=bool)  # the row adds its block's estimate
        self._used = np.zeros(count, dtype=np.intp)

    def add(self, x: Floats, keeping: Keeping, typical: float) -> bool:
        """Take the new cuts of the scenarios that fail or nearly do, and of those that cost."""
        limit, values = self._limit, self._slopes @ x + self._intercepts
        is_near = (keeping.margins < 0) | (self._used == 0)
        is_near[limit.lowest(keeping.margins, 2 * limit.budget + 4 * limit.weights.mean())] = True
        known = np.where(self._is_cost, np.inf, values).min(axis=0, initial=1.0)
        is_new = keeping.reach(x) + _NEW < np.where(self._used > 0, known, np.inf)
        is_added = is_near & is_new & keeping.reach.slopes.any(axis=1)
        is_added |= is_new & (keeping.reach(x) < -_NEW)
        self._append(is_added, keeping.reach, False)
        if keeping.costs is None:
            return bool(is_added.any())
        costs = Planes(-keeping.costs.slopes / typical, -keeping.costs.intercepts / typical)
        known = np.where(self._is_cost[: len(values)], values, np.inf).min(axis=0)
        is_dear = (keeping.extra > _NEW * typical) & (costs(x) + _NEW * _steepness(costs) < known)
        self._append(is_dear, costs, True)
        return bool(is_added.any() or is_dear.any())

    def _append(self, chosen: Bools, cuts: Planes, is_cost: bool) -> None:
        scenarios = np.flatnonzero(chosen)
        layers = self._used[scenarios]
        if layers.max(initial=0) == len(self._slopes):
            if self._slopes.size > _MOST_NUMBERS:
                raise Undecided
            self._slopes = np.concatenate([self._slopes, np.zeros_like(self._slopes[:1])])
            self._intercepts = np.vstack([self._intercepts, np.ones(len(chosen))])
            self._is_cost = np.vstack([self._is_cost, np.zeros_like(chosen)])
        self._slopes[layers, scenarios], self._intercepts[layers, scenarios] = cuts.take(scenarios)
        self._is_cost[layers, scenarios] = is_cost
        self._used[scenarios] += 1

    def raise_estimates(self, estimates: Floats, x: Floats, given_up: Bools) -> None:
        """Raise the estimates of the kept scenarios' blocks to what their rows ask."""
        layers, scenarios = np.nonzero(self._is_cost & ~given_up)
        asked = -(self._slopes[layers, scenarios] @ x + self._intercepts[layers, scenarios])
        np.maximum.at(estimates, self._blocks[scenarios], asked)

    def limit(self, width: int) -> ChanceLimit:
        """The limit on the master's ``width`` columns."""
        rows = Planes(self._slopes.reshape(self._is_cost.size, -1), self._intercepts.ravel())
        if self._is_cost.any():
            owners = np.where(self._is_cost, self._blocks, _NONE).ravel()
            margins = Affine.of(*_with_estimates(rows, owners, width))
        else:
            used = np.flatnonzero(rows.slopes.any(axis=0))
            margins = Affine.on(used, rows.slopes[:, used], rows.intercepts)
        return replace(self._limit, margins=margins, guide=None)


def _first_bounds(problem: Problem, first: Ints) -> Floats:
    """The first stage's bounds. Those that it lacks may follow from the scenarios."""
    bounds = np.array([problem.lower[first], problem.upper[first]])
    if np.isinf(bounds).any():
        lower, upper = implied_bounds(problem, with_chances=True)
        if (lower <= upper).all():
            implied = np.array([lower[first], upper[first]])
            outer = np.array([np.floor(implied[0] * _GRID), np.ceil(implied[1] * _GRID)]) / _GRID
            outer = np.where(problem.integer[first], [np.floor(outer[0]), np.ceil(outer[1])], outer)
            bounds = np.where(np.isinf(bounds) & (np.abs(outer) < _FAR), outer, bounds)
    return bounds


def _steepness(planes: Planes) -> Floats:
    return np.abs(planes.slopes).max(axis=1, initial=1.0)


def _joined(old: Planes, new: Planes) -> Planes:
    return Planes(np.vstack([old.slopes, new.slopes]), np.append(old.intercepts, new.intercepts))


def _with_estimates(
    planes: Planes, owners: Ints | None, width: int
) -> tuple[sparse.csr_array, Floats]:
    """The planes as rows and their offsets. A row that adds an estimate is scaled down to 1."""
    count, first = planes.slopes.shape
    owners = np.full(count, _NONE) if owners is None else owners
    scales = np.where(owners == _NONE, 1.0, 1 / _steepness(planes))
    block = np.column_stack([planes.slopes, owners != _NONE]) * scales[:, None]
    rows, places = np.nonzero(block)
    columns = np.where(places == first, first + owners[rows], places)
    entries = block[rows, places], columns, rows.searchsorted(np.arange(count + 1))
    return sparse.csr_array(entries, shape=(count, width)), planes.intercepts * scales

"""The second opinion on a linear program whose first answer failed its check.

The program is scaled afresh by its own coefficients. Then whatever the checks still object to is
magnified until the subsolver can see it, and the correction is solved for: iterative refinement
(Gleixner, Steffy and Wolter, INFORMS J. Comput. 28, 2016). Only the checks decide the answer.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Floats, Problem, Rows
from pyomo_dc.problem.tolerances import NOISE, REFINED, ROUNDING
from pyomo_dc.reformulations.equilibration import equilibrated, power_of_two, without_fixed
from pyomo_dc.subsolvers import Clock, MipControl, Solution, Status, Stopped, factory
from pyomo_dc.subsolvers.certificates import dual_bound, misses, priced, proves_infeasible
from pyomo_dc.subsolvers.stored import StoredProgram

_MOST_ROUNDS = 24
_FAR = 1e9  # magnified bounds beyond this are left out
_STRIDE = 1e6  # how far one correction may go where nothing else ends it
_DEAREST = 1e6  # magnified costs are cut off here
_DUST = 1e-12  # of a magnified correction
_INFEASIBLE = Solution(Status.INFEASIBLE, bound=math.inf)


def solve(program: StoredProgram, clock: Clock, share: float = REFINED) -> Solution:
    """Solve without integers. A point meets each row to ``share`` of its terms.

    UNBOUNDED means that a ray was checked; there may still be no point.
    """
    whole = replace(program.problem(), integer=np.zeros(len(program.cost), dtype=bool))
    if (whole.lower > whole.upper).any() or (whole.row_lower > whole.row_upper).any():
        whole = _uncrossed(whole)
        if (whole.lower > whole.upper).any() or (whole.row_lower > whole.row_upper).any():
            return _INFEASIBLE
    reduced = without_fixed(whole)
    if reduced is None:
        return _INFEASIBLE
    problem, sizes, heights, unit = equilibrated(replace(reduced, constant=0.0))
    found = _Refinement(problem, clock, share).solve()
    if found.x is None or found.duals is None:
        return found
    x = np.where(whole.lower == whole.upper, whole.lower, found.x * sizes)
    value, bound = whole.value(x), found.bound * unit + reduced.constant
    return Solution(found.status, x, value, min(bound, value), found.duals * unit / heights)


def cone(program: StoredProgram) -> StoredProgram:
    """The directions in which the rows and bounds never end, within the unit box."""
    directions = program.copy()
    directions.constant, directions.integer = 0.0, np.zeros_like(program.integer)
    directions.lower, directions.upper = (
        -1.0 * np.isinf(program.lower),
        1.0 * np.isinf(program.upper),
    )
    for sides in (directions.row_lower, directions.row_upper):
        sides[np.isfinite(sides)] = 0.0
    return directions


def descends(cost: Floats, direction: Floats) -> bool:
    """Whether the cost falls along a direction by more than a ray's rows may be missed."""
    return bool(cost @ direction < -10 * NOISE * (np.abs(cost) @ np.abs(direction)))


def _uncrossed(problem: Problem) -> Problem:
    """Bounds that cross by rounding alone are made to meet."""

    def met(lower: Floats, upper: Floats) -> Floats:
        is_close = np.isfinite(lower) & (lower - upper <= NOISE * np.abs(lower))
        return np.where(is_close, np.maximum(lower, upper), upper)

    rows = met(problem.row_lower, problem.row_upper)
    return replace(problem, upper=met(problem.lower, problem.upper), row_upper=rows)


class _Refinement:
    """A point and multipliers, corrected in turns. Each row has a column for its activity."""

    def __init__(self, problem: Problem, clock: Clock, share: float) -> None:
        self._problem, self._clock, self._share = problem, clock, share
        self._program = StoredProgram.of(problem)
        self._height = height = len(problem.row_lower)
        self._x, self._duals = np.clip(0.0, problem.lower, problem.upper), np.zeros(height)
        matrix, zeros = problem.matrix, np.zeros(problem.width + height)
        rows = Rows(
            matrix.indptr + np.arange(height + 1),
            np.insert(matrix.indices, matrix.indptr[1:], problem.width + np.arange(height)),
            np.insert(matrix.data, matrix.indptr[1:], -1.0),
        )
        blank = replace(
            problem, cost=zeros, constant=0.0, lower=zeros, upper=zeros, integer=zeros > 0
        )
        self._subsolver = factory("highs")(blank, clock)
        self._subsolver.add_rows(rows, zeros[:height], zeros[:height])

    def solve(self, is_elastic: bool = False) -> Solution:
        best, reach, price = Solution(Status.UNCLEAR), 1.0, 1.0
        has_sought_ray = has_sought_point = is_elastic
        for _ in range(_MOST_ROUNDS):
            step = self._correct(reach, price, math.inf)
            if step.status is Status.UNBOUNDED and not has_sought_ray:
                has_sought_ray = True
                if self._has_ray():
                    return Solution(Status.UNBOUNDED)
            is_striding = step.status in (Status.UNBOUNDED, Status.UNCLEAR)
            if is_striding:
                step = self._correct(reach, price, _STRIDE)
            if step.x is None:
                if step.evidence is not None and proves_infeasible(self._program, step.evidence):
                    return _INFEASIBLE
                if has_sought_point or best.x is not None:
                    reach *= 1e3
                    continue
                has_sought_point = True
                if self._has_no_point():
                    return _INFEASIBLE
                continue
            missed = misses(self._program, self._x, self._share).max(initial=0.0)
            if missed:
                reach = float(power_of_two(missed))
                continue
            value = self._problem.value(self._x)
            bound = max(dual_bound(self._program, self._duals, self._x), best.bound)
            best = Solution(Status.OPTIMAL, self._x, value, bound, self._duals)
            if not (price := self._unexplained(value - bound)):
                break
            reach = reach * _STRIDE if is_striding else max(reach, 1.0)
        return best

    def _unexplained(self, gap: float) -> float:
        """The largest price that the point does not answer to; 0 if the gap is closed."""
        problem, x = self._problem, self._x
        found = priced(self._program, problem.cost, self._duals, x)
        enough = REFINED * (np.abs(problem.cost) @ np.abs(x))
        enough += 2 * found.error if found.error < math.inf else 0.0
        if gap <= enough:
            return 0.0
        sides = np.where(found.duals > 0, problem.row_lower, problem.row_upper)
        ways = np.append(found.ends - x, np.where(found.duals != 0, sides - problem.matrix @ x, 0))
        prices = np.abs(np.append(found.reduced, found.duals))
        largest = prices[prices * np.abs(ways) > enough / len(ways) / 2].max(initial=0.0)
        return float(power_of_two(largest)) if largest else 0.0

    def _correct(self, reach: float, price: float, stride: float) -> Solution:
        """Change the point in units of ``reach``, and the duals in units of ``price``."""
        problem, x, width = self._problem, self._x, self._problem.width
        activity = problem.matrix @ x
        below, above = problem.row_lower - activity, problem.row_upper - activity
        is_met = misses(self._program, x, self._share / 4) == 0
        below[is_met], above[is_met] = np.minimum(below, 0)[is_met], np.maximum(above, 0)[is_met]
        ends = np.array([np.append(problem.lower - x, below), np.append(problem.upper - x, above)])
        ends = np.clip(ends / reach, -2 * _FAR, 2 * _FAR)
        far = min(stride, _FAR)
        lower = np.where(ends[0] < -far, np.minimum(ends[1], 0) - stride, ends[0])
        upper = np.where(ends[1] > far, np.maximum(ends[0], 0) + stride, ends[1])
        found = priced(self._program, problem.cost, self._duals, x)
        sizes = np.abs(problem.cost) + np.abs(found.duals) @ abs(problem.matrix)
        reduced = found.reduced * (np.abs(found.reduced) > NOISE / 100 * sizes)
        cost = np.clip(np.append(reduced, found.duals) / price, -_DEAREST, _DEAREST)
        self._subsolver.set_column_bounds(np.arange(len(cost)), lower, upper)
        self._subsolver.set_cost(cost, 0.0)
        self._clock.check()
        step = self._subsolver.solve(MipControl())
        if step.status is Status.LIMIT:
            raise Stopped
        if step.x is not None and step.duals is not None:
            change = step.x[:width]
            x = np.clip(_moved(x, change, reach), problem.lower, problem.upper)
            for end, bound in zip(ends[:, :width], (problem.lower, problem.upper), strict=True):
                x = np.where((change == end) & (np.abs(end) <= far), bound, x)
            self._x, self._duals = x, _moved(found.duals, step.duals, price)
        return step

    def _has_ray(self) -> bool:
        directions = cone(self._program).problem()
        ray = _Refinement(directions, self._clock, NOISE).solve(is_elastic=True).x
        return ray is not None and descends(self._problem.cost, ray)

    def _has_no_point(self) -> bool:
        """Minimise the violations. Unless that proves infeasibility, go on from its point."""
        problem, count = self._problem, 2 * self._height
        slacks = sparse.eye_array(self._height)
        elastic = replace(
            problem,
            cost=np.pad(np.ones(count), (problem.width, 0)),
            constant=0.0,
            matrix=sparse.hstack([problem.matrix, slacks, -slacks], format="csr"),
            lower=np.pad(problem.lower, (0, count)),
            upper=np.pad(problem.upper, (0, count), constant_values=np.inf),
            integer=np.pad(problem.integer, (0, count)),
        )
        found = _Refinement(elastic, self._clock, self._share / 4).solve(is_elastic=True)
        if found.x is None or found.duals is None:
            return False
        self._x = found.x[: problem.width]
        return proves_infeasible(self._program, found.duals)


def _moved(old: Floats, change: Floats, unit: float) -> Floats:
    """The sum, without the dust that a change or a cancellation leaves where 0 is meant."""
    new = old + unit * change * (np.abs(change) > _DUST)
    return new * (np.abs(new) > 64 * ROUNDING * np.abs(old))

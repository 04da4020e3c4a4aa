"""Whether the cost falls without end on a convex set, by each limit's behaviour at infinity.

A direction keeps ``f(z) <= u`` exactly if ``u`` grows at least at `ConvexFunction.far_slope`. No
straight line shows that ``log(z)`` has no maximum, so there is a second step: if a direction that
costs nothing gives a limit ever more room, that limit can be dropped, since going far enough along
it mends any violation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.problem import Cuts, Epigraph, Floats, Ints, Rows, TailLimit
from pyomo_dc.problem.formula import Formula
from pyomo_dc.problem.limits import ConvexLimit
from pyomo_dc.problem.tolerances import NOISE
from pyomo_dc.programs import refinement
from pyomo_dc.subsolvers import Clock
from pyomo_dc.subsolvers.stored import StoredProgram

_MOST_ROUNDS = 300
_ROUNDS_WITH_FORMULAS = 40
_MOST_DROPS = 5
_NARROWING = 1e-7  # cuts on a round cone are moved inwards, so that some round ends inside it
_FAR = 1e6  # where a declared function's tangent suggests its slope at infinity


def has_descent(program: StoredProgram, limits: Sequence[ConvexLimit], clock: Clock) -> bool:
    """Whether it is shown that from any feasible point the cost can fall without end."""
    limits = [_without_constants(limit) for limit in limits]
    for _ in range(_MOST_DROPS):
        direction = _Cone(program, limits, clock).best(program.cost)
        if direction is not None and refinement.descends(program.cost, direction):
            return True
        fewer = _without_roomy(program, limits, clock)
        if fewer is None:
            return False
        limits = fewer
    return False


class _Cone:
    """The directions that keep the rows, the bounds and the limits."""

    def __init__(self, program: StoredProgram, limits: list[ConvexLimit], clock: Clock) -> None:
        self.program, self._clock = refinement.cone(program), clock
        self._by_cuts = [limit for limit in limits if not _is_curve(limit)]
        for graph in limits:
            if _is_curve(graph):
                assert isinstance(graph, Epigraph)
                falling, rising = graph.function.far_slope(np.array([[-1.0], [1.0]]))
                self.program.lower[graph.outputs] = 0.0
                self.program.lower[graph.inputs] *= falling == 0
                self.program.upper[graph.inputs] *= rising == 0

    def best(self, cost: Floats) -> Floats | None:
        """The checked direction of least cost, if one is found."""
        self.program.set_cost(cost, 0.0)
        for count in range(_MOST_ROUNDS):
            direction = refinement.solve(self.program, self._clock, NOISE).x
            if direction is None or not cost @ direction < 0:
                return None
            if not sum(self._cut(limit, direction, count) for limit in self._by_cuts):
                return direction
        return None

    def _cut(self, limit: ConvexLimit, direction: Floats, count: int) -> bool:
        """Add rows that exclude ``direction``; False if it keeps the limit."""
        if isinstance(limit, Epigraph):
            cuts = self._graph_cuts(limit, direction, count)
        else:
            cuts = limit.cuts(direction, 0.0)
            if cuts and not _is_violated(cuts.rows, direction):
                cuts = None
        if cuts:
            zeros = np.zeros(len(cuts.lower))
            self.program.add_rows(cuts.rows, zeros, zeros + np.inf)
        return bool(cuts)

    def _graph_cuts(self, graph: Epigraph, direction: Floats, count: int) -> Cuts | None:
        z, rise = direction[graph.inputs], direction[graph.outputs]
        needed = graph.function.far_slope(z * graph.input_sizes) / graph.output_sizes
        is_short = needed - rise > 4 * NOISE * np.abs(rise)
        if not is_short.any():
            return None
        if graph.function.is_homogeneous:
            slopes = graph.gradient(z)
        else:
            length = np.abs(z).max(axis=1, keepdims=True)
            with np.errstate(all="ignore"):
                slopes = graph.gradient(z * _FAR / np.where(length > 0, length, 1.0))
                if not np.isfinite(slopes).all():
                    slopes = graph.gradient(z * 30 / np.where(length > 0, length, 1.0))
            is_lost = not (np.abs(slopes) < _FAR).all() or np.isinf(needed).any() and count > 5
            if is_lost or count >= _ROUNDS_WITH_FORMULAS:
                self.program.lower[graph.inputs] = self.program.upper[graph.inputs] = 0.0
                slopes = np.zeros_like(z)
        slopes = slopes + _NARROWING * np.abs(slopes) * np.sign(z)
        columns = np.column_stack([graph.inputs, graph.outputs])[is_short]
        block = np.column_stack([-slopes, np.ones(len(z))])[is_short]
        return Cuts(Rows.dense(columns, block), np.zeros(len(block)))


def _without_roomy(
    program: StoredProgram, limits: list[ConvexLimit], clock: Clock
) -> list[ConvexLimit] | None:
    """The limits without the curves that a direction of no cost gives room; None if it has none."""
    curves = [graph for graph in limits if isinstance(graph, Epigraph) and _is_curve(graph)]
    if not curves:
        return None
    cone, gains = _Cone(program, limits, clock), np.zeros(len(program.cost))
    used = np.flatnonzero(program.cost)
    level = Rows.dense(used, program.cost[None, used])
    cone.program.add_rows(level, np.array([-np.inf]), np.zeros(1))
    for graph in curves:
        gains[_room_columns(graph)] = 1.0
    direction = cone.best(-gains)
    if direction is None:
        return None
    kept = [limit for limit in limits if not _is_curve(limit)]
    for graph in curves:
        rows = ~(direction[_room_columns(graph)] > 0).any(axis=1)
        if rows.any():
            columns = graph.inputs[rows], graph.outputs[rows]
            sizes = graph.input_sizes[rows], graph.output_sizes[rows]
            kept.append(Epigraph(graph.name, graph.function, *columns, *sizes))
    return kept


def _room_columns(graph: Epigraph) -> Ints:
    """For each row of a curve, the columns whose growth gives it room without end."""
    return np.column_stack([graph.outputs, *([graph.inputs] if graph.function.sinks else [])])


def _is_curve(limit: ConvexLimit) -> bool:
    """Whether it is a known function of one argument. Their far slopes are 0 or infinite."""
    if not isinstance(limit, Epigraph) or limit.inputs.shape[1] > 1:
        return False
    return not (limit.function.is_homogeneous or isinstance(limit.function, Formula))


def _without_constants(limit: ConvexLimit) -> ConvexLimit:
    if not isinstance(limit, TailLimit):
        return limit
    outcome, level = (part - part.offset for part in (limit.outcome, limit.level))
    return replace(limit, outcome=outcome, level=level)


def _is_violated(rows: Rows, direction: Floats) -> bool:
    matrix = rows.csr(len(direction))
    return bool((matrix @ direction < -4 * NOISE * (abs(matrix) @ np.abs(direction))).any())

"""The canonical form (2.8): a convex set Omega, less an open convex set Delta.

Let ``T(x)`` be the weighted sum of the lowest margins that fit the budget, which is concave, and
``U(x) <= T(x)`` that sum continued over all further negative margins. A limit holds exactly where
``U(x) >= T(x)``, or with the splitting variable ``z``, where::

    f = -U(x) - z <= 0    (Omega)        g = -T(x) - z >= 0    (outside Delta)

Several limits add up: the sums of their ``U`` and ``T`` meet only where each pair does.

A *drift*, which moves all margins of a limit alike, changes ``T`` linearly. It is absorbed in
``z``, so ``g`` depends only on ``z`` and on coordinates ``y`` that tell the scenarios apart. The
cones live in the space of the *points* ``(y, z)``; other directions are left to the subsolver.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dc.methods.hull import Hull, affine_hull, faint_limit
from pyomo_dc.problem import ChanceLimit, Floats, Ints, Problem
from pyomo_dc.reformulations.builder import Builder

_MOST_DIMENSIONS = 60
_MOST_COLUMNS = 300
_MOST_ENTRIES = 5_000_000  # of a dense table
_RANK_TOLERANCE = 1e-12


class Tail:
    """A limit whose margins are ``spread @ y + offset`` plus its drift."""

    def __init__(self, limit: ChanceLimit, spread: Floats, offset: Floats) -> None:
        self.spread, self.offset = spread, offset
        unit = limit.weights.mean()
        self._weights, self.budget = limit.weights / unit, limit.budget / unit
        fitting = np.sort(self._weights).cumsum().searchsorted(self.budget * (1 + 1e-9), "right")
        self._most = min(int(fitting), len(self._weights) - 1)  # scenarios that may fail together

    def lowest(self, margins: Floats, drift: float = np.inf) -> tuple[Ints, Floats]:
        """The rows and their weights in ``T``, or at a given drift, in ``U``."""
        count = len(self._weights)
        rows = np.arange(count)
        if len(margins) > count:
            rows += margins.reshape(-1, count).argmin(axis=0) * count
            margins = margins[rows]
        negative = int(np.count_nonzero(margins < -drift))
        last = max(self._most, negative - 1)
        order = margins.argpartition(last)[: last + 1]
        order = order[margins[order].argsort()]
        weights = self._weights[order]
        mass = weights.cumsum()
        last = min(int(mass.searchsorted(self.budget)), last)
        if negative > last:
            return rows[order[:negative]], weights[:negative]
        weights[last] -= mass[last] - self.budget
        return rows[order[: last + 1]], weights[: last + 1]

    def floors(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        """For ``y`` in a box: floors under ``T`` and under the drift at which the limit holds."""
        centre = self.spread @ (lower + upper) / 2 + self.offset
        radius = np.abs(self.spread) @ (upper - lower) / 2
        rows, weights = self.lowest(centre - radius)
        best = np.sort((centre + radius).reshape(-1, len(self._weights)).min(axis=0))
        return float(weights @ (centre - radius)[rows]), -float(best[self._most])


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """A problem as its ``convex`` part and its ``limits``; ``(y, drifts) = projection @ x``."""

    convex: Problem
    limits: tuple[ChanceLimit, ...]
    hull: Hull
    tails: tuple[Tail, ...]
    projection: Floats

    @property
    def dimension(self) -> int:
        """The length of a point ``(y, z)``."""
        return len(self.projection) - len(self.tails) + 1

    def tangent(self, point: Floats) -> tuple[Floats, float]:
        """Slope and intercept of the linear piece of ``g`` at a point."""
        slope, intercept = np.zeros(len(point)), 0.0
        slope[-1] = -1.0
        for tail in self.tails:
            rows, weights = tail.lowest(tail.spread @ point[:-1] + tail.offset)
            slope[:-1] -= weights @ tail.spread[rows]
            intercept -= float(weights @ tail.offset[rows])
        return slope, intercept

    def g(self, point: Floats) -> float:
        """The convex function that is negative on Delta."""
        slope, intercept = self.tangent(point)
        return float(slope @ point + intercept)

    def cut(self, y: Floats, drifts: Floats) -> Floats:
        """The piece of ``f`` there, as a row: ``row @ (y, z, drifts, 1) >= 0`` holds on Omega."""
        size = len(y)
        row = np.zeros(size + len(drifts) + 2)
        row[size] = 1.0
        for place, (tail, drift) in enumerate(zip(self.tails, drifts, strict=True), size + 1):
            rows, weights = tail.lowest(tail.spread @ y + tail.offset, drift)
            row[:size] += weights @ tail.spread[rows]
            row[place] = weights.sum() - tail.budget
            row[-1] += weights @ tail.offset[rows]
        return row


def refusal(problem: Problem) -> str | None:
    """Why ``problem`` has no canonical form of a workable size, or None."""
    form = canonical_form(problem)
    return form if isinstance(form, str) else None


def canonical_form(problem: Problem) -> CanonicalForm | str:
    """The canonical form, or the reason why there is none."""
    if obstacle := _obstacle(problem):
        return obstacle
    convex, limits = _without_certainties(problem)
    hull = _hull(problem, limits)
    if not limits:
        return CanonicalForm(convex, (), hull, (), np.zeros((0, problem.width)))
    slopes, offsets = zip(*(hull.restrict(limit.margins) for limit in limits), strict=True)
    drifts = [slope.mean(axis=0) for slope in slopes]
    centred = [slope - drift for slope, drift in zip(slopes, drifts, strict=True)]
    sizes, axes = _principal_axes(np.vstack(centred))
    if len(sizes) > _MOST_DIMENSIONS:
        return f"its outcomes vary in {len(sizes)} directions, and the most is {_MOST_DIMENSIONS}"
    tails = tuple(map(Tail, limits, (slope @ axes.T / sizes for slope in centred), offsets))
    projection = np.vstack([axes * sizes[:, None], *drifts]) @ hull.basis.T
    return CanonicalForm(convex, tuple(limits), hull, tails, projection)


def _obstacle(problem: Problem) -> str | None:
    if problem.integer.any():
        return "it has integer variables"
    if problem.hypographs:
        return f"{problem.hypographs[0].name} is not convex, and is no VaR or chance limit"
    for limit in problem.chances:
        if limit.fallback is not None:
            return f"{limit.name} also constrains the scenarios that it gives up"
    if reason := faint_limit(problem):
        return reason
    rows = sum(len(limit.margins) for limit in problem.chances)
    columns = len(used_columns(problem.chances))
    size = problem.width + problem.matrix.shape[0]
    if columns > _MOST_COLUMNS or max(rows, size) * columns > _MOST_ENTRIES:
        return (
            f"it is too large: its {rows:,} outcomes depend on {columns:,} variables. The "
            f"most is {_MOST_COLUMNS} such variables, and {_MOST_ENTRIES:,} for their number times "
            "that of the outcomes or of the model's rows and columns"
        )
    return None


def _without_certainties(problem: Problem) -> tuple[Problem, list[ChanceLimit]]:
    """Scenarios too heavy to give up become rows, and limits that cannot fail are dropped."""
    builder, limits = Builder(problem), []
    for limit in problem.chances:
        is_light = limit.weights <= limit.budget
        if not is_light.all():
            rows = np.tile(is_light, limit.members)
            builder.add_rows(limit.margins.take(~rows))
            limit = replace(
                limit, margins=limit.margins.take(rows), weights=limit.weights[is_light]
            )
        if is_light.any() and limit.weights.sum() > limit.budget:
            limits.append(limit)
    return builder.build(chances=()), limits


def used_columns(limits: Sequence[ChanceLimit]) -> Ints:
    """The columns on which some margin depends."""
    used = [limit.margins.columns for limit in limits]
    return np.unique(np.concatenate([np.zeros(0, dtype=np.intp), *used]))


def _hull(problem: Problem, limits: list[ChanceLimit]) -> Hull:
    """The affine hull, or where other columns make it too large, the span of the limits' own."""
    rows = sum(len(limit.margins) for limit in limits)
    most = min(_MOST_COLUMNS, _MOST_ENTRIES // max(rows, problem.width, 1))
    if limits and (hull := affine_hull(problem, most)) is not None:
        return hull
    columns = used_columns(limits)
    basis = np.zeros((problem.width, len(columns)))
    basis[columns, np.arange(len(columns))] = 1.0
    return Hull(np.zeros(problem.width), basis)


def _principal_axes(slopes: Floats) -> tuple[Floats, Floats]:
    """The root mean square of the rows along each axis on which it is not 0, and those axes."""
    if not slopes.size:
        return np.zeros(0), np.zeros((0, slopes.shape[1]))
    _, values, axes = np.linalg.svd(np.linalg.qr(slopes, mode="r"), full_matrices=False)
    sizes = values / np.sqrt(len(slopes))
    kept = sizes > _RANK_TOLERANCE * max(min(sizes[0], 1.0), 1e-2)
    return sizes[kept], axes[kept]

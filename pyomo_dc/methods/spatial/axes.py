"""The directions of the boxes' edges, chosen to suit the neighbourhood of the incumbent.

Boxes are cheapest to rule out if the scenarios near the limit differ alike along all edges, and if
the objective and the rows that bind at the optimum are faces. Any choice gives valid bounds.
"""

import numpy as np

from pyomo_dc.methods.spatial.space import Planes, Scenarios
from pyomo_dc.problem import Floats

_COMMON = 0.05  # how much the slope that all scenarios share counts, beside their differences
_SINE = 0.2  # the least, between a binding row's normal and the span of the earlier ones
_FAR = 0.07  # the distance from which a row is never a face, in units of the scenarios' spread
_WORST_CONDITION = 1e3
_FEWEST_CRITICAL = 100


def box_axes(rows: Planes, limits: list[Scenarios], z: Floats, level: float) -> Floats:
    """Independent unit rows; a box bounds their products with ``z``."""
    dimension = len(z)
    if not dimension:
        return np.eye(0)
    spreads, principal = np.linalg.eigh(_metric(limits, z, level))
    whitening = principal * np.sqrt(spreads + 1e-4 * spreads[-1] + 1e-300)
    faces = _faces(rows.along(np.linalg.inv(whitening.T)), z @ whitening, level)
    others = np.linalg.qr(faces.T, mode="complete")[0].T[len(faces) :]
    axes = np.vstack([faces, others]) @ whitening.T
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes if np.linalg.cond(axes) < _WORST_CONDITION else principal.T


def _metric(limits: list[Scenarios], z: Floats, level: float) -> Floats:
    """About the covariance of the slopes of the scenarios next to each limit's quantile."""
    metric = 1e-12 * np.eye(len(z))
    for margins, weights, budget in limits:
        order = np.argsort(margins.at(z, level))
        quantile = np.searchsorted(np.cumsum(weights[order]), budget)
        slopes = margins.slopes[order[: max(4 * quantile, _FEWEST_CRITICAL)]]
        mean = slopes.mean(axis=0)
        metric += slopes.T @ slopes / len(slopes) - (1 - _COMMON) * np.outer(mean, mean)
    return metric


def _faces(rows: Planes, z: Floats, level: float) -> Floats:
    """Unit normals of the rows that bind at ``z`` or nearly so, the objective's first.

    A face that leans on the earlier ones makes the boxes long and thin, so the farther a row is
    from binding, the more upright it must stand.
    """
    sizes = np.linalg.norm(rows.slopes, axis=1)
    rows, sizes = rows.take(sizes > 1e-9), sizes[sizes > 1e-9]
    distances = np.maximum(rows.at(z, level) / sizes, 0.0)
    order = np.lexsort([-rows.rates, distances])
    normals, needed = (rows.slopes / sizes[:, None])[order], _SINE + distances[order] / _FAR
    rest, chosen = normals.copy(), []
    while (is_upright := np.linalg.norm(rest, axis=1) >= needed).any():
        chosen.append(int(is_upright.argmax()))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest -= np.outer(rest @ direction, direction)
    return normals[chosen]

"""The directions of the boxes' edges, chosen to suit the neighbourhood of the incumbent.

Boxes are cheapest to rule out if the scenarios near the limit differ alike along all edges, and if
the objective and the rows that bind at the optimum are faces. Any choice gives valid bounds.
"""

import numpy as np

from pyomo_dc.algorithms.bnb.spatial.space import Planes, Scenarios
from pyomo_dc.problem import Floats

_COMMON = 0.05  # how much the slope that all scenarios share counts, beside their differences
_BINDING = 0.02
_INDEPENDENT = 0.05  # the least sine between a face's normal and the span of the earlier ones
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
    """Independent unit normals of the rows that bind at ``z``, the objective's first."""
    sizes = np.linalg.norm(rows.slopes, axis=1)
    binding = np.flatnonzero((rows.at(z, level) <= _BINDING * sizes) & (sizes > 1e-9))
    binding = binding[np.argsort(-rows.rates[binding], kind="stable")]
    normals = rows.slopes[binding] / sizes[binding, None]
    rest, chosen = normals.copy(), []
    while (is_new := np.linalg.norm(rest, axis=1) >= _INDEPENDENT).any():
        chosen.append(int(is_new.argmax()))
        direction = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest -= np.outer(rest @ direction, direction)
    return normals[chosen]

"""Cones at a common apex, and how they are made and split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.conical.form import CanonicalForm
from pyomo_dc.problem import Floats
from pyomo_dc.subsolvers import Clock

#: The length at which a ray that does not leave Delta ends, well beyond Omega.
REACH = 3.0
_NEWTON_STEPS = 60
_ON_BOUNDARY = 1e-13  # relative to the depth of the apex
_THINNEST = 1e-11  # the angle below which rays count as one


class Cone(NamedTuple):
    """``apex + lambda @ rays`` for ``lambda >= 0``.

    Attributes
    ----------
    rays
        A row a ray. Each ends on the boundary of Delta, or inside Delta and beyond Omega. So no
        feasible point has ``sum(lambda) < 1``.
    cuts
        The pieces of ``f`` that mattered in this cone or its predecessor.
    bound
        No feasible point in the cone that beats the incumbent has a lower objective.
    """

    rays: Floats
    cuts: Floats
    bound: float
    generation: int = 0


@dataclass(frozen=True, eq=False)
class Space:
    """The space of the cones, seen from their apex.

    Attributes
    ----------
    depth
        ``-g(apex)``, which is positive.
    units
        Lengths and angles are those of ``point / units``. Omega lies within 1 unit of the apex
        in ``y``, and in ``z``.
    """

    form: CanonicalForm
    apex: Floats
    depth: float
    units: Floats
    clock: Clock

    def lengths(self, rays: Floats) -> Floats:
        """The length of each ray."""
        return np.sqrt(((rays / self.units) ** 2).sum(axis=-1))

    def extended(self, direction: Floats) -> Floats:
        """The ray from the apex to where it leaves Delta, or to its reach if it does not.

        Newton's method, which from outside ends after finitely many pieces of ``g``.
        """
        ray = direction * (REACH / self.lengths(direction))
        for step in range(_NEWTON_STEPS + 1):
            self.clock.check()
            slope, intercept = self.form.tangent(self.apex + ray)
            excess = float(slope @ (self.apex + ray) + intercept)
            if excess <= _ON_BOUNDARY * self.depth or step == _NEWTON_STEPS:
                break
            ray = ray * (1 - excess / (slope @ ray))
        # By convexity g is below its chord, so the chord's root is not outside Delta.
        return ray * (self.depth / (self.depth + max(excess, 0.0)))

    def get_partition(self) -> list[Floats]:
        """The rays of d + 1 cones that fill the space: d of ``-e_1, ..., -e_d, (1, ..., 1)``."""
        directions = np.vstack([-np.diag(self.units), self.units])
        rays = np.array([self.extended(direction) for direction in directions])
        return [np.delete(rays, place, axis=0) for place in range(len(rays))]

    def bisection(self, rays: Floats) -> Floats | None:
        """The ``lambda`` of the ray that halves the widest angle; None if the cone is one ray."""
        lengths = self.lengths(rays)
        directions = rays / lengths[:, None]
        edges = self.lengths(directions[:, None] - directions)
        ends = list(divmod(int(edges.argmax()), len(rays)))
        if edges[ends[0], ends[1]] < _THINNEST:
            return None
        weights = np.zeros(len(rays))
        weights[ends] = 1 / lengths[ends]
        return weights

    def split(self, cone: Cone, weights: Floats) -> list[Cone]:
        """The cones in which the ray ``weights @ rays`` replaces each ray that it has a part of."""
        ray = self.extended(weights @ cone.rays)
        successors = []
        for place in np.flatnonzero(weights > 0):
            rays = cone.rays.copy()
            rays[place] = ray
            successors.append(Cone(rays, cone.cuts, cone.bound, cone.generation + 1))
        return successors

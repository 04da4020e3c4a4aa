"""The rows that must hold, as far as the search knows them."""

import numpy as np

from pyomo_dc.methods.spatial.region import Region
from pyomo_dc.methods.spatial.space import Planes, Space
from pyomo_dc.problem import Floats

_FIRST_ROWS = 64
_ADDED_ROWS = 8


class KnownRows:
    """Begins with the rows nearest to a point, and learns the others where they are violated."""

    def __init__(self, space: Space, z: Floats) -> None:
        rows, self._hides = space.rows, space.hides
        self._all = rows
        self._sizes = np.linalg.norm(rows.slopes, axis=1) + rows.rates + 1e-9
        distances = np.where(rows.rates > 0, -np.inf, rows.at(z, 0.0) / self._sizes)
        self._is_known = np.zeros(len(distances), dtype=bool)
        self._is_known[np.argsort(distances, kind="stable")[:_FIRST_ROWS]] = True
        self._is_known[rows.rates > 0] = True
        self.planes = rows.take(self._is_known)

    def learn(self, z: Floats, level: float, region: Region) -> bool:
        """Add rows that ``z`` violates at ``level``; False if none is found."""
        distances = np.where(self._is_known, 0.0, self._all.at(z, 0.0) / self._sizes)
        violated = np.argsort(distances)[: min(np.count_nonzero(distances < 0), _ADDED_ROWS)]
        self._is_known[violated] = True
        added = self._all.take(violated) if len(violated) else None
        if added is None and self._hides:
            added = region.cut(z, level)
        if added is not None:
            self.planes = Planes.stack([self.planes, added])
        return added is not None

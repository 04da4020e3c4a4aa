"""The least mean over a ball in norm 1, by the algorithm of section 4.4.1."""

import numpy as np

from pyomo_dc.problem import Floats
from pyomo_dc.problem.ball import Ball, Distribution


def worst_mean(ball: Ball, weights: Floats) -> Distribution:
    """Move the asset of the largest weight to its bound, atom after atom, then the next asset.

    The atom at which the radius is used up is split in two, which is the ``lambda`` of (4.22).
    An asset without a bound takes all that is left, spread over all atoms.
    """
    atoms, probabilities, left = ball.atoms.copy(), ball.probabilities, ball.radius
    origins, room = np.arange(len(atoms)), ball.room(weights)
    for asset in np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]:
        sign, steps = np.sign(weights[asset]), room[:, asset]
        if np.isinf(steps[0]):
            atoms[:, asset] -= sign * left
            break
        spent = np.cumsum(probabilities * steps)
        whole = int(np.searchsorted(spent, left, side="right"))
        atoms[:whole, asset] -= sign * steps[:whole]
        if whole < len(atoms):
            staying = (spent[whole] - left) / steps[whole]
            moved = atoms[whole] - sign * steps[whole] * (np.arange(len(weights)) == asset)
            shares = np.append(probabilities, max(probabilities[whole] - staying, 0.0))
            shares[whole] -= shares[-1]
            return Distribution(np.vstack([atoms, moved]), shares, np.append(origins, whole))
        left -= spent[-1]
    return Distribution(atoms, probabilities, origins)

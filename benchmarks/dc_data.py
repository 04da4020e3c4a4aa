"""The data of the five D.C. problems. It needs only NumPy, so both environments import it."""

import numpy as np

_random = np.random.default_rng(0)

CIRCLES = 8
#: Least squares over x in {-1, 1}**20, from a noisy signal.
MIXING = _random.standard_normal((20, 20))
SIGNAL = MIXING @ _random.choice([-1.0, 1.0], 20) + 1.5 * _random.standard_normal(20)
#: The polytope FACES @ x <= 1 within [-1, 1]**10, whose farthest point from CENTRE is sought.
FACES, CENTRE = _random.standard_normal((25, 10)), 0.1 * _random.standard_normal(10)

"""The tolerances that decide a verdict, each with its reason. See docs/certification.md.

Unless said otherwise they are absolute, on the scaled problem, whose numbers are near 1.
"""

import numpy as np

from pyomo_dc.measures import Floats

#: The relative error of one floating-point operation.
EPSILON = 2.0**-53

#: What the rounding of a row's data and of its sum may come to, as a share of its terms.
ROUNDING = 4 * EPSILON

#: A sum below this share of the magnitudes of its own terms counts as 0. Multipliers from a
#: factorisation leave such residuals, and a column without bounds could absorb none. Being a share
#: of the user's own numbers, it means the same in every unit.
NOISE = 1e-12

#: The primal and dual tolerance asked of every subsolver: the least that all of them keep.
SUBSOLVER = 1e-9

#: The violation that a point may have and count as feasible: ten times `SUBSOLVER`, because the
#: errors of several rows meet in one limit.
FEASIBILITY = 1e-8

#: The smallest gap that a search is asked to close. Points are no more exact than `SUBSOLVER`.
SMALLEST_GAP = 1e-9

#: A value this near a whole number is worth rounding. The rounded point is then checked anew.
INTEGRALITY = 1e-6

#: The margin that scenarios are asked to keep, so that they hold in plain floating point too.
#: It is below `SUBSOLVER`, so it cannot make a restriction infeasible.
ROOM = 1e-11

#: A reported point meets each of the user's constraints to this share of the size of its terms.
REPORTED = 1e-6

#: The largest coefficient of an integer column that a subsolver's search is trusted with. Times
#: its tolerance on whole numbers, a larger one opens a row visibly.
STEEPEST = 1e5

#: In a probability or a list of breaches, a scenario holds if it misses by less than this share of
#: the size of its terms. Both jump at the limit, on which a subsolver leaves several scenarios.
BREACH = 1e-9

#: A second opinion on a linear program meets each row, and closes its gap, to this share of their
#: own terms. It leaves `SMALLEST_GAP` a digit to spare.
REFINED = 1e-10

#: A row missed by less than this share of the point's largest column shows only what pivots leave
#: where 0 is meant.
DUST = 1e-14


def rigid_room(sizes: Floats) -> Floats:
    """By how much rows of whole and fixed values may be missed, given the sums of their terms.

    It forgives data like 0.3333333333. Rows of whole coefficients are scaled so that a miss by one
    is a million times as much.
    """
    return SUBSOLVER * np.minimum(sizes, 1.0) + ROUNDING * sizes

"""What multipliers, points and rays prove of a linear program, whoever computed them.

For any multipliers ``y`` of the rows, with ``r = cost - A.T @ y``, every feasible point has

    cost @ x >= sum_i min(y_i * side_i) + sum_j min(r_j * bound_j).

Less its own rounding error, that is a bound which no tolerance enters (Neumaier and Shcherbina,
Math. Program. 99, 2004). Each test compares a sum with its own terms, so it reads the same on the
user's rows as on rows that were scaled by powers of two.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_dc.problem import Floats
from pyomo_dc.problem.tolerances import EPSILON, NOISE, ROUNDING, rigid_room
from pyomo_dc.subsolvers.stored import StoredProgram

_NEAR = 4.0  # even a reduced cost that is noise is charged, if its bound is within so many sizes
_MARGIN = 10.0  # rounding errors by which infeasibility must be shown: the data were rounded too
_FAINT = 1e-13  # multipliers below this share of the largest may be left over from pivots


class Pricing(NamedTuple):
    """Multipliers with usable signs, the reduced costs, and the bounds at which those are taken."""

    duals: Floats
    reduced: Floats
    ends: Floats
    total: float
    error: float


@np.errstate(invalid="ignore", over="ignore")
def priced(program: StoredProgram, cost: Floats, duals: Floats, x: Floats) -> Pricing:
    """The sum above, and its rounding error.

    A reduced cost that is `NOISE` beside its terms is not followed to a far or missing bound, but
    taken at ``x``. The sum is then exact for costs that differ by that share.
    """
    counts, columns, values = program.entries
    sides = np.where(duals > 0, program.row_lower, program.row_upper)
    is_open = np.isinf(sides)
    sides[is_open], duals = 0.0, duals * ~is_open
    products = duals.repeat(counts) * values
    reduced = cost - np.bincount(columns, products, len(cost))
    sizes = np.abs(cost) + np.bincount(columns, np.abs(products), len(cost))
    ends = np.where(reduced > 0, program.lower, program.upper)
    is_far = np.abs(ends - x) > _NEAR
    np.copyto(ends, x, where=is_far & (np.abs(reduced) <= NOISE * sizes))
    magnitude = np.abs(duals) @ np.abs(sides) + sizes @ np.abs(ends)
    operations = 2 * np.count_nonzero(duals) + len(cost) + 3
    total = duals @ sides + reduced @ ends
    return Pricing(duals, reduced, ends, float(total), float(operations * EPSILON * magnitude))


def dual_bound(
    program: StoredProgram, duals: Floats, x: Floats | None = None, enough: float = math.inf
) -> float:
    """The lower bound that multipliers prove. If it is not ``enough``, they are tried tidied."""
    x = _anchor(program) if x is None else x
    best = -math.inf
    for is_tidied in (False, True):
        found = priced(program, program.cost, _tidied(duals) if is_tidied else duals, x)
        bound = found.total - found.error + program.constant
        best = bound if bound > best else best
        if best >= enough:
            break
    return best


def proves_infeasible(program: StoredProgram, ray: Floats) -> bool:
    """Whether these multipliers combine the rows into one that no point within the bounds meets."""
    nothing, x = np.zeros(len(program.cost)), _anchor(program)
    tries = (priced(program, nothing, some, x) for some in (_tidied(ray), ray))
    return any(found.total > _MARGIN * found.error for found in tries)


def misses(program: StoredProgram, x: Floats, share: float) -> Floats:
    """By how much ``x`` misses each row; 0 where that is within ``share`` of the row's own terms.

    Integer and fixed columns are exact, so only their rounding counts: a big-M loosens no row.
    """
    counts, columns, values = program.entries
    rows, terms = np.arange(len(counts)).repeat(counts), values * x[columns]
    activity = np.bincount(rows, terms, len(counts))
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    is_fluid = (~program.integer & (program.lower != program.upper))[columns]
    sizes = np.bincount(rows, np.abs(terms), len(counts)).astype(float)
    fluid = np.bincount(rows, np.abs(terms) * is_fluid, len(counts))
    is_rigid = np.bincount(rows, is_fluid & (values != 0), len(counts)) == 0
    allowed = np.where(is_rigid, rigid_room(sizes), share * fluid + ROUNDING * sizes)
    return np.where(excess <= allowed, 0.0, excess)


def _anchor(program: StoredProgram) -> Floats:
    return np.minimum(np.maximum(program.lower, 0.0), program.upper)


def _tidied(duals: Floats) -> Floats:
    sizes = np.abs(duals)
    return duals * (sizes > _FAINT * sizes.max(initial=0.0))

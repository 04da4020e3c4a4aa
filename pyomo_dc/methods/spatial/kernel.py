"""The compiled depth-first search over boxes.

A box is ruled out by multipliers ``a_s >= 0`` on its undecided rows ``m_s``, of weights ``w_s``.
At a feasible point the rows that hold have ``sum w_s a_s m_s >= 0``, and the others weigh at most
the budget ``q``. So for any threshold ``t <= 0``::

    G = sum_s w_s max(a_s m_s, t) - q t >= 0

The least ``G`` over ``t`` is convex in the point: if it is negative at every corner, the box is
empty. Rows that cannot be given up, the objective's among them, enter without the maximum. Any
multipliers and thresholds are valid, so a box inherits them and takes only a few steps on them.

All compiled code stays in this file, because Numba renews its cache only when this file changes.
"""

import pickle
from collections.abc import Callable

import numba
import numpy as np

from pyomo_dc.methods.spatial.stack import Bench, Ending, Stack, Table

_ROUNDS = 8  # evaluations at most before a box is split
_FORESIGHT = 4  # they go on while so many more like the last would rule the box out
_OVERSHOOT = 1.3
_AIM = 0.04  # a step aims this far below 0, for each unit of weight
_MOMENTUM = 0.5
_AGAIN = 0.15  # a box that is trimmed to this share of its volume is tried again, not split
_NARROWEST = 1e-8
_LARGEST_MULTIPLIER = 1e6
_ROUNDING = 2.5e-7  # bounds a term's error in single precision, for each unit of w_s a_s

_single = np.float32
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz", "contract", "nnan"},
    "_nrt": False,  # nothing is allocated, and counting references would take most of the time
}
_step = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def _descend(
    table: Table,
    stack: Stack,
    bench: Bench,
    height: int,
    allowed: int,
    few: int,
    patience: int,
    seeks_candidates: bool,
) -> tuple[int, int, int, int]:
    """Work on the stack. Returns an `Ending`, the new height, the work done and the boxes seen.

    The first box on a path with ``few`` undecided rows is watched: if its subtree takes more than
    ``patience``, the subtree is dropped and the box becomes a leaf.
    """
    work, nodes, watched, deadline, spare = 0, 0, -1, 0, len(stack.starts)
    while height and (work < allowed or watched >= 0):
        k, nodes = height - 1, nodes + 1
        work += 1000 + 15 * (stack.starts[k, -1] - stack.starts[k, 0])
        excess = _decide(table, stack, bench, k) if _clip(table, stack, k) else -1.0
        if excess == 0 and seeks_candidates:
            return Ending.CANDIDATE.value, height, work, nodes
        left, spent = _certify(table, stack, bench, k) if excess >= 0 else (0.0, 0)
        work += spent
        if left == 0:
            height -= 1
            watched = watched if height > watched else -1
        if left < _AGAIN:
            continue
        if excess <= stack.hint[-1]:
            stack.hint[-1] = excess
            for j in range(len(bench.centre)):
                stack.hint[j] = bench.centre[j]
        count = stack.starts[k, -1] - stack.starts[k, 0]
        if watched < 0 and count <= few:
            watched, deadline = k, work + patience
            _copy_box(stack, k, spare)
        axis = _longest_axis(stack, bench, k)
        is_stuck = axis < 0 or height == spare
        is_full = stack.starts[k, -1] + count > len(stack.rows)
        if watched >= 0 and (work > deadline or is_stuck or is_full):
            _copy_box(stack, spare, watched)
            return Ending.LEAF.value, watched + 1, work, nodes
        if is_stuck or is_full:
            return Ending.LEAF.value if is_stuck else Ending.FULL.value, height, work, nodes
        _split(stack, k, axis, int(bench.focus[axis] > 0))
        height += 1
    return Ending.PAUSED.value, height, work, nodes


@_step
def _clip(table: Table, stack: Stack, k: int) -> bool:
    """Shrink the box by the rows that must hold; False if nothing is left."""
    lower, upper = stack.boxes[k, 0], stack.boxes[k, 1]
    for place in range(stack.starts[k, -2], stack.starts[k, -1]):
        row = stack.rows[place]
        slopes, top = table.slopes[row], table.offset[row]
        for j in range(len(slopes)):
            top += max(slopes[j] * lower[j], slopes[j] * upper[j])
        if top < 0:
            return False
        if table.rates[row] > 0:
            stack.gains[k] = min(stack.gains[k], top / table.rates[row])
        for j in range(len(slopes)):
            if slopes[j] * (upper[j] - lower[j]) > top:
                lower[j] = upper[j] - top / slopes[j]
            elif slopes[j] * (lower[j] - upper[j]) > top:
                upper[j] = lower[j] - top / slopes[j]
    return True


@_step
def _decide(table: Table, stack: Stack, bench: Bench, k: int) -> float:
    """Drop the rows that hold or fail throughout the box, and put the others on the bench.

    Returns the weight by which the centre overdraws the budgets, or -1 if all points do.
    """
    centre, half = bench.centre, bench.half
    for j in range(len(centre)):
        centre[j] = (stack.boxes[k, 1, j] + stack.boxes[k, 0, j]) / 2
        half[j] = (stack.boxes[k, 1, j] - stack.boxes[k, 0, j]) / 2
    first = begin = stack.starts[k, 0]
    rows, inherited, kept, excess = stack.rows[first:], stack.multipliers[first:], 0, 0.0
    for group in range(stack.budgets.shape[1]):
        end, lost, below, since = stack.starts[k, group + 1], 0.0, 0.0, kept
        for s in range(begin - first, end - first):
            row = rows[s]
            slopes, value, reach = table.slopes[row], table.offset[row], 0.0
            for j in range(len(slopes)):
                value += slopes[j] * centre[j]
                reach += abs(slopes[j] * half[j])
            below += table.weights[row] * (value < 0)
            lost += table.weights[row] * (value + reach < 0)
            if value + reach >= 0 and value - reach < -1e-14:
                rows[kept], inherited[kept], scale = row, inherited[s], 1 / reach
                bench.centres[kept], bench.sizes[kept] = value * scale, reach
                for j in range(len(slopes)):
                    bench.slopes[kept, j] = slopes[j] * half[j] * scale
                kept += 1
        excess += max(below - stack.budgets[k, group], 0.0)
        stack.budgets[k, group] -= lost
        if stack.budgets[k, group] < 0:
            return -1.0
        for s in range(since, kept):
            weight = table.weights[rows[s]]
            bench.weights[s], bench.is_firm[s] = weight, weight > stack.budgets[k, group]
        stack.starts[k, group + 1], begin = first + kept, end
    return excess


@numba.njit(inline="always", **_OPTIONS)  # a level of calls less saves a fifth of the compiling
def _certify(table: Table, stack: Stack, bench: Bench, k: int) -> tuple[float, int]:
    """Cut off the part of the box where ``G < 0``. Returns the share left, and the work done."""
    first, count = stack.starts[k, 0], stack.starts[k, -1] - stack.starts[k, 0]
    mass, work, worst = _inherit(stack, bench, k), 0, 0.0
    for turn in range(_ROUNDS):  # the first only settles the thresholds
        if turn > 1:
            _step_multipliers(stack, bench, k, worst, mass)
        _fill_corners(bench, count)
        before = worst
        worst, active = _evaluate(stack, bench, k)
        work += (active + 15) * (len(bench.sums) + 60) // 3 + 8 * count
        if worst < 0:
            return 0.0, work
        _trim(bench)
        if turn > 1 and _FORESIGHT * (before - worst) < worst:
            break
    rate = _least_rate(table, stack, bench, k)
    if rate > 0:
        stack.gains[k] = min(stack.gains[k], worst / rate)
    for s in range(count):
        stack.multipliers[first + s] = bench.multipliers[s] / bench.sizes[s]
    left = 1.0
    for j in range(len(bench.half)):
        stack.boxes[k, 0, j] += bench.trimmed[0, j] * 2 * bench.half[j]
        stack.boxes[k, 1, j] -= bench.trimmed[1, j] * 2 * bench.half[j]
        left *= max(1 - bench.trimmed[0, j] - bench.trimmed[1, j], 0.0)
    return left, work


@_step
def _inherit(stack: Stack, bench: Bench, k: int) -> float:
    """Start from the parent's multipliers, scaled to a mean of 1. Returns the rows' weight."""
    inherited = stack.multipliers[stack.starts[k, 0] : stack.starts[k, -1]]
    mass = total = 0.0
    for s in range(len(inherited)):
        mass += bench.weights[s]
        total += bench.weights[s] * inherited[s] * bench.sizes[s]
    for s in range(len(inherited)):
        start = (
            inherited[s] * bench.sizes[s] * mass / total if total else 2.0 * (bench.centres[s] < 0)
        )
        bench.multipliers[s] = min(start, _LARGEST_MULTIPLIER)
        bench.moves[s], bench.slots[s] = 0, -1
    bench.slots[-1] = 0
    for group in range(len(bench.steps)):
        for v in range(len(bench.sums)):
            bench.thresholds[group, v], bench.steps[group, v] = -2.0, 1.0
    for j in range(len(bench.half)):
        bench.trimmed[0, j] = bench.trimmed[1, j] = 0.0
    return mass


@_step
def _fill_corners(bench: Bench, count: int) -> None:
    """Find the corner values of the rows with a multiplier. One without room loses it."""
    for s in range(count):
        if bench.multipliers[s] > 0 and bench.slots[s] < 0:
            slot = bench.slots[-1]
            if slot == len(bench.values):
                bench.multipliers[s] = 0
                continue
            bench.slots[s], bench.slots[-1] = slot, slot + 1
            values, centre = bench.values[slot], bench.centres[s]
            for v in range(len(values)):
                values[v] = centre
            for j in range(len(bench.signs)):
                signs, slope = bench.signs[j], bench.slopes[s, j]
                for v in range(len(values)):
                    values[v] += slope * signs[v]


@_step
def _evaluate(stack: Stack, bench: Bench, k: int) -> tuple[float, int]:
    """Bound ``G`` at each corner, and move each threshold towards the quantile, where it is best.

    Returns the greatest bound and the number of rows with a multiplier.
    """
    first, sums, excess = stack.starts[k, 0], bench.sums, bench.shares
    active, size, zero = 0, 0.0, _single(0)
    for v in range(len(sums)):
        sums[v] = zero
    for group in range(stack.budgets.shape[1]):
        thresholds, steps = bench.thresholds[group], bench.steps[group]
        budget, has_optional = _single(stack.budgets[k, group]), False
        for v in range(len(sums)):
            excess[v] = -budget
        for s in range(stack.starts[k, group] - first, stack.starts[k, group + 1] - first):
            multiplier, weight = bench.multipliers[s], bench.weights[s]
            if multiplier > 0:
                active, size = active + 1, size + weight * multiplier
                values = bench.values[bench.slots[s]]
                if bench.is_firm[s]:
                    for v in range(len(sums)):
                        sums[v] += weight * multiplier * values[v]
                else:
                    has_optional = True
                    for v in range(len(sums)):
                        value, threshold = multiplier * values[v], thresholds[v]
                        sums[v] += weight * max(value, threshold)
                        excess[v] += weight if value < threshold else zero
        for v in range(len(sums) if has_optional else 0):
            sums[v] -= budget * thresholds[v]
            step = abs(steps[v]) * (_single(1.2) if steps[v] * excess[v] < 0 else _single(0.5))
            steps[v] = -step if excess[v] > 0 else step
            is_off = abs(excess[v]) > _single(1e-3)
            thresholds[v] = min(thresholds[v] + (steps[v] if is_off else zero), zero)
    error, worst = _single(_ROUNDING * (active + 40) * size + 1e-30), _single(-1)
    for v in range(len(sums)):
        sums[v] += error
        worst = max(worst, sums[v])
    return np.float64(worst), active


@_step
def _trim(bench: Bench) -> None:
    """Where ``G < 0`` on a whole face, convexity keeps it so for a part of the way across."""
    sums, always, ever = bench.sums, -1, 0
    for v in range(len(sums)):
        always &= v if sums[v] >= 0 else -1
        ever |= v if sums[v] >= 0 else 0
    for j in range(len(bench.signs)):
        if (always | ~ever) >> j & 1:
            side, part = 1 - (ever >> j & 1), 1.0
            for v in range(len(sums)):
                if sums[v] >= 0:
                    part = min(part, sums[v ^ 1 << j] / (sums[v ^ 1 << j] - sums[v]))
            bench.trimmed[side, j] = max(bench.trimmed[side, j], part - 1e-6)


@_step
def _step_multipliers(stack: Stack, bench: Bench, k: int, worst: float, mass: float) -> None:
    """A subgradient step (Polyak's, with momentum) on the mean of ``G`` over the worst corners."""
    first, shares, zero = stack.starts[k, 0], bench.shares, _single(0)
    aim, total, value = _single(_AIM * mass + 1e-20), zero, zero
    for v in range(len(shares)):
        shares[v] = max(bench.sums[v] + aim, zero) / (_single(worst) + aim)
        total += shares[v]
        value += shares[v] * (bench.sums[v] + aim)
    for j in range(len(bench.focus)):
        signs, mean = bench.signs[j], zero
        for v in range(len(shares)):
            mean += shares[v] * signs[v]
        bench.focus[j] = mean / total
    norm = 1e-20
    for group in range(stack.budgets.shape[1]):
        thresholds = bench.thresholds[group]
        for s in range(stack.starts[k, group] - first, stack.starts[k, group + 1] - first):
            multiplier, slope = bench.multipliers[s], zero
            if multiplier > 0 and not bench.is_firm[s]:
                values = bench.values[bench.slots[s]]
                for v in range(len(shares)):
                    share, is_held = shares[v], multiplier * values[v] >= thresholds[v]
                    slope += (share if is_held else zero) * values[v]
                slope /= total
            else:
                slope = bench.centres[s]
                for j in range(len(bench.focus)):
                    slope += bench.slopes[s, j] * bench.focus[j]
                slope = slope if multiplier > 0 else min(slope, zero)
            bench.moves[s] = slope + _MOMENTUM * bench.moves[s]
            norm += bench.weights[s] * bench.moves[s] * bench.moves[s]
    step = min(_OVERSHOOT * max(value / total, aim) / norm, np.sqrt(mass / norm))
    for s in range(stack.starts[k, -1] - first):
        moved = bench.multipliers[s] - step * bench.moves[s]
        bench.multipliers[s] = min(max(moved, 0.0), _LARGEST_MULTIPLIER)


@_step
def _least_rate(table: Table, stack: Stack, bench: Bench, k: int) -> float:
    """How fast ``G`` falls with the level, at least, whichever rows are given up."""
    first, total = stack.starts[k, 0], 0.0
    for group in range(stack.budgets.shape[1]):
        begin, end = stack.starts[k, group] - first, stack.starts[k, group + 1] - first
        rates, mean, mass, held = bench.moves, 0.0, 1e-30, 0.0
        for s in range(begin, end):
            rates[s] = min(
                bench.multipliers[s] * table.rates[stack.rows[first + s]] / bench.sizes[s], 1e30
            )
            if bench.is_firm[s]:
                total, rates[s] = total + bench.weights[s] * rates[s], 0
            mean, mass = (
                mean + bench.weights[s] * rates[s],
                mass + bench.weights[s] * (rates[s] > 0),
            )
        cap = mean / mass / 2
        for s in range(begin, end):
            held += bench.weights[s] * min(rates[s], cap)
        total += max(held * (1 - 1e-6) - cap * stack.budgets[k, group], 0.0)
    return total * (1 - 1e-6)


@_step
def _longest_axis(stack: Stack, bench: Bench, k: int) -> int:
    """The axis along which the undecided rows change most, or -1 if none can be split."""
    first, best, chosen = stack.starts[k, 0], 0.0, -1
    for j in range(len(bench.half)):
        spread = 0.0
        for s in range(stack.starts[k, -1] - first):
            weight = bench.weights[s] if s < stack.starts[k, -2] - first else 1e-3
            spread += weight * bench.slopes[s, j] * bench.slopes[s, j]
        width = stack.boxes[k, 1, j] - stack.boxes[k, 0, j]
        length = np.sqrt(spread) * width / bench.half[j] if width > _NARROWEST else 0.0
        if length > best:
            best, chosen = length, j
    return chosen


@_step
def _copy_box(stack: Stack, source: int, target: int) -> None:
    stack.gains[target] = stack.gains[source]
    for j in range(stack.boxes.shape[2]):
        stack.boxes[target, 0, j] = stack.boxes[source, 0, j]
        stack.boxes[target, 1, j] = stack.boxes[source, 1, j]


@_step
def _split(stack: Stack, k: int, axis: int, side: int) -> None:
    """Halve the box. The half at ``side`` goes on top."""
    first, last = stack.starts[k, 0], stack.starts[k, -1]
    for s in range(last - first):
        stack.rows[last + s] = stack.rows[first + s]
        stack.multipliers[last + s] = stack.multipliers[first + s]
    stack.starts[k + 1, 0] = last
    for group in range(stack.budgets.shape[1]):
        stack.budgets[k + 1, group] = stack.budgets[k, group]
        stack.starts[k + 1, group + 1] = stack.starts[k, group + 1] + last - first
    _copy_box(stack, k, k + 1)
    middle = (stack.boxes[k, 0, axis] + stack.boxes[k, 1, axis]) / 2
    stack.boxes[k, side, axis] = stack.boxes[k + 1, 1 - side, axis] = middle


def _compiled() -> Callable[..., tuple[int, int, int, int]]:
    floats, ints = np.zeros(1), np.zeros(1, dtype=np.intp)
    table = Table(np.zeros((1, 1)), floats, floats, floats, ints, floats, 0.0, 0)
    arguments = table, Stack.empty(table), Bench.empty(table), 0, 0, 0, 0, True
    signature = tuple(numba.typeof(argument) for argument in arguments)
    try:
        return numba.njit(signature, cache=True, no_cfunc_wrapper=True, **_OPTIONS)(_descend)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no usable cache
        return numba.njit(signature, no_cfunc_wrapper=True, **_OPTIONS)(_descend)


descend = _compiled()

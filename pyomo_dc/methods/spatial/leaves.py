"""Finishing a box by the tree over its few scenarios, where bisection does not come to an end."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dc.methods import tree
from pyomo_dc.methods.local.relaxation import solve_convex
from pyomo_dc.methods.parallel import for_worker
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.methods.spatial.space import Scenarios, Space
from pyomo_dc.methods.spatial.stack import Node
from pyomo_dc.problem import Affine, ChanceLimit, Floats
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import Solution, Status

_ROUNDING = 1e-12


def solve_leaf(
    run: Run, space: Space, axes: Floats, limits: list[Scenarios], leaf: Node
) -> Solution:
    """Minimise the level up to the cutoff, with ``axes @ z`` in the leaf's box.

    ``limits`` are functions of ``axes @ z``. The program's own columns run from -1 to 1 in the box.
    """
    centre, half = leaf.box.mean(axis=0), (leaf.box[1] - leaf.box[0]) / 2
    floor = max([leaf.bound] + [_least_level(limit, leaf.box) for limit in limits])
    floor = min(floor, run.cutoff)
    builder = Builder(replace(space.problem, chances=()))
    level = space.problem.width - 1
    builder.lower[level], builder.upper[level] = floor, run.cutoff
    places = builder.add_columns(len(centre), -1.0, 1.0)
    if len(centre):
        position = space.coordinates().mixed(np.pad(axes, ((0, 0), (0, 1))))
        builder.add_rows(position - Affine.on(places, np.diag(half), centre), 0.0, 0.0)

    for margins, weights, budget in limits:
        values, slopes = margins.at(centre, 0.0), margins.slopes * half
        depth = -margins.ranges(leaf.box)[0]
        depth -= margins.rates * floor if margins.rates.any() else 0.0
        if (kept := depth > _ROUNDING).any():
            block = np.column_stack([slopes, margins.rates])
            rows = Affine.on(np.append(places, level), block, values).take(kept)
            builder.chances.append(ChanceLimit("leaf", rows, weights[kept], budget))
    gap = run.settings.rel_gap / 100
    settings = replace(
        for_worker(run.settings), rel_gap=gap, abs_gap=0.0, tuning={"heuristics": False}
    )
    part = Run(builder.build(), settings, run.clock)
    try:
        (solve_convex if part.problem.is_convex else tree.solve)(part)
    except Unbounded:
        return Solution(Status.UNBOUNDED)
    return Solution(Status.OPTIMAL, part.point, part.value, part.bound, nodes=part.nodes)


def _least_level(limit: Scenarios, box: Floats) -> float:
    """Below this level, more than the budget fails throughout the box."""
    margins, weights, budget = limit
    if not (margins.rates > 0).all():
        return -math.inf
    needed = -margins.ranges(box)[1] / margins.rates
    order = np.argsort(-needed)
    held = np.searchsorted(np.cumsum(weights[order]), budget * (1 + _ROUNDING), side="right")
    return float(needed[order[min(int(held), len(order) - 1)]])

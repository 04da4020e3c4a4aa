"""A narrow stand-in for a master with an estimate for every block, to look for good scenarios.

It knows which scenarios can be kept. What keeping them costs, it takes as linear around the
incumbent. So it proves nothing, but is searched many times as fast.
"""

from dataclasses import replace

import numpy as np

from pyomo_dc.methods.recourse.goal import Goal
from pyomo_dc.methods.recourse.master import Master
from pyomo_dc.methods.recourse.second_stage import Reply
from pyomo_dc.methods.recourse.structure import Stages
from pyomo_dc.problem import Bools, Floats, Problem

_INSIDE = 1e-6


class Sketch:
    """Takes the same replies as the master."""

    def __init__(self, stages: Stages, goal: Goal) -> None:
        self._master, self._limits, self._weight = Master(stages, goal), stages.limits, goal.weight

    def add(self, x: Floats, reply: Reply) -> None:
        """Take the cuts, but for those on the cost of keeping."""
        free = [k._replace(extra=np.zeros_like(k.extra), costs=None) for k in reply.keeping]
        self._master.add(x, reply._replace(keeping=free))

    def around(self, x: Floats, given_up: list[Bools], reply: Reply) -> tuple[Problem, Floats]:
        """The problem for the incumbent ``x``, whose reply is given, and ``x`` as its point."""
        problem = self._master.problem()
        cost, share = problem.cost.copy(), self._weight / self._master.unit
        for (_, blocks), chosen, keeping in zip(self._limits, given_up, reply.keeping, strict=True):
            if keeping.costs is not None:
                # On the edge of what it can keep, a block's slope is as steep as its penalty.
                is_paid = ~chosen & (keeping.extra > 0) & (keeping.margins > _INSIDE)
                slopes = keeping.costs.slopes[is_paid] - reply.costs.slopes[blocks[is_paid]]
                cost[: len(x)] += share * slopes.sum(axis=0)
        return replace(problem, cost=cost), self._master.point(x, given_up)

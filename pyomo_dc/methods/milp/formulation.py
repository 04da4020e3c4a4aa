"""A problem's chance limits, written with binaries for the points that beat a run's incumbent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Ints, Problem
from pyomo_dc.reformulations.big_m import with_binaries
from pyomo_dc.reformulations.tightening import Effort, tightened_big_ms


class Formulation(NamedTuple):
    """A mixed-integer ``problem`` whose first columns are those of the run's.

    ``binaries`` has, for each chance limit, each scenario's column, or -1 if it always holds.
    """

    problem: Problem
    binaries: Sequence[Ints]

    @property
    def columns(self) -> Ints:
        """The binaries of all limits."""
        columns = np.concatenate([np.zeros(0, dtype=np.intp), *self.binaries])
        return columns[columns >= 0]


def formulated(run: Run, work: float) -> Formulation:
    """The formulation with the Ms that ``work`` can derive."""
    effort, values = Effort(work, run.clock), (run.bound, run.cutoff)
    big_ms = tightened_big_ms(run.problem, values, effort, run.settings.subsolver)
    return Formulation(*with_binaries(run.problem, big_ms))

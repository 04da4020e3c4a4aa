"""The master for given scenarios: a convex program that stays warm while the master grows.

It holds only the cuts that have lately been binding. One elastic column relaxes the scenarios.
"""

from dataclasses import replace

import numpy as np

from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Ints, Problem
from pyomo_dc.problem.tolerances import ROOM, SUBSOLVER
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.builder import Builder

_PENALTY = 1e3
_LOWEST = -1e9  # stands in for the missing bound of a column whose cuts are not yet there
_AGE = 8  # steps after which a cut that was not binding leaves
_ABSENT = -1


class Steps:
    """For masters of one width, whose first ``own`` rows are the first stage's."""

    def __init__(self, run: Run, master: Problem, own: int) -> None:
        self.width, self._own = master.width, own
        rows, lower, upper = master.matrix[:own], master.row_lower[:own], master.row_upper[:own]
        builder = Builder(replace(master, matrix=rows, row_lower=lower, row_upper=upper))
        builder.add_columns(1, 0.0)
        skeleton = builder.build(
            cost=np.append(master.cost, _PENALTY), integer=np.zeros(builder.width, dtype=bool)
        )
        self._program = ConvexProgram(skeleton, run.settings.subsolver, run.clock)
        self._program.proves = False
        self._cuts, self._ages = np.zeros((2, 0), dtype=np.intp)
        self._scenarios = [_ScenarioRows(self._program) for _ in master.chances]

    def solve(self, master: Problem, given_up: list[Bools]) -> tuple[Floats, float] | None:
        """The best point within the master's bounds, integers aside, and its penalised value."""
        program = self._program
        self._purge()
        for rows, limit, chosen in zip(self._scenarios, master.chances, given_up, strict=True):
            rows.give_up(limit, chosen)
        lower = np.maximum(master.lower, _LOWEST)
        program.set_column_bounds(np.arange(self.width), lower, master.upper)
        if not len(self._cuts):
            self._add(master, np.arange(self._own, len(master.row_lower)))
        while (solution := program.solve()).x is not None:
            x = solution.x
            slacks = master.matrix @ x[: self.width] - master.row_lower
            slacks[: self._own] = 0.0
            worst = _most_violated(slacks, 2 * SUBSOLVER, 2 * self.width)
            added = [self._add(master, worst), *(rows.add_violated(x) for rows in self._scenarios)]
            if not any(added) or len(self._cuts) > 4 * len(slacks):
                return x[: self.width], solution.value
        return None

    def _add(self, master: Problem, rows: Ints) -> bool:
        if len(rows):
            handles = self._program.add_rows(master.matrix[rows], master.row_lower[rows])
            self._cuts = np.append(self._cuts, handles)
            self._ages = np.append(self._ages, np.zeros_like(handles))
        return bool(len(rows))

    def _purge(self) -> None:
        self._ages = (self._ages + 1) * (self._program.duals(self._cuts) == 0)
        is_old = self._ages > _AGE
        if is_old.sum() > self.width:
            self._program.delete_rows(self._cuts[is_old])
            self._cuts, self._ages = self._cuts[~is_old], self._ages[~is_old]


class _ScenarioRows:
    """The rows of one limit. A row keeps its number while the limit gains members."""

    def __init__(self, program: ConvexProgram) -> None:
        self._program, self._rows = program, Affine.constant(np.zeros(0))
        self._handles, self._is_on = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool)

    def give_up(self, limit: ChanceLimit, given_up: Bools) -> None:
        """Take the limit as it is now, and drop the rows that need not hold or are not needed."""
        self._rows, self._is_on = limit.margins, np.tile(~given_up, limit.members)
        if limit.fallback is not None:
            self._rows = Affine.stack([limit.margins, limit.fallback])
            self._is_on = np.append(self._is_on, given_up)
        added = len(self._rows) - len(self._handles)
        self._handles = np.pad(self._handles, (0, added), constant_values=_ABSENT)
        present = np.flatnonzero(self._handles != _ABSENT)
        is_leaving = ~self._is_on[present]
        if len(present) > 4 * len(self._program.cost):
            is_leaving |= self._program.duals(self._handles[present]) == 0
        self._program.delete_rows(self._handles[present[is_leaving]])
        self._handles[present[is_leaving]] = _ABSENT

    def add_violated(self, x: Floats) -> bool:
        """Add the most violated of the missing rows; False if ``x`` meets them all."""
        is_missing = self._is_on & (self._handles == _ABSENT)
        slacks = np.where(is_missing, self._rows(x) + x[-1] - ROOM, 0.0)
        worst = _most_violated(slacks, ROOM / 2, len(x))
        if len(worst):
            rows = self._rows.take(worst) + Affine.select(len(x) - 1)
            self._handles[worst] = self._program.add_rows(rows.entries, ROOM - rows.offset)
        return bool(len(worst))


def _most_violated(slacks: Floats, tolerance: float, most: int) -> Ints:
    rows = np.flatnonzero(slacks < -tolerance)
    return rows if len(rows) <= most else rows[np.argpartition(slacks[rows], most)[:most]]

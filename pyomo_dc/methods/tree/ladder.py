"""A bound at any time. Depth first gives none until it ends, so looser cutoffs are proven first.

The work of a proof grows about exponentially with its cutoff. Each rung is placed where the last
two suggest a few times the work, so that all but the last cost a fraction of it.
"""

import math
from dataclasses import dataclass

from pyomo_dc.methods.tree.explorer import ROOT, Explorer
from pyomo_dc.methods.tree.spreading import Team
from pyomo_dc.methods.tree.walks import Walks

_FIRST_WALK = 1.5e5
_DIRECT = 4e6  # work in which the whole proof is tried at once; then again, after more walks
_FIRST_RUNG = 0.4  # of the way from the root's bound to the incumbent
_GROWTH = 5.0  # of the work, from rung to rung
_LEAP = 3.0  # the last rung is taken if it seems to need no more than so many times that
_WALK_SHARE = 0.3  # of a rung's work, before the next
_MOST_WALKS = 3e9
_SAFE_SHARE = 0.75  # of the time left, that a rung may be expected to take


@dataclass
class _Rung:
    level: float
    work: float = 0.0
    seconds: float = 0.0


class Ladder:
    """Raises the run's bound until it meets the incumbent, with walks in between if given."""

    def __init__(self, explorer: Explorer, walks: Walks | None) -> None:
        self._explorer, self._walks, self._run = explorer, walks, explorer.run

    def climb(self, work: float = math.inf) -> None:
        """Close the gap, or stop when the tree has had ``work``."""
        run, explorer = self._run, self._explorer
        relaxed = explorer.relaxed()
        if run.is_closed:
            return
        if self._walks is not None:
            self._walks.begin(relaxed)
        self._walk(_FIRST_WALK)
        left, floor = [ROOT], math.inf
        for share in (0.25, 1.0, 4.0):
            share = min(share * _DIRECT, work / 2)
            explorer.begin(left)
            is_done, work = explorer.explore(share), work - share
            left, floor = explorer.drop(), min(floor, explorer.floor)
            if is_done:
                run.prove(floor)
                return
            self._walk(share / 2)
        with Team(explorer, may_spread=work == math.inf) as team:
            self._climb_rungs(team, work)

    def _climb_rungs(self, team: Team, work: float) -> None:
        run = self._run
        rungs = [_Rung(self._lowest())]
        while not run.is_closed and work > 0:
            level, started = self._next_level(rungs, work), run.clock.elapsed()
            floor, spent = team.search(level, work)
            if floor is None:
                return
            run.prove(floor)
            if level == math.inf:
                return
            rungs.append(_Rung(level, max(spent, 1e4), run.clock.elapsed() - started))
            work -= spent
            self._walk(_WALK_SHARE * spent)

    def _walk(self, work: float) -> None:
        if self._walks is not None and self._walks.work < _MOST_WALKS and not self._run.is_closed:
            self._walks.spend(work)

    def _lowest(self) -> float:
        """The bound so far, or where a first one may be had if that is far below the incumbent."""
        run = self._run
        if run.point is None:
            return run.bound
        return max(run.bound, run.value - 8 * max(abs(run.value - run.problem.constant), 1.0))

    def _next_level(self, rungs: list[_Rung], work: float) -> float:
        """The next ceiling; infinity for the whole proof."""
        top, last = self._run.cutoff, rungs[-1]
        if last.level == -math.inf:
            return math.inf
        if len(rungs) == 1:
            return last.level + (_FIRST_RUNG * (top - last.level) if top < math.inf else 0.25)
        step = last.level - rungs[-2].level
        if len(rungs) == 2:
            return last.level + step / (4 if last.work > _DIRECT / 10 else 2)
        slope = max(math.log(last.work / rungs[-2].work), 0.0) / step
        if top == math.inf and slope * step < 0.1 and step > 100:
            return math.inf
        room = min(self._run.clock.remaining() / max(last.seconds, 1e-6), work / last.work)
        room = max(_SAFE_SHARE * room, 1.3)
        leap = max(_LEAP * _GROWTH, 4 * _DIRECT / last.work)
        if slope * (top - last.level) <= math.log(min(leap, room)) and top - last.level < 6 * step:
            return math.inf
        growth = room if room < 2.5 * _GROWTH else _GROWTH
        level = last.level + min(math.log(growth) / max(slope, 1e-30), 3 * step)
        return level if level < top else math.inf

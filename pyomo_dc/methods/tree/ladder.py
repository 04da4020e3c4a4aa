"""A bound at any time. Depth first gives none until it ends, so looser cutoffs are proven first.

The work of a proof grows about exponentially with its cutoff. Each rung is placed where the last
two suggest a few times the work, so that all but the last cost a fraction of it.
"""

import math
from dataclasses import dataclass

from pyomo_dc.methods.tree.explorer import ROOT, Explorer
from pyomo_dc.methods.tree.spreading import Team
from pyomo_dc.methods.tree.walks import Walks
from pyomo_dc.problem import Floats

_FIRST_WALK = 1.5e5
_DIRECT = 4e6  # work in which the whole proof is tried at once; then again, after more walks
_FIRST_RUNG = 0.4  # of the way from the root's bound to the incumbent
_STEP = 0.02  # the first one without an incumbent
_GROWTH = 5.0  # of the work, from rung to rung
_LEAP = 6.0  # the last rung is taken if it seems to need no more than so many times that
_WALK_SHARE = 0.3  # of a rung's work, before the next
_MOST_WALKS = 1.5e9
_SAFE_SHARE = 0.85  # of what is left, that one search may take
_OVERRUN = 12 * _GROWTH  # times the last rung's work, after which a rung is lowered
_USUAL_PACE = 5e8  # work a second


@dataclass
class _Rung:
    level: float
    work: float = 1e4
    seconds: float = 0.0


class Ladder:
    """Raises the run's bound until it meets the incumbent, with walks in between if given."""

    def __init__(self, explorer: Explorer, walks: Walks | None) -> None:
        self._explorer, self._walks, self._run = explorer, walks, explorer.run
        self._whole, self._floor = [ROOT], math.inf  # the open nodes of the whole proof, its floor
        self._left = math.inf  # the work that the tree may still have

    def climb(self, work: float = math.inf) -> None:
        """Close the gap, or stop when the tree has had ``work``."""
        run, explorer = self._run, self._explorer
        relaxed = explorer.relaxed()
        if run.is_closed:
            return
        if self._walks is not None:
            self._walks.begin(relaxed)
            self._walks.spend(_FIRST_WALK)
        if not work or run.is_closed:
            return
        with Team(explorer, may_spread=work == math.inf) as self._team:
            self._left = work
            for share in (0.25, 1.0, 4.0):
                if self._try_whole(min(share * _DIRECT, self._left / 2)):
                    return
                self._walk(share * _DIRECT / 2)
            self._climb_rungs()

    def _climb_rungs(self) -> None:
        """Where the whole proof takes far longer than foreseen, more rungs come in between."""
        run, rungs, patience = self._run, [_Rung(self._lowest())], 0.0
        while not run.is_closed and self._left > 0 and rungs[-1].level > -math.inf:
            level, last = self._next_level(rungs), rungs[-1]
            nodes, work = [ROOT], _OVERRUN * max(last.work, _DIRECT)
            if level == math.inf:
                patience = max(work, 2 * patience)
                self._walk(_WALK_SHARE * min(patience, self._affordable(last)) / 40)
                if self._try_whole(min(patience, self._affordable(last))):
                    return
                if not run.gap < run.cutoff - last.level < math.inf:
                    break
                nodes, level, work = self._whole, (last.level + run.cutoff) / 2, patience / 4
            rungs.append(self._rung(nodes, last.level, level, min(work, self._affordable(last))))
            self._walk(_WALK_SHARE * rungs[-1].work)
        self._try_whole(self._left)

    def _try_whole(self, work: float) -> bool:
        """Go on with the whole proof; True if it has ended."""
        if self._whole and not self._run.is_closed:
            self._whole, floor, spent = self._team.search(self._whole, math.inf, work)
            self._floor, self._left = min(self._floor, floor), self._left - spent
            if not self._whole:
                self._run.prove(self._floor)
        return not self._whole or self._run.is_closed

    def _rung(self, nodes: list[Floats], below: float, level: float, work: float) -> _Rung:
        """Prove a level. Each time that ``work`` runs out, the rest is searched for a lower one."""
        rung, started = _Rung(level), self._run.clock.elapsed()
        floor = self._floor if nodes is self._whole else math.inf
        while nodes and self._left > 0:
            nodes, found, spent = self._team.search(nodes, rung.level, min(work, self._left))
            floor, self._left, rung.work = min(floor, found), self._left - spent, rung.work + spent
            if nodes:
                rung.level, work = (below + rung.level) / 2, max(work / 3, _DIRECT)
        if not nodes:
            self._run.prove(floor)
        rung.seconds = self._run.clock.elapsed() - started
        return rung

    def _affordable(self, last: _Rung) -> float:
        """The work that may be spent while some is kept back, at the pace of the last rung."""
        pace = last.work / last.seconds if last.seconds else _USUAL_PACE
        return _SAFE_SHARE * min(self._left, self._run.clock.remaining() * pace)

    def _walk(self, work: float) -> None:
        walks = self._walks
        if walks is None or self._run.is_closed or walks.work >= _MOST_WALKS:
            return
        if not (walks.is_plain and walks.have_agreed()):
            walks.spend_together(min(work, _MOST_WALKS - walks.work), self._team.pool)

    def _lowest(self) -> float:
        """The bound so far, or where a first one may be had if that is far below the incumbent."""
        run = self._run
        if run.point is None:
            return run.bound
        return max(run.bound, run.value - 8 * max(abs(run.value - run.problem.constant), 1.0))

    def _next_level(self, rungs: list[_Rung]) -> float:
        """The next ceiling; infinity for the whole proof."""
        top, last = self._run.cutoff, rungs[-1]
        if last.level == -math.inf:
            return math.inf
        if len(rungs) == 1:
            return last.level + (_FIRST_RUNG * (top - last.level) if top < math.inf else _STEP)
        step = max(last.level - rungs[-2].level, 1e-12)
        if len(rungs) == 2:
            return last.level + step / (4 if last.work > _DIRECT / 10 else 2)
        slope = max(math.log(last.work / rungs[-2].work), 0.0) / step
        if top == math.inf and slope * step < 0.1 and step > 100:
            return math.inf
        room = max(_SAFE_SHARE * self._affordable(last) / last.work, 1.3)
        leap = max(_LEAP * _GROWTH, 4 * _DIRECT / last.work)
        if (
            slope * (top - last.level) <= math.log(min(leap, 1.5 * room))
            and top - last.level < 6 * step
        ):
            return math.inf
        growth = room if room < 2.5 * _GROWTH else _GROWTH
        level = last.level + min(math.log(growth) / max(slope, 1e-30), 3 * step)
        return level if level < top else math.inf

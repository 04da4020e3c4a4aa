"""The DCA of chapter 3 as printed, and its hybrid variant.

With ``T_k`` the sum of the ``k`` lowest margins and ``q`` scenarios given up, the limit's violation
is ``max(-T_{q+1}, -T_q) + T_q``: convex plus concave (3.13). It is penalised by ``tau``, and each
step solves (3.15), in which the concave ``T_q`` is replaced by the sum over ``q`` lowest scenarios.
The simplified DCA takes any such set. The hybrid DCA tries each way to break a tie, the set V of
(3.16), and takes the best (3.11).

Unequal probabilities only change ``q`` from step to step. Other limits that are not convex are
linearised too, and share the penalty.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_dc.methods.local.descent import HIGHEST_PENALTY, MOST_STEPS, Failed, solve_step, worst
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Affine, ChanceLimit, Floats, Ints, TailLimit
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.programs.restriction import Restriction, scores
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.tail_rows import add_tail_rows, suits_rows, with_tail_rows
from pyomo_dc.subsolvers import Status

MOST_SUBGRADIENTS = 64  # of the set V, which has a binomial number of elements
_TIE = 1e-8


def solve(run: Run, start: Floats, is_hybrid: bool) -> None:
    """Run the DCA to a critical point, and again with a higher penalty while that is not feasible.

    It begins at ``start`` if the run has starts of its own, or no limit has a greatest AVaR.
    """
    program, problem = _Subproblem(run), run.problem
    tau = run.settings.tuning.get("penalty") or max(float(np.abs(problem.cost).max()), 1.0)
    highest = max(tau, HIGHEST_PENALTY)
    x = start if run.starts else _greatest_avar(run, program.limits, start)
    run.offer(x)
    while tau <= highest:
        before, x = x, _descend(run, program, x, tau, MOST_SUBGRADIENTS if is_hybrid else 1)
        is_feasible = problem.is_feasible(x)
        if is_feasible and (run.exhausted or problem.value(x) <= run.value + _TIE):
            return
        if run.point is not None and (is_feasible or np.allclose(x, before)):
            x = run.point  # it was passed on the way, and the answer is to be a critical point
        tau *= 10


def _descend(run: Run, program: "_Subproblem", x: Floats, tau: float, choices: int) -> Floats:
    """Take steps at one penalty, each for the best of so many subgradients, while they gain."""
    merit, run.exhausted = math.inf, True
    for _ in range(run.settings.tuning.get("steps", MOST_STEPS)):
        steps = (program.step(x, sets, tau) for sets in _subgradients(program.limits, x, choices))
        try:
            value, x = min(steps, key=lambda step: step[0])
        except Failed:
            break
        run.offer(x)
        if value > merit - 1e-10 * max(abs(value), 1e-2):
            run.exhausted = False
            break
        merit = value
    return x


def _greatest_avar(run: Run, limits: Sequence[ChanceLimit], otherwise: Floats) -> Floats:
    """The point where the least of the limits' AVaRs is greatest.

    The thesis names no start. This one is the likeliest to be feasible, and its steps meet ties.
    """
    if not limits:
        return otherwise
    builder = Builder(replace(run.problem, chances=()))
    floor = builder.add_columns(1)
    for limit in limits:
        total = limit.weights.sum()
        mass = min(limit.mass or (limit.budget + limit.weights.min()) / total, 1.0)
        tail = limit.margins, limit.weights / total, mass, Affine.select(floor)
        builder.convex.append(TailLimit(limit.name, *tail))
    cost = np.append(np.zeros(run.problem.width), -1.0)
    problem = with_tail_rows(builder.build(cost=cost), np.ones(builder.width))[0]
    program = ConvexProgram(problem, run.local_subsolver, run.clock)
    with program.continuous():
        solution = program.solve()
        if solution.status is Status.UNBOUNDED:  # then the best point that the AVaRs allow
            program.set_cost(np.pad(run.problem.cost, (0, problem.width - run.problem.width)))
            program.set_column_bounds(floor, 0.0, 0.0)
            solution = program.solve()
    return otherwise if solution.x is None else solution.x[: run.problem.width]


def _subgradients(
    limits: Sequence[ChanceLimit], x: Floats, most: int
) -> Iterator[tuple[Ints, ...]]:
    each = [list(itertools.islice(_lowest_sets(limit, x), most)) for limit in limits]
    return itertools.islice(itertools.product(*each), most)


def _lowest_sets(limit: ChanceLimit, x: Floats) -> Iterator[Ints]:
    """The sets of lowest scenarios that differ only in how a tie at the boundary is broken."""
    margins = limit.margins(x)
    first = limit.lowest(margins)
    yield first
    if not len(first):
        return
    boundary = margins[first].max()
    sure = np.flatnonzero(margins < boundary - _TIE)
    tied = np.flatnonzero(np.abs(margins - boundary) <= _TIE).tolist()
    ways = itertools.combinations(tied, len(first) - len(sure))
    for some in itertools.islice(ways, 10 * MOST_SUBGRADIENTS):
        chosen = np.concatenate([sure, some]).astype(np.intp)
        if limit.weights[chosen].sum() <= limit.budget and set(chosen) != set(first):
            yield chosen


class _Subproblem:
    """The linear program (3.15), built once for each number of given-up scenarios."""

    def __init__(self, run: Run) -> None:
        self._run, chances = run, run.problem.chances
        self.limits = [c for c in chances if c.members == 1 and c.guide is c.fallback is None]
        self._others = tuple(limit for limit in chances if limit not in self.limits)
        self._built: dict[tuple[int, ...], Restriction] = {}

    def step(self, x: Floats, lowest: Sequence[Ints], tau: float) -> tuple[float, Floats]:
        """The optimal value and point of (3.15) for one subgradient."""
        problem, counts = self._run.problem, tuple(map(len, lowest))
        if counts not in self._built:
            self._built[counts] = self._build(counts)
        restriction = self._built[counts]
        cost, constant = restriction.problem.cost.copy(), 0.0
        cost[problem.width : problem.width + len(counts)] = tau
        for limit, chosen in zip(self.limits, lowest, strict=True):
            slopes, offset = limit.margins.combination(chosen, np.full(len(chosen), tau))
            cost[limit.margins.columns] += slopes
            constant += offset
        restriction.give_up([worst(limit, scores(limit, x)) for limit in self._others])
        restriction.linearise(x)
        restriction.set_penalty(tau, cost)
        try:
            step = solve_step(restriction)
        except Unbounded:  # of a penalised problem, which proves nothing yet
            self._check_unbounded(x)
            raise Failed from None
        assert step.x is not None
        return step.merit + constant, step.x[: problem.width]

    def _check_unbounded(self, x: Floats) -> None:
        run = self._run
        restriction = Restriction(run.problem, run.local_subsolver, run.clock)
        restriction.give_up([limit.given_up(x) for limit in run.problem.chances])
        restriction.linearise(x)
        solve_step(restriction)

    def _build(self, counts: Sequence[int]) -> Restriction:
        run = self._run
        builder = Builder(replace(run.problem, chances=self._others))
        ceilings = builder.add_columns(len(counts))  # the M of (3.15)
        for limit, count, ceiling in zip(self.limits, counts, ceilings, strict=True):
            if not count:
                builder.lower[ceiling] = 0.0
            for k in range(max(count, 1), count + 2):
                level = Affine.select(ceiling) * (-1 / k)
                tail = TailLimit(limit.name, limit.margins, None, k / len(limit.weights), level)
                if suits_rows(tail):
                    add_tail_rows(builder, tail)
                else:
                    builder.convex.append(tail)
        return Restriction(builder.build(), run.local_subsolver, run.clock)

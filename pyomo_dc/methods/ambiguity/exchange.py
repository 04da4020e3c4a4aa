"""The loop (4.18)-(4.20): optimise against a finite set of distributions, and add the worst ones.

Each outer problem relaxes the robust one, so its bound holds and its infeasibility is a proof.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods.ambiguity.worst_mean import worst_mean
from pyomo_dc.methods.ambiguity.worst_shortfall import worst_shortfall
from pyomo_dc.methods.request import Answer, Ending, Request, Solve
from pyomo_dc.methods.run import Progress, Report
from pyomo_dc.problem import Affine, Bools, Floats, Problem
from pyomo_dc.problem.ball import Distribution
from pyomo_dc.problem.terms import TailMean, WorstCase
from pyomo_dc.reformulations import tail_mean, worst_case
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.lowering import REWRITES, Rewrite
from pyomo_dc.reformulations.scaling import row_sizes
from pyomo_dc.subsolvers import Clock, Stopped, factory

MOST_ROUNDS = 300
_TOLERANCE = 2e-8  # relative to a term's or a row's size


def robust_terms(problem: Problem) -> list[tuple[int, WorstCase]]:
    """The worst cases over balls of positive radius, with their columns."""
    found = [(int(columns[0]), term) for columns, term in problem.terms]
    return [(j, term) for j, term in found if isinstance(term, WorstCase) and term.ball.radius]


def solve(
    solve_plain: Solve,
    problem: Problem,
    request: Request,
    clock: Clock,
    starts: Sequence[Floats] = (),
    report: Report = lambda progress: None,
) -> Answer:
    """Minimise a translated problem that holds worst cases."""
    sets = _Sets(problem, request.ambiguity == "exchange_dca", clock, solve_plain)
    rewrites = {**REWRITES, WorstCase: Rewrite(sets.at_least, worst_case.at_most)}
    best, bound, ending = Answer(Ending.NO_SOLUTION), -math.inf, Ending.ITERATIONS
    try:
        for count in range(1, MOST_ROUNDS + 1):
            outer = solve_plain(problem, request, clock, starts, rewrites=rewrites)
            if outer.ending is Ending.UNBOUNDED:
                raise UnsupportedError(
                    f"ambiguity={request.ambiguity!r} starts from the nominal model, which is "
                    "unbounded. Bound the variables, or use ambiguity='dual'."
                )
            bound = max(bound, outer.bound)
            if outer.x is None or outer.sizes is None:
                best, ending = best if best.x is not None else outer, outer.ending
                break
            x = problem.completed(outer.x)
            broken = _broken_rows(problem, x, outer.sizes)
            if not broken.any() and problem.value(x) < best.value:
                best = replace(outer, x=x, value=problem.value(x))
            report(Progress(clock.elapsed(), count, min(bound, best.value), best.value))
            is_saddle = best.value - outer.value <= _TOLERANCE * outer.unit
            if is_saddle or not sets.add_worst(x, outer.sizes, broken):
                best = best if best.x is not None else replace(outer, x=x, value=problem.value(x))
                ending = outer.ending
                break
            starts = [x]
    except (Stopped, KeyboardInterrupt) as stop:
        is_interrupt = clock.interrupted or isinstance(stop, KeyboardInterrupt)
        ending = Ending.INTERRUPT if is_interrupt else Ending.TIME
    if best.x is not None and ending in (Ending.INFEASIBLE, Ending.NO_SOLUTION):
        ending, bound = Ending.ITERATIONS, best.bound
    return replace(best, ending=ending, bound=min(bound, best.value), note=sets.summary())


def _broken_rows(problem: Problem, x: Floats, sizes: Floats) -> Bools:
    return problem.row_excess(x) > _TOLERANCE * row_sizes(problem.matrix, sizes)


class _Sets:
    """For each worst case, the distributions found so far; at first the nominal one."""

    def __init__(self, problem: Problem, by_dca: bool, clock: Clock, solve_plain: Solve) -> None:
        self._terms, self._by_dca, self._clock = robust_terms(problem), by_dca, clock
        self._problem, self._solve = problem, solve_plain
        self._found: dict[WorstCase, list[Distribution]] = {}
        self._counts = {"dca": 0, "check": 0}
        for _, term in self._terms:
            self._check(term)
            self._found[term] = [term.ball.moved(term.ball.probabilities, term.ball.atoms)]

    def _check(self, term: WorstCase) -> None:
        ball = term.ball
        if term.measure == "var":
            raise UnsupportedError(
                f"{term.name}: the exchange method is for convex measures; a worst-case VaR or "
                "chance needs ambiguity='dual'."
            )
        if self._by_dca and term.measure != "mean":
            factory("ipopt")
            is_suited = not ball.on_atoms and (ball.is_unbounded or ball.norm == 1)
            if term.measure != "shortfall" or not is_suited:
                raise UnsupportedError(
                    f"{term.name}: ambiguity='exchange_dca' finds a worst shortfall, on an "
                    "unbounded support or on a box with norm 1. Use 'exchange' or 'dual'."
                )

    def at_least(self, builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
        """The constraints of (4.18) for one term."""
        nominal = Distribution(term.ball.atoms, term.ball.probabilities, np.zeros(0, dtype=np.intp))
        for atoms, probabilities, _ in self._found.get(term, [nominal]):
            if term.measure != "shortfall":
                worst_case.compare_under(builder, term, atoms, probabilities, level)
                continue
            # ``p min(X, 0) = min(p X, 0)``, which tames a tiny mass that lies very far out.
            shares = sparse.diags_array(probabilities * len(atoms), format="csr")
            tail = TailMean(term.name, term.outcome(atoms).mixed(shares), None, None)
            tail_mean.at_least(builder, tail, level)

    def add_worst(self, x: Floats, sizes: Floats, broken: Bools) -> bool:
        """Steps 3 to 5; False if no distribution is worse at ``x`` than those in the sets."""
        problem, has_grown = self._problem, False
        matters = (problem.cost != 0) | (broken @ abs(problem.matrix) > 0)
        for _, term in problem.terms:
            matters[term.arguments.columns] = True
        for column, term in self._terms:
            known = min(term.under(found, x) for found in self._found[term])
            enough = known - _TOLERANCE / 4 * sizes[column]
            if matters[column] and x[column] < enough:
                worst = self._worst(term, x, min(enough, (known + x[column]) / 2))
                if term.under(worst, x) < enough:
                    self._found[term].append(worst)
                    has_grown = True
        return has_grown

    def _worst(self, term: WorstCase, x: Floats, target: float) -> Distribution:
        ball, weights = term.ball, term.weights(x)
        if term.measure == "mean" and ball.norm == 1 and not ball.on_atoms:
            return worst_mean(ball, weights)
        if term.measure == "shortfall" and self._by_dca:
            local = worst_shortfall(
                ball, weights, float(term.offset(x)[0]), self._clock, self._solve
            )
            is_bad_enough = term.under(local, x) < target
            self._counts["dca" if is_bad_enough else "check"] += 1
            if is_bad_enough:
                return local
        return term.distribution(x)

    def summary(self) -> str:
        """What the loop did, for the message."""
        added = sum(len(found) - 1 for found in self._found.values())
        text = f"The exchange added {added} distributions."
        if self._by_dca:
            text += (
                f" The DCA found {self._counts['dca']} of them; {self._counts['check']} came from "
                "the exact check, where the DCA stopped short."
            )
        return text

"""Algorithm A1 of Larsen, Mausser and Uryasev (section 3.4.2), for a VaR in the objective.

It maximises an AVaR in the VaR's place, gives up the worst scenarios, and repeats on the rest at
a level that keeps the AVaR's quantile at the original one. At step ``n`` the share kept is
``b = (1 - alpha) + alpha (1 - zeta)**n``, and the level is ``1 - (1 - alpha) / b``.
"""

import itertools
from dataclasses import replace

import numpy as np

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Affine, Bools, ChanceLimit, Floats, Problem, TailLimit
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.subsolvers import Status

ZETA = 0.5


def check(problem: Problem) -> None:
    """Raise unless the only part that is not convex is one VaR in the objective."""
    limits = problem.chances
    is_single = len(limits) == 1 and not problem.hypographs and limits[0].mass is not None
    if not is_single or limits[0].members > 1 or _level_column(problem) is None:
        raise UnsupportedError(
            "method='truncation' is for a model whose only part that is not convex is one "
            "VaRExpression in the objective. Use method='auto'."
        )


def solve(run: Run) -> None:
    """Truncate until the whole budget is given up."""
    (limit,) = run.problem.chances
    assert limit.mass is not None
    alpha, total, zeta = limit.mass, limit.weights.sum(), run.settings.tuning.get("zeta", ZETA)
    given_up, margins = np.zeros(len(limit.weights), dtype=bool), None
    for step in itertools.count():
        kept = (1 - alpha) + alpha * (1 - zeta) ** step
        allowed = (
            limit.budget if (1 - zeta) ** step < 1e-9 else min(total * (1 - kept), limit.budget)
        )
        if margins is not None:
            given_up = np.isin(np.arange(len(margins)), limit.lowest(margins, allowed))
        x = _best_tail(run, limit, given_up, max(1 - (1 - alpha) / kept, 1e-9))
        if x is None:
            return
        margins = limit.margins(x)
        run.offer(_at_quantile(run.problem, x))
        if allowed == limit.budget:
            return


def _best_tail(run: Run, limit: ChanceLimit, given_up: Bools, level: float) -> Floats | None:
    """Step 3: the best AVaR of the kept scenarios, which stay above those given up."""
    builder, weights = Builder(replace(run.problem, chances=())), limit.weights[~given_up]
    kept = limit.margins.take(~given_up)
    builder.convex.append(
        TailLimit(limit.name, kept, weights / weights.sum(), level, Affine.constant(0.0))
    )
    if given_up.any():
        gamma = Affine.select(builder.add_columns(1))
        builder.add_rows(kept - gamma)
        builder.add_rows(gamma - limit.margins.take(given_up))
    problem = with_tail_rows(builder.build(), np.ones(builder.width))[0]
    program = ConvexProgram(problem, run.local_subsolver, run.clock)
    solution = program.solve()
    if solution.status is Status.UNBOUNDED:  # an AVaR never exceeds the VaR
        raise Unbounded
    if solution.status is Status.INFEASIBLE and (found := _level_column(run.problem)):
        # The level's bounds are those of a VaR, and an AVaR may lie beyond them.
        column, effect = found
        ends = (-np.inf, problem.upper[column]) if effect < 0 else (problem.lower[column], np.inf)
        program.set_column_bounds(np.array([column]), *ends)
        solution = program.solve()
    return None if solution.x is None else solution.x[: run.problem.width]


def _level_column(problem: Problem) -> tuple[int, float] | None:
    """The objective's column that lowers every margin alike, and its coefficient there."""
    margins = problem.chances[0].margins
    for column in margins.columns[problem.cost[margins.columns] != 0][::-1].tolist():
        effect = margins(np.eye(1, problem.width, column)[0]) - margins.offset
        if np.allclose(effect, effect[0], rtol=1e-9) and effect[0] * problem.cost[column] > 0:
            return column, float(effect[0])
    return None


def _at_quantile(problem: Problem, x: Floats) -> Floats:
    """``x`` with the level moved from the AVaR to the VaR."""
    found, limit, x = _level_column(problem), problem.chances[0], x.copy()
    assert found is not None
    x[found[0]] -= limit.critical(limit.margins(x)) / found[1]
    return np.clip(x, problem.lower, problem.upper)

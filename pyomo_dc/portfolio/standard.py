"""The standard portfolio problem, which the command and the skfolio estimators solve.

Weights sum to 1 and lie within bounds, and the mean return is maximised under limits on risk
measures. With a radius, the mean and the measures are worst cases over a Kantorovich ball.
"""

import warnings
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dc import measures
from pyomo_dc.errors import ConventionWarning, InputError
from pyomo_dc.modeling.avar import AVaRExpression
from pyomo_dc.modeling.ball import KantorovichBall
from pyomo_dc.modeling.outcome import Outcome
from pyomo_dc.modeling.shortfall import ShortfallExpression
from pyomo_dc.modeling.var import VaRExpression
from pyomo_dc.plugins.options import SOLVERS
from pyomo_dc.portfolio.frontier import frontier
from pyomo_dc.problem import Floats

#: The risk measures, each with the sign that makes more of it worse.
RISK_SIGNS = {"var": -1, "avar": -1, "shortfall": 1}


@dataclass(frozen=True)
class Solution:
    """The end of a solve. ``weights`` and ``objective`` are None without a portfolio."""

    status: str
    message: str
    bound: float
    objective: float | None = None
    weights: pd.Series | None = None


class StandardPortfolio:
    """The Pyomo model of the problem. Its weights start as even as their bounds allow."""

    def __init__(
        self,
        returns: pd.DataFrame,
        alpha: float,
        bounds: tuple[ArrayLike, ArrayLike] = (0.0, 1.0),
        radius: float = 0.0,
        norm: float = 1,
        support: Any = None,
    ) -> None:
        self.assets, self.alpha, self.radius = returns.columns, _checked_alpha(alpha), radius
        lower, upper = _checked_bounds(bounds, self.assets)
        even = _most_even(lower, upper)
        self._model = m = pyo.ConcreteModel()
        m.w = pyo.Var(
            range(len(even)),
            bounds=lambda m, j: (lower[j], upper[j]),
            initialize=lambda m, j: even[j],
        )
        m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
        weights = list(m.w.values())
        m.ball = KantorovichBall(data=returns, radius=radius, norm=norm, support=support)
        self._gain = m.ball.outcome(weights) if radius else Outcome(returns, weights)
        m.goal = pyo.Objective(expr=self._gain.mean(), sense=pyo.maximize)

    def risk(self, measure: str) -> float:
        """A measure at the present weights."""
        return float(pyo.value(self._expression(measure)))

    def limit(self, measure: str, level: float | None = None) -> float:
        """Keep VaR or AVaR at or above ``level``, or the shortfall below 0 at or under it.

        Without a level it takes that of the present weights, loosened to three digits, so that the
        limit can be met. Returns the level.
        """
        expression, sign = self._expression(measure), RISK_SIGNS[measure]
        if level is None:
            loosened = Context(prec=3, rounding=ROUND_CEILING)
            level = sign * float(loosened.create_decimal(repr(sign * self.risk(measure)))) + 0.0
        level = measures.checked_number(level, measure, "the limit")
        if measure == "shortfall" and level < 0:
            raise InputError(
                f"The expected shortfall is never negative, so its limit cannot be {level:g}. "
                "Give the largest mean loss as a positive number."
            )
        relation = expression <= level if sign > 0 else expression >= level
        self._model.add_component(f"{measure}_limit", pyo.Constraint(expr=relation))
        return level

    def solve(self, solver: str, **options: Any) -> Solution:
        """Solve from the present weights, and keep the new ones."""
        if solver not in SOLVERS:
            raise InputError(f"The solver must be {' or '.join(SOLVERS)}, not {solver!r}.")
        results = pyo.SolverFactory(solver).solve(self._model, warmstart=True, **options)
        ended = str(results.solver.termination_condition), results.solver.message
        reached, bound = results.problem.lower_bound, results.problem.upper_bound
        if not np.isfinite(reached):
            return Solution(*ended, bound)
        weights = pd.Series([w.value + 0.0 for w in self._model.w.values()], self.assets)
        return Solution(*ended, bound, reached, weights.rename("weight").rename_axis("asset"))

    def frontier(self, measure: str, points: int, solver: str, **options: Any) -> pd.DataFrame:
        """`dc.frontier` over a limit, from the safest portfolio found to that of the best mean."""
        m, sign = self._model, RISK_SIGNS[measure]
        danger = sign * self._expression(measure)
        loosest = self._danger_when_maximising(m.goal.expr, danger, solver, options)
        tightest = self._danger_when_maximising(-danger, danger, solver, options)
        # The sweep runs upwards, so each level starts from a point that meets it.
        margin = 1e-7 * max(abs(tightest), abs(loosest))
        is_one_point = loosest - tightest <= margin
        levels = np.linspace(tightest + margin, loosest + margin, 1 if is_one_point else points)
        m.allowed = pyo.Param(initialize=0.0, mutable=True)
        m.swept = pyo.Constraint(expr=danger <= m.allowed)
        try:
            table = frontier(m, m.allowed, levels, solver, warmstart=True, **options)
        finally:
            del m.swept, m.allowed
        table.index = pd.Index(sign * levels + 0.0, name=measure)
        names = {m.w[j].name: f"w[{asset}]" for j, asset in enumerate(self.assets)}
        return table.rename(columns=names).sort_index()

    def _danger_when_maximising(
        self, aim: Any, danger: Any, solver: str, options: dict[str, Any]
    ) -> float:
        mean = self._model.goal.expr
        self._model.goal.expr = aim
        try:
            status = self.solve(solver, **options).status
        finally:
            self._model.goal.expr = mean
        if status == "userInterrupt":
            raise KeyboardInterrupt
        if status not in ("optimal", "locallyOptimal"):
            warnings.warn(
                f"The search for an end of the frontier stopped with {status}, so the range of "
                "levels may be too narrow.",
                stacklevel=3,
            )
        return float(pyo.value(danger))

    def _expression(self, measure: str) -> Any:
        if not isinstance(measure, str) or measure not in RISK_SIGNS:
            known = ", ".join(map(repr, RISK_SIGNS))
            raise InputError(f"The risk measure must be one of {known}, not {measure!r}.")
        if self._model.component(measure) is None:
            if measure == "shortfall":
                block = ShortfallExpression(outcome=self._gain, threshold=0)
            else:
                kind = VaRExpression if measure == "var" else AVaRExpression
                block = kind(outcome=self._gain, alpha=self.alpha, side="lower")
            self._model.add_component(measure, block)
        return self._model.component(measure).expr


def _checked_alpha(alpha: float) -> float:
    alpha = measures.checked_level(alpha, "portfolio")
    if alpha > 0.5:
        warnings.warn(
            f"alpha is the share of the worst returns: {alpha:g} puts most of them in the tail. "
            f"You probably mean {1 - alpha:g}.",
            ConventionWarning,
            stacklevel=3,
        )
    return alpha


def _checked_bounds(bounds: tuple[ArrayLike, ArrayLike], assets: pd.Index) -> tuple[Floats, Floats]:
    count = len(assets)
    lower, upper = (np.full(count, edge, dtype=float) for edge in bounds)
    if not np.isfinite([lower, upper]).all():
        raise InputError("The minimum and maximum weights must be finite numbers.")
    if upper.sum() < 1 - 1e-12:
        raise InputError(
            f"The maximum weights of the {count} assets sum to {upper.sum():.10g}, so no portfolio "
            f"is fully invested. Raise them to 1/{count} or more."
        )
    if lower.sum() > 1 + 1e-12:
        raise InputError(
            f"The minimum weights of the {count} assets sum to {lower.sum():.10g}, which is over "
            f"the budget of 1. Lower them to 1/{count} or less."
        )
    if (lower > upper).any():
        crossed = assets[(lower > upper).argmax()]
        raise InputError(f"The minimum weight of {crossed} is above its maximum. Change either.")
    return lower, upper


def _most_even(lower: Floats, upper: Floats) -> Floats:
    """One common weight, cut to each asset's bounds, such that the weights sum to 1."""
    kinks = np.unique([lower, upper])
    totals = [np.clip(kink, lower, upper).sum() for kink in kinks]
    return np.clip(np.interp(1.0, totals, kinks), lower, upper)

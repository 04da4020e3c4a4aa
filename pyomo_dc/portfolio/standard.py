"""The standard portfolio problem, which the command and the skfolio estimators solve.

Weights follow a mandate. The mean return, a risk measure or their ratio is optimised under limits
on the measures. With a radius, the mean and the measures are worst cases over a Kantorovich ball.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_dc import measures
from pyomo_dc.errors import ConventionWarning, CurvatureError, InputError
from pyomo_dc.modeling.avar import AVaRExpression
from pyomo_dc.modeling.ball import KantorovichBall
from pyomo_dc.modeling.outcome import Outcome
from pyomo_dc.modeling.shortfall import ShortfallExpression
from pyomo_dc.modeling.var import VaRExpression
from pyomo_dc.plugins.options import SOLVERS
from pyomo_dc.portfolio.frontier import frontier
from pyomo_dc.portfolio.mandate import Holdings, Mandate
from pyomo_dc.problem import Floats
from pyomo_dc.problem.tolerances import FEASIBILITY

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


@dataclass(frozen=True)
class Market:
    """The scenarios, and the ball around them. ``means`` replaces their mean returns."""

    returns: pd.DataFrame
    probabilities: Floats | None = None
    means: Floats | None = None
    radius: float = 0.0
    norm: float = 1
    support: Any = None


class StandardPortfolio:
    """The Pyomo model of the problem. It maximises the mean until told otherwise."""

    def __init__(self, market: Market, alpha: float, mandate: Mandate) -> None:
        returns, chances = market.returns, market.probabilities
        self.assets, self.alpha, self.radius = returns.columns, _checked_alpha(alpha), market.radius
        self._model = m = pyo.ConcreteModel()
        self._holdings = Holdings(m, self.assets, mandate)
        weights, offset = list(m.w.values()), -self._holdings.cost
        m.ball = KantorovichBall(
            data=returns,
            radius=market.radius,
            norm=market.norm,
            support=market.support,
            probabilities=chances,
        )
        if market.radius:
            self._gain = m.ball.outcome(weights, offset)
        else:
            self._gain = Outcome(returns, weights, offset, chances)
        self._mean = self._gain.mean()
        if market.means is not None:
            shifts = market.means - np.average(returns, axis=0, weights=chances)
            self._mean += sum(shift * m.w[j] for j, shift in enumerate(shifts.tolist()))
        m.goal = pyo.Objective(expr=self._mean, sense=pyo.maximize)

    def mean(self) -> float:
        """The mean return at the present weights, after costs."""
        return float(pyo.value(self._mean))

    def risk(self, measure: str) -> float:
        """A measure at the present weights."""
        return float(pyo.value(self._expression(measure)))

    def least_risk(self, measure: str) -> None:
        """Seek the greatest VaR or AVaR, or the least shortfall."""
        self._model.goal.expr = self._expression(measure)
        self._model.goal.sense = pyo.minimize if RISK_SIGNS[measure] > 0 else pyo.maximize

    def best_ratio(self, measure: str) -> None:
        """Seek the greatest mean over the loss that the measure stands for."""
        self._model.goal.expr = self._mean / self._danger(measure)

    def least_mean(self, level: float) -> None:
        """Keep the mean return at or above ``level``."""
        level = measures.checked_number(level, "portfolio", "the least mean return")
        self._model.least_mean = pyo.Constraint(expr=self._mean >= level)

    def usual_limit(self, measure: str, solver: str, **options: Any) -> tuple[float, bool]:
        """A limit that can be met, and whether it is the risk of the most even weights.

        If those break a rule, and no portfolio within the rules is found to be as safe, it is the
        least risk found. It is loosened to three digits.
        """
        danger = even = float(pyo.value(self._danger(measure)))
        rows = self._model.component_data_objects(pyo.Constraint, descend_into=False)
        if min((row.slack() for row in rows), default=0) < -FEASIBILITY:
            with self._seeking(-self._danger(measure)):
                if self._solve_fully(solver, options).weights is not None:
                    danger = max(even, float(pyo.value(self._danger(measure))))
        loosened = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(danger))
        return RISK_SIGNS[measure] * float(loosened) + 0.0, danger == even

    def limit(self, measure: str, level: float) -> float:
        """Keep VaR or AVaR at or above ``level``, or the shortfall below 0 at or under it."""
        expression, sign = self._expression(measure), RISK_SIGNS[measure]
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
        try:
            results = pyo.SolverFactory(solver).solve(self._model, warmstart=True, **options)
        except CurvatureError as error:  # only a ratio's denominator can cause it
            raise InputError(
                "The ratio of mean to risk has no maximum, as some portfolio has no loss at this "
                "alpha. Choose another objective, a smaller alpha, or less of the riskless assets."
            ) from error
        message = re.sub(r"\b(w|held)\[(\d+)\]", self._by_name, results.solver.message)
        ended = str(results.solver.termination_condition), message
        edges = results.problem.lower_bound, results.problem.upper_bound
        reached, bound = edges if self._model.goal.sense == pyo.maximize else edges[::-1]
        if not np.isfinite(reached):
            return Solution(*ended, bound)
        self._holdings.set(weights := self._holdings.weights())
        held = pd.Series(weights, self.assets, name="weight").rename_axis("asset")
        return Solution(*ended, bound, reached, held)

    def _by_name(self, variable: re.Match[str]) -> str:
        return f"{variable[1]}[{self.assets[int(variable[2])]}]"

    def frontier(self, measure: str, points: int, solver: str, **options: Any) -> pd.DataFrame:
        """`dc.frontier` over a limit, from the safest portfolio found to that of the best mean."""
        m, danger = self._model, self._danger(measure)
        loosest = self._danger_when_maximising(self._mean, danger, solver, options)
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
        table.index = pd.Index(RISK_SIGNS[measure] * levels + 0.0, name=measure)
        names = {m.w[j].name: f"w[{asset}]" for j, asset in enumerate(self.assets)}
        table = table[["objective", "bound", "status", "seconds", *names]]
        return table.rename(columns=names).sort_index()

    def _danger_when_maximising(
        self, aim: Any, danger: Any, solver: str, options: dict[str, Any]
    ) -> float:
        with self._seeking(aim):
            status = self._solve_fully(solver, options).status
        if status not in ("optimal", "locallyOptimal", "infeasible"):
            warnings.warn(
                f"The search for an end of the frontier stopped with {status}, so the range of "
                "levels may be too narrow.",
                stacklevel=3,
            )
        return float(pyo.value(danger))

    def _solve_fully(self, solver: str, options: dict[str, Any]) -> Solution:
        """A solve that prepares another, so that Ctrl-C ends both."""
        found = self.solve(solver, **options)
        if found.status == "userInterrupt":
            raise KeyboardInterrupt
        return found

    @contextmanager
    def _seeking(self, aim: Any) -> Iterator[None]:
        self._model.goal.expr = aim
        try:
            yield
        finally:
            self._model.goal.expr = self._mean

    def _danger(self, measure: str) -> Any:
        return self._expression(measure) * RISK_SIGNS[measure]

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

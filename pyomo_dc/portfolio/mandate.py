"""What a portfolio may hold, and what trading into it costs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from pyomo_dc.errors import InputError
from pyomo_dc.problem import Floats

_ROUNDING = 1e-12  # of a sum of weights


class Row(NamedTuple):
    """``factors @ weights <= limit``, or ``==``."""

    text: str
    factors: Floats
    limit: float
    is_equation: bool


class Costs(NamedTuple):
    """``rates @ abs(weights - previous) + fixed`` comes off the return of every scenario."""

    rates: Floats
    previous: Floats
    fixed: float = 0.0


@dataclass(frozen=True)
class Mandate:
    """The rules for the weights. They sum to ``budget``, unless that is None."""

    lower: ArrayLike = 0.0
    upper: ArrayLike = 1.0
    budget: float | None = 1.0
    most_assets: int | None = None
    rows: tuple[Row, ...] = ()
    costs: Costs | None = None


class Holdings:
    """A mandate's variables and rows on a model. The weights start as even as they may."""

    def __init__(self, m: Any, assets: pd.Index, mandate: Mandate) -> None:
        self._model, self._mandate = m, mandate
        lower, upper = _checked_bounds(mandate, assets)
        m.w = pyo.Var(range(len(assets)), bounds=lambda m, j: (lower[j], upper[j]))
        if mandate.budget is not None:
            m.budget = pyo.Constraint(expr=sum(m.w.values()) == mandate.budget)
        self._add_rows()
        most = mandate.most_assets or len(assets)
        m.held = pyo.Var(m.w.index_set() if most < len(assets) else (), domain=pyo.Binary)
        if len(m.held):
            m.held_long = pyo.Constraint(
                list(m.w), rule=lambda m, j: m.w[j] <= upper[j] * m.held[j]
            )
            shorts = np.flatnonzero(lower).tolist()
            m.held_short = pyo.Constraint(shorts, rule=lambda m, j: m.w[j] >= lower[j] * m.held[j])
            m.number_of_assets = pyo.Constraint(expr=sum(m.held.values()) <= most)
        self.cost = self._add_trades(lower, upper)
        self.set(_most_even(lower, upper, 1.0 if mandate.budget is None else mandate.budget))

    def _add_rows(self) -> None:
        m, rows = self._model, {row.text: row for row in self._mandate.rows}
        m.linear_constraints = pyo.Constraint(list(rows))
        for text, factors, limit, is_equation in rows.values():
            total = sum(factor * m.w[j] for j, factor in enumerate(factors.tolist()) if factor)
            if factors.any():
                m.linear_constraints[text] = total == limit if is_equation else total <= limit
            elif limit < 0 or is_equation and limit:
                raise InputError(f"No weights can meet {text!r}, in which they cancel. Correct it.")

    def _add_trades(self, lower: Floats, upper: Floats) -> Any:
        """The cost. Every objective and limit gains from a smaller one, so no trade is inflated."""
        m, costs = self._model, self._mandate.costs
        if costs is None:
            return 0.0
        rates, old = costs.rates.tolist(), costs.previous.tolist()
        paying = np.flatnonzero(rates).tolist()
        m.trade = pyo.Var(
            paying, bounds=lambda m, j: (0, max(upper[j] - old[j], old[j] - lower[j]))
        )
        m.buying = pyo.Constraint(paying, rule=lambda m, j: m.trade[j] >= m.w[j] - old[j])
        m.selling = pyo.Constraint(paying, rule=lambda m, j: m.trade[j] >= old[j] - m.w[j])
        return sum(rates[j] * m.trade[j] for j in paying) + costs.fixed

    def weights(self) -> Floats:
        """The present weights; exactly 0 for an asset that is not held."""
        weights = np.array([w.value for w in self._model.w.values()])
        weights[[j for j, held in self._model.held.items() if held.value < 0.5]] = 0
        return weights + 0.0

    def set(self, weights: Floats) -> None:
        """Move to the weights, with the trades and holdings that follow from them."""
        m, costs = self._model, self._mandate.costs
        m.w.set_values(dict(enumerate(weights.tolist())), skip_validation=True)
        m.held.set_values({j: int(weights[j] != 0) for j in m.held})
        if costs is not None:
            trades = np.abs(weights - costs.previous).tolist()
            m.trade.set_values({j: trades[j] for j in m.trade}, skip_validation=True)


def _checked_bounds(mandate: Mandate, assets: pd.Index) -> tuple[Floats, Floats]:
    count, budget = len(assets), mandate.budget
    lower, upper = (np.full(count, edge, dtype=float) for edge in (mandate.lower, mandate.upper))
    if not np.isfinite([lower, upper]).all():
        raise InputError("The minimum and maximum weights must be finite numbers.")
    most = min(mandate.most_assets or count, count)
    if (forced := np.count_nonzero((lower > 0) | (upper < 0))) > most:
        raise InputError(
            f"The bounds on the weights keep {forced} assets in the portfolio, but at most {most} "
            "may be held. Let the bounds include 0, or allow more assets."
        )
    reach = np.sort(upper)[-most:].sum()
    if budget is not None and reach < budget - _ROUNDING and (most == count or budget > 0):
        raise InputError(
            f"The maximum weights of {'the ' * (most == count)}{most} assets sum to {reach:.10g}, "
            f"so no portfolio is fully invested. Raise them to {budget:g}/{most} or more."
        )
    if budget is not None and lower.sum() > budget + _ROUNDING:
        raise InputError(
            f"The minimum weights of the {count} assets sum to {lower.sum():.10g}, which is over "
            f"the budget of {budget:g}. Lower them to {budget:g}/{count} or less."
        )
    if (lower > upper).any():
        crossed = assets[(lower > upper).argmax()]
        raise InputError(f"The minimum weight of {crossed} is above its maximum. Change either.")
    return lower, upper


def _most_even(lower: Floats, upper: Floats, budget: float) -> Floats:
    """One common weight, cut to each asset's bounds, such that the weights sum to the budget."""
    kinks = np.unique([lower, upper])
    totals = [np.clip(kink, lower, upper).sum() for kink in kinks]
    return np.clip(np.interp(budget, totals, kinks), lower, upper)

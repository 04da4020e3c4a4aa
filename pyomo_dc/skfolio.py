"""Estimators for skfolio, so that its walk-forward tests and grid searches apply."""

import inspect
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from pyomo_dc import measures
from pyomo_dc.errors import InputError
from pyomo_dc.files.probabilities import Probabilities
from pyomo_dc.portfolio.mandate import Costs, Mandate, Row
from pyomo_dc.portfolio.standard import Market, StandardPortfolio

try:
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import BaseOptimization, ObjectiveFunction
    from skfolio.prior import BasePrior
    from skfolio.utils.equations import equations_to_matrix
    from skfolio.utils.tools import input_to_array
    from sklearn.base import clone
    from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError(
        "pyomo_dc.skfolio needs skfolio, from the extra 'skfolio': pip install 'pyomo_dc[skfolio]'."
    ) from error

__all__ = ["MeanVaR", "RobustMeanRisk"]

_OBJECTIVES = (
    ObjectiveFunction.MAXIMIZE_RETURN,
    ObjectiveFunction.MINIMIZE_RISK,
    ObjectiveFunction.MAXIMIZE_RATIO,
)
_SET_BEFORE_EACH_FIT = ("error_", "fallback_", "fallback_chain_")  # by skfolio


class _StandardEstimator(BaseOptimization):
    """Fits the standard portfolio problem with one risk measure."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that is newer than the pickle takes its default."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)

    def get_metadata_routing(self) -> Any:
        """Keywords of ``fit``, such as a factor model's factors, go to the prior."""
        return MetadataRouter(owner=type(self).__name__).add(
            prior_estimator=self.prior_estimator,
            method_mapping=MethodMapping().add(caller="fit", callee="fit"),
        )

    def _fit(self, X: Any, y: Any, keywords: dict[str, Any], measure: str, **ball: Any) -> Self:
        for name in [name for name in vars(self) if name.endswith("_")]:
            if name not in _SET_BEFORE_EACH_FIT:
                delattr(self, name)
        market = Market(*self._scenarios(X, y, keywords), **ball)
        portfolio = StandardPortfolio(market, self.alpha, self._mandate())
        self._set_goal(portfolio, measure)
        found = portfolio.solve(self.solver, time_limit=self.time_limit)
        self.status_, self.objective_, self.bound_ = found.status, found.objective, found.bound
        if found.status == "userInterrupt":
            raise KeyboardInterrupt  # or a backtest would go on with the next fold
        if found.weights is None:
            loosen = "the constraints" if self.limit is None else "the limit, leave it None"
            raise OptimizationError(
                f"{type(self).__name__} has no portfolio. {found.message} Loosen {loosen}, or give "
                "a fallback."
            )
        self.weights_ = found.weights.to_numpy(copy=True)
        return self

    def _scenarios(self, X: Any, y: Any, keywords: dict[str, Any]) -> tuple[pd.DataFrame, Any, Any]:
        """The returns, their probabilities and their means: the prior's, if there is one."""
        routed = process_routing(self, "fit", **keywords)
        values = validate_data(self, X, dtype=float)
        names = getattr(self, "feature_names_in_", None)
        own = getattr(X, "attrs", {}).get("probabilities")
        chances = own.for_rows(X, type(self).__name__) if isinstance(own, Probabilities) else None
        if self.prior_estimator is None:
            return pd.DataFrame(values, columns=names), chances, None
        if not isinstance(self.prior_estimator, BasePrior):
            raise InputError(
                "prior_estimator must be a prior of skfolio, such as EmpiricalPrior()."
            )
        if chances is not None:
            raise InputError(
                "X has probabilities of its own, which prior_estimator would not see: "
                "omit the prior, or delete X.attrs['probabilities']."
            )
        self.prior_estimator_ = clone(self.prior_estimator).fit(X, y, **routed.prior_estimator.fit)
        prior = self.prior_estimator_.return_distribution_
        means = measures.checked_array(prior.mu, "prior_estimator", "the means")
        return pd.DataFrame(prior.returns, columns=names), prior.sample_weight, means

    def _set_goal(self, portfolio: StandardPortfolio, measure: str) -> None:
        aim, level = self.objective_function, self.limit
        if not isinstance(aim, str) or aim not in _OBJECTIVES:
            known = ", ".join(objective.name for objective in _OBJECTIVES)
            raise InputError(f"objective_function must be ObjectiveFunction.{known}, not {aim!r}.")
        if self.min_return is not None:
            portfolio.least_mean(self.min_return)
        if aim == ObjectiveFunction.MINIMIZE_RISK:
            portfolio.least_risk(measure)
        elif aim == ObjectiveFunction.MAXIMIZE_RATIO:
            portfolio.best_ratio(measure)
        elif level is None:
            level, _ = portfolio.usual_limit(measure, self.solver, time_limit=self.time_limit)
        self.limit_ = None if level is None else portfolio.limit(measure, level)

    def _mandate(self) -> Mandate:
        budget, most = self.budget, self.cardinality
        if budget is not None:
            budget = measures.checked_number(budget, type(self).__name__, "budget")
        if most is not None and (not isinstance(most, Integral) or int(most) < 1):
            raise InputError(f"cardinality must be a whole number from 1 up, not {most!r}.")
        for name in ("min_weights", "max_weights"):
            if getattr(self, name) is None:
                raise InputError(f"{name} cannot be None: give a finite bound.")
        bounds = self._by_asset("min_weights", 0.0), self._by_asset("max_weights", 1.0)
        count = None if most is None else int(most)
        return Mandate(*bounds, budget, count, self._rows(), self._costs())

    def _by_asset(self, name: str, unnamed: float) -> Any:
        values = self._clean_input(getattr(self, name), self.n_features_in_, unnamed, name)
        return np.full(self.n_features_in_, values, dtype=float)

    def _rows(self) -> tuple[Row, ...]:
        if self.linear_constraints is None:
            return ()
        names = getattr(self, "feature_names_in_", None)
        if self.groups is not None:
            groups = input_to_array(self.groups, self.n_features_in_, "", 2, names, name="groups")
        elif names is not None:
            groups = np.asarray([names])
        else:
            raise InputError("linear_constraints needs names: give groups, or X as a DataFrame.")
        rows = []
        for text in np.atleast_1d(self.linear_constraints).tolist():
            a_eq, b_eq, a, b = equations_to_matrix(groups, [text], **self._factors())
            rows += [Row(text, *row, True) for row in zip(a_eq, b_eq, strict=True)]
            rows += [Row(text, *row, False) for row in zip(a, b, strict=True)]
        return tuple(rows)

    def _factors(self) -> dict[str, Any]:
        """What lets a linear constraint name the factors of the prior's factor model."""
        prior = self.prior_estimator and self.prior_estimator_.return_distribution_
        if (model := getattr(prior, "factor_model", None)) is None:
            return {}
        names = [row for row in (model.factor_names, model.factor_families) if row is not None]
        return {"loading_matrix": model.loading_matrix, "factor_groups": np.array(names)}

    def _costs(self) -> Costs | None:
        rates = self._by_asset("transaction_costs", 0.0)
        if not (np.isfinite(rates) & (rates >= 0)).all():
            raise InputError("transaction_costs must be finite and not negative, such as 0.001.")
        if not rates.any():
            return None
        previous = self._by_asset("previous_weights", 0.0)
        if not np.isfinite(previous).all():
            raise InputError("previous_weights must be finite numbers.")
        return Costs(rates, previous, self._cost_of_leavers())

    def _cost_of_leavers(self) -> float:
        """The cost of selling the previous holdings that are no longer among the assets."""
        if not isinstance(self.previous_weights, dict):
            return 0.0
        rates = self.transaction_costs
        gone = self.previous_weights.keys() - set(self.feature_names_in_)
        sold = {name: abs(self.previous_weights[name]) for name in gone}
        if isinstance(rates, dict):
            return sum(rates.get(name, 0.0) * size for name, size in sold.items())
        if isinstance(rates, Real):
            return float(rates) * sum(sold.values())
        if any(sold.values()):
            raise InputError(
                f"previous_weights holds {min(gone)}, which is not in X: give transaction_costs "
                "as a number, or as a dict that names it."
            )
        return 0.0


class MeanVaR(_StandardEstimator):
    """The greatest mean return under a Value-at-Risk limit, the greatest VaR, or their best ratio.

    Parameters
    ----------
    alpha : float in (0, 1)
        The share of the worst returns: 0.05 where skfolio has ``beta=0.95``.
    limit : float, optional
        ``VaR_alpha >= limit`` on net returns, so a loss of 2 % is -0.02. By default the mean is
        maximised under the VaR of equal weights on the training data, or the best VaR found if the
        constraints forbid as much. The other objectives have no limit by default.
    min_weights, max_weights : float, dict by asset or array of shape (n_assets,)
    objective_function : ObjectiveFunction
        ``MAXIMIZE_RETURN``, ``MINIMIZE_RISK`` or ``MAXIMIZE_RATIO``, the mean over -VaR.
    min_return, budget, cardinality, transaction_costs, groups, linear_constraints, prior_estimator
        As in skfolio's ``MeanRisk``. Costs come off the mean and off every scenario.
    solver : "hybrid_dca" or "dc_bnb"
    time_limit : float, optional
        Seconds for each fit. The best portfolio so far is kept.
    portfolio_params, fallback, previous_weights, raise_on_failure
        As in skfolio. A fit without a portfolio fails with its ``OptimizationError``.

    Attributes
    ----------
    weights_ : array of shape (n_assets,)
    limit_ : float or None
        The limit that was used.
    status_ : str
        The solver's termination condition.
    objective_, bound_ : float
        The objective's value, and what no portfolio within the constraints betters.
    prior_estimator_ : the fitted prior, if one was given
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        limit: float | None = None,
        min_weights: Any = 0.0,
        max_weights: Any = 1.0,
        objective_function: Any = ObjectiveFunction.MAXIMIZE_RETURN,
        min_return: float | None = None,
        budget: float | None = 1.0,
        cardinality: int | None = None,
        transaction_costs: Any = 0.0,
        groups: Any = None,
        linear_constraints: Any = None,
        prior_estimator: Any = None,
        solver: str = "hybrid_dca",
        time_limit: float | None = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.alpha, self.limit = alpha, limit
        self.min_weights, self.max_weights = min_weights, max_weights
        self.objective_function, self.min_return = objective_function, min_return
        self.budget, self.cardinality = budget, cardinality
        self.transaction_costs, self.prior_estimator = transaction_costs, prior_estimator
        self.groups, self.linear_constraints = groups, linear_constraints
        self.solver, self.time_limit = solver, time_limit

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Choose the weights for net returns ``X`` of shape (n_observations, n_assets)."""
        return self._fit(X, y, fit_params, "var")


class RobustMeanRisk(_StandardEstimator):
    """The greatest worst-case mean under a worst-case risk limit, over a Kantorovich ball.

    The attributes, and the parameters not listed here, are those of `MeanVaR`.

    Parameters
    ----------
    radius, norm, support
        Those of `KantorovichBall`. The radius is in the returns' units.
    risk_measure : "avar", "var" or "shortfall"
    limit : float, optional
        The least VaR or AVaR, or the greatest expected shortfall below 0. By default the worst
        case of equal weights, as in `MeanVaR`.
    """

    def __init__(
        self,
        *,
        radius: float = 0.001,
        norm: float = 1,
        support: Any = None,
        risk_measure: str = "avar",
        alpha: float = 0.05,
        limit: float | None = None,
        min_weights: Any = 0.0,
        max_weights: Any = 1.0,
        objective_function: Any = ObjectiveFunction.MAXIMIZE_RETURN,
        min_return: float | None = None,
        budget: float | None = 1.0,
        cardinality: int | None = None,
        transaction_costs: Any = 0.0,
        groups: Any = None,
        linear_constraints: Any = None,
        prior_estimator: Any = None,
        solver: str = "hybrid_dca",
        time_limit: float | None = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(portfolio_params, fallback, previous_weights, raise_on_failure)
        self.radius, self.norm, self.support = radius, norm, support
        self.risk_measure, self.alpha, self.limit = risk_measure, alpha, limit
        self.min_weights, self.max_weights = min_weights, max_weights
        self.objective_function, self.min_return = objective_function, min_return
        self.budget, self.cardinality = budget, cardinality
        self.transaction_costs, self.prior_estimator = transaction_costs, prior_estimator
        self.groups, self.linear_constraints = groups, linear_constraints
        self.solver, self.time_limit = solver, time_limit

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Choose the weights for net returns ``X`` of shape (n_observations, n_assets)."""
        ball = {"radius": self.radius, "norm": self.norm, "support": self.support}
        return self._fit(X, y, fit_params, self.risk_measure, **ball)

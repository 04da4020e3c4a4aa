"""Estimators for skfolio, so that its walk-forward tests and grid searches apply."""

from typing import Any, Self

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.portfolio.standard import StandardPortfolio

try:
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import BaseOptimization
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError(
        "pyomo_dc.skfolio needs skfolio, from the extra 'skfolio': pip install 'pyomo_dc[skfolio]'."
    ) from error

__all__ = ["MeanVaR", "RobustMeanRisk"]


class _MeanUnderLimit(BaseOptimization):
    """Fits the standard portfolio problem with one risk limit."""

    def _fit(self, X: Any, measure: str, **ball: Any) -> Self:
        values = validate_data(self, X, dtype=float)
        returns = pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))
        bounds = self._bound("min_weights", 0.0), self._bound("max_weights", 1.0)
        portfolio = StandardPortfolio(returns, self.alpha, bounds, **ball)
        self.limit_ = portfolio.limit(measure, self.limit)
        found = portfolio.solve(self.solver, time_limit=self.time_limit)
        self.status_, self.objective_, self.bound_ = found.status, found.objective, found.bound
        if found.status == "userInterrupt":
            raise KeyboardInterrupt  # or a backtest would go on with the next fold
        if found.weights is None:
            raise OptimizationError(
                f"{type(self).__name__} has no portfolio. {found.message} Loosen the limit, leave "
                "it None, or give a fallback."
            )
        self.weights_ = found.weights.to_numpy(copy=True)
        return self

    def _bound(self, name: str, unnamed: float) -> Any:
        if getattr(self, name) is None:
            raise InputError(f"{name} cannot be None: the solvers need finite bounds. Give one.")
        return self._clean_input(getattr(self, name), self.n_features_in_, unnamed, name)


class MeanVaR(_MeanUnderLimit):
    """The greatest mean return under a Value-at-Risk limit, fully invested.

    Parameters
    ----------
    alpha : float in (0, 1)
        The share of the worst returns: 0.05 where skfolio has ``beta=0.95``.
    limit : float, optional
        ``VaR_alpha >= limit`` on net returns, so a loss of 2 % is -0.02. By default the VaR of
        equal weights on the training data, which can always be met.
    min_weights, max_weights : float, dict by asset or array of shape (n_assets,)
    solver : "hybrid_dca" or "dc_bnb"
    time_limit : float, optional
        Seconds for each fit. The best portfolio so far is kept.
    portfolio_params, fallback, previous_weights, raise_on_failure
        As in skfolio. A fit without a portfolio fails with its ``OptimizationError``.

    Attributes
    ----------
    weights_ : array of shape (n_assets,)
    limit_ : float
        The limit that was used.
    status_ : str
        The solver's termination condition.
    objective_, bound_ : float
        The mean return, and what no portfolio within the limit exceeds.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        limit: float | None = None,
        min_weights: Any = 0.0,
        max_weights: Any = 1.0,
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
        self.solver, self.time_limit = solver, time_limit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the weights for net returns ``X`` of shape (n_observations, n_assets)."""
        return self._fit(X, "var")


class RobustMeanRisk(_MeanUnderLimit):
    """The greatest worst-case mean under a worst-case risk limit, over a Kantorovich ball.

    The attributes, and the parameters not listed here, are those of `MeanVaR`.

    Parameters
    ----------
    radius, norm, support
        Those of `KantorovichBall`. The radius is in the returns' units.
    risk_measure : "avar", "var" or "shortfall"
    limit : float, optional
        The least VaR or AVaR, or the greatest expected shortfall below 0. By default the worst
        case of equal weights, which can always be met.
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
        self.solver, self.time_limit = solver, time_limit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the weights for net returns ``X`` of shape (n_observations, n_assets)."""
        ball = {"radius": self.radius, "norm": self.norm, "support": self.support}
        return self._fit(X, self.risk_measure, **ball)

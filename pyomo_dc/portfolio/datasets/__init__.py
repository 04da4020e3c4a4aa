"""Real market data that ships with the package."""

from pyomo_dc.portfolio.datasets.currencies import currency_returns

__all__ = ["currency_returns"]

"""The two solvers and the transformation. Importing this package registers them with Pyomo."""

from pyomo_dc.plugins import reformulate, solvers

__all__ = ["reformulate", "solvers"]

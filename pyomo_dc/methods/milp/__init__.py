"""The global method for any problem without hypographs: branch and bound on a big-M formulation."""

from pyomo_dc.methods.milp.method import solve

__all__ = ["solve"]

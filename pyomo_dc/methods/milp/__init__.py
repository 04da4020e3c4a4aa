"""The global method that writes a mixed-integer program, as strong as the model allows."""

from pyomo_dc.methods.milp.method import (
    NEEDS_BOUNDS,
    effort,
    refusal,
    search_locally,
    solve,
    suits,
)

__all__ = ["NEEDS_BOUNDS", "effort", "refusal", "search_locally", "solve", "suits"]

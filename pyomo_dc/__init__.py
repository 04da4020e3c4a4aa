"""Value-at-Risk limits, Kantorovich balls and D.C. programs for Pyomo.

Importing the package registers the solvers ``hybrid_dca`` and ``dc_bnb`` and the transformation
``dc.reformulate``.
"""

import importlib
from typing import TYPE_CHECKING, Any

import pyomo.environ  # noqa: F401

from pyomo_dc import errors, plugins  # noqa: F401

if TYPE_CHECKING:
    from pyomo_dc import measures
    from pyomo_dc.files.reading import read_returns
    from pyomo_dc.modeling.avar import AVaRExpression
    from pyomo_dc.modeling.ball import KantorovichBall
    from pyomo_dc.modeling.chance import ChanceConstraint, ProbabilityExpression
    from pyomo_dc.modeling.dc_expression import DCExpression
    from pyomo_dc.modeling.functions import kth_smallest, maximum, minimum
    from pyomo_dc.modeling.outcome import Outcome
    from pyomo_dc.modeling.shortfall import ShortfallExpression
    from pyomo_dc.modeling.utility import UtilityExpression
    from pyomo_dc.modeling.var import VaRConstraint, VaRExpression
    from pyomo_dc.portfolio import datasets, plots
    from pyomo_dc.portfolio.frontier import frontier

__all__ = [
    "AVaRExpression",
    "ChanceConstraint",
    "DCExpression",
    "KantorovichBall",
    "Outcome",
    "ProbabilityExpression",
    "ShortfallExpression",
    "UtilityExpression",
    "VaRConstraint",
    "VaRExpression",
    "datasets",
    "errors",
    "frontier",
    "kth_smallest",
    "maximum",
    "measures",
    "minimum",
    "plots",
    "read_returns",
]

# Pyomo imports all of scipy.stats along with any part of SciPy, so names load when first used.
_MODULES = {"datasets": "portfolio.datasets", "measures": "measures", "plots": "portfolio.plots"}
_HOMES = {
    "AVaRExpression": "modeling.avar",
    "ChanceConstraint": "modeling.chance",
    "DCExpression": "modeling.dc_expression",
    "KantorovichBall": "modeling.ball",
    "Outcome": "modeling.outcome",
    "ProbabilityExpression": "modeling.chance",
    "ShortfallExpression": "modeling.shortfall",
    "UtilityExpression": "modeling.utility",
    "VaRConstraint": "modeling.var",
    "VaRExpression": "modeling.var",
    "frontier": "portfolio.frontier",
    "kth_smallest": "modeling.functions",
    "maximum": "modeling.functions",
    "minimum": "modeling.functions",
    "read_returns": "files.reading",
}

if not TYPE_CHECKING:  # a type checker would let every misspelt name pass

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{_MODULES[name]}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if _HOMES[name].startswith("modeling"):  # so that the first solve's time goes to solving
            importlib.import_module(f"{__name__}.plugins.session")
            importlib.import_module(f"{__name__}.plugins.options")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Value-at-Risk limits, Kantorovich balls and D.C. programs for Pyomo.

Importing the package registers the solvers ``hybrid_dca`` and ``dc_bnb`` and the transformation
``dc.reformulate``.
"""

import importlib
from typing import TYPE_CHECKING, Any

import pyomo.environ  # noqa: F401

from pyomo_dc import errors, measures, plugins  # noqa: F401
from pyomo_dc.modeling.avar import AVaRExpression
from pyomo_dc.modeling.ball import KantorovichBall
from pyomo_dc.modeling.chance import ChanceConstraint
from pyomo_dc.modeling.dc_expression import DCExpression
from pyomo_dc.modeling.functions import kth_smallest, maximum, minimum
from pyomo_dc.modeling.outcome import Outcome
from pyomo_dc.modeling.shortfall import ShortfallExpression
from pyomo_dc.modeling.var import VaRConstraint, VaRExpression

if TYPE_CHECKING:
    from pyomo_dc.portfolio import datasets, plots
    from pyomo_dc.portfolio.frontier import frontier
    from pyomo_dc.portfolio.reading import read_returns

__all__ = [
    "AVaRExpression",
    "ChanceConstraint",
    "DCExpression",
    "KantorovichBall",
    "Outcome",
    "ShortfallExpression",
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

# These need pandas, so they are imported when first used: name -> (module, is the module itself).
_LAZY = {
    "datasets": ("datasets", True),
    "plots": ("plots", True),
    "frontier": ("frontier", False),
    "read_returns": ("reading", False),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    place, is_module = _LAZY[name]
    module = importlib.import_module(f"{__name__}.portfolio.{place}")
    return module if is_module else getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})

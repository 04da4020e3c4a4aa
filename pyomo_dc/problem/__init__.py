"""Frozen dataclasses of arrays that describe a problem. They pickle, so they can go to workers."""

from pyomo_dc.measures import Floats, Ints
from pyomo_dc.problem.affine import Affine, Bools, Rows
from pyomo_dc.problem.limits import (
    ChanceLimit,
    Cuts,
    Epigraph,
    Hypograph,
    TailLimit,
    TransportLimit,
)
from pyomo_dc.problem.model import Problem
from pyomo_dc.problem.tolerances import FEASIBILITY

__all__ = [
    "FEASIBILITY",
    "Affine",
    "Bools",
    "ChanceLimit",
    "Cuts",
    "Epigraph",
    "Floats",
    "Hypograph",
    "Ints",
    "Problem",
    "Rows",
    "TailLimit",
    "TransportLimit",
]

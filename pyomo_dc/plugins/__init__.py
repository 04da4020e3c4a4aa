"""The two solvers and the transformation. Importing this package registers them with Pyomo.

Every run of the ``pyomo`` command imports it, so NumPy and the algorithms load only when used.
"""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from pyomo_dc.plugins import legacy, modern, reformulate

SolverFactory.register("hybrid_dca", doc="Fast local solver for VaR limits and D.C. programs")(
    modern.HybridDCA, legacy.HybridDCA
)
SolverFactory.register("dc_bnb", doc="Global solver for VaR limits and D.C. programs")(
    modern.DCBranchAndBound, legacy.DCBranchAndBound
)
TransformationFactory.register(
    "dc.reformulate", doc="Rewrite pyomo_dc's blocks as an LP, or a MILP with derived big-Ms."
)(reformulate.Reformulate)

"""placeholder"""

from pyomo_dc.algorithms.dca.descent import Descent, Failed
from pyomo_dc.algorithms.run import Run
from pyomo_dc.problem import Floats


def improve(run: Run, x: Floats) -> None:
    """A quick descent from ``x``, with its integers fixed. What it finds is offered to the run."""
    descent = Descent(run)
    try:
        with descent.restriction.program.continuous(fixed_at=x):
            descent.until_feasible(descent.from_point(x))
    except Failed:
        pass

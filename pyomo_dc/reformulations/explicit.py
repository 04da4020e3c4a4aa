"""Writing out the pairs of a transport limit, for a solver that takes no cuts."""

import numpy as np

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.problem import Affine, Problem, TransportLimit
from pyomo_dc.reformulations.builder import Builder

MOST_ATOMS = 1000


def with_all_pairs(problem: Problem) -> Problem:
    """The problem with a row for each pair of atoms in place of each `TransportLimit`."""
    builder = Builder(problem)
    for limit in problem.convex:
        if isinstance(limit, TransportLimit):
            count = len(limit.bounds)
            if count > MOST_ATOMS:
                raise UnsupportedError(
                    f"{limit.name}: support='atoms' needs a row for each pair of scenarios, so "
                    f"dc.reformulate takes at most {MOST_ATOMS:,}, not {count:,}. Solve with "
                    "hybrid_dca or dc_bnb, which add only the rows that matter."
                )
            rows = limit.pairs(*np.divmod(np.arange(count**2), count)).rows
            builder.add_rows(Affine.of(rows.csr(builder.width)))
    kept = tuple(limit for limit in problem.convex if not isinstance(limit, TransportLimit))
    return builder.build(convex=kept)

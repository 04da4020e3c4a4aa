"""A sum of variables that many scenarios share, as a column of its own.

With a hundred demands, each met from forty depots in two thousand scenarios, the rows hold eight
million coefficients when they are multiplied out, and two hundred thousand when they are not.
"""

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Affine
from pyomo_dc.reformulations.locks import LockingBuilder


def on_shared_sums(builder: LockingBuilder, rows: Affine) -> Affine:
    """``rows`` on a new column for each of their inputs, where that makes them much sparser."""
    if not sparse.issparse(rows.matrix) or not Affine.is_best_factored([rows]):
        return rows
    if builder.problem.is_term[rows.columns].any():  # an equation would push them both ways
        return rows
    count = rows.matrix.shape[1]
    sums = Affine(sparse.eye_array(count, format="csr"), rows.inputs, np.zeros(count))
    return Affine.on(builder.columns_for(sums), rows.matrix, rows.offset)

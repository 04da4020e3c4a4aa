cimport cython

import numpy as np

from pyomo_dc.kernels.search cimport (
    CLOSED, DOUBT, GIVEN_UP, KEPT, OPEN, POINT, SPLIT, Engine, Search,
)

include "dense_tolerances.pxi"
include "vectors.pxi"
include "tableau.pxi"
include "program.pxi"
include "cone.pxi"
include "walk.pxi"

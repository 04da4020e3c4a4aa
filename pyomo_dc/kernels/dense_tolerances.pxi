# The numbers that decide a verdict of the dense kernel. They are absolute, on a scaled problem, and
# where `problem/tolerances.py` has the same notion they have its value.

cdef double FEASIBLE = 1e-9  # what a row or a bound may be missed by
cdef double WHOLE = 1e-9  # an integer column may be this far from a whole number
cdef double ROUNDING = 2.3e-16  # of one operation, twice
cdef float SINGLE = 1.2e-7  # the same in single precision
cdef double NOISE = 1e-12  # a reduced cost below this share of its terms points along no ray
cdef double FARTHEST = 1e13  # a corner without a price lies here: past 1 / NOISE, short of 1 / ROUNDING
cdef float SURE = 0.9995  # a share counts as below 1 only under this, which covers single precision
cdef double PRICE_ERROR = 1e-13  # a price below this is 0

# These only steer the pivots. What they get wrong fails the checks, and goes to the subsolver.
cdef double LEAST_PIVOT = 1e-9
cdef double PRICE_SHIFT = 1e-12  # of two ratios that tie, makes the larger pivot win
cdef double FLAT = 1e-11  # a curvature below this share of its terms is rounding
cdef double NEAR = 1e3  # a bound farther away is not worth the digits that it costs
cdef double FAR = 1e5  # where a column without a bound stands in for its ray
cdef double HUGE_BOUND = 1e30  # stands for infinity, so that 0 times a bound is 0

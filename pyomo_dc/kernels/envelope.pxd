cimport cython

cdef double FAR, VIOLATED, PIVOT, ROUNDING, CLOSE, STEEPEST
cdef int MOST_NODES, POOL


@cython.final
cdef class Corners:
    cdef int size, count, levels
    cdef long long steps
    cdef bint is_solved
    cdef double[::1] lower, upper, cost, floors, alpha, rest
    cdef double[:, ::1] rows, duals, x
    cdef double[:, :, ::1] inverse
    cdef int[::1] is_on
    cdef int[:, ::1] active

    @cython.locals(j=int, k=int, is_low=bint)
    cdef void start(self) noexcept
    @cython.locals(j=int, k=int)
    cdef void descend(self, int level) noexcept
    @cython.locals(j=int, total=double)
    cdef inline double deficit(self, int level, int row) noexcept
    @cython.locals(_step=int, row=int, worst=int, leaving=int, most=double, deficit=double)
    cdef double solve(self, int level) noexcept
    @cython.locals(j=int, k=int, leaving=int, least=double, alpha=double)
    cdef int leaving(self, int level, int row) noexcept
    @cython.locals(j=int, k=int, step=double)
    cdef void pivot(self, int level, int row, int leaving, double deficit) noexcept
    @cython.locals(j=int, k=int, active=int, dual=double, total=double, magnitude=double)
    cdef double bound(self, int level, int row, double step) noexcept


@cython.final
cdef class Envelope:
    cdef int size, children, pooled, nodes
    cdef double budget, best, floor
    cdef Corners region, planes
    cdef int[::1] owners, given_up_at
    cdef double[::1] weights, deficits, found
    cdef double[:, ::1] points

    @cython.locals(i=int, j=int)
    cpdef lowest(self, const double[:, ::1] costs, double[::1] bounds, double[:, ::1] points)
    @cython.locals(planes=Corners, size=int, first=int, place=int, j=int, _round=int,
                   intercept=double, highest=double, height=double, claimed=double)
    cpdef double plane(self, const double[::1] at, double[::1] slopes)
    @cython.locals(k=int, is_active=bint)
    cdef bint is_active(self, int row) noexcept
    @cython.locals(j=int, row=int)
    cdef void enter(self, int place, const double[::1] at) noexcept
    @cython.locals(row=int)
    cdef void turn(self, int child, int is_on) noexcept
    @cython.locals(region=Corners, bound=double, may_branch=bint, child=int)
    cdef void search(self, int level, double spent) noexcept
    @cython.locals(child=int, row=int)
    cdef void measure(self, int level) noexcept
    @cython.locals(child=int, j=int, breached=double, value=double)
    cdef void look_at(self, int level) noexcept
    @cython.locals(child=int, hardest=int, most=double)
    cdef int hardest(self, int level) noexcept

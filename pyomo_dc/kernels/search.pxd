cimport cython

cdef int OPEN, KEPT, GIVEN_UP, CLOSED, SPLIT, POINT, DOUBT, FULL


cdef class Search


cdef class Engine:
    cdef readonly double[::1] weights, spare, bounds
    cdef readonly int[::1] limits, forced
    cdef readonly signed char[::1] state
    cdef readonly double[:, ::1] branches
    cdef readonly int columns
    cdef public int forced_count, branch_count
    cdef public bint is_exhaustive
    cdef public double work

    cdef int examine(self, double cutoff) noexcept nogil
    cdef void keep(self, int scenario) noexcept nogil
    cdef int push(self) noexcept nogil
    cdef void pop(self) noexcept nogil
    cpdef int drive(self, Search search, double work) except -1


@cython.final
cdef class Search:
    cdef readonly Engine engine
    cdef public double cutoff
    cdef readonly long long nodes
    cdef readonly int depth, length
    cdef readonly bint is_done
    cdef int _room
    cdef double[:, ::1] _trail
    cdef double[:, :, ::1] _branches
    cdef int[::1] _marks, _taken, _counts, _is_exhaustive
    cdef double[::1] _cutoffs

    @cython.locals(end=double, verdict=int)
    cdef int run(self, double work) noexcept nogil
    @cython.locals(level=int, place=int)
    cdef bint _follow(self, int verdict) noexcept nogil
    @cython.locals(level=int, place=int)
    cdef bint _next_child(self) noexcept nogil
    @cython.locals(level=int, place=int, code=int, value=double)
    cdef bint _backtrack(self) noexcept nogil
    cdef int _opposite(self, int code) noexcept nogil
    cdef double _opposite_value(self, int code, double value) noexcept nogil
    @cython.locals(before=double, limit=int)
    cdef bint _make(self, int code, double value) noexcept nogil
    @cython.locals(code=int)
    cdef void _undo(self, int length) noexcept nogil

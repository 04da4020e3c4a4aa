# Loops over vectors whose length is a multiple of LANES, written so that a C compiler vectorises
# them, and the memory that they work on.

from libc.math cimport INFINITY, fabs, fabsf, floor, log, pow, sqrt
from libc.stdint cimport uint32_t, uint64_t, uintptr_t
from libc.stdlib cimport free, qsort, realloc
from libc.string cimport memcpy, memset

cdef extern from "vectors.h" nogil:
    int lowest_bit(uint32_t bits)
    # The arguments: total, start, factors, places, rows; then count, stride and length.
    void combine_doubles(double*, const double*, const double*, const int*, const double*, ...)
    void combine_floats(float*, const float*, const float*, const int*, const float*, ...)
    void combine_chosen_floats(float*, const float*, const float*, const int*, const float*, ...)

cdef enum:
    LANES = 16

ctypedef fused real:
    float
    double


cdef inline int padded(int count, int step) noexcept nogil:
    return (count + step - 1) // step * step


cdef void* reserved(list owners, Py_ssize_t size) except NULL:
    """Zeroed memory on a cache line's edge, which lives as long as ``owners``."""
    cdef unsigned char[::1] memory = np.zeros(size + 64, dtype=np.uint8)
    owners.append(memory)
    return <void*> ((<uintptr_t> &memory[0] + 63) & ~(<uintptr_t> 63))


cdef inline double dot(const double* a, const double* b, int width) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(width & -LANES):
        total += a[j] * b[j]
    return total


cdef inline void add_multiple(real* a, real factor, const real* b, int width) noexcept nogil:
    """``a += factor * b``."""
    cdef real part[LANES]
    cdef Py_ssize_t start, j
    for start in range(width // LANES):
        for j in range(LANES):
            part[j] = a[j] + factor * b[j]
        for j in range(LANES):
            a[j] = part[j]
        a, b = a + LANES, b + LANES


cdef inline bint reaches(const float* a, float level, int width) noexcept nogil:
    """Whether some entry is not below ``level``."""
    cdef int below = 0
    cdef Py_ssize_t j
    for j in range(width & -LANES):
        below += a[j] < level
    return below < width


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return ((<uint64_t*> a)[0] > (<uint64_t*> b)[0]) - ((<uint64_t*> a)[0] < (<uint64_t*> b)[0])


cdef void rank(const float* keys, int count, int* order, uint64_t* scratch) noexcept nogil:
    """List the places of ``keys``, none negative, from the least key up. Near ties go by place."""
    cdef int* short_keys = <int*> scratch
    cdef int i, j, key, before, length = padded(count, LANES)
    cdef uint32_t bits
    if count > 256:
        for i in range(count):
            memcpy(&bits, keys + i, 4)
            scratch[i] = <uint64_t> bits << 32 | <uint64_t> i
        qsort(scratch, count, 8, _compare)
        for i in range(count):
            order[i] = <uint32_t> scratch[i]
        return
    for i in range(count):  # such floats compare as their bits do; counting needs no branch
        memcpy(&bits, keys + i, 4)
        short_keys[i] = <int> (bits & 0x7FFFFF00) | i
    for i in range(count, length):
        short_keys[i] = 0x7FFFFFFF
    for i in range(count):
        key, before = short_keys[i], 0
        for j in range(length & -LANES):
            before += short_keys[j] < key
        order[before] = i

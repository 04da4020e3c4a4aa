# The arrays of the search over boxes, checked before any pointer into them is taken. See box.pxi.

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc

ctypedef long long Count

cdef enum:
    MOST_AXES = 16
    LANES = 16  # corners are taken so many at a time; a box with fewer repeats them
    MOST_CORNER_VALUES = 1 << 24

cdef struct State:
    Py_ssize_t axes, corners, groups, most_rows, most_places, most_boxes, most_slots
    Py_ssize_t height, used_slots
    Count work, nodes
    # The table.
    const double* row_slopes
    const double* row_offset
    const double* row_rates
    const double* row_weights
    # The stack.
    Py_ssize_t* rows
    Py_ssize_t* starts
    double* inherited
    double* boxes
    double* budgets
    double* gains
    double* hint
    # The box in hand: its parts of the stack, and what is known along each axis.
    Py_ssize_t* start
    double* budget
    double* gain
    double* lower
    double* upper
    double centre[MOST_AXES]
    double half[MOST_AXES]
    double trimmed[2][MOST_AXES]  # the share of the width that is ruled out at either end
    float focus[MOST_AXES]  # the mean of the signs, by the corners' shares
    # The bench: by undecided row, scaled to a range of about 1.
    float* slopes  # the change from the centre to each face
    float* centres
    double* sizes  # the divisor
    float* weights
    unsigned char* is_firm  # whether the budget is too small to give it up
    float* multipliers
    float* moves  # the direction of the multiplier's last change
    Py_ssize_t* slots  # the place in `values`, or -1 until it is needed
    # By corner.
    float* values  # for each slot
    float* thresholds  # for each group: the value below which a row is given up
    float* steps  # and its last change
    float* signs  # for each axis: -1 at the lower end and 1 at the upper
    float* sums  # G
    float* shares  # the corner's weight in the next step, or the weight given up beyond the budget


cdef class Memory:
    """Points into a table and a stack, keeps them alive, and owns the bench."""

    cdef State state
    cdef list kept
    cdef void* blocks[16]  # one for each array of the bench
    cdef int block_count

    def __cinit__(self, table, stack):
        cdef State* m = &self.state
        rows, axes = table.slopes.shape
        groups, places, boxes = len(table.budgets), len(stack.rows), len(stack.starts)
        if axes > MOST_AXES or not groups:
            raise ValueError(f"A table has at most {MOST_AXES} axes, and at least one group.")
        m.axes, m.corners, m.groups = axes, max(1 << axes, LANES), groups
        m.most_rows, m.most_places, m.most_boxes = rows, places, boxes
        m.most_slots = min(rows, MOST_CORNER_VALUES // m.corners)
        self.kept = []

        m.row_slopes = <double*> self.borrow(table.slopes, float, (rows, axes), False)
        m.row_offset = <double*> self.borrow(table.offset, float, (rows,), False)
        m.row_rates = <double*> self.borrow(table.rates, float, (rows,), False)
        m.row_weights = <double*> self.borrow(table.weights, float, (rows,), False)
        m.rows = <Py_ssize_t*> self.borrow(stack.rows, np.intp, (places,), True)
        m.starts = <Py_ssize_t*> self.borrow(stack.starts, np.intp, (boxes, groups + 1), True)
        m.inherited = <double*> self.borrow(stack.multipliers, float, (places,), True)
        m.boxes = <double*> self.borrow(stack.boxes, float, (boxes + 1, 2, axes), True)
        m.budgets = <double*> self.borrow(stack.budgets, float, (boxes, groups), True)
        m.gains = <double*> self.borrow(stack.gains, float, (boxes + 1,), True)
        m.hint = <double*> self.borrow(stack.hint, float, (axes + 1,), True)
        self.make_bench()

    def __dealloc__(self):
        cdef int number
        for number in range(self.block_count):
            PyMem_Free(self.blocks[number])

    cdef int make_bench(self) except -1:
        cdef State* m = &self.state
        cdef Py_ssize_t j, v, rows = m.most_rows
        m.slopes, m.centres = self.singles(rows * m.axes), self.singles(rows)
        m.weights = self.singles(rows)
        m.multipliers, m.moves = self.singles(rows), self.singles(rows)
        m.sizes = <double*> self.room(rows * sizeof(double))
        m.is_firm = <unsigned char*> self.room(rows)
        m.slots = <Py_ssize_t*> self.room(rows * sizeof(Py_ssize_t))
        m.values, m.signs = self.singles(m.most_slots * m.corners), self.singles(m.axes * m.corners)
        m.thresholds = self.singles(m.groups * m.corners)
        m.steps = self.singles(m.groups * m.corners)
        m.sums, m.shares = self.singles(m.corners), self.singles(m.corners)
        for j in range(m.axes):
            for v in range(m.corners):
                m.signs[j * m.corners + v] = 2 * (v >> j & 1) - 1
        return 0

    cdef void* borrow(self, array, kind, tuple shape, bint is_written) except NULL:
        is_plain = isinstance(array, np.ndarray) and array.flags.c_contiguous
        if not is_plain or not array.flags.aligned or array.dtype != kind or array.shape != shape:
            raise ValueError(f"Expected a contiguous {np.dtype(kind)} array of shape {shape}.")
        if is_written and not array.flags.writeable:
            raise ValueError("The stack's arrays must be writeable.")
        self.kept.append(array)
        return <void*> <size_t> array.ctypes.data

    cdef void* room(self, size_t size) except NULL:
        """Memory that begins with a cache line."""
        cdef void* block = PyMem_Malloc(size + 64)
        if block == NULL:
            raise MemoryError
        self.blocks[self.block_count] = block
        self.block_count += 1
        return <void*> ((<size_t> block + 63) // 64 * 64)

    cdef float* singles(self, size_t count) except NULL:
        return <float*> self.room(count * sizeof(float))

    cdef int check(self, Py_ssize_t height) except -1:
        """Refuse a stack whose places or rows lie outside the arrays."""
        cdef State* m = &self.state
        cdef Py_ssize_t k, group, place, last = 0
        cdef Py_ssize_t* start
        if not 0 <= height <= m.most_boxes:
            raise ValueError("The height lies outside the stack.")
        for k in range(height):
            start = m.starts + k * (m.groups + 1)
            for group in range(m.groups + 1):
                if not last <= start[group] <= min(m.most_places, start[0] + m.most_rows):
                    raise ValueError("A box's places lie outside the stack.")
                last = start[group]
            for place in range(start[0], last):
                if not 0 <= m.rows[place] < m.most_rows:
                    raise ValueError("A box names a row that the table does not have.")
        return 0

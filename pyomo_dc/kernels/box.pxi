# The depth-first search over boxes of method="spatial".
#
# A box is ruled out by multipliers a_s >= 0 on its undecided rows m_s, of weights w_s. At a
# feasible point the rows that hold have sum w_s a_s m_s >= 0, and the others weigh at most the
# budget q. So for any threshold t <= 0
#
#     G = sum_s w_s max(a_s m_s, t) - q t >= 0
#
# The least G over t is convex in the point: if it is negative at every corner, the box is empty.
# Rows that cannot be given up, the objective's among them, enter without the maximum. Any
# multipliers and thresholds are valid, so a box inherits them and takes only a few steps on them.

from libc.math cimport fabs, fabsf, sqrt
from libc.string cimport memcpy, memset

include "box_memory.pxi"
include "box_certificate.pxi"

cdef enum:  # the values of methods.spatial.stack.Ending
    PAUSED, FULL, CANDIDATE, LEAF

cdef double AGAIN = 0.15  # a box that is trimmed to this share of its volume is tried again
cdef double NARROWEST = 1e-8


cdef class Search(Memory):
    """The search of a table's boxes, on a stack. Both are described in methods.spatial.stack."""

    def descend(self, Py_ssize_t height, Count allowed, Count few, Count patience, bint seeks):
        """Work on the stack. Returns an ending, the new height, the work done and the boxes seen.

        The first box on a path with ``few`` undecided rows is watched: if its subtree takes more
        than ``patience``, the subtree is dropped and the box becomes a leaf. With ``seeks``, a
        centre that meets all rows ends the search.
        """
        cdef int ending
        self.check(height)
        self.state.height, self.state.work, self.state.nodes = height, 0, 0
        with nogil:
            ending = descend(&self.state, allowed, few, patience, seeks)
        return ending, self.state.height, self.state.work, self.state.nodes


cdef int descend(State* m, Count allowed, Count few, Count patience, bint seeks) noexcept nogil:
    cdef Py_ssize_t k, count, axis, watched = -1, spare = m.most_boxes
    cdef Count deadline = 0
    cdef double excess, left
    cdef bint is_stuck, is_full
    while m.height and (m.work < allowed or watched >= 0):
        k = m.height - 1
        select(m, k)
        m.nodes += 1
        m.work += 1000 + 15 * (m.start[m.groups] - m.start[0])
        excess = decide(m) if clip(m) else -1.0
        if excess == 0 and seeks:
            return CANDIDATE
        left = certify(m) if excess >= 0 else 0.0
        if left == 0:
            m.height -= 1
            watched = watched if m.height > watched else -1
        if left < AGAIN:
            continue
        if excess <= m.hint[m.axes]:
            m.hint[m.axes] = excess
            memcpy(m.hint, m.centre, m.axes * sizeof(double))
        count = m.start[m.groups] - m.start[0]
        if watched < 0 and count <= few:
            watched, deadline = k, m.work + patience
            copy_box(m, k, spare)
        axis = longest_axis(m)
        is_stuck = axis < 0 or m.height == spare
        is_full = m.start[m.groups] + count > m.most_places
        if watched >= 0 and (m.work > deadline or is_stuck or is_full):
            copy_box(m, spare, watched)
            m.height = watched + 1
            return LEAF
        if is_stuck or is_full:
            return LEAF if is_stuck else FULL
        split(m, k, axis, m.focus[axis] > 0)
        m.height += 1
    return PAUSED


cdef inline void select(State* m, Py_ssize_t k) noexcept nogil:
    m.start, m.budget, m.gain = m.starts + k * (m.groups + 1), m.budgets + k * m.groups, m.gains + k
    m.lower = m.boxes + 2 * k * m.axes
    m.upper = m.lower + m.axes


cdef bint clip(State* m) noexcept nogil:
    """Shrink the box by the rows that must hold; False if nothing is left."""
    cdef Py_ssize_t place, row, j, axes = m.axes
    cdef double top
    cdef const double* slopes
    cdef double* lower = m.lower
    cdef double* upper = m.upper
    for place in range(m.start[m.groups - 1], m.start[m.groups]):
        row = m.rows[place]
        slopes, top = m.row_slopes + row * axes, m.row_offset[row]
        for j in range(axes):
            top += max(slopes[j] * lower[j], slopes[j] * upper[j])
        if top < 0:
            return False
        if m.row_rates[row] > 0:
            m.gain[0] = min(m.gain[0], top / m.row_rates[row])
        for j in range(axes):
            if fabs(slopes[j]) * (upper[j] - lower[j]) <= top:
                continue
            if slopes[j] > 0:
                lower[j] = upper[j] - top / slopes[j]
            else:
                upper[j] = lower[j] - top / slopes[j]
    return True


cdef double decide(State* m) noexcept nogil:
    """Drop the rows that hold or fail throughout the box, and put the others on the bench.

    Returns the weight by which the centre overdraws the budgets, or -1 if all points do.
    """
    cdef Py_ssize_t first = m.start[0], begin = first, end, group, j, s, since, kept = 0
    cdef double excess = 0, below
    for j in range(m.axes):
        m.centre[j], m.half[j] = (m.upper[j] + m.lower[j]) / 2, (m.upper[j] - m.lower[j]) / 2
    for group in range(m.groups):
        end, since, below = m.start[group + 1], kept, -m.budget[group]
        kept = sift(m, begin, end, kept, &below, m.budget + group)
        excess += max(below, 0.0)
        if m.budget[group] < 0:
            return -1.0
        for s in range(since, kept):
            m.weights[s] = <float> m.row_weights[m.rows[first + s]]
            m.is_firm[s] = m.row_weights[m.rows[first + s]] > m.budget[group]
        m.start[group + 1], begin = first + kept, end
    return excess


cdef inline Py_ssize_t sift(
    State* m, Py_ssize_t begin, Py_ssize_t end, Py_ssize_t kept, double* below, double* budget
) noexcept nogil:
    """Decide a group's rows. Adds up what fails at the centre, and returns the rows now kept."""
    cdef Py_ssize_t place, row, j, axes = m.axes, first = m.start[0]
    cdef double value, reach, scale, failing = 0, lost = 0
    cdef const double* slopes
    cdef const double* centre = m.centre
    cdef const double* half = m.half
    cdef float* scaled
    for place in range(begin, end):
        row = m.rows[place]
        slopes, value, reach = m.row_slopes + row * axes, m.row_offset[row], 0.0
        for j in range(axes):
            value += slopes[j] * centre[j]
            reach += fabs(slopes[j] * half[j])
        failing += m.row_weights[row] * (value < 0)
        lost += m.row_weights[row] * (value + reach < 0)
        if value + reach >= 0 and value - reach < -1e-14:
            m.rows[first + kept], m.inherited[first + kept] = row, m.inherited[place]
            scale, scaled = 1 / reach, m.slopes + kept * axes
            m.centres[kept], m.sizes[kept] = <float> (value * scale), reach
            for j in range(axes):
                scaled[j] = <float> (slopes[j] * half[j] * scale)
            kept += 1
    below[0] += failing
    budget[0] -= lost
    return kept


cdef Py_ssize_t longest_axis(State* m) noexcept nogil:
    """The axis along which the undecided rows change most, or -1 if none can be split."""
    cdef Py_ssize_t s, j, chosen = -1, axes = m.axes
    cdef Py_ssize_t optional = m.start[m.groups - 1] - m.start[0]
    cdef double width, length, best = 0
    cdef float weight
    cdef float[MOST_AXES] spreads
    memset(spreads, 0, sizeof(spreads))
    for s in range(m.start[m.groups] - m.start[0]):
        weight = m.weights[s] if s < optional else <float> 1e-3
        for j in range(axes):
            spreads[j] += weight * m.slopes[s * axes + j] * m.slopes[s * axes + j]
    for j in range(axes):
        width = m.upper[j] - m.lower[j]
        length = sqrt(spreads[j]) * width / m.half[j] if width > NARROWEST else 0.0
        if length > best:
            best, chosen = length, j
    return chosen


cdef inline void copy_box(State* m, Py_ssize_t source, Py_ssize_t target) noexcept nogil:
    cdef Py_ssize_t size = 2 * m.axes
    m.gains[target] = m.gains[source]
    memcpy(m.boxes + target * size, m.boxes + source * size, size * sizeof(double))


cdef void split(State* m, Py_ssize_t k, Py_ssize_t axis, bint is_upper_first) noexcept nogil:
    """Halve the box, and put one half on top of the other."""
    cdef Py_ssize_t group, first = m.start[0], last = m.start[m.groups]
    cdef double middle = (m.lower[axis] + m.upper[axis]) / 2
    memcpy(m.rows + last, m.rows + first, (last - first) * sizeof(Py_ssize_t))
    memcpy(m.inherited + last, m.inherited + first, (last - first) * sizeof(double))
    memcpy(m.budget + m.groups, m.budget, m.groups * sizeof(double))
    for group in range(m.groups + 1):
        m.start[m.groups + 1 + group] = m.start[group] + last - first
    copy_box(m, k, k + 1)
    if is_upper_first:
        m.upper[axis] = m.lower[2 * m.axes + axis] = middle
    else:
        m.lower[axis] = m.upper[2 * m.axes + axis] = middle

# G at the corners of a box, in single precision, and the steps on its multipliers. See box.pxi.

cdef enum:
    ROUNDS = 8  # evaluations at most before a box is split
    FIRST_AXES = 4
    FORESIGHT = 4  # they go on while so many more like the last would rule the box out

cdef double OVERSHOOT = 1.3
cdef double AIM = 0.04  # a step aims this far below 0, for each unit of weight
cdef float MOMENTUM = 0.5
cdef double LARGEST_MULTIPLIER = 1e6
cdef double ROUNDING = 2.5e-7  # bounds a term's error, for each unit of w_s a_s


cdef inline Py_ssize_t corners_of(State* m) noexcept nogil:
    return m.corners & -LANES  # the same number, but the compiler learns that it fills vectors


cdef double certify(State* m) noexcept nogil:
    """Cut off the part of the box where ``G < 0``. Returns the share that is left."""
    cdef Py_ssize_t turn, s, j, first = m.start[0], count = m.start[m.groups] - first
    cdef double mass = inherit(m, count), before, rate, worst = 0, left = 1
    for turn in range(ROUNDS):  # the first only settles the thresholds
        if turn > 1:
            step_multipliers(m, worst, mass)
        fill_corners(m, count)
        before, worst = worst, evaluate(m)
        if worst < 0:
            return 0.0
        trim(m)
        if turn > 1 and <double> FORESIGHT * (before - worst) < worst:
            break
    rate = least_rate(m)
    if rate > 0:
        m.gain[0] = min(m.gain[0], worst / rate)
    for s in range(count):
        m.inherited[first + s] = m.multipliers[s] / m.sizes[s]
    for j in range(m.axes):
        m.lower[j] += m.trimmed[0][j] * 2 * m.half[j]
        m.upper[j] -= m.trimmed[1][j] * 2 * m.half[j]
        left *= max(1 - m.trimmed[0][j] - m.trimmed[1][j], 0.0)
    return left


cdef double inherit(State* m, Py_ssize_t count) noexcept nogil:
    """Start from the parent's multipliers, scaled to a mean of 1. Returns the rows' weight."""
    cdef const double* inherited = m.inherited + m.start[0]
    cdef double start, scale, mass = 0, total = 0
    cdef Py_ssize_t s, v
    for s in range(count):
        mass += m.weights[s]
        total += m.weights[s] * inherited[s] * m.sizes[s]
    scale = mass / total if total > 1e-200 else 0.0
    for s in range(count):
        start = inherited[s] * m.sizes[s] * scale if scale else 2.0 * (m.centres[s] < 0)
        m.multipliers[s] = <float> min(start, LARGEST_MULTIPLIER)
        m.moves[s], m.slots[s] = 0, -1
    for v in range(m.groups * m.corners):
        m.thresholds[v], m.steps[v] = -2, 1
    memset(m.trimmed, 0, sizeof(m.trimmed))
    m.used_slots = 0
    return mass


cdef void fill_corners(State* m, Py_ssize_t count) noexcept nogil:
    """Find the corner values of the rows with a multiplier. One without room loses it."""
    cdef Py_ssize_t s
    for s in range(count):
        if m.slots[s] < 0 and m.multipliers[s] > 0:
            if m.used_slots == m.most_slots:
                m.multipliers[s] = 0
                continue
            m.slots[s] = m.used_slots * m.corners
            m.used_slots += 1
            fill_row(m, m.values + m.slots[s], m.centres[s], m.slopes + s * m.axes)


cdef inline void fill_row(State* m, float* values, float centre, float* slopes) noexcept nogil:
    """The first axes fill a few vectors, and each further axis doubles what there is."""
    cdef Py_ssize_t v, j, filled = min(corners_of(m), <Py_ssize_t> 1 << FIRST_AXES)
    cdef const float* signs
    cdef float slope
    for v in range(filled):
        values[v] = centre
    for j in range(min(m.axes, <Py_ssize_t> FIRST_AXES)):
        slope, signs = slopes[j], m.signs + j * m.corners
        for v in range(filled):
            values[v] += slope * signs[v]
    for j in range(FIRST_AXES, m.axes):
        slope = slopes[j]
        for v in range(filled):
            values[filled + v] = values[v] + slope
            values[v] -= slope
        filled *= 2


cdef double evaluate(State* m) noexcept nogil:
    """Bound ``G`` at each corner, and return the greatest bound."""
    cdef Py_ssize_t group, s, v, active = 0, first = m.start[0], corners = corners_of(m)
    cdef double size = 0
    cdef float error, budget
    cdef float* sums = m.sums
    cdef bint has_optional
    memset(sums, 0, corners * sizeof(float))
    for group in range(m.groups):
        budget, has_optional = <float> m.budget[group], False
        for v in range(corners):
            m.shares[v] = -budget
        for s in range(m.start[group] - first, m.start[group + 1] - first):
            if m.multipliers[s] > 0:
                active, size = active + 1, size + m.multipliers[s] * m.weights[s]
                has_optional |= not m.is_firm[s]
                add_row(m, s, m.thresholds + group * corners)
        if has_optional:
            close_group(m, budget, m.thresholds + group * corners, m.steps + group * corners)
    m.work += (active + 15) * ((1 << m.axes) + 60) // 3 + 8 * (m.start[m.groups] - first)
    error = <float> (ROUNDING * (active + 40) * size + 1e-30)
    for v in range(corners):
        sums[v] += error
    return greatest(sums, m.shares, corners)


cdef inline void add_row(State* m, Py_ssize_t s, const float* thresholds) noexcept nogil:
    """Add a row's term to ``G``, and its weight to the excess where it is given up."""
    cdef const float* values = m.values + m.slots[s]
    cdef float* sums = m.sums
    cdef float* excess = m.shares
    cdef float value, threshold, zero = 0, multiplier = m.multipliers[s], weight = m.weights[s]
    cdef Py_ssize_t v
    if m.is_firm[s]:
        for v in range(corners_of(m)):
            sums[v] += weight * multiplier * values[v]
    else:
        for v in range(corners_of(m)):
            value, threshold = multiplier * values[v], thresholds[v]
            sums[v] += weight * max(value, threshold)
            excess[v] += weight if value < threshold else zero


cdef void close_group(State* m, float budget, float* thresholds, float* steps) noexcept nogil:
    """Add ``-q t``, and move each threshold towards the quantile, where it is best."""
    cdef float step, excess, zero = 0
    cdef float* sums = m.sums
    cdef const float* excesses = m.shares
    cdef Py_ssize_t v
    for v in range(corners_of(m)):
        sums[v] -= budget * thresholds[v]
    for v in range(corners_of(m)):
        step, excess = steps[v], excesses[v]
        step = fabsf(step) * (<float> 1.2 if step * excess < zero else <float> 0.5)
        step = -step if excess > zero else step
        steps[v] = step
        thresholds[v] = min(thresholds[v] + (step if fabsf(excess) > <float> 1e-3 else zero), zero)


cdef inline float greatest(const float* values, float* room, Py_ssize_t count) noexcept nogil:
    """By halving, which a compiler vectorises where it would not a running maximum."""
    cdef Py_ssize_t v
    while count > 1:
        count //= 2
        for v in range(count):
            room[v] = max(values[v], values[count + v])
        values = room
    return values[0]


cdef void trim(State* m) noexcept nogil:
    """Where ``G < 0`` on a whole face, convexity keeps it so for a part of the way across."""
    cdef const float* sums = m.sums
    cdef int v, j, side, corners = 1 << m.axes, always = -1, ever = 0
    cdef float part
    for v in range(corners):
        always &= v if sums[v] >= 0 else -1
        ever |= v if sums[v] >= 0 else 0
    for j in range(m.axes):
        if (always | ~ever) >> j & 1:
            side, part = 1 - (ever >> j & 1), 1
            for v in range(corners):
                if sums[v] >= 0:
                    part = min(part, sums[v ^ 1 << j] / (sums[v ^ 1 << j] - sums[v]))
            m.trimmed[side][j] = max(m.trimmed[side][j], part - 1e-6)


cdef void step_multipliers(State* m, double worst, double mass) noexcept nogil:
    """A subgradient step (Polyak's, with momentum) on the mean of ``G`` over the worst corners."""
    cdef Py_ssize_t group, s, first = m.start[0]
    cdef float slope, step, aim = <float> (AIM * mass + 1e-20)
    cdef float value = share_corners(m, <float> worst, aim)
    cdef double norm = 1e-20
    for group in range(m.groups):
        for s in range(m.start[group] - first, m.start[group + 1] - first):
            if m.multipliers[s] > 0 and not m.is_firm[s]:
                slope = held_mean(m, s, m.thresholds + group * m.corners)
            else:
                slope = m.centres[s] + dot(m.slopes + s * m.axes, m.focus, m.axes)
                slope = slope if m.multipliers[s] > 0 else min(slope, <float> 0)
            m.moves[s] = slope + MOMENTUM * m.moves[s]
            norm += m.weights[s] * m.moves[s] * m.moves[s]
    step = <float> min(OVERSHOOT * max(value, aim) / norm, sqrt(mass / norm))
    for s in range(m.start[m.groups] - first):
        slope = max(m.multipliers[s] - step * m.moves[s], <float> 0)
        m.multipliers[s] = min(slope, <float> LARGEST_MULTIPLIER)


cdef inline float share_corners(State* m, float worst, float aim) noexcept nogil:
    """Weigh the corners by how far ``G`` is above the aim. Returns the mean of that distance."""
    cdef Py_ssize_t v, j, corners = corners_of(m)
    cdef float* shares = m.shares
    cdef const float* sums = m.sums
    cdef float zero = 0, total = 0, value = 0, scale = 1 / (worst + aim)
    for v in range(corners):
        shares[v] = max(sums[v] + aim, zero) * scale
        total += shares[v]
    scale = 1 / total
    for v in range(corners):
        shares[v] *= scale
        value += shares[v] * (sums[v] + aim)
    for j in range(m.axes):
        m.focus[j] = dot(shares, m.signs + j * corners, corners)
    return value


cdef inline float held_mean(State* m, Py_ssize_t s, const float* thresholds) noexcept nogil:
    """A row's mean over the corners, counting 0 where it is given up."""
    cdef const float* values = m.values + m.slots[s]
    cdef const float* shares = m.shares
    cdef float share, zero = 0, mean = 0, multiplier = m.multipliers[s]
    cdef Py_ssize_t v
    for v in range(corners_of(m)):
        share = shares[v]
        mean += (share if multiplier * values[v] >= thresholds[v] else zero) * values[v]
    return mean


cdef inline float dot(const float* left, const float* right, Py_ssize_t count) noexcept nogil:
    cdef float total = 0
    cdef Py_ssize_t v
    for v in range(count):
        total += left[v] * right[v]
    return total


cdef double least_rate(State* m) noexcept nogil:
    """How fast ``G`` falls with the level, at least, whichever rows are given up."""
    cdef Py_ssize_t group, s, begin, end, first = m.start[0]
    cdef double rate, mean, mass, held, cap, total = 0
    cdef float* rates = m.moves
    for group in range(m.groups):
        begin, end = m.start[group] - first, m.start[group + 1] - first
        mean, mass, held = 0.0, 1e-30, 0.0
        for s in range(begin, end):
            rate = m.row_rates[m.rows[first + s]]
            rates[s] = <float> min(m.multipliers[s] * rate / m.sizes[s], 1e30) if rate else 0
            if m.is_firm[s]:
                total, rates[s] = total + <double> m.weights[s] * rates[s], 0
            mean += <double> m.weights[s] * rates[s]
            mass += m.weights[s] * (rates[s] > 0)
        cap = mean / mass / 2
        for s in range(begin, end if cap else begin):
            held += m.weights[s] * min(<double> rates[s], cap)
        total += max(held * (1 - 1e-6) - cap * m.budget[group], 0.0)
    return total * (1 - 1e-6)

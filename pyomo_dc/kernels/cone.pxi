# Splitting a solved node.
#
# Every point below the cutoff lies in the simplex t >= 0, prices @ t <= gap. At its corner j, a
# violated row has the share h[j] of its deficit mended, and it holds only where the shares, mixed
# like the corners, reach 1. So a row with no share of 1 holds nowhere. And of any rows that weigh
# more than the budget, the excess must hold: the node is empty if their summed shares reach it at
# no corner. Curved directions add a share that grows with the root of the gap spent on them.

cdef double CAPPED = 0.1  # the caps are looked at once they take off this much on average
cdef double CAP_EMPHASIS = 4  # in a scenario's rank, a corner counts up to so many times its cap
cdef double BEND_EMPHASIS = 0.05  # of the gap: what curvature adds to a price, in a scenario's rank
cdef enum:
    # Children are tried until as many in a row are not empty as may be given up, and this many more.
    PROBED = 6
    MOST_PROBED = 64
    PROBED_FROM = 5  # scenarios that may still be given up; below that a subtree is too small


cdef class Cone(Program):
    """The engine of the search."""

    cdef int *integers
    cdef int integer_count, limit_count
    cdef bint is_blurred  # the shares rank the scenarios, but prove nothing
    cdef double *loads  # by limit: the weight of its violated scenarios
    # By slot:
    cdef float *corners  # the tableau's rows that scenarios use, times the reach of each slot
    cdef int *corner_columns
    cdef int corner_count
    cdef float *own_reach
    cdef float *errors
    cdef float *bent
    cdef float *straight
    cdef float *emphasis
    cdef float *sums
    cdef float *caps  # the share of the way to each corner that the bounds allow
    cdef bint has_caps
    cdef double cutoff
    cdef signed char *is_used
    # By violated scenario that can hold:
    cdef float *shares
    cdef float *bent_shares
    cdef float *keys
    cdef int *candidates
    cdef int *order
    cdef uint64_t *scratch

    def __init__(self, cost, hessian, bounds, weights, limits, budgets, integers=()):
        Program.__init__(self, cost, hessian, bounds, weights, limits, budgets)
        cdef Py_ssize_t width = self.width, count = self.scenarios + LANES
        integers = sorted({int(column) for column in integers})
        if integers and not 0 <= integers[0] <= integers[len(integers) - 1] < self.columns:
            raise ValueError("an integer names no column")
        self.integers = <int*> reserved(self.memory, 8 * width)
        self.corner_columns = self.integers + width
        for place, column in enumerate(integers):
            self.integers[place] = column
        self.integer_count, self.limit_count = len(integers), len(self.spare)
        self.has_moved_bounds = bool(integers)
        self.loads = <double*> reserved(self.memory, 8 * self.limit_count)
        self.own_reach = <float*> reserved(self.memory, 4 * width * (8 + width + count))
        self.errors, self.bent = self.own_reach + width, self.own_reach + 2 * width
        self.straight, self.emphasis = self.own_reach + 3 * width, self.own_reach + 4 * width
        self.sums, self.corners = self.own_reach + 5 * width, self.own_reach + 8 * width
        self.caps = self.own_reach + 7 * width
        self.is_used = <signed char*> (self.own_reach + 6 * width)
        self.shares = self.corners + width * width
        self.scratch = <uint64_t*> reserved(self.memory, 24 * (count + width))
        self.keys = <float*> (self.scratch + count + width)
        self.bent_shares = self.keys + count + width
        self.candidates = <int*> self.bent_shares + count + width
        self.order = self.candidates + count + width

    cdef void append(
        self, const double* entries, double offset, int owner, bint is_equation
    ) noexcept nogil:
        cdef int j
        Program.append(self, entries, offset, owner, is_equation)
        for j in range(self.columns if owner >= 0 else 0):
            self.is_used[j] |= entries[j] != 0

    cpdef int drive(self, Search search, double work) except -1:
        if search.engine is not self:
            raise ValueError("the search belongs to another engine")
        cdef int verdict
        with nogil:
            verdict = search.run(work)
        return verdict

    cdef int examine(self, double cutoff) noexcept nogil:
        cdef int i, limit
        cdef bint is_over = False
        self.work += 100
        self.cutoff = cutoff
        for i in range(self.integer_count):  # a bound that is not whole can be branched past
            if self.tableau.lower[self.integers[i]] > self.tableau.upper[self.integers[i]]:
                return CLOSED
        cdef Outcome outcome = self.solve(cutoff)
        if outcome != SOLVED:
            return CLOSED if outcome == EMPTY else DOUBT
        self.forced_count, self.branch_count, self.is_exhaustive = 0, 0, False
        memset(self.loads, 0, 8 * self.limit_count)
        for i in range(self.violated_count):
            self.loads[self.limits[self.violated[i]]] += self.weights[self.violated[i]]
        for limit in range(self.limit_count):
            if self.loads[limit] > self.spare[limit]:
                if not is_over:
                    self.find_corners(cutoff)
                is_over = True
                if not self.split_limit(limit):
                    return CLOSED
        if is_over or self.split_fallback() or self.split_integer():
            return SPLIT
        return DOUBT if self.is_open() else POINT

    cdef void find_corners(self, double cutoff) noexcept nogil:
        """Scale the tableau, in single precision, so that it maps a row to its shares."""
        cdef Py_ssize_t i, j
        cdef int width = self.width, count = 0
        cdef double gap = cutoff - self.bound, radius, least, loss, span
        cdef bint is_capped
        cdef double* reach = self.tableau.change
        cdef double* prices = self.tableau.prices
        cdef double* sided = self.tableau.sided
        cdef double* curved = self.tableau.curved
        cdef double* row
        cdef float* corner
        cdef float* errors = self.errors
        self.is_blurred = not gap < FARTHEST or self.is_open()
        gap = 1 if self.is_blurred else max(gap, 1e-12)
        radius, least = sqrt(2 * gap), gap / FARTHEST
        for j in range(width & -LANES):
            reach[j] = sided[j] * gap / max(prices[j] - PRICE_ERROR, least) + curved[j] * radius
        for i in range(self.integer_count):
            j = self.integers[i]
            if self.tableau.signs[j] and self.tableau.lower[j] == self.tableau.upper[j]:
                reach[j] = 0
        for j in range(width & -LANES):
            self.own_reach[j] = reach[j] * self.tableau.signs[j]
            errors[j] = 0
        for i in range(self.tableau.head.basic_count):
            if self.is_used[self.tableau.basic[i]]:
                row, corner = self.tableau.table + i * width, self.corners + count * width
                for j in range(width & -LANES):
                    corner[j] = row[j] * reach[j]
                    errors[j] += fabsf(corner[j])
                self.corner_columns[count], count = self.tableau.basic[i], count + 1
        for j in range(width & -LANES):
            errors[j] = (errors[j] + fabsf(self.own_reach[j]) * (count > 0)) * SINGLE * (count + 2)
        loss = 0
        for j in range(self.columns):
            span = self.tableau.upper[j] - self.tableau.lower[j]
            is_capped = self.tableau.holders[j] == BOUND and span < reach[j]
            self.caps[j] = span / reach[j] if is_capped else 1
            self.emphasis[j] = min(self.caps[j] * CAP_EMPHASIS, 1)
            loss += 1 - self.caps[j]
        self.has_caps = loss > CAPPED * self.columns
        if self.tableau.hessian != NULL:
            for j in range(width):
                self.bent[j], self.straight[j] = curved[j], 1 - curved[j]
                self.emphasis[j] = max(prices[j], least) / (fabs(prices[j]) + BEND_EMPHASIS * gap)
            self.has_caps = False
        self.corner_count = count
        self.work += 2 * width + count * (2 + width / 8.0)

    cdef float measure(self, int scenario, int place) noexcept nogil:
        """Store a scenario's shares at a place, and return how easy it is to keep."""
        cdef Py_ssize_t j
        cdef int width = self.width
        cdef float* row = self.by_row + self.worst_rows[scenario] * <Py_ssize_t> width
        cdef float* shares = self.shares + place * <Py_ssize_t> width
        cdef float* own_reach = self.own_reach
        cdef float* errors = self.errors
        cdef float* emphasis = self.emphasis
        cdef float share, total = 0, square = 0, scale = 1 / max(self.deficits[scenario], 1e-20)
        for j in range(width & -LANES):
            shares[j] = row[j] * own_reach[j]
        combine_floats(
            shares, shares, row, self.corner_columns, self.corners, self.corner_count, width, width
        )
        for j in range(self.columns if self.tableau.head.has_anchors else 0):
            if self.tableau.holders[j] <= ANCHOR:
                shares[j] = fabsf(shares[j])
        if self.tableau.hessian == NULL:
            for j in range(width & -LANES):
                share = shares[j] + errors[j]
                shares[j] = (share if share > 0 else 0) * scale
                total += shares[j] * emphasis[j]
            self.bent_shares[place] = 0
            return total
        for j in range(width & -LANES):
            share = (fabsf(shares[j]) + errors[j]) * self.bent[j]
            square += share * share
            share = shares[j] + errors[j]
            shares[j] = (share if share > 0 else 0) * scale * self.straight[j]
            total += shares[j] * self.emphasis[j]
        self.bent_shares[place] = sqrt(square) * scale
        return total + 2 * self.bent_shares[place]

    cdef inline bint can_reach(self, const float* shares, float bent, float level) noexcept nogil:
        """Whether some mix of the corners and the curved directions has shares up to ``level``."""
        level *= SURE
        if self.is_blurred or not bent < level:
            return True
        if bent:  # the best mix has a share of h + bent**2 / (4 h)
            level = (level + sqrt(level * level - bent * bent)) / 2
        if not reaches(shares, level, self.width):
            return False
        return not self.has_caps or self.can_reach_in_box(shares, level)

    cdef bint can_reach_in_box(self, const float* shares, float level) noexcept nogil:
        """The same where no corner has more than its cap of the mix.

        For every price p, the best mix is at most p + caps @ max(shares - p, 0). That is convex in
        p, so tangents from both sides close in on its least value.
        """
        cdef float low = 0, high = level, price, value, slope
        cdef float low_value, low_slope, high_value, high_slope
        cdef int attempt
        high_value = self.capped(shares, high, &high_slope)
        if high_value - max(high_slope, 0) * high >= level:
            return True
        low_value = self.capped(shares, low, &low_slope)
        value = low_value
        for attempt in range(4):
            if value < level or low_slope >= 0:
                break
            price = (high_value - low_value + low_slope * low - high_slope * high) / (
                low_slope - high_slope
            )
            if not low_value + low_slope * (price - low) < level:
                break
            value = self.capped(shares, price, &slope) if price > 0 else level
            if slope < 0:
                low, low_value, low_slope = price, value, slope
            else:
                high, high_value, high_slope = price, value, slope
        return not value < level

    cdef inline float capped(self, const float* shares, float price, float* slope) noexcept nogil:
        cdef Py_ssize_t j
        cdef float total = 0, weight = 0, cap
        cdef float* caps = self.caps
        for j in range(self.width & -LANES):
            cap = caps[j]
            cap = cap if shares[j] > price else 0
            total, weight = total + cap * (shares[j] - price), weight + cap
        slope[0] = 1 - weight
        self.work += 4 + self.width / 16.0
        return price + total

    cdef bint split_limit(self, int limit) noexcept nogil:
        """Propose what a limit beyond its budget calls for; False if it leaves the node empty."""
        cdef int i, scenario, count = 0, branches, forced
        cdef double spare = self.spare[limit]
        cdef bint is_exhaustive = False
        for i in range(self.violated_count):
            scenario = self.violated[i]
            if self.limits[scenario] != limit:
                continue
            self.keys[count] = self.measure(scenario, count) / self.weights[scenario]
            self.work += 12 + self.width * (4 + self.corner_count) / 32.0
            if self.can_reach(self.shares + count * self.width, self.bent_shares[count], 1):
                self.candidates[count], count = scenario, count + 1
            elif self.weights[scenario] > spare:
                return False
            else:
                spare -= self.weights[scenario]
                self.forced[self.forced_count] = scenario
                self.forced_count += 1
        if self.is_open():
            for i in range(count):  # along a ray, the scenario that fails fastest
                self.keys[i] = 1 / self.deficits[self.candidates[i]]
        rank(self.keys, count, self.order, self.scratch)
        if self.is_crowded(0, count, spare):
            return False
        forced = self.forced_count
        if count and not self.is_blurred and (
            spare >= PROBED_FROM * self.weights[self.candidates[self.order[0]]]
        ):
            count = self.probe(count, &spare)
        self.work += count * (6 + min(count, 1000) / 16.0)
        for branches in range(self.branches.shape[0]):
            is_exhaustive = spare < 0 or (
                (branches or self.forced_count > forced) and self.is_crowded(branches, count, spare)
            )
            if is_exhaustive or branches == count or spare == 0:
                break
            spare -= self.weights[self.candidates[self.order[branches]]]
        if not branches:
            return not is_exhaustive
        if not self.branch_count or branches < self.branch_count:
            self.branch_count, self.is_exhaustive = branches, is_exhaustive
            for i in range(branches):
                self.branches[i, 0], self.branches[i, 1] = self.candidates[self.order[i]], KEPT
        return True

    cdef int probe(self, int count, double* spare) noexcept nogil:
        """Solve the hardest children while some are empty. Returns how many candidates remain.

        The empty ones are given up, and the others ranked anew by how much of the gap they leave.
        """
        cdef int i, place, scenario, left = 0, survivors = 0
        cdef double gap = self.cutoff - self.bound, share
        cdef double patience = spare[0] / self.weights[self.candidates[self.order[0]]] + PROBED
        cdef Outcome outcome
        patience = min(patience, <double> MOST_PROBED)
        for i in range(count):
            place, outcome = self.order[i], UNSURE
            scenario = self.candidates[place]
            if survivors < patience and spare[0] > 0 and self.push():
                self.keep(scenario)
                outcome = self.pivot(self.cutoff)
                share = max(self.cutoff - self.tableau.head.value, 0) / gap
                self.pop()
                survivors = 0 if outcome == EMPTY else survivors + 1
            if outcome == EMPTY:
                self.forced[self.forced_count], self.keys[place] = scenario, INFINITY
                self.forced_count += 1
                spare[0] -= self.weights[scenario]
            else:
                self.keys[place] *= share * share if outcome == SOLVED else 1
                self.keys[place] = min(self.keys[place], 1e30)
                left += 1
        rank(self.keys, count, self.order, self.scratch)
        return left

    cdef bint is_crowded(self, int start, int count, double spare) noexcept nogil:
        """Whether the hardest candidates from ``start`` on cannot hold as far as they must."""
        cdef int i, place, width = self.width
        cdef double weight, excess = -spare, total = -spare
        cdef float bent = 0
        if self.is_blurred:
            return False
        for i in range(start, count):
            total += self.weights[self.candidates[self.order[i]]]
        memset(self.sums, 0, 4 * width)
        for i in range(start, count):
            place = self.order[i]
            weight = self.weights[self.candidates[place]]
            add_multiple(self.sums, <float> weight, self.shares + place * width, width)
            bent, excess = bent + weight * self.bent_shares[place], excess + weight
            self.work += 2 + width / 16.0
            if excess > 0:
                if not self.can_reach(self.sums, bent, excess * (1 - SINGLE * i)):
                    return True
                if self.can_reach(self.sums, bent, total):
                    return False
        return False

    cdef bint split_fallback(self) noexcept nogil:
        """Branch on a violated scenario whose fallback is violated too, if there is one."""
        cdef int i, scenario
        cdef float depth, deepest = 0
        for i in range(self.violated_count):
            scenario = self.violated[i]
            depth = min(self.deficits[scenario], self.fallback_deficits[scenario])
            if depth > deepest:
                deepest, self.branch_count, self.branches[0, 0] = depth, 1, scenario
                self.branches[0, 1] = KEPT if depth == self.deficits[scenario] else GIVEN_UP
        return self.branch_count > 0

    cdef bint split_integer(self) noexcept nogil:
        """Branch on the column that is farthest from a whole number, if there is one."""
        cdef int i, column
        cdef double value, fraction, farthest = WHOLE
        for i in range(self.integer_count):
            column = self.integers[i]
            value = min(
                max(self.tableau.x[column], self.tableau.lower[column]), self.tableau.upper[column]
            )
            fraction = value - floor(value)
            if min(fraction, 1 - fraction) > farthest:
                farthest, self.branch_count = min(fraction, 1 - fraction), 1
                self.branches[0, 0] = -1 - column - (self.columns if fraction < 0.5 else 0)
                self.branches[0, 1] = floor(value) + (fraction >= 0.5)
        return self.branch_count > 0

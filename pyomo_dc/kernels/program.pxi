# The convex program of a node: a tableau, and a table of rows that enter it when they are violated.

cdef enum:
    HARD = -1  # the owner of a row that always holds; -2 - s owns the fallback of scenario s
    BLOCK = 32  # rows that are compared together
    CACHED = 1000000  # entries, beyond which the table's rows come from slower memory
    PULLED = 6  # violated rows that become active at a time
    FEW_MEMBERS = 12  # so many rows of a scenario become active as soon as it is kept

cdef enum Outcome:
    SOLVED
    EMPTY  # proven: no point is below the cutoff
    UNSURE


cdef class Program(Engine):
    """The rows ``rows @ x + offsets >= 0``, each with an owner: a scenario, `HARD` or a fallback.

    Only the *active* rows are looked at between pivots. The whole table is then evaluated in single
    precision, with each row divided by its largest entry, and doubtful rows again exactly.
    """

    cdef list memory, table_memory
    cdef Tableau tableau
    cdef int width, count, capacity, scenarios
    cdef bint has_moved_bounds
    #: A node is closed once its bound is proven to within this of the cutoff.
    cdef public double allowance
    cdef double bound  # proven for the last node that was solved
    cdef uint64_t random
    # By row:
    cdef int *owners
    cdef signed char *is_active
    cdef float *scales
    cdef float *by_row
    cdef float *by_column
    cdef float *at_origin  # the margins at `origin`
    cdef int *active
    cdef int active_count
    cdef int *flagged
    cdef float *margins
    # By scenario: its rows are first + step * i for i below members.
    cdef int *first
    cdef int *step
    cdef int *members
    cdef int *worst_rows  # -1 where it holds
    cdef float *deficits  # of those rows, scaled and rounded down
    cdef float *fallback_deficits
    cdef int *violated
    cdef int violated_count
    # By column:
    cdef double *origin
    cdef float *moves
    cdef int *moved
    # Remembered solutions:
    cdef char *stack
    cdef Py_ssize_t stack_top, stack_size

    def __init__(self, cost, hessian, bounds, weights, limits, budgets):
        cost = np.ascontiguousarray(cost, dtype=float)
        Engine.__init__(self, weights, limits, budgets, np.clip(bounds, -HUGE_BOUND, HUGE_BOUND))
        if cost.shape != (self.columns,) or not self.columns or not np.isfinite(cost).all():
            raise ValueError("the cost needs a finite number for each column, and there must be one")
        if hessian is not None:
            hessian = np.ascontiguousarray(hessian, dtype=float)
            if hessian.shape != 2 * cost.shape or not np.isfinite(hessian).all():
                raise ValueError("the hessian must be square and finite, with a row a column")
        lower, upper = np.reshape(self.bounds, (2, -1))
        if (lower > upper).any():
            raise ValueError("a lower bound lies above its upper bound")
        self.memory, self.tableau, self.random = [], Tableau(cost, hessian), 1
        self.width, self.scenarios, self.allowance = self.tableau.width, len(self.weights), 1e-10
        self.tableau.lower, self.tableau.upper = &self.bounds[0], &self.bounds[self.columns]
        self.first = <int*> reserved(self.memory, 4 * 7 * <Py_ssize_t> self.scenarios)
        self.step, self.members = self.first + self.scenarios, self.first + 2 * self.scenarios
        self.worst_rows = self.first + 3 * self.scenarios
        self.violated = self.first + 4 * self.scenarios
        self.deficits = <float*> self.first + 5 * self.scenarios
        self.fallback_deficits = self.deficits + self.scenarios
        memset(self.worst_rows, -1, 4 * self.scenarios)
        self.origin = <double*> reserved(self.memory, 16 * self.width)
        self.moves = <float*> (self.origin + self.width)
        self.moved = <int*> self.moves + self.width
        self.tableau.start()
        for j in range(self.columns):
            is_usual = self.tableau.holders[j] == BOUND and fabs(self.tableau.x[j]) <= 4
            self.origin[j] = self.tableau.x[j] if is_usual else 0

    def __dealloc__(self):
        free(self.stack)

    def add_rows(self, rows, offsets, owners=HARD, is_equation=False):
        """Append rows. An equation is given twice, once with each sign."""
        cdef const double[:, ::1] entries = np.ascontiguousarray(rows, dtype=float)
        cdef Py_ssize_t count = entries.shape[0], i
        cdef const double[:] constants = np.broadcast_to(np.asarray(offsets, dtype=float), count)
        cdef const int[:] owned = np.broadcast_to(np.asarray(owners, dtype=np.intc), count)
        cdef const signed char[:] equal = np.broadcast_to(np.asarray(is_equation, np.int8), count)
        if entries.shape[1] != self.columns or (self.count + count) * self.width >= 1 << 30:
            raise ValueError("a row needs an entry for each column, and the table must be small")
        if not np.isfinite(np.sum(entries) + np.sum(constants)):
            raise ValueError("rows must be finite")
        for i in range(count):
            if not -2 - self.scenarios < owned[i] < self.scenarios:
                raise ValueError("an owner names no scenario")
        if self.count + count > self.capacity:
            self.grow(padded(self.count + count + self.count // 2 + 32, BLOCK))
        for i in range(count):
            self.append(&entries[i, 0], constants[i], owned[i], equal[i])

    cdef void grow(self, Py_ssize_t capacity):
        cdef list memory = []
        cdef Py_ssize_t j, width = self.width, count = self.count
        cdef float* by_column = <float*> reserved(memory, 4 * (self.columns + 1) * capacity)
        for j in range(self.columns + 1 if count else 0):
            memcpy(by_column + j * capacity, self.by_column + j * self.capacity, 4 * count)
        self.by_column, self.at_origin = by_column, by_column + self.columns * capacity
        for j in range(count, capacity):
            self.at_origin[j] = INFINITY
        self.tableau.rows = <double*> moved(memory, self.tableau.rows, 8 * width, count, capacity)
        self.tableau.offsets = <double*> moved(memory, self.tableau.offsets, 8, count, capacity)
        self.tableau.is_equation = <signed char*> moved(
            memory, self.tableau.is_equation, 1, count, capacity
        )
        self.by_row = <float*> moved(memory, self.by_row, 4 * width, count, capacity)
        self.owners = <int*> moved(memory, self.owners, 4, count, capacity)
        self.is_active = <signed char*> moved(memory, self.is_active, 1, count, capacity)
        self.scales = <float*> moved(memory, self.scales, 4, count, capacity)
        self.active = <int*> moved(memory, self.active, 4, count, capacity)
        self.flagged = <int*> reserved(memory, 4 * capacity)
        self.margins = <float*> reserved(memory, 4 * capacity)
        self.table_memory, self.capacity = memory, capacity

    cdef void append(
        self, const double* entries, double offset, int owner, bint is_equation
    ) noexcept nogil:
        cdef Py_ssize_t j, number = self.count
        cdef double scale = 0
        cdef double* row = self.tableau.row(number)
        memcpy(row, entries, 8 * self.columns)
        for j in range(self.columns):
            scale = max(scale, fabs(row[j]))
        self.scales[number] = 1 / scale if scale > 1e-30 else 1
        scale = self.scales[number]
        for j in range(self.columns):
            self.by_row[number * self.width + j] = row[j] * scale
            self.by_column[j * self.capacity + number] = row[j] * scale
        self.at_origin[number] = (offset + dot(row, self.origin, self.width)) * scale
        self.tableau.offsets[number], self.tableau.is_equation[number] = offset, is_equation
        self.owners[number], self.count = owner, number + 1
        if owner < 0:
            return
        if self.members[owner] == 0:
            self.first[owner] = number
        elif self.members[owner] == 1:
            self.step[owner] = number - self.first[owner]
        if number == self.first[owner] + self.step[owner] * self.members[owner]:
            self.members[owner] += 1  # a row out of step still counts, through `owners`

    cdef inline double uniform(self) noexcept nogil:
        """A random number above 0 and below 1."""
        self.random = self.random * 6364136223846793005ULL + 1442695040888963407ULL
        return ((self.random >> 33) + 0.5) / 2147483648.0

    # What the search calls

    cdef void keep(self, int scenario) noexcept nogil:
        cdef int i
        if self.members[scenario] <= FEW_MEMBERS:
            for i in range(self.members[scenario]):
                self.activate(self.first[scenario] + i * self.step[scenario])

    cdef inline void activate(self, int number) noexcept nogil:
        if not self.is_active[number]:
            self.is_active[number], self.active[self.active_count] = True, number
            self.active_count += 1

    cdef int push(self) noexcept nogil:
        cdef Py_ssize_t size = self.tableau.size(), needed = self.stack_top + size + 64
        cdef Py_ssize_t* footer
        cdef char* stack
        if needed > self.stack_size:
            stack = <char*> realloc(self.stack, 2 * needed) if needed < 1 << 30 else NULL
            if stack == NULL:
                return 0
            self.stack, self.stack_size = stack, 2 * needed
        memcpy(self.stack + self.stack_top, self.tableau.head, size)
        footer = <Py_ssize_t*> (self.stack + self.stack_top + size)
        footer[0], footer[1], self.stack_top = size, self.active_count, needed
        self.work += size / 40.0
        return 1

    cdef void pop(self) noexcept nogil:
        cdef Py_ssize_t* footer = <Py_ssize_t*> (self.stack + self.stack_top - 64)
        self.stack_top -= footer[0] + 64
        memcpy(self.tableau.head, self.stack + self.stack_top, footer[0])
        while self.active_count > footer[1]:
            self.active_count -= 1
            self.is_active[self.active[self.active_count]] = False

    # Solving

    cdef Outcome solve(self, double cutoff) noexcept nogil:
        """Solve the node and check the result. What fails is tried once more from the start."""
        cdef Outcome outcome = self.solve_checked(cutoff)
        if outcome == UNSURE:
            self.tableau.start()
            outcome = self.solve_checked(cutoff)
        if outcome == UNSURE:
            self.tableau.start()
        self.work, self.tableau.work = self.work + self.tableau.work, 0
        return outcome

    cdef Outcome solve_checked(self, double cutoff) noexcept nogil:
        cdef Outcome outcome
        cdef int corrections
        for corrections in range(3):
            if corrections:
                self.tableau.correct()
            outcome = self.solve_all_rows(cutoff)
            if outcome != SOLVED:
                return outcome
            self.bound = self.tableau.proven_bound()
            if self.tableau.head.value - self.bound <= self.allowance or self.is_open():
                break
        return SOLVED if self.tableau.drift() <= 10 * self.tolerance() else UNSURE

    cdef Outcome solve_all_rows(self, double cutoff) noexcept nogil:
        cdef Outcome outcome = self.pivot(cutoff)
        while outcome == SOLVED and self.evaluate():
            outcome = self.pivot(cutoff)
        return outcome

    cdef inline double tolerance(self) noexcept nogil:
        """Far out, rounding alone exceeds the usual one."""
        cdef int i
        cdef double size = 0
        if self.tableau.head.has_anchors:
            for i in range(self.columns):
                size += fabs(self.tableau.x[i])
        return FEASIBLE + 1e-13 * size

    cdef Outcome pivot(self, double cutoff) noexcept nogil:
        """Take dual steps until the bounds and the active rows hold."""
        cdef int steps, i, number, column, chosen, usual = 4 * self.columns + 50
        cdef double margin, worst, least = 0, tolerance
        cdef double* x = self.tableau.x
        cdef double* lower = self.tableau.lower
        cdef double* upper = self.tableau.upper
        cdef bint is_whole = self.has_moved_bounds
        for steps in range(20 * usual + 4 * self.active_count):
            if self.tableau.head.value >= cutoff and (
                self.tableau.proven_bound() >= cutoff - self.allowance
            ):
                return EMPTY
            tolerance = self.tolerance()
            worst, chosen = 0, -1
            for i in range(self.columns if is_whole else self.tableau.head.basic_count):
                column = i if is_whole else self.tableau.basic[i]
                margin = min(x[column] - lower[column], upper[column] - x[column])
                if margin < -tolerance:
                    margin *= self.uniform() if steps > usual else 1  # this ends a cycle
                    if margin < worst:
                        worst, chosen = margin, column
            if chosen >= 0:
                if not self.tableau.bind_bound(chosen):
                    return EMPTY if self.tableau.proves_empty() else UNSURE
                continue
            for i in range(self.active_count):
                number = self.active[i]
                margin = self.tableau.margin(number)
                if margin < -tolerance:
                    if margin * self.scales[number] < worst or (
                        steps > usual and self.uniform() < 0.3
                    ):
                        worst, least, chosen = margin * self.scales[number], margin, number
            self.work += self.active_count * (2 + self.width / 16.0)
            if chosen < 0:
                return SOLVED if self.tableau.head.value < INFINITY else UNSURE
            if not self.tableau.bind_row(chosen, least):
                return EMPTY if self.tableau.proves_empty() else UNSURE
        return UNSURE

    cdef int flag(self, float* error) noexcept nogil:
        """List the rows that may be violated, with their scaled margins, which are within error."""
        cdef Py_ssize_t block, j
        cdef int count = 0, found = 0
        cdef int* flagged = self.flagged
        cdef float factor, level, distance = 0
        cdef float* part
        cdef uint32_t bits
        for j in range(self.columns):
            factor = self.tableau.x[j] - self.origin[j]
            self.moves[count], self.moved[count] = factor, j
            distance, count = distance + fabs(factor), count + (factor != 0)
        level = error[0] = 2 * SINGLE * (count + 4) * distance
        combine_chosen_floats(
            self.margins, self.at_origin, self.moves, self.moved, self.by_column,
            count, self.capacity, padded(self.count, BLOCK),
        )
        for block in range(padded(self.count, BLOCK) // BLOCK):
            bits, part = 0, self.margins + block * BLOCK
            for j in range(BLOCK):
                bits |= (<uint32_t> 0 - (part[j] < level)) & BITS[j]
            while bits:
                flagged[found] = block * BLOCK + lowest_bit(bits)
                found, bits = found + 1, bits & (bits - 1)
        self.work += 2 * self.columns + self.count * (0.15 + count / 25.0) + 8 * found
        if self.count * self.width > CACHED:
            self.work += self.count * count / 12.0 + 8 * found
        return found

    cdef bint evaluate(self) noexcept nogil:
        """Activate the worst violated rows that must hold, if any; else list violated scenarios."""
        cdef int i, j, number, owner, scenario, pulled_count = 0
        cdef int pulled[PULLED + 1]
        cdef float depths[PULLED + 1]
        cdef float error, deficit
        cdef double tolerance = self.tolerance()
        cdef bint must_hold
        for i in range(self.violated_count):
            self.worst_rows[self.violated[i]], self.fallback_deficits[self.violated[i]] = -1, 0
        self.violated_count = 0
        for i in range(self.flag(&error)):
            number = self.flagged[i]
            owner, must_hold, scenario = self.owners[number], True, 0
            if owner >= 0:
                if self.state[owner] == GIVEN_UP:
                    continue
                must_hold = self.state[owner] == KEPT or (
                    self.weights[owner] > self.spare[self.limits[owner]]
                )
            elif owner != HARD:
                scenario = -2 - owner
                must_hold = self.state[scenario] == GIVEN_UP
                if not must_hold and self.worst_rows[scenario] < 0:
                    continue
            if self.is_active[number]:
                continue
            deficit = -self.margins[number] * (1 - SINGLE) - error
            if deficit < 20 * error + tolerance * self.scales[number]:
                if self.tableau.margin(number) >= -tolerance:
                    continue
                deficit = -self.tableau.margin(number) * self.scales[number] * (1 - SINGLE)
            if must_hold:
                j = pulled_count
                while j and depths[j - 1] < deficit:
                    pulled[j], depths[j] = pulled[j - 1], depths[j - 1]
                    j -= 1
                pulled[j], depths[j], pulled_count = number, deficit, min(pulled_count + 1, PULLED)
            elif owner < 0:
                self.fallback_deficits[scenario] = deficit
            elif self.worst_rows[owner] < 0:
                self.violated[self.violated_count] = owner
                self.violated_count += 1
                self.worst_rows[owner], self.deficits[owner] = number, deficit
            elif deficit > self.deficits[owner]:
                self.worst_rows[owner], self.deficits[owner] = number, deficit
        for i in range(pulled_count):
            self.activate(pulled[i])
        return pulled_count > 0

    cdef bint is_open(self) noexcept nogil:
        """Whether the solution leans on an anchor, so that its value bounds nothing."""
        cdef int j
        for j in range(self.columns if self.tableau.head.has_anchors else 0):
            if self.tableau.holders[j] <= ANCHOR and self.tableau.prices[j] > PRICE_SHIFT:
                return True
        return False

    def optimise(self, double cutoff=INFINITY):
        """Solve the node. Returns a proven bound, or None if that failed; see `point`."""
        cdef Outcome outcome
        with nogil:
            outcome = self.solve(cutoff)
        return None if outcome == UNSURE else self.bound if outcome == SOLVED else cutoff

    @property
    def proven(self):
        """The bound of the last node that was solved; very low where a ray was followed."""
        return self.bound

    def point(self, double room=0.0):
        """The last solution, with a margin of ``room`` in the scenarios that bind."""
        cdef double[::1] margins = np.zeros(self.count + 1), x = np.empty(self.columns)
        cdef int j
        for j in range(self.columns):
            if self.tableau.holders[j] >= 0 and self.owners[self.tableau.holders[j]] >= 0:
                margins[self.tableau.holders[j]] = room
        self.tableau.refine(&margins[0])
        memcpy(&x[0], self.tableau.x, 8 * self.columns)
        self.tableau.refine(NULL)
        return np.asarray(x)


cdef uint32_t BITS[32]
for _place in range(32):
    BITS[_place] = 1 << _place


cdef void* moved(
    list owners, const void* old, Py_ssize_t size, Py_ssize_t count, Py_ssize_t capacity
) except NULL:
    """Room for ``capacity`` items, the first ``count`` of them copied from ``old``."""
    cdef void* new = reserved(owners, size * capacity)
    if count:
        memcpy(new, old, size * count)
    return new

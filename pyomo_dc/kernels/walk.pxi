# A local search over the sets of given-up scenarios, guided by the prices of those that bind.
#
# A move gives up a few binding scenarios too many, takes back those that are then least violated,
# and spends what budget is left. Worse moves are accepted at random, so the walk leaves a valley.
# Where it runs in circles, a bold move takes back other scenarios than the least violated.

cdef double REACH = 3.0  # scenarios that a move gives up, on average
cdef double BOLDNESS = 1.2  # the spread of the noise, in logarithms, on what a bold move takes back
cdef double SHIFT = 0.1  # how far a row that is given up is moved at first
cdef double FADING = 0.97  # of the memory of which scenarios were tried, at each move
cdef double OVERTIME = 2e8  # work past its end, after which a walk leaves budget unspent
cdef enum:
    SAMPLE = 2048  # scenarios
    REMEMBERED = 4096  # values of earlier moves, by a hash


@cython.final
cdef class Dense(Cone):
    """The engine, which can also walk while no search is under way.

    A walk needs a last column that relaxes every scenario at a high cost. It is fixed at 0 outside
    the walk, and lets it cross ground where the kept scenarios contradict each other.
    """

    cdef int *given  # the scenarios that are given up now, before the move, and at the best point
    cdef int *before
    cdef int *best
    cdef int given_count, before_count, best_count
    cdef float *slacks  # by scenario that is given up: its least margin
    cdef float *tried
    cdef float *duals
    cdef double *seen
    cdef double value, before_value, best_value, setback, recency
    #: The work at which the last walk had to stop spending its budgets.
    cdef readonly double last_work
    cdef int solves
    cdef bint is_stale  # a row that binds was given up, or the tableau is of no use

    def __init__(self, cost, hessian, bounds, weights, limits, budgets, integers=()):
        Cone.__init__(self, cost, hessian, bounds, weights, limits, budgets, integers)
        cdef Py_ssize_t count = self.scenarios
        self.seen = <double*> reserved(self.memory, 8 * REMEMBERED + 24 * count)
        self.given = <int*> (self.seen + REMEMBERED)
        self.before, self.best = self.given + count, self.given + 2 * count
        self.slacks = <float*> self.given + 3 * count
        self.tried, self.duals = self.slacks + count, self.slacks + 2 * count

    def walk(self, given_up, uint64_t seed, double patience, double work, bint is_greedy=True):
        """Walk from a set of scenarios, which may exceed the budgets, and return the best set.

        It ends after ``work``, or after ``patience`` times the ruggedness in moves without a gain.
        The result is the set, its point and value, and its ruggedness; None if no set was solved.
        """
        cdef const int[::1] start = np.unique(np.asarray(given_up, dtype=np.intc))
        cdef int i, count = len(start)
        cdef double end = self.work + work, ruggedness = 0
        cdef bint is_solved
        if self.stack_top or (count and not 0 <= start[0] <= start[count - 1] < self.scenarios):
            raise ValueError("a walk starts from scenarios, and not within a search")
        self.random, self.best_value, self.setback, self.recency = 2 * seed + 1, INFINITY, 0, 1
        memset(self.tried, 0, 4 * self.scenarios)
        memset(&self.state[0], KEPT, self.scenarios)
        self.tableau.upper[self.columns - 1], self.given_count, self.is_stale = HUGE_BOUND, 0, True
        try:
            with nogil:
                for i in range(count):
                    self.give_up(start[i])
                self.last_work = end + OVERTIME
                is_solved = self.resolve() and self.take_back(0, False) and self.fill(is_greedy)
                if is_solved:
                    ruggedness = self.wander(patience, end)
                    self.choose(self.best, self.best_count)
                    self.is_stale = True
                    is_solved = self.resolve()
            if is_solved:
                given_up = np.flatnonzero(np.asarray(self.state) == GIVEN_UP)
                return given_up, self.point(1e-11), self.value, ruggedness
        finally:
            memset(&self.state[0], OPEN, self.scenarios)
            memset(self.is_active, 0, self.count)
            self.tableau.upper[self.columns - 1], self.active_count = 0, 0
            self.tableau.start()

    cdef double wander(self, double patience, double end) noexcept nogil:
        """Make moves, leave the best set in `best`, and return its ruggedness."""
        cdef double ruggedness = 0, idle = 0, loss
        cdef bint is_repeat = False, is_taken = True
        cdef uint64_t bits
        while True:
            if is_taken and beats(self.value, self.best_value):
                self.best_value, self.best_count, idle = self.value, self.given_count, 0
                memcpy(self.best, self.given, 4 * self.given_count)
                ruggedness = (self.binding(True) + 1) * sqrt(self.given_count + 1)
            if idle >= patience * ruggedness or self.work >= end or not self.binding(True):
                return ruggedness
            self.before_value, self.before_count = self.value, self.given_count
            memcpy(self.before, self.given, 4 * self.given_count)
            if not self.push():
                return ruggedness
            idle += 1
            is_taken = self.make_move(is_repeat and self.uniform() < 0.5)
            memcpy(&bits, &self.value, 8)
            bits = (bits >> 26) % REMEMBERED
            is_repeat = fabs(self.seen[bits] - self.value) <= 1e-9 * fabs(self.value)
            self.seen[bits] = self.value
            if is_taken and beats(self.before_value, self.value):
                loss = self.value - self.before_value  # `setback` tracks the median of these
                self.setback = self.setback * (1.1 if loss > self.setback else 1 / 1.1) or loss
                is_taken = self.value - self.best_value < -self.setback * log(self.uniform())
            self.finish_move(is_taken)

    cdef void finish_move(self, bint is_taken) noexcept nogil:
        """Forget the remembered solution, or go back to it."""
        cdef Py_ssize_t* footer = <Py_ssize_t*> (self.stack + self.stack_top - 64)
        cdef int j
        if is_taken:
            self.stack_top = 0
            return
        footer[1] = self.active_count
        self.pop()
        self.choose(self.before, self.before_count)
        self.value, self.is_stale = self.before_value, False
        for j in range(self.columns):
            if self.tableau.holders[j] >= 0:
                self.activate(self.tableau.holders[j])
        self.measure_slacks()

    cdef bint make_move(self, bint is_bold) noexcept nogil:
        cdef double reach = max(REACH, self.given_count / 20.0)
        cdef int wanted = 1 + <int> (log(self.uniform()) / log(1 - 1 / reach))
        cdef int attempt, i, count, fresh = 0
        self.drop_unneeded(FEASIBLE)
        self.recency /= FADING
        if self.recency > 1e20:
            memset(self.tried, 0, 4 * self.scenarios)
            self.recency = 1
        for attempt in range(4):  # few scenarios may bind, so a long move takes several solves
            count = min(self.binding(False), wanted - fresh)
            if not count or (fresh and wanted <= 2 * REACH):
                break
            for i in range(count):
                self.give_up(self.candidates[self.order[i]])
                self.tried[self.candidates[self.order[i]]] += self.recency
            fresh += count
            if not self.resolve():
                return False
        return self.take_back(fresh, is_bold) and self.fill(not is_bold)

    cdef bint take_back(self, int fresh, bint is_bold) noexcept nogil:
        """Keep the least violated scenarios, half the excess at a time; the last ``fresh`` last."""
        cdef int i, scenario, limit
        cdef bint is_over = True
        for i in range(self.given_count):
            self.duals[self.given[i]] = 1e6 if i >= self.given_count - fresh else 1
        while is_over:
            self.drop_unneeded(-FEASIBLE)
            for i in range(self.given_count):
                scenario = self.given[i]
                self.keys[i] = fabs(self.slacks[scenario]) * self.duals[scenario]
                self.keys[i] /= self.weights[scenario]
                if is_bold:
                    self.keys[i] *= pow(1 / self.uniform() - 1, BOLDNESS * 0.6)
            is_over = False
            for limit in range(self.limit_count):
                self.loads[limit] = (self.loads[limit] - self.spare[limit]) / 2
                is_over |= self.loads[limit] > 0
            if is_over:
                rank(self.keys, self.given_count, self.order, self.scratch)
                for i in range(self.given_count):
                    scenario = self.given[self.order[i]]
                    if self.loads[self.limits[scenario]] > 0:
                        self.loads[self.limits[scenario]] -= self.weights[scenario]
                        self.state[scenario] = KEPT
                        self.keep(scenario)
                self.drop_unneeded(INFINITY)
                if not self.resolve():
                    return False
        return True

    cdef bint fill(self, bint is_greedy) noexcept nogil:
        """Spend the rest of the budgets on the binding scenarios, a third of it at a time."""
        cdef int i, count, scenario, limit, known, stalls = 0
        cdef double earlier, left
        cdef bint has_grown
        while stalls < 4 + self.given_count // 4 and self.work < self.last_work:
            self.drop_unneeded(FEASIBLE)
            count, has_grown, earlier = self.binding(is_greedy), False, self.value
            known = self.given_count
            for i in range(count):
                scenario = self.candidates[self.order[i]]
                limit = self.limits[scenario]
                left = self.spare[limit] - self.loads[limit]
                if self.weights[scenario] * (2 * i + 1 if has_grown else 1) <= left:
                    self.loads[limit] += self.weights[scenario]
                    self.give_up(scenario)
                    has_grown = True
            if not has_grown:
                break
            self.give_up_nearest(self.given_count - known)
            if not self.resolve():
                return False
            if beats(earlier, self.value):  # their fallbacks cost more than they did
                self.choose(self.given, known)
                return self.resolve()
            stalls = 0 if beats(self.value, earlier) else stalls + 1
        return True

    cdef void give_up_nearest(self, int binding) noexcept nogil:
        """Where the binding scenarios alone would take too many steps, also those next to them.

        They take a quarter of the spare budget. How near that is comes from a sample.
        """
        cdef int i, scenario, count = 0, stride = max(self.scenarios // SAMPLE, 1)
        cdef double spare = self.spare[0] - self.loads[0], nearest = 0
        if self.limit_count > 1 or spare < 30 * binding * self.weights[self.given[0]]:
            return
        for i in range(self.scenarios // stride):
            if self.state[i * stride] == KEPT:
                self.keys[count], self.candidates[count] = self.nearness(i * stride), i * stride
                count += 1
        rank(self.keys, count, self.order, self.scratch)
        spare /= 4
        for i in range(count):
            nearest = self.keys[self.order[i]]
            spare -= stride * self.weights[self.candidates[self.order[i]]]
            if spare <= 0:
                break
        spare = (self.spare[0] - self.loads[0]) / 3
        for scenario in range(self.scenarios):
            if self.state[scenario] == KEPT and self.nearness(scenario) <= nearest:
                if self.weights[scenario] <= spare:
                    spare -= self.weights[scenario]
                    self.give_up(scenario)
        self.work += 4 * self.count + 100 * count

    cdef inline float nearness(self, int scenario) noexcept nogil:
        """A kept scenario's least margin, as the last evaluation left it."""
        cdef int i, number
        cdef float least = INFINITY
        for i in range(self.members[scenario]):
            number = self.first[scenario] + i * self.step[scenario]
            least = min(least, self.margins[number] / self.scales[number])
        return max(least, 0)

    cdef int binding(self, bint is_greedy) noexcept nogil:
        """Rank the binding scenarios: dearest first, or shuffled away from those tried of late."""
        cdef int i, place, scenario, number, count = 0
        cdef double memory
        for i in range(self.tableau.head.basic_count):
            number = self.tableau.holders[self.tableau.basic[i]]
            scenario = self.owners[number] if number >= 0 else HARD
            if scenario >= 0 and self.tableau.prices[self.tableau.basic[i]] > PRICE_SHIFT:
                place = 0
                while place < count and self.candidates[place] != scenario:
                    place += 1
                if place == count:
                    self.candidates[count], self.keys[count], count = scenario, 0, count + 1
                self.keys[place] += self.tableau.prices[self.tableau.basic[i]]
        for i in range(count):
            self.keys[i] = self.weights[self.candidates[i]] / self.keys[i]
            if not is_greedy:
                memory = 1 + self.tried[self.candidates[i]] / self.recency
                self.keys[i] = pow(self.keys[i], 0.6) * memory * memory / -log(self.uniform())
        rank(self.keys, count, self.order, self.scratch)
        self.work += 30 * count
        return count

    cdef inline void give_up(self, int scenario) noexcept nogil:
        self.state[scenario], self.given[self.given_count] = GIVEN_UP, scenario
        self.slacks[scenario] = 0
        self.given_count += 1

    cdef void choose(self, const int* scenarios, int count) noexcept nogil:
        cdef int i
        for i in range(self.given_count):
            self.state[self.given[i]] = KEPT
        self.given_count = 0
        for i in range(count):
            self.give_up(scenarios[i])
        self.trim()

    cdef void drop_unneeded(self, double margin) noexcept nogil:
        """Keep the given-up scenarios that have such a margin, and weigh the rest in `loads`."""
        cdef int i, scenario, count = 0
        memset(self.loads, 0, 8 * self.limit_count)
        for i in range(self.given_count):
            scenario = self.given[i]
            if self.slacks[scenario] >= margin:
                self.state[scenario] = KEPT
            elif self.state[scenario] == GIVEN_UP:
                self.given[count], count = scenario, count + 1
                self.loads[self.limits[scenario]] += self.weights[scenario]
        self.given_count = count

    cdef inline bint is_off(self, int number) noexcept nogil:
        """Whether a row need not hold now."""
        cdef int owner = self.owners[number]
        if owner >= 0:
            return self.state[owner] == GIVEN_UP
        return owner != HARD and self.state[-2 - owner] != GIVEN_UP

    cdef void trim(self) noexcept nogil:
        """Drop the active rows that are off, and of too many the oldest that do not bind."""
        cdef int i, number, count = 0
        cdef int excess = self.active_count - 2 * self.tableau.head.basic_count - 12
        for i in range(self.active_count):
            number = self.active[i]
            if self.is_off(number):
                self.is_active[number] = False
            elif excess > 0 and self.tableau.margin(number) > 1e-6:
                self.is_active[number], excess = False, excess - 1
            else:
                self.active[count], count = number, count + 1
        self.active_count = count

    cdef bint resolve(self) noexcept nogil:
        """Solve for the present set. A row that is given up is first shifted out of the way."""
        cdef int j, attempt
        cdef double distance = SHIFT
        cdef bint is_solved = False, has_ghost
        self.trim()
        self.solves += 1
        self.is_stale |= self.solves % 200 == 0  # for the drift
        for attempt in range(12):
            has_ghost = False
            for j in range(self.columns):
                if (self.tableau.holders[j] >= 0 and self.is_off(self.tableau.holders[j])) or (
                    self.tableau.holders[j] == ANCHOR and self.tableau.prices[j] > PRICE_SHIFT
                ):
                    has_ghost = True
                    if not self.is_stale:
                        self.is_stale = attempt > 7 or not self.tableau.loosen(j, distance)
            if is_solved and not has_ghost:
                break
            if self.is_stale:
                self.tableau.start()
            is_solved = self.solve_all_rows(INFINITY) == SOLVED
            if self.is_stale:
                self.is_stale = False
                break
            self.is_stale, distance = not is_solved, 4 * distance
        self.work, self.tableau.work = self.work + self.tableau.work + 200, 0
        self.value = self.tableau.head.value
        self.measure_slacks()
        return is_solved

    cdef void measure_slacks(self) noexcept nogil:
        cdef int i, member, scenario
        cdef double least
        for i in range(self.given_count):
            scenario, least = self.given[i], HUGE_BOUND
            for member in range(self.members[scenario]):
                least = min(
                    least, self.tableau.margin(self.first[scenario] + member * self.step[scenario])
                )
            self.slacks[scenario] = least
            self.work += self.members[scenario] * (3 + self.width / 12.0) + 10
            self.work += self.width * (self.count * self.width > CACHED)


cdef inline bint beats(double value, double other) noexcept nogil:
    """Whether a value is lower by more than rounding."""
    return value + 1e-9 * max(fabs(value), 1.0) < other

# A dual active-set method for min cost @ x + x @ hessian @ x / 2 over bounds and rows
# a @ x + b >= 0. Without a hessian it is the dual simplex method, and with one that of Goldfarb and
# Idnani, extended to a singular hessian.
#
# There are as many *slots* as columns. Slot j has a coordinate t[j] and a direction z[j], and every
# point is x + sum(t[j] * z[j]). A column that stands at a bound holds its own slot, where t >= 0 is
# its distance from there. The others are *basic*. Only they need a row of the tableau, and their
# slots hold binding rows, with t their margins, or *curved* directions. Those are orthonormal under
# the hessian and orthogonal to all others, so the objective is at least
#
#     value + prices @ t + sum(t[curved] ** 2) / 2.

cdef enum:  # what holds a slot, if not a row
    BOUND = -1
    CURVED = -2
    ANCHOR = -3  # an arbitrary place, left in either direction while that has no price
    FAR_ANCHOR = -4  # a place far out, which stands for a missing bound
    PADDING = -5


cdef struct Header:
    double value
    int basic_count
    int curved_count
    bint has_anchors


@cython.final
cdef class Tableau:
    cdef list memory
    cdef int columns, width
    cdef double work
    cdef double *cost
    cdef double *hessian
    # Owned by the engine:
    cdef double *lower
    cdef double *upper
    cdef double *rows
    cdef double *offsets
    cdef signed char *is_equation
    # The state, in one block from head to the last basic row:
    cdef Header *head
    cdef double *x
    cdef double *prices
    cdef double *signs  # 1 or -1 where a column holds its slot: its entry of z. Else 0
    cdef double *sided  # 1 where t >= 0, so that the price must not be negative. Else 0
    cdef double *curved
    cdef int *holders
    cdef int *basic
    cdef double *table
    # Scratch:
    cdef double *alpha
    cdef double *change
    cdef double *gradient
    cdef double *reduced
    cdef double *terms
    cdef double *probe
    cdef int refused_row

    def __cinit__(self, const double[::1] cost, const double[:, ::1] hessian):
        cdef int j, width = padded(max(len(cost), 1), LANES)
        self.memory, self.columns, self.width = [], len(cost), width
        self.head = <Header*> reserved(self.memory, 64 + 8 * width * (6 + <Py_ssize_t> width))
        self.x = <double*> self.head + 8
        self.prices, self.signs = self.x + width, self.x + 2 * width
        self.sided, self.curved = self.x + 3 * width, self.x + 4 * width
        self.holders = <int*> (self.x + 5 * width)
        self.basic, self.table = self.holders + width, self.x + 6 * width
        self.cost = <double*> reserved(self.memory, 8 * 7 * width)
        self.alpha, self.change = self.cost + width, self.cost + 2 * width
        self.gradient, self.reduced = self.cost + 3 * width, self.cost + 4 * width
        self.terms, self.probe = self.cost + 5 * width, self.cost + 6 * width
        if hessian is not None:
            self.hessian = <double*> reserved(self.memory, 8 * width * <Py_ssize_t> width)
        for j in range(self.columns):
            self.cost[j] = cost[j]
            self.probe[j] = 0.5 + (j * 0.6180339887 - floor(j * 0.6180339887))
            if hessian is not None:
                memcpy(self.hessian + j * width, &hessian[j, 0], 8 * self.columns)

    cdef inline Py_ssize_t size(self) noexcept nogil:
        """The bytes of the state."""
        return 64 + 8 * self.width * (6 + <Py_ssize_t> self.head.basic_count)

    cdef inline double* row(self, Py_ssize_t number) noexcept nogil:
        return self.rows + number * self.width

    cdef inline double margin(self, int number) noexcept nogil:
        return dot(self.row(number), self.x, self.width) + self.offsets[number]

    # Starting

    cdef void start(self) noexcept nogil:
        """Minimise over the bounds that it takes to give every slot a price of the right sign."""
        cdef int j, steps
        cdef bint has_changed = True
        memset(self.head, 0, 64 + 8 * 6 * self.width)
        self.head.has_anchors = True
        for j in range(self.width):
            self.holders[j] = PADDING
        for j in range(self.columns):
            self.x[j] = min(max(0.0, self.lower[j]), self.upper[j])
            self.signs[j] = -1 if self.x[j] == self.upper[j] else 1
            self.sided[j] = self.lower[j] != self.upper[j]
            self.holders[j] = ANCHOR if self.lower[j] < self.x[j] < self.upper[j] else BOUND
        self.head.value = self.objective()
        for j in range(self.width):
            self.prices[j] = self.signs[j] * self.gradient[j]
        while has_changed:
            has_changed = False
            for j in range(self.columns):
                if self.sided[j] and (
                    self.prices[j] < 0 or (self.holders[j] == ANCHOR and self.prices[j] > 0)
                ):
                    self.descend(j)
                    has_changed = True
        for j in range(self.columns if self.hessian == NULL else 0):
            if self.holders[j] == ANCHOR and self.lower[j] >= -NEAR:
                self.descend(j)

    cdef void descend(self, int slot) noexcept nogil:
        """Move a column that holds its slot downhill: to the least value, a bound, or far out."""
        cdef double end
        if self.hessian != NULL and self.settle(slot):
            return
        if self.prices[slot] < 0:
            self.turn(slot)
        end = self.lower[slot] if self.signs[slot] > 0 else self.upper[slot]
        self.holders[slot] = BOUND
        if fabs(end - self.x[slot]) > 2 * FAR:
            end, self.holders[slot] = self.x[slot] - self.signs[slot] * FAR, FAR_ANCHOR
        self.head.value -= self.prices[slot] * fabs(end - self.x[slot])
        self.move(slot, -fabs(end - self.x[slot]))
        self.x[slot] = end

    cdef bint settle(self, int slot) noexcept nogil:
        """Release a slot, and go to the least value along it; False if it has no curvature."""
        if not self.release(slot):
            return False
        cdef double price = self.prices[slot]
        self.move(slot, -price)
        self.head.value -= price * price / 2
        self.prices[slot] = 0
        return True

    cdef double objective(self) noexcept nogil:
        """The objective at x, from the original data. Leaves its gradient in `gradient`."""
        cdef int j, width = self.width
        memcpy(self.gradient, self.cost, 8 * width)
        if self.hessian == NULL:
            return dot(self.cost, self.x, width)
        self.bend(self.x, self.gradient)
        return (dot(self.cost, self.x, width) + dot(self.gradient, self.x, width)) / 2

    cdef void bend(self, const double* vector, double* total) noexcept nogil:
        """``total += hessian @ vector``."""
        cdef int j, width = self.width
        for j in range(self.columns):
            if vector[j]:
                add_multiple(total, vector[j], self.hessian + j * width, width)
                self.work += 3 + width / 12.0

    # Steps

    cdef inline void express(self, const double* row, double* alpha) noexcept nogil:
        """A row's coefficients of t."""
        cdef Py_ssize_t j
        cdef int width = self.width
        cdef double* signs = self.signs
        for j in range(width & -LANES):
            alpha[j] = row[j] * signs[j]
        combine_doubles(alpha, alpha, row, self.basic, self.table, self.head.basic_count, width, width)

    cdef void direction(self, const double* t, double* change) noexcept nogil:
        """``change = sum(t[j] * z[j])``."""
        cdef Py_ssize_t i
        cdef int width = self.width
        for i in range(width):
            change[i] = t[i] * self.signs[i]
        for i in range(self.head.basic_count):
            change[self.basic[i]] = dot(self.table + i * width, t, width)
        self.work += self.head.basic_count * (3 + width / 16.0)

    cdef inline void move(self, int slot, double step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.head.basic_count):
            self.x[self.basic[i]] += step * self.table[i * self.width + slot]
        self.x[slot] += step * self.signs[slot]

    cdef void turn(self, int slot) noexcept nogil:
        """Reverse a slot's direction."""
        cdef Py_ssize_t i
        for i in range(self.head.basic_count):
            self.table[i * self.width + slot] *= -1
        self.signs[slot] *= -1
        self.prices[slot] *= -1

    cdef void eliminate(self, int slot, const double* along, double scale) noexcept nogil:
        """Take multiples of one direction from the others until ``along`` is 0 on them; scale it."""
        cdef Py_ssize_t i
        cdef int width = self.width, count = self.head.basic_count
        cdef double entry, factor = -1 / along[slot]
        cdef double* row = self.table + count * width
        if self.signs[slot]:
            memset(row, 0, 8 * width)
            row[slot], self.signs[slot], self.basic[count] = self.signs[slot], 0, slot
            count = self.head.basic_count = count + 1
        for i in range(count):
            row = self.table + i * width
            entry = row[slot]
            if entry:
                add_multiple(row, entry * factor, along, width)
                row[slot] = entry * scale
        self.work += 30 + width + count * (4 + width / 5.0)

    cdef bint release(self, int slot) noexcept nogil:
        """Make a slot curved, if its direction has curvature. `alpha` and the prices follow."""
        cdef Py_ssize_t i
        cdef int width = self.width, column
        cdef double entry, scale, size = fabs(self.signs[slot]) * self.hessian[slot * (width + 1)]
        cdef double* bent = self.terms
        cdef double* products = self.change
        memset(bent, 0, 8 * width)
        if self.signs[slot]:
            add_multiple(bent, self.signs[slot], self.hessian + slot * width, width)
        for i in range(self.head.basic_count):
            entry, column = self.table[i * width + slot], self.basic[i]
            add_multiple(bent, entry, self.hessian + column * width, width)
            size += entry * entry * self.hessian[column * (width + 1)]
        self.express(bent, products)
        self.work += self.head.basic_count * (4 + width / 5.0)
        if not products[slot] > max(FLAT * size, 1e-22):
            return False
        scale = 1 / sqrt(products[slot])
        self.eliminate(slot, products, scale)
        entry = self.alpha[slot]
        add_multiple(self.alpha, -entry / products[slot], products, width)
        self.alpha[slot], entry = entry * scale, self.prices[slot]
        add_multiple(self.prices, -entry / products[slot], products, width)
        self.prices[slot] = entry * scale
        self.holders[slot], self.sided[slot], self.curved[slot] = CURVED, 0, 1
        self.head.curved_count += 1
        return True

    cdef int concentrate(self, double length) noexcept nogil:
        """Reflect the curved directions so that only one moves `alpha`'s row, and return it."""
        cdef Py_ssize_t i, j
        cdef int width = self.width, slot = 0
        cdef double* mirror = self.change
        cdef double* row
        cdef double factor
        for j in range(width):
            mirror[j] = self.alpha[j] * self.curved[j]
            self.alpha[j] -= mirror[j]
        for j in range(width):
            if fabs(mirror[j]) > fabs(mirror[slot]):
                slot = j
        length = length if mirror[slot] > 0 else -length
        mirror[slot] += length
        factor = -1 / (length * mirror[slot])
        for i in range(self.head.basic_count):
            row = self.table + i * width
            add_multiple(row, factor * dot(row, mirror, width), mirror, width)
        self.work += width + self.head.basic_count * (4 + width / 5.0)
        self.alpha[slot], self.curved[slot] = -length, 0
        self.head.curved_count -= 1
        return slot

    cdef void face_anchors(self) noexcept nogil:
        """Turn each anchor without a price to the side on which it mends `alpha`'s row."""
        cdef int j
        self.head.has_anchors = False
        for j in range(self.columns):
            if self.holders[j] <= ANCHOR:
                self.head.has_anchors = True
                if self.alpha[j] < 0 and self.prices[j] <= PRICE_SHIFT:
                    self.turn(j)
                    self.alpha[j], self.prices[j] = -self.alpha[j], 0

    cdef inline int blocking(self) noexcept nogil:
        """The slot whose price reaches 0 first, or -1."""
        cdef Py_ssize_t j
        cdef int slot = -1
        cdef double best = 0, shift = PRICE_SHIFT, least = LEAST_PIVOT, entry
        cdef double* rates = self.change
        cdef double* alpha = self.alpha
        cdef double* prices = self.prices
        cdef double* sided = self.sided
        for j in range(self.width & -LANES):
            entry = alpha[j] * sided[j]
            entry = entry if entry > least else 0
            rates[j] = entry / (fabs(prices[j]) + shift)
        for j in range(self.columns):
            if rates[j] > best:
                best, slot = rates[j], j
        return slot

    cdef int enter(self, double margin) noexcept nogil:
        """Make the violated row in `alpha` bind. Returns its slot, or -1 if nothing mends it."""
        cdef Py_ssize_t j
        cdef int slot, width = self.width
        cdef double step, price, total = 0, square = 0
        cdef double* alpha = self.alpha
        cdef double* prices = self.prices
        cdef double* sided = self.sided
        cdef double* curved = self.curved
        cdef bint is_full = False
        while True:
            if self.head.has_anchors:
                self.face_anchors()
            slot = self.blocking()
            step = INFINITY if slot < 0 else prices[slot] / alpha[slot]
            if self.head.curved_count:
                square = 0
                for j in range(width):
                    self.terms[j] = alpha[j] * curved[j]
                    square += self.terms[j] * self.terms[j]
                is_full = square > LEAST_PIVOT * LEAST_PIVOT and -margin <= step * square
                step = -margin / square if is_full else step
            if not step < INFINITY:
                return -1
            for j in range(width & -LANES):
                price = prices[j] - step * alpha[j] * (1 - curved[j])
                prices[j] = 0 if price * sided[j] < 0 else price
            self.head.value -= step * (margin + step * square / 2)
            total += step
            if square:
                self.direction(self.terms, self.change)
                add_multiple(self.x, step, self.change, width)
                margin += step * square
            if is_full:
                slot = self.concentrate(sqrt(square))
                break
            prices[slot] = 0
            if self.hessian == NULL or not self.release(slot):
                self.move(slot, -margin / alpha[slot])
                break
        self.eliminate(slot, alpha, 1 / alpha[slot])
        prices[slot], sided[slot] = total, 1
        return slot

    cdef bint bind_row(self, int number, double margin) noexcept nogil:
        """Make a violated row bind; False if it cannot."""
        self.express(self.row(number), self.alpha)
        cdef int slot = self.enter(margin)
        if slot < 0:
            self.refused_row = number
            return False
        self.holders[slot], self.sided[slot] = number, not self.is_equation[number]
        return True

    cdef bint bind_bound(self, int column) noexcept nogil:
        """Make the bound that a column violates bind; False if it cannot."""
        cdef Py_ssize_t i, last
        cdef int slot, width = self.width
        cdef double sign = 1 if self.x[column] < self.lower[column] else -1
        cdef double end = self.lower[column] if sign > 0 else self.upper[column]
        cdef double* row
        memset(self.alpha, 0, 8 * width)
        if self.signs[column]:
            self.alpha[column] = sign * self.signs[column]
        else:
            add_multiple(self.alpha, sign, self.table + self.place(column) * width, width)
        slot = self.enter(sign * (self.x[column] - end))
        if slot < 0:
            self.refused_row = -1
            return False
        i, last = self.place(column), self.head.basic_count - 1
        if i != last:
            memcpy(self.table + i * width, self.table + last * width, 8 * width)
        self.basic[i], self.head.basic_count = self.basic[last], last
        for i in range(last):  # the column takes its own slot
            row = self.table + i * width
            row[slot], row[column] = row[column], row[slot]
        self.prices[slot], self.prices[column] = self.prices[column], self.prices[slot]
        self.holders[slot], self.sided[slot] = self.holders[column], self.sided[column]
        self.curved[slot] = self.curved[column]
        self.holders[column], self.sided[column], self.curved[column] = BOUND, 1, 0
        self.signs[column], self.x[column] = sign, end
        return True

    cdef inline int place(self, int column) noexcept nogil:
        cdef int i = 0
        while self.basic[i] != column:
            i += 1
        return i

    cdef bint loosen(self, int slot, double distance) noexcept nogil:
        """Forget what holds a slot. False means that the tableau must start again.

        Without a hessian it is shifted outwards, as an anchor. With one it is released, and so is
        every slot whose price then has the wrong sign.
        """
        cdef int j = 0
        if self.hessian == NULL:
            self.move(slot, -distance)
            self.head.value -= distance * self.prices[slot]
            self.holders[slot], self.head.has_anchors = ANCHOR, True
            return True
        while slot >= 0:
            if not self.settle(slot):
                return False
            slot = -1
            for j in range(self.columns):
                if self.prices[j] * self.sided[j] < (self.prices[slot] if slot >= 0 else 0):
                    slot = j
        return True

    # Checks against the original rows

    cdef double proven_bound(self) noexcept nogil:
        """A bound on the objective from the rows' prices, however wrong the tableau is.

        The columns' prices are renewed, so that the objective is at least this plus prices @ t.
        """
        cdef int j
        cdef double value = self.objective()
        value -= dot(self.gradient, self.x, self.width) if self.hessian != NULL else value
        memcpy(self.reduced, self.gradient, 8 * self.width)
        value += self.least_of_sum(self.prices, -1)
        for j in range(self.columns):
            if self.holders[j] == BOUND:
                self.prices[j] = max(self.signs[j] * self.reduced[j], 0.0)
        return value

    cdef bint proves_empty(self) noexcept nogil:
        """Whether the row that could not be mended, with those that bind, has no point."""
        cdef int j
        for j in range(self.width):
            self.change[j] = 0 if self.alpha[j] * self.sided[j] > 0 else -self.alpha[j]
        memset(self.reduced, 0, 8 * self.width)
        return self.least_of_sum(self.change, self.refused_row) > 0

    cdef double least_of_sum(self, const double* multipliers, int other_row) noexcept nogil:
        """The least of ``reduced @ x`` less multiples of rows, within the bounds, rounded down.

        This is the bound of Neumaier and Shcherbina (Math. Program. 99, 2004). Towards a bound
        that is missing, a coefficient of the size of rounding counts as far as `NEAR`.
        """
        cdef Py_ssize_t i, j
        cdef int number, width = self.width, count = self.head.basic_count
        cdef double factor, term, end, total = 0, size = 0
        cdef double* reduced = self.reduced
        cdef double* terms = self.terms
        cdef double* row
        for j in range(width & -LANES):
            terms[j] = fabs(reduced[j])
        for i in range(count + 1):
            number = self.holders[self.basic[i]] if i < count else other_row
            factor = multipliers[self.basic[i]] if i < count else 1
            if number >= 0 and fabs(factor) > PRICE_ERROR:
                row, term = self.row(number), factor * self.offsets[number]
                total, size = total - term, size + fabs(term)
                for j in range(width & -LANES):
                    reduced[j] -= factor * row[j]
                    terms[j] += fabs(factor * row[j])
        for j in range(self.columns):
            end = self.lower[j] if reduced[j] > 0 else self.upper[j]
            if fabs(end - self.x[j]) > NEAR and fabs(reduced[j]) <= NOISE * terms[j]:
                end = self.x[j] - (NEAR if reduced[j] > 0 else -NEAR)
                total, size = total + reduced[j] * end, size + terms[j] * fabs(self.x[j])
            else:
                total, size = total + reduced[j] * end, size + terms[j] * fabs(end)
        self.work += 3 * width + count * (4 + width / 8.0)
        return total - (count + 2) * ROUNDING * size

    cdef double drift(self) noexcept nogil:
        """By how much the tableau misses the original data, at x and in one mixed direction."""
        cdef Py_ssize_t i, j
        cdef int number, width = self.width
        cdef double miss = 0, square = 0
        cdef double* point = self.change
        self.direction(self.probe, point)
        if self.head.curved_count:
            for j in range(width):
                self.alpha[j] = self.probe[j] * self.curved[j]
                square += self.alpha[j] * self.alpha[j]
            self.direction(self.alpha, self.reduced)
            memset(self.terms, 0, 8 * width)
            self.bend(self.reduced, self.terms)
            miss = 1e-4 * fabs(dot(self.terms, point, width) / square - 1)
        add_multiple(point, 1.0, self.x, width)
        for i in range(self.head.basic_count):
            j = self.basic[i]
            number = self.holders[j]
            if number >= 0:
                miss += fabs(
                    dot(self.row(number), point, width) + self.offsets[number] - self.probe[j]
                )
        self.work += self.head.basic_count * (3 + width / 16.0)
        return miss

    cdef void correct(self) noexcept nogil:
        """One step of iterative refinement on the prices and on x. It follows `proven_bound`."""
        cdef int j
        self.express(self.reduced, self.alpha)
        for j in range(self.width):
            if self.holders[j] >= 0:
                self.prices[j] += self.alpha[j]
                self.prices[j] = 0 if self.prices[j] * self.sided[j] < 0 else self.prices[j]
            self.alpha[j] *= -self.curved[j]
        self.direction(self.alpha, self.change)
        add_multiple(self.x, 1.0, self.change, self.width)
        self.refine(NULL)

    cdef void refine(self, const double* margins) noexcept nogil:
        """Move x so that the binding rows have the given margins, by the original data."""
        cdef int j, number
        for j in range(self.width):
            number = self.holders[j]
            self.alpha[j] = 0
            if number >= 0:
                self.alpha[j] = (margins[number] if margins != NULL else 0) - self.margin(number)
        self.direction(self.alpha, self.change)
        add_multiple(self.x, 1.0, self.change, self.width)
        self.head.value = self.objective()

"""Planes under the weight of the children that a point of a small polytope breaches.

The highest plane at a point is an LP with a row for each point of the polytope. The row that a
plane violates most is found by a branch and bound over the children. That search's bound, counted
from multipliers, is the plane's height, so a plane holds however inexact its slopes are.

The C types are in envelope.pxd.
"""

# mypy: ignore-errors
import numpy as np

FAR = 1e30
VIOLATED = 1e-9
PIVOT = 1e-9
ROUNDING = 1e-14  # of a sum, for each unit of its terms' sizes
CLOSE = 1e-4  # of a typical child's weight: a plane this near the highest will do
STEEPEST = 1e3  # children's weights over the width of the box
MOST_NODES = 3000
POOL = 96


class Corners:
    """The dual simplex method for ``min cost @ x`` with ``rows @ x >= floors``, in a box.

    The first rows are the box, and only the rows that are ``is_on`` count. A basis is the active
    rows with their inverse; there is one for each level of a search.
    """

    def __init__(self, lower, upper, count, levels):
        size = len(lower)
        self.size, self.count, self.levels = size, 2 * size + count, levels
        self.lower, self.upper, self.cost = lower, upper, np.zeros(size)
        self.rows = np.vstack([np.eye(size), -np.eye(size), np.zeros((count, size))])
        self.floors = np.concatenate([lower, -upper, np.zeros(count)])
        self.is_on = (np.arange(self.count) < 2 * size).astype(np.intc)
        self.active = np.zeros((levels, size), dtype=np.intc)
        self.inverse = np.zeros((levels, size, size))
        self.duals, self.x = np.zeros((levels, size)), np.zeros((levels, size))
        self.alpha, self.rest = np.zeros(size), np.zeros(size)
        self.steps = 0

    def start(self):
        """Level 0 begins at the best corner of the box."""
        for j in range(self.size):
            is_low = self.cost[j] >= 0
            for k in range(self.size):
                self.inverse[0, j, k] = 0.0
            self.inverse[0, j, j] = 1.0 if is_low else -1.0
            self.active[0, j] = j if is_low else self.size + j
            self.duals[0, j] = abs(self.cost[j])
            self.x[0, j] = self.lower[j] if is_low else self.upper[j]

    def descend(self, level):
        """The next level begins where this one stands."""
        for j in range(self.size):
            self.active[level + 1, j] = self.active[level, j]
            self.duals[level + 1, j] = self.duals[level, j]
            self.x[level + 1, j] = self.x[level, j]
            for k in range(self.size):
                self.inverse[level + 1, j, k] = self.inverse[level, j, k]

    def deficit(self, level, row):
        total = self.floors[row]
        for j in range(self.size):
            total -= self.rows[row, j] * self.x[level, j]
        return total

    def solve(self, level):
        """A bound on the minimum. ``is_solved`` says whether ``x`` meets the rows."""
        self.is_solved = False
        for _step in range(30 + 10 * self.size):
            self.steps += 1
            worst, most = -1, VIOLATED
            for row in range(self.count):
                if self.is_on[row]:
                    deficit = self.deficit(level, row)
                    if deficit > most:
                        worst, most = row, deficit
            if worst < 0:
                self.is_solved = True
                break
            leaving = self.leaving(level, worst)
            if leaving < 0:  # no point: the bound rises with this row's multiplier
                return max(self.bound(level, worst, 1e6 / most), self.bound(level, 0, 0.0))
            self.pivot(level, worst, leaving, most)
        return self.bound(level, 0, 0.0)

    def leaving(self, level, row):
        """The ratio test, which sets ``alpha``. Among ties the largest pivot wins."""
        leaving, least = -1, FAR
        for k in range(self.size):
            alpha = 0.0
            for j in range(self.size):
                alpha += self.rows[row, j] * self.inverse[level, k, j]
            self.alpha[k] = alpha
            if alpha > PIVOT and (self.duals[level, k] + 1e-11) / alpha < least:
                leaving, least = k, (self.duals[level, k] + 1e-11) / alpha
        return leaving

    def pivot(self, level, row, leaving, deficit):
        step = self.duals[level, leaving] / self.alpha[leaving]
        for j in range(self.size):
            self.inverse[level, leaving, j] /= self.alpha[leaving]
            self.x[level, j] += deficit * self.inverse[level, leaving, j]
        for k in range(self.size):
            if k != leaving:
                self.duals[level, k] = max(self.duals[level, k] - step * self.alpha[k], 0.0)
                for j in range(self.size):
                    self.inverse[level, k, j] -= self.alpha[k] * self.inverse[level, leaving, j]
        self.duals[level, leaving], self.active[level, leaving] = step, row

    def bound(self, level, row, step):
        """What the multipliers prove after a dual ``step`` on ``row``, less its rounding error."""
        total = step * self.floors[row]
        magnitude = abs(total)
        for j in range(self.size):
            self.rest[j] = self.cost[j] - step * self.rows[row, j]
        for k in range(self.size):
            active, dual = self.active[level, k], self.duals[level, k]
            if step > 0:
                dual = max(dual - step * self.alpha[k], 0.0)
            total += dual * self.floors[active]
            magnitude += dual * (abs(self.floors[active]) + 1)
            for j in range(self.size):
                self.rest[j] -= dual * self.rows[active, j]
        for j in range(self.size):
            total += min(self.rest[j] * self.lower[j], self.rest[j] * self.upper[j])
            magnitude += abs(self.cost[j]) + step
        total -= ROUNDING * self.size * magnitude
        return total if abs(total) < FAR else -FAR


class Envelope:
    """A polytope in the unit box, and children that each hold where all of their rows do.

    Row ``i`` is ``rows[i] @ x >= floors[i]``, with coefficients of size 1 at most. It belongs to
    the child ``owners[i]``, or to the polytope if that is -1. Points that breach more than
    ``budget`` of the ``weights`` do not count.
    """

    def __init__(self, rows, floors, owners, weights, budget):
        count, size = rows.shape
        self.size, self.children, self.budget = size, len(weights), budget
        self.owners = np.concatenate([np.full(2 * size, -1), owners]).astype(np.intc)
        self.weights, self.deficits = weights, np.zeros(len(weights))
        self.given_up_at = np.full(len(weights), -1, dtype=np.intc)
        levels = min(len(weights), 4 * size + 20) + 1
        self.region = Corners(np.zeros(size), np.ones(size), count, levels)
        np.asarray(self.region.rows)[2 * size :] = rows
        np.asarray(self.region.floors)[2 * size :] = floors
        self.turn(-1, 1)
        ends = np.append(np.full(size, STEEPEST), 2 * STEEPEST * size + len(weights))
        self.planes = Corners(-ends, ends, POOL, 1)
        self.planes.cost[size] = -1.0
        self.points, self.pooled = np.zeros((POOL, size + 1)), 0
        self.found = np.zeros(size + 1)

    @property
    def steps(self):
        """The simplex steps so far."""
        return self.region.steps + self.planes.steps

    def lowest(self, costs, bounds, points):
        """Fill in a bound on each row of ``costs`` over the polytope, and a point near it."""
        for i in range(costs.shape[0]):
            for j in range(self.size):
                self.region.cost[j] = costs[i, j]
            self.region.start()
            bounds[i] = self.region.solve(0)
            for j in range(self.size):
                points[i, j] = self.region.x[0, j]

    def plane(self, at, slopes):
        """Fill in ``slopes``, and return an intercept: the plane that is highest at ``at``."""
        planes, size, first = self.planes, self.size, 2 * self.size + 2
        for place in range(min(self.pooled, POOL)):
            self.enter(place, at)
        planes.start()
        intercept, highest = 0.0, -FAR
        for _round in range(20 + 8 * size):
            planes.solve(0)
            height = self.best = planes.x[0, size]
            for j in range(size):
                self.region.cost[j] = -planes.x[0, j]
                self.best -= planes.x[0, j] * at[j]
            claimed = self.best
            self.floor, self.nodes = FAR, 0
            self.region.start()
            self.search(0, 0.0)
            self.floor = min(self.floor, claimed)
            if height - claimed + self.floor > highest:
                intercept, highest = self.floor, height - claimed + self.floor
                for j in range(size):
                    slopes[j] = planes.x[0, j]
            if self.best > claimed - CLOSE or highest > height - CLOSE:
                break
            place = self.pooled % POOL
            while self.is_active(first + place):
                self.pooled += 1
                place = self.pooled % POOL
            self.pooled += 1
            for j in range(size + 1):
                self.points[place, j] = self.found[j]
            self.enter(place, at)
        return intercept

    def mixture(self):
        """The points under the last plane, and the shares in which they make up its ``at``."""
        places = np.asarray(self.planes.active)[0] - 2 * self.size - 2
        shares = np.asarray(self.planes.duals)[0]
        return np.asarray(self.points)[places[places >= 0], :-1], shares[places >= 0]

    def is_active(self, row):
        is_active = False
        for k in range(self.size + 1):
            is_active |= self.planes.active[0, k] == row
        return is_active

    def enter(self, place, at):
        """Keep the plane under a point of the pool."""
        row = 2 * self.size + 2 + place
        for j in range(self.size):
            self.planes.rows[row, j] = at[j] - self.points[place, j]
        self.planes.rows[row, self.size] = -1.0
        self.planes.floors[row] = -self.points[place, self.size]
        self.planes.is_on[row] = 1

    def turn(self, child, is_on):
        for row in range(self.region.count):
            if self.owners[row] == child:
                self.region.is_on[row] = is_on

    def search(self, level, spent):
        """Minimise the cost plus the weight breached. ``floor`` takes the bound of each leaf."""
        region = self.region
        self.nodes += 1
        bound = region.solve(level)
        may_branch = region.is_solved and bound + spent < self.best - CLOSE / 2
        if may_branch:
            self.look_at(level)
        while spent <= self.budget:
            child = -1
            if may_branch and bound + spent < self.best - CLOSE / 2:
                child = self.hardest(level)
            if child < 0 or level + 1 == region.levels or self.nodes > MOST_NODES:
                self.floor = min(self.floor, bound + spent)
                break
            self.turn(child, 1)
            region.descend(level)
            self.search(level + 1, spent)
            self.turn(child, 0)
            self.given_up_at[child] = level
            spent += self.weights[child]
        for child in range(self.children):
            if self.given_up_at[child] == level:
                self.given_up_at[child] = -1

    def measure(self, level):
        for child in range(self.children):
            self.deficits[child] = 0.0
        for row in range(2 * self.size, self.region.count):
            child = self.owners[row]
            if child >= 0:
                self.deficits[child] = max(self.deficits[child], self.region.deficit(level, row))

    def look_at(self, level):
        """Note the level's point if it is the best so far."""
        self.measure(level)
        breached = 0.0
        for child in range(self.children):
            if self.deficits[child] > VIOLATED:
                breached += self.weights[child]
        value = breached
        for j in range(self.size):
            value += self.region.cost[j] * self.region.x[level, j]
        if breached <= self.budget and value < self.best:
            self.best, self.found[self.size] = value, breached
            for j in range(self.size):
                self.found[j] = self.region.x[level, j]

    def hardest(self, level):
        """The most violated child that is not given up; -1 if there is none."""
        self.measure(level)
        hardest, most = -1, VIOLATED
        for child in range(self.children):
            if self.given_up_at[child] < 0 and self.deficits[child] > most:
                hardest, most = child, self.deficits[child]
        return hardest

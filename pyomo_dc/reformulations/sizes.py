"""The order of magnitude of each column, so that euros and weights can be scaled alike.

Bounds alone mislead, since users write 1e9 for "no bound". So sizes start from equations such as
a budget and spread along the rows; bounds cap them, and seed only what no equation reaches.
"""

from functools import cached_property

import numpy as np

from pyomo_dc.problem import Bools, Floats, Problem, Rows
from pyomo_dc.problem.terms import Curve, Maximum, Quantile, Term, WorstCase
from pyomo_dc.reformulations.balance import balance_sizes, exponential_sizes
from pyomo_dc.reformulations.bounds import Entries

_ALIKE = 1e3  # seeds within this factor are planted together
_MOST_ROUNDS = 200
_SHORT_CHAIN = 4


def column_sizes(
    problem: Problem, lower: Floats, upper: Floats, caps: Floats | None = None
) -> Floats:
    """Positive sizes for a translated problem whose columns are known to lie in a box.

    ``caps`` are sizes that an earlier solve has shown; they are infinite where it has not.
    """
    survey = _Survey(problem, lower, upper)
    if caps is not None:
        is_shown = np.isfinite(caps)
        survey.sizes[is_shown], survey.unknown[is_shown] = caps[is_shown], False
    for _ in range(_MOST_ROUNDS):
        if not survey.unknown.any():
            break
        if not (
            survey.spread() or survey.seed(True) or survey.finish_terms() or survey.seed(False)
        ):
            break
    sizes = np.where(survey.sizes > 0, survey.sizes, 1.0)
    for columns, term in problem.terms:
        sizes[columns] = np.clip(term.size(sizes), 1e-100, 1e100)
        if isinstance(term, Curve) and term.kind == "exp":
            sizes[columns] = exponential_sizes(problem, columns, term, lower, upper)
    return sizes


class _Survey:
    """Sizes as far as they are known; 0 stands for unknown."""

    def __init__(self, problem: Problem, lower: Floats, upper: Floats) -> None:
        self._problem, self._box = problem, (lower, upper)
        caps, floors = np.maximum(np.abs(lower), np.abs(upper)), np.maximum(lower, -upper)
        self._caps = np.where(caps > 1e-100, caps, np.inf)
        self._floors = np.maximum(problem.integer, floors)
        self._links, self._least = 0, 0.0
        self.sizes = np.zeros(problem.width)
        self.unknown = caps > 1e-100
        # A binary's coefficient is often a big-M, which says nothing of the other columns.
        self._is_telling = ~(problem.integer & (caps <= 1))
        self._is_derived = np.zeros(problem.width, dtype=bool)
        ends = np.abs(np.column_stack([problem.row_lower, problem.row_upper]))
        blocks = [(_sizes_of(problem.matrix), np.where(np.isinf(ends), 0.0, ends).max(axis=1))]
        levels = np.zeros(problem.width)
        _raise_to_ratios(levels, *blocks[0])
        for columns, term in reversed(problem.terms):  # a level asked of a term is one of its rows
            self._is_derived[columns] = True
            rows, sides = _as_rows(term)
            if term.is_homogeneous and levels[columns].any():
                each = len(sides) // len(columns)  # 0 for drawdowns, whose columns share one row
                asked = np.repeat(levels[columns], each) if each else levels[columns].max()
                sides = np.where(sides > 0, sides, asked)
            _raise_to_ratios(levels, rows, sides)
            blocks.append((rows, sides))
        starts = np.cumsum([0, *(len(sides) for _, sides in blocks)]).tolist()
        moved = (
            (r.row + start, r.col, r.data) for (r, _), start in zip(blocks, starts, strict=False)
        )
        self._rows = Entries(*map(np.concatenate, zip(*moved, strict=True)))
        self._sides = np.concatenate([sides for _, sides in blocks])
        self._is_equation = np.zeros(len(self._sides), dtype=bool)
        self._is_equation[: len(ends)] = problem.row_lower == problem.row_upper

    def spread(self) -> bool:
        """Size the columns that share a row with a known one."""
        rows, heights = self._rows, np.zeros(len(self._sides))
        np.maximum.at(heights, rows.row, rows.data * (self.sizes * self._is_telling)[rows.col])
        heights = np.where(heights > 0, np.maximum(heights, self._sides * self._is_equation), 0.0)
        estimates = self._least_ratios(heights)
        # The least ratio would shrink the sizes at every link of a long chain of equations.
        if self._links == _SHORT_CHAIN:
            self._least = self.sizes[self.sizes > 0].min()
        if self._links >= _SHORT_CHAIN:
            floors = np.minimum(self._least_ratios(heights * ~self._is_equation), self._least)
            estimates = np.maximum(estimates, floors)
        has_spread = self._set(np.isfinite(estimates), estimates)
        self._links = self._links + 1 if has_spread else 0
        return has_spread

    def seed(self, by_equations: bool) -> bool:
        """Size some columns by the largest equations, or else by the smallest bounds and sides."""
        free = self.unknown & ~self._is_derived
        estimates = self._least_ratios(self._sides * (self._is_equation | (not by_equations)))
        if by_equations:
            estimates = np.where(np.isfinite(estimates), np.minimum(estimates, self._caps), np.inf)
            found = free & np.isfinite(estimates)
            return self._set(
                found & (estimates >= estimates[found].max(initial=0) / _ALIKE), estimates
            )
        # A bound far above what any right-hand side asks for is a stand-in for infinity.
        largest = np.zeros(len(estimates))
        _raise_to_ratios(largest, self._rows, self._sides)
        estimates = np.where((largest > 0) & (self._caps > 1e5 * largest), largest, self._caps)
        is_balanced = free & (largest == 0) & (self._balance < self._caps)
        if is_balanced.any():
            return self._set(is_balanced, self._balance)
        found = free & np.isfinite(estimates)
        if not found.any():
            return self._set(free, np.ones(len(free)))
        found = found & self._is_telling if (found & self._is_telling).any() else found
        return self._set(found & (estimates <= _ALIKE * estimates[found].min()), estimates)

    @cached_property
    def _balance(self) -> Floats:
        return balance_sizes(self._problem, *self._box)

    def finish_terms(self) -> bool:
        """Size the terms whose arguments are all known."""
        has_finished = False
        for columns, term in self._problem.terms:
            if self.unknown[columns].any() and not self.unknown[term.arguments.columns].any():
                self.sizes[columns], self.unknown[columns] = term.size(self.sizes), False
                has_finished = True
        return has_finished

    def _least_ratios(self, heights: Floats) -> Floats:
        rows, ratios = self._rows, np.full(len(self.sizes), np.inf)
        told = heights[rows.row] > 0
        np.minimum.at(ratios, rows.col[told], heights[rows.row[told]] / rows.data[told])
        return ratios

    def _set(self, columns: Bools, estimates: Floats) -> bool:
        columns = columns & self.unknown & ~self._is_derived
        self.sizes[columns] = np.maximum(np.minimum(estimates, self._caps), self._floors)[columns]
        self.unknown[columns] = False
        return bool(columns.any())


def _raise_to_ratios(levels: Floats, rows: Entries, sides: Floats) -> None:
    """Raise each column's level to what it takes to reach the side of a row on its own."""
    np.maximum.at(levels, rows.col, sides[rows.row] / rows.data)


def _sizes_of(rows: Rows) -> Entries:
    entries = Entries.of(rows)
    return entries._replace(data=np.abs(entries.data))


def _as_rows(term: Term) -> tuple[Entries, Floats]:
    """Rows that put together the columns which a term adds up, and the constants beside them."""
    arguments = term.outcome(term.ball.atoms) if isinstance(term, WorstCase) else term.arguments
    if isinstance(term, Maximum) or not term.is_homogeneous:
        return _sizes_of(arguments.entries), np.abs(arguments.offset)
    members = [arguments]
    if isinstance(term, Quantile) and term.members > 1:  # they may have different units
        members = list(map(arguments.take, np.arange(len(arguments)).reshape(term.members, -1)))
    rows = [Rows.dense(m.columns, m.typical_coefficients[None, :]) for m in members]
    return _sizes_of(Rows.stack(rows)), np.array([np.abs(m.offset).mean() for m in members])

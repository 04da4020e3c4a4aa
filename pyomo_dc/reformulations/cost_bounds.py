"""Bounds that some optimum meets, though not every feasible point does.

A purchase that only costs is never larger than the need. And where buying and selling the same
thing cancel, and doing less of both costs nothing, one of the two is at its bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows, TailLimit
from pyomo_dc.problem.limits import Graph
from pyomo_dc.problem.tolerances import EPSILON, NOISE


def in_curved_limits(problem: Problem) -> Bools:
    """The columns of the limits that are not chance limits. Rows do not show what they need."""
    is_curved = np.zeros(problem.width, dtype=bool)
    for limit in problem.convex + problem.hypographs:
        if isinstance(limit, TailLimit):
            is_curved[limit.outcome.columns] = is_curved[limit.level.columns] = True
        elif isinstance(limit, Graph):
            is_curved[limit.inputs] = is_curved[limit.outputs] = True
        else:
            is_curved[np.concatenate([limit.bounds, limit.losses, [limit.price]])] = True
    return is_curved


def scenario_rows(problem: Problem) -> tuple[sparse.csr_array, Floats]:
    """The coefficients and the offsets of all margins and fallback rows."""
    parts = [rows for c in problem.chances for rows in (c.margins, c.fallback) if rows is not None]
    if not parts:
        return sparse.csr_array((0, problem.width)), np.zeros(0)
    matrix = Rows.stack([rows.entries for rows in parts]).csr(problem.width)
    return matrix, np.concatenate([rows.offset for rows in parts])


class _System(NamedTuple):
    """``rows @ x >= floors``, of which only the sure ones must hold; and which columns may move."""

    rows: sparse.csc_array
    floors: Floats
    is_sure: Bools
    is_free: Bools
    integer: Bools

    @classmethod
    def of(cls, problem: Problem, frozen: Bools | None) -> "_System":
        is_free = ~in_curved_limits(problem)
        if frozen is not None:
            is_free[np.flatnonzero(frozen)] = False
        has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)
        scenarios, offset = scenario_rows(problem)
        blocks = [problem.matrix[has_lower], -problem.matrix[has_upper], scenarios]
        rows = sparse.csc_array(sparse.vstack(blocks))
        rows.eliminate_zeros()
        floors = np.r_[problem.row_lower[has_lower], -problem.row_upper[has_upper], -offset]
        is_sure = np.arange(len(floors)) < len(floors) - len(offset)
        return cls(rows, floors, is_sure, is_free, problem.integer)

    def mirrored(self) -> "_System":
        return self._replace(rows=-self.rows)


def with_cost_bounds(problem: Problem, frozen: Bools | None = None) -> Problem:
    """The problem with those bounds. The ``frozen`` columns are not moved to reach them."""
    system = _System.of(problem, frozen)
    upper = _ceilings(system, problem.cost, problem.lower, problem.upper)
    lower = -_ceilings(system.mirrored(), -problem.cost, -upper, -problem.lower)
    return replace(problem, lower=lower, upper=upper)


def in_pairs(problem: Problem, frozen: Bools | None = None) -> Bools:
    """The columns that may be moved to bound another."""
    system = _System.of(problem, frozen)
    falling = _partners(system, problem.cost, problem.lower)
    return (falling >= 0) | (_partners(system.mirrored(), -problem.cost, problem.upper) >= 0)


def _ceilings(system: _System, cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """Upper bounds: the most that any row needs of a column, or that one offers to a partner."""
    (rows, floors, is_sure, is_free, integer), partners = system, _partners(system, cost, lower)
    entries = rows.tocoo()
    if not entries.nnz:
        return upper
    row, column, data = entries.row, entries.col, entries.data
    theirs = np.where(partners[column] >= 0, rows[row, partners[column]], 0.0)
    at_rest = theirs * np.where(theirs != 0, lower[partners[column]], 0.0)
    ends = []
    for sign in (-1.0, 1.0):  # with the other columns at their worst for the row, then their best
        terms = data * np.where(sign * data > 0, upper[column], lower[column])
        bounds = np.where(sign * theirs > 0, upper[partners[column]], lower[partners[column]])
        other = theirs * np.where(theirs != 0, bounds, 0.0)
        rest = _without(row, terms, other, floors, sign) + at_rest
        ends.append((floors[row] - rest) / data)
    needs, offers = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
    np.maximum.at(needs, column[data > 0], ends[0][data > 0])
    limiting = (data < 0) & is_sure[row] & (partners[column] >= 0)
    np.minimum.at(offers, column[limiting], ends[1][limiting])
    needs = np.where(is_free & (cost >= 0), np.where(integer, np.ceil(needs), needs), np.inf)
    ceilings = np.maximum(np.minimum(needs, offers), lower)
    return np.where(np.isfinite(ceilings), np.minimum(upper, ceilings), upper)


def _without(row: Ints, terms: Floats, others: Floats, floors: Floats, sign: float) -> Floats:
    """Each row's sum of ``terms`` less one of them and one of ``others``, rounded by ``sign``."""
    is_open, count = np.isinf(terms), len(floors)
    finite = np.where(is_open, 0.0, terms)
    rest = np.bincount(row, finite, count)[row] - finite - np.where(np.isinf(others), 0.0, others)
    rest = rest + sign * NOISE * (np.bincount(row, np.abs(finite), count) + np.abs(floors))[row]
    is_left_open = np.bincount(row, is_open, count)[row] > 1 * is_open + np.isinf(others)
    return np.where(is_left_open, sign * np.inf, rest)


def _partners(system: _System, cost: Floats, lower: Floats) -> Ints:
    """For each column, another that cancels it in the sure rows at no loss; or -1."""
    rows, is_sure, partners = system.rows, system.is_sure, np.full(len(cost), -1)
    is_free = system.is_free & ~system.integer & np.isfinite(lower)
    first, second = np.random.default_rng(0).normal(size=(2, len(is_sure))) * is_sure @ rows
    columns = np.flatnonzero(is_free & (second != 0))
    slopes = np.arctan(first[columns] / second[columns])
    order = np.argsort(slopes)
    places = np.flatnonzero(np.diff(slopes[order]) < 1e-12)
    places = places[np.diff(places, prepend=-2) > 1]  # so that no column is in two pairs
    one, other = columns[order[places]], columns[order[places + 1]]
    if not len(places):
        return partners
    sure = sparse.diags_array(1.0 * is_sure) @ abs(rows)
    ratios = sure[:, one].sum(axis=0) / sure[:, other].sum(axis=0)
    weighted = rows[:, other] @ sparse.diags_array(ratios)
    loss = rows[:, one] + weighted - 64 * EPSILON * abs(weighted)
    is_pair = ((loss > 0).sum(axis=0) == 0) & (cost[one] + ratios * cost[other] >= 0)
    partners[one[is_pair]], partners[other[is_pair]] = other[is_pair], one[is_pair]
    return partners

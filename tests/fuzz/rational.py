"""A small linear program in exact rational arithmetic."""

import math
from fractions import Fraction


def minimum(cost, rows):
    """The least ``cost @ x`` over free ``x`` with ``a @ x >= b`` for each ``(a, b)`` of ``rows``.

    It is found as the optimum of the dual, whose tableau has a row for each variable only.
    """
    best = _dual_maximum(cost, rows)
    if best is None:  # no multipliers fit the cost: unbounded, if there is a point
        return -math.inf if _dual_maximum([0] * len(cost), rows) == 0 else math.inf
    return best


def _dual_maximum(cost, rows):
    """The greatest ``b @ y`` with ``A.T @ y = cost`` and ``y >= 0``; None if there is no such y."""
    count = len(rows)
    table = [
        [Fraction(a[j]) * (-1 if c < 0 else 1) for a, _ in rows] + [Fraction(abs(c))]
        for j, c in enumerate(cost)
    ]
    basis = list(range(count, count + len(cost)))  # artificial columns, which never come back
    table.append([Fraction(b) for _, b in rows] + [Fraction(0)])
    table.append([sum(column) for column in zip(*table[:-1], strict=True)])
    _climb(table, basis)
    if table.pop()[-1]:
        return None
    for row, column in enumerate(basis):
        entering = next((k for k in range(count) if table[row][k]), None)
        if column >= count and entering is not None:
            _pivot(table, basis, row, entering)
    return -table[-1][-1] if _climb(table, basis) else math.inf


def _climb(table, basis):
    """Bland's rule on the last row. False if it rises without end."""
    while (column := next((k for k, g in enumerate(table[-1][:-1]) if g > 0), None)) is not None:
        ratios = [
            (table[row][-1] / table[row][column], leaving, row)
            for row, leaving in enumerate(basis)
            if table[row][column] > 0
        ]
        if not ratios:
            return False
        _pivot(table, basis, min(ratios)[2], column)
    return True


def _pivot(table, basis, row, column):
    basis[row], pivot = column, table[row][column]
    table[row] = line = [entry and entry / pivot for entry in table[row]]
    for other, entries in enumerate(table):
        if other != row and (factor := entries[column]):
            table[other] = [a - factor * b if b else a for a, b in zip(entries, line, strict=True)]

"""Chance limits as a mixed-integer program.

With a binary ``z_s`` that gives up scenario ``s``::

    margin_r(x) + M_r z_s >= 0              for each row r of s
    fallback_s(x) + N_s (1 - z_s) >= 0
    sum_s weight_s z_s <= budget

An M is valid if no feasible point has a margin below ``-M``. It is derived, never a constant.
Rows that differ only in their right-hand side are written as `ladders` instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_dc.problem import Affine, ChanceLimit, Floats, Ints, Problem, Rows
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.reformulations.ladders import add_ladder, ladders_of, on_ladders


class BigMs(NamedTuple):
    """The Ms of one limit: one a margin, and one a fallback row."""

    margins: Floats
    fallback: Floats | None = None


def box_big_ms(limit: ChanceLimit, lower: Floats, upper: Floats) -> BigMs:
    """The Ms that follow from the columns' bounds or a ladder; infinite where neither helps."""
    fallback = None if limit.fallback is None else -limit.fallback.ranges(lower, upper)[0]
    margins = -limit.margins.ranges(lower, upper)[0]
    for ladder in ladders_of(limit):
        margins[ladder.rows] = np.minimum(margins[ladder.rows], ladder.big_ms)
    return BigMs(margins, fallback)


def has_big_ms(limit: ChanceLimit, lower: Floats, upper: Floats) -> bool:
    """Whether `box_big_ms` are all finite."""
    return all(ms is None or np.isfinite(ms).all() for ms in box_big_ms(limit, lower, upper))


def with_binaries(problem: Problem, big_ms: Sequence[BigMs]) -> tuple[Problem, list[Ints]]:
    """The problem without chance limits, and for each limit each scenario's binary, or -1.

    A scenario whose Ms are all at most 0 gets no binary: its rows hold at every feasible point.
    """
    builder = Builder(problem)
    binaries = [
        _add_limit(builder, limit, ms) for limit, ms in zip(problem.chances, big_ms, strict=True)
    ]
    return builder.build(chances=()), binaries


def _add_limit(builder: Builder, limit: ChanceLimit, ms: BigMs) -> Ints:
    count = len(limit.weights)
    optional = np.flatnonzero((ms.margins.reshape(-1, count) > 0).any(axis=0))
    binaries = np.full(count, -1)
    binaries[optional] = builder.add_columns(len(optional), 0.0, 1.0, integer=True)

    in_box = limit.margins.ranges(builder.lower, builder.upper)[0] >= 0
    is_plain = ~on_ladders(limit)
    builder.add_rows(limit.margins.take(is_plain & (ms.margins <= 0) & ~in_box))
    rows = np.flatnonzero(is_plain & (ms.margins > 0))
    if len(rows):
        relief = _terms(binaries[rows % count], ms.margins[rows], builder.width)
        builder.add_rows(limit.margins.take(rows) + relief)
    for ladder in ladders_of(limit):
        add_ladder(builder, limit, ladder, ms.margins, binaries)
    if len(optional):
        spent = Affine.select(binaries[optional]).total(limit.weights[optional])
        builder.add_rows(-spent + limit.budget)
    if limit.fallback is not None and ms.fallback is not None and len(optional):
        room = np.maximum(ms.fallback[optional], 0.0)
        relief = _terms(binaries[optional], -room, builder.width) + room
        builder.add_rows(limit.fallback.take(optional) + relief)
    return binaries


def _terms(columns: Ints, coefficients: Floats, width: int) -> Affine:
    return Affine.of(Rows.dense(columns[:, None], coefficients[:, None]).csr(width))

"""Algorithm 3: a local search that shifts weight from one variable to another.

The shifts stay in the affine hull of the equations, and stop at the first other row or bound.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_dc.methods.conical.form import CanonicalForm, used_columns
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats, Problem

_FIRST_STEP, _LAST_STEP = 0.25, 1e-5
_MOST_PASSES = 100  # at one step; more would be creeping along an edge
_NOISE = 1e-11


def shift_weights(run: Run, form: CanonicalForm) -> None:
    """Move the incumbent to the best feasible shift while that helps, with ever smaller shifts."""
    moves = _moves(form)
    level = _level(form, moves)
    step = _FIRST_STEP
    while step > _LAST_STEP:
        for _ in range(_MOST_PASSES):
            start = run.point
            assert start is not None
            for x in _shifted(form.convex, start, moves, step):
                run.clock.check()
                run.offer(x if level is None else _levelled(form, x, level))
            if run.point is start:
                break
        step /= 2


def _moves(form: CanonicalForm) -> Floats:
    """A row for each variable of the limits, and one of zeros. A shift is the difference of two.

    Each is divided by the variable's size in the equations, so that two cancel in a budget row.
    """
    problem, basis, columns = form.convex, form.hull.basis, used_columns(form.limits)
    sizes = abs(problem.matrix[problem.row_lower == problem.row_upper]).sum(axis=0)[columns]
    sizes = np.where(sizes > 0, sizes / sizes.max(initial=_NOISE), 1.0)
    return np.vstack([(basis[columns] / sizes[:, None]) @ basis.T, np.zeros(problem.width)])


def _shifted(problem: Problem, x: Floats, moves: Floats, step: float) -> Iterator[Floats]:
    """shiftedPortfolios: ``x`` after each shift, as far as the rows and bounds allow."""
    values = np.concatenate([x, problem.matrix @ x])
    above = np.concatenate([problem.upper, problem.row_upper]) - values
    below = np.concatenate([problem.lower, problem.row_lower]) - values
    effects = np.hstack([moves, (problem.matrix @ moves.T).T])
    for source in effects:
        rates = effects - source
        room = np.full(rates.shape, np.inf)
        np.divide(np.where(rates > 0, above, below), rates, out=room, where=np.abs(rates) > _NOISE)
        shifts = rates[:, : len(x)] * room.min(axis=1).clip(0.0, step)[:, None]
        yield from x + shifts[np.abs(shifts).max(axis=1) > _NOISE]


def _level(form: CanonicalForm, moves: Floats) -> Floats | None:
    """A move that buys all scenarios the same margin at a price: the level of a VaR objective."""
    for move in moves:
        move = move * np.sign(form.convex.cost @ move)
        y, drifts = np.split(form.projection @ move, [form.dimension - 1])
        if np.abs(y).max(initial=0.0) <= _NOISE < drifts.max() and drifts.min() >= -_NOISE:
            return move
    return None


def _levelled(form: CanonicalForm, x: Floats, level: Floats) -> Floats:
    """``x`` with as little of the move ``level`` as the limits allow."""
    rates = form.projection[form.dimension - 1 :] @ level
    needs = [
        -limit.critical(limit.scenario_margins(x)) / rate
        for limit, rate in zip(form.limits, rates, strict=True)
        if rate > _NOISE
    ]
    return x + max(needs) * level

"""A locally worst shortfall over a ball, by the DCA of section 4.4.2.

An atom needs only two destinations: its own place, and one where it falls short. So (4.23) becomes

    maximise sum_i p_i m_i z_i   subject to   sum_i p_i m_i d_i <= radius,   0 <= m_i <= 1,

where the share ``m_i`` of atom ``i`` moves a distance ``d_i`` to a place with shortfall ``z_i``.
The products are split into squares and penalised like those of any other model.
"""

import numpy as np
from scipy import sparse

from pyomo_dc.methods.request import Request, Solve
from pyomo_dc.problem import Affine, Floats, Problem
from pyomo_dc.problem.ball import Ball, Distribution
from pyomo_dc.problem.terms import Products
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import Clock

_STEPS = 6  # the exchange needs a bad distribution, not the very worst
_FARTHEST = 2.0  # a move's greatest length, in those that spread the radius over the short atoms
_DCA = Request(method="simplified", subsolver="ipopt", tuning={"steps": _STEPS})


def worst_shortfall(
    ball: Ball, weights: Floats, offset: float, clock: Clock, solve: Solve
) -> Distribution:
    """A distribution in the ball with a large ``E max(-(weights @ xi + offset), 0)``."""
    if not weights.any():
        return ball.moved(ball.probabilities, ball.atoms)
    directions, room = _directions(ball, weights)
    gains = -directions @ weights
    values = (ball.atoms @ weights + offset) / (ball.radius * gains.max())
    problem, start = _program(ball.probabilities, values, gains / gains.max(), room / ball.radius)
    answer = solve(problem, _DCA, clock, [start])
    clock.check()
    x, count = start if answer.x is None else answer.x, len(values)
    steps = x[count : count + room.size].reshape(room.shape) @ directions * ball.radius
    mass = ball.probabilities * np.where(x[:count] > 1e-9, np.minimum(x[:count], 1.0), 0.0)
    spent = mass @ np.linalg.norm(steps, ball.norm, axis=1)
    places = ball.atoms + steps * min(ball.radius / (spent or 1.0), 1.0)
    return ball.moved(mass, np.clip(places, ball.lower, ball.upper))


def _directions(ball: Ball, weights: Floats) -> tuple[Floats, Floats]:
    """Directions of length 1 that lower the outcome, and how far each atom can go along each."""
    if ball.is_unbounded:
        return ball.steepest(weights)[None, :], np.full((len(ball.atoms), 1), np.inf)
    held = np.flatnonzero(np.abs(weights) > 1e-9 * np.abs(weights).max())
    return -np.diag(np.sign(weights))[held], ball.room(weights)[:, held]


def _program(
    probabilities: Floats, values: Floats, gains: Floats, room: Floats
) -> tuple[Problem, Floats]:
    """The program, in units of the radius, and the nominal distribution as its start."""
    count, nothing = len(values), np.zeros(0)
    is_short = values <= max(values[probabilities > 0].min(), 0.0)
    room = np.minimum(room, _FARTHEST / probabilities[is_short].sum())
    no_rows = sparse.csr_array((0, 0))
    builder = Builder(
        Problem(nothing, 0.0, no_rows, nothing, nothing, nothing, nothing, nothing > 0)
    )
    shares = builder.add_columns(count, 0.0, 1.0)
    steps = Affine.select(builder.add_columns(room.size, 0.0, room.ravel()))
    falls, lengths = (
        steps.mixed(sparse.kron(sparse.eye(count), row[None, :], format="csr"))
        for row in (gains, np.ones(len(gains)))
    )
    totals = builder.add_columns(2)  # what the moves add to the shortfall, and what they cost
    builder.add_rows(Affine.select(totals[1]), -np.inf, 1.0)
    products = Products(
        "the worst shortfall",
        Affine.stack([Affine.select(shares), falls, lengths]),
        np.column_stack([np.tile(np.arange(count), 2), count + np.arange(2 * count)]),
        np.tile(probabilities, 2),
        np.repeat([0, 1], count),
    )
    cost, start = np.zeros((2, builder.width))
    cost[shares], cost[totals[0]] = probabilities * values, -1.0
    # The other atoms wait far out with no mass: at their own places nothing would tempt them.
    start[shares], start[steps.columns] = is_short, (room * ~is_short[:, None]).ravel()
    return builder.build(cost=cost, terms=((totals, products),)), start

"""Worst cases over a Kantorovich ball by their duals (Mohajerin Esfahani and Kuhn, 2018).

With a price ``lambda`` on distance, let ``V_i = min over xi of X(xi) + lambda |xi - xi_i|``. The
least mean, ``E min(X, 0)`` or AVaR over the ball is the greatest, over ``lambda >= 0``, of the same
measure of ``V`` under the nominal probabilities, less ``lambda * radius`` (over ``alpha`` for
AVaR). Each support has its own way to write ``V`` with linear rows and norms. For a utility,
``V_i`` is the least of the ``V_i`` of its pieces.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.problem import Affine, Floats, TransportLimit
from pyomo_dc.problem.budget import budget_above, budget_below
from pyomo_dc.problem.limits import BoxLimit
from pyomo_dc.problem.terms import Quantile, TailMean, WorstCase
from pyomo_dc.reformulations import quantile, tail_mean, utility
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.norms import limit_norms

MOST_MULTIPLIERS = 500_000


def at_least(builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
    """``measure >= level`` under every distribution in the ball."""
    ball = term.ball
    if not ball.radius:
        compare_under(builder, term, ball.atoms, ball.probabilities, level)
        return
    if term.utility is not None:
        _utility_at_least(builder, term, level)
        return
    price = _price(builder, term)
    if ball.on_atoms:
        values = _on_atoms(builder, term, [term.outcome(ball.atoms)], price)
    elif ball.is_unbounded:
        limit_norms(builder, term.name, term.weights, ball.dual_norm, price)
        values = term.outcome(ball.atoms)
    else:
        values = _on_box(builder, term, price)
    if term.measure == "var":
        _quantile_at_least(builder, term, values - level, price * ball.radius)
    else:
        _compare(
            builder, term, values, ball.probabilities, level + price * (ball.radius / term.alpha)
        )


def _utility_at_least(builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
    ball, function = term.ball, term.utility
    assert function is not None
    price = _price(builder, term, function.steepness or 1.0)
    level = level + price * ball.radius
    if ball.is_unbounded:
        limit_norms(builder, term.name, term.weights * function.steepness, ball.dual_norm, price)
        compare_under(builder, term, ball.atoms, ball.probabilities, level)
        return
    if ball.on_atoms:
        outcome = term.outcome(ball.atoms)
        values = _on_atoms(builder, term, [outcome * a + b for a, b in function.pieces], price)
    else:
        values = Affine.select(builder.add_columns(len(ball.atoms), size=term.size(builder.sizes)))
        for slope, intercept in function.pieces:
            piece = WorstCase(term.name, term.arguments * slope, ball, "mean")
            priced = _on_box(builder, piece, price) if slope else Affine.constant(0.0)
            builder.add_rows(priced - values + intercept)
    builder.add_rows(values.total(ball.probabilities) - level)


def _price(builder: LockingBuilder, term: WorstCase, steepness: float = 1.0) -> Affine:
    """A column for the price on distance."""
    size = term.weights.size(builder.sizes)
    if term.ball.sites is not None:  # the weights are values
        size /= term.ball.distances.mean() or 1.0
    return Affine.select(builder.add_columns(1, 0.0, size=steepness * size))


def at_least_by_cuts(builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
    """`at_least` for our own solvers, which need not write out a multiplier for each atom."""
    ball = term.ball
    least, greatest = term.weights.ranges(builder.lower, builder.upper)
    is_open = (np.isinf(ball.lower) & (greatest > 0)) | (np.isinf(ball.upper) & (least < 0))
    is_cheap = ball.norm == 1 or ball.on_atoms or ball.is_unbounded or not ball.radius
    if is_cheap or is_open.any() or term.utility is not None:
        at_least(builder, term, level)
        return
    # In units in which the atoms have size 1. An open edge is one that no atom is drawn to.
    unit = float(np.abs(ball.atoms).mean()) or 1.0
    lower = np.where(np.isinf(ball.lower), ball.atoms.min(axis=0), ball.lower) / unit
    upper = np.where(np.isinf(ball.upper), ball.atoms.max(axis=0), ball.upper) / unit
    box = replace(ball, atoms=ball.atoms / unit, lower=lower, upper=upper)
    price = _price(builder, term)
    rows = Affine.stack([term.weights * unit, term.offset, price * unit])
    level = level + price * (ball.radius / term.alpha)
    builder.add_tail(BoxLimit(term.name, rows, None, term.alpha, level, box, term.measure))
    builder.push(-term.weights)


def at_most(builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
    """The direction in which the model would choose the distribution itself."""
    if term.ball.radius:
        refuse_direction(builder, term, level)
    compare_under(builder, term, term.ball.atoms, term.ball.probabilities, level, from_below=False)


def refuse_direction(builder: LockingBuilder, term: WorstCase, level: Affine) -> None:
    """Raise, because a worst case is pushed the way that the ball pushes it."""
    raise UnsupportedError(
        f"{term.name}: a worst case over a KantorovichBall is used in the direction that "
        "rewards it, which cannot be solved exactly. A least mean, AVaR, VaR or utility may be "
        "maximised or bounded from below; a shortfall, or a measure with side='upper', "
        "minimised or bounded from above."
    )


def compare_under(
    builder: LockingBuilder,
    term: WorstCase,
    atoms: Floats,
    probabilities: Floats,
    level: Affine,
    from_below: bool = True,
) -> None:
    """Bound the term's measure under one distribution."""
    _compare(builder, term, term.outcome(atoms), probabilities, level, from_below)


def _compare(
    builder: LockingBuilder,
    term: WorstCase,
    values: Affine,
    probabilities: Floats,
    level: Affine,
    from_below: bool = True,
) -> None:
    weights = None if probabilities.min() == probabilities.max() else probabilities
    if term.utility is not None:
        parts = utility.utility_parts(term.name, values, weights, term.utility)
        utility.compare(builder, parts, level, from_below)
    elif term.measure == "mean":
        builder.add_rows((values.total(probabilities) - level) * (1.0 if from_below else -1.0))
    elif term.measure != "var":
        tail = TailMean(term.name, values, weights, term.alpha if term.measure == "avar" else None)
        (tail_mean.at_least if from_below else tail_mean.at_most)(builder, tail, level)
    else:
        sign, alpha = (-1.0, 1 - term.alpha) if term.is_upper else (1.0, term.alpha)
        rewrite = quantile.at_least if from_below != term.is_upper else quantile.at_most
        rewrite(builder, Quantile(term.name, values * sign, weights, alpha), level * sign)


def _on_box(builder: LockingBuilder, term: WorstCase, price: Affine) -> Affine:
    return (_on_box_by_asset if term.ball.norm == 1 else _on_box_by_atom)(builder, term, price)


def _on_box_by_asset(builder: LockingBuilder, term: WorstCase, price: Affine) -> Affine:
    """Norm 1: a coordinate goes to the box's edge iff its weight exceeds the price, in every atom.

    ``V_i = X(xi_i) - (w - lambda)+ @ (xi_i - lower) - (-w - lambda)+ @ (upper - xi_i)``.
    """
    ball, size = term.ball, term.weights.size(builder.sizes)
    remaining, constant = term.weights, term.offset
    for sign, edge in ((1.0, ball.lower), (-1.0, ball.upper)):
        most = np.where(np.isfinite(edge), math.inf, 0.0)
        excess = Affine.select(builder.add_columns(len(edge), 0.0, most, size))
        builder.add_rows(excess - term.weights * sign + price)
        remaining = remaining - excess * sign
        constant = constant + excess.total(sign * np.where(np.isfinite(edge), edge, 0.0))
    return remaining.mixed(ball.atoms) + constant


def _on_box_by_atom(builder: LockingBuilder, term: WorstCase, price: Affine) -> Affine:
    """The general dual: each atom has multipliers ``g, h >= 0`` for the two edges of the box.

    ``V_i = X(xi_i) - g_i @ (xi_i - lower) - h_i @ (upper - xi_i)``, with
    ``norm(w - g_i + h_i) <= lambda``.
    """
    ball, size = term.ball, term.weights.size(builder.sizes)
    count, length = ball.atoms.shape
    if count * length > MOST_MULTIPLIERS:
        raise UnsupportedError(
            f"{term.name}: a box with norm {ball.norm:g} needs a multiplier for each of "
            f"{count * length:,} scenario-asset pairs; the limit is {MOST_MULTIPLIERS:,}. "
            "Use norm=1 or support=None, which need none."
        )
    owners = np.repeat(np.arange(count), length)
    values, remaining = (
        term.outcome(ball.atoms),
        term.weights.take(np.tile(np.arange(length), count)),
    )
    least, greatest = term.weights.ranges(builder.lower, builder.upper)
    for sign, edge, is_reached in ((1.0, ball.lower, greatest > 0), (-1.0, ball.upper, least < 0)):
        is_used = np.tile(np.isfinite(edge) & is_reached, count)
        if is_used.any():
            multipliers = builder.add_columns(
                len(owners), 0.0, np.where(is_used, math.inf, 0.0), size
            )
            room = np.where(is_used, (sign * (ball.atoms - edge)).ravel(), 0.0)
            values -= Affine.of(sparse.csr_array((room, (owners, multipliers))))
            remaining -= Affine.select(multipliers) * sign
    limit_norms(
        builder, term.name, remaining, ball.dual_norm, price.take(np.zeros(count, dtype=int))
    )
    return values


def _on_atoms(
    builder: LockingBuilder, term: WorstCase, pieces: list[Affine], price: Affine
) -> Affine:
    """``V_i <= X(xi_j) + lambda |xi_i - xi_j|`` for all pairs, which are added when violated."""
    count, size = len(term.ball.atoms), term.size(builder.sizes)
    losses, bounds = (builder.add_columns(count, size=size) for _ in range(2))
    for piece in pieces:
        builder.add_rows(Affine.select(losses) + piece)
    builder.add_rows(Affine.select(bounds) - Affine.select(losses))
    column = int(price.columns[0])
    builder.convex.append(TransportLimit(term.name, term.ball.distances, bounds, losses, column))
    return -Affine.select(bounds)


def _quantile_at_least(
    builder: LockingBuilder, term: WorstCase, margins: Affine, effort: Affine
) -> None:
    """``alpha * AVaR_alpha(max(margins, 0)) >= effort`` (Chen, Kuhn and Wiesemann; Xie).

    It is written for ``0 <= d <= max(margins, 0)``: a scenario has ``d <= margin``, or is given up
    and has ``d = 0``. The budget makes it the plain limit where the effort is 0.
    """
    probabilities, count = term.ball.probabilities, len(margins)
    given = None if probabilities.min() == probabilities.max() else probabilities
    greatest = np.maximum(margins.ranges(builder.lower, builder.upper)[1], 0.0)
    d = builder.add_bounded(count, (0.0, greatest), margins.size(builder.sizes))
    tail_mean.at_least(
        builder, TailMean(term.name, d, given, term.alpha), effort * (1 / term.alpha)
    )
    if term.is_upper:
        weights, budget = budget_above(1 - term.alpha, given, count)
    else:
        weights, budget = budget_below(term.alpha, given, count)
    builder.add_chance(quantile.chance_limit(term.name, margins - d, weights, budget, -d, margins))

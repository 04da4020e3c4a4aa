"""Models written twice: with the package's blocks, and as plain Pyomo for HiGHS.

Each function takes a table of returns and ``by_hand``, and returns a model whose objective is
``goal``. The hand-written ones are the textbook formulations, with big-Ms from the data.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc

ALPHA = 0.05
SLOPES, INTERCEPTS = [4.0, 2.0, 1.0, 0.5], [0.02, 0.0, 0.0, 0.005]
of = dc.Outcome.from_expressions


def simulated(scenarios: int, assets: int, seed: int = 0) -> np.ndarray:
    """Returns with one common factor, in which a higher mean costs more spread."""
    random, risk = np.random.default_rng(seed), np.linspace(0.3, 1.5, assets)
    noise = random.normal(0, 0.01, (scenarios, 1)) + random.normal(0, 0.015, (scenarios, assets))
    return (noise - noise.mean(axis=0)) * risk + 0.002 * risk + random.normal(0, 3e-4, assets)


def _portfolio(data: np.ndarray) -> tuple[Any, list[Any]]:
    """Long-only weights with the greatest mean, and their gain in each scenario."""
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(data.shape[1]), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.rows, m.more = pyo.ConstraintList(), pyo.VarList()
    m.goal = pyo.Objective(expr=_dot(data.mean(axis=0), m.w.values()), sense=pyo.maximize)
    return m, [_dot(row, m.w.values()) for row in data]


def _dot(numbers: Any, entries: Any) -> Any:
    return pyo.quicksum(a * x for a, x in zip(np.asarray(numbers).tolist(), entries, strict=True))


def _below(m: Any, *ceilings: Any) -> Any:
    """A new variable that is at most each of the ceilings."""
    variable = m.more.add()
    for ceiling in ceilings:
        m.rows.add(variable <= ceiling)
    return variable


def _tail_mean(m: Any, values: Sequence[Any], alpha: float) -> Any:
    """At most the AVaR, by Rockafellar and Uryasev."""
    level = m.more.add()
    return level + sum(_below(m, 0, value - level) for value in values) / (alpha * len(values))


def _give_up(m: Any, margins: Sequence[Sequence[Any]], big: Any, most: float) -> None:
    """Each scenario's margins are at least 0, unless its binary ``z`` is set."""
    m.z = pyo.Var(range(len(margins)), within=pyo.Binary)
    for s, (own, size) in enumerate(zip(margins, np.broadcast_to(big, len(m.z)), strict=True)):
        for margin in own:
            m.rows.add(margin + max(float(size), 0.0) * m.z[s] >= 0)
    m.rows.add(sum(m.z.values()) <= most)


def _spare(data: np.ndarray) -> int:
    """How many scenarios may lie below a VaR."""
    return math.ceil(ALPHA * len(data) - 1e-9) - 1


def _even_var(data: np.ndarray) -> float:
    return dc.measures.var(data.mean(axis=1), ALPHA)


def regimes(data: np.ndarray, by_hand: bool) -> Any:
    """An AVaR limit on each third of the scenarios."""
    (m, gains), parts = _portfolio(data), np.array_split(np.arange(len(data)), 3)
    for k, part in enumerate(parts):
        if by_hand:
            tail = _tail_mean(m, [gains[s] for s in part], 0.2)
        else:
            block = dc.AVaRExpression(outcome=dc.Outcome(data, m.w).given(part), alpha=0.2)
            m.add_component(f"tail{k}", block)
            tail = block.expr
        m.rows.add(tail >= dc.measures.avar(data[part].mean(axis=1), 0.2))
    return m


def tax(data: np.ndarray, by_hand: bool, on_mean: bool = False) -> Any:
    """A VaR limit after a tax on the gain above a threshold."""
    (m, gains), level = _portfolio(data), _even_var(data)
    start = level - 0.002
    if by_hand:
        net = [_below(m, g, g - 0.2 * (g - start)) for g in gains]
        _give_up(m, [[x - level] for x in net], level - data.min(axis=1) + 0.001, _spare(data))
    else:
        net = [g - 0.2 * dc.maximum(0, g - start) for g in gains]
        m.risk = dc.VaRConstraint(outcome=of(net), alpha=ALPHA, lower=level)
    if on_mean:
        m.goal.expr = sum(net) / len(net)
    return m


def mean_after_tax(data: np.ndarray, by_hand: bool) -> Any:
    """`tax`, with the tax in the objective too."""
    return tax(data, by_hand, on_mean=True)


def trading_costs(data: np.ndarray, by_hand: bool) -> Any:
    """A VaR limit after the cost of leaving equal weights."""
    (m, gains), level = _portfolio(data), _even_var(data)
    moves = [w - 1 / len(m.w) for w in m.w.values()]
    cost = 5e-4 * sum(-_below(m, move, -move) if by_hand else abs(move) for move in moves)
    if by_hand:
        big = level - data.min(axis=1) + 0.001
        _give_up(m, [[g - cost - level] for g in gains], big, _spare(data))
    else:
        m.risk = dc.VaRConstraint(outcome=dc.Outcome(data, m.w) - cost, alpha=ALPHA, lower=level)
    m.goal.expr -= cost
    return m


def funding_ratio(data: np.ndarray, by_hand: bool) -> Any:
    """A VaR limit on assets over liabilities, which an indexation raises."""
    m, gains = _portfolio(data)
    m.indexation = pyo.Var(bounds=(0, 0.01))
    m.goal.expr += 0.05 * m.indexation
    owed = 1 + np.random.default_rng(1).normal(0, 0.003, len(data))
    level = dc.measures.var(1.1 * (1 + data.mean(axis=1)) / owed, ALPHA)
    pairs = [
        (1.1 * (1 + g), d * (1 + m.indexation)) for g, d in zip(gains, owed.tolist(), strict=True)
    ]
    if by_hand:
        big = 1.01 * level * owed - 1.1 * (1 + data.min(axis=1))
        _give_up(m, [[a - level * d] for a, d in pairs], big, _spare(data))
    else:
        m.risk = dc.VaRConstraint(outcome=of([a / d for a, d in pairs]), alpha=ALPHA, lower=level)
    return m


def _quadratic(data: np.ndarray, entries: list[Any]) -> Any:
    rows = np.cov(data.T, bias=True)
    return pyo.quicksum(x * _dot(row, entries) for x, row in zip(entries, rows, strict=True))


def mean_variance(data: np.ndarray, by_hand: bool) -> Any:
    """The mean less a multiple of the variance, in basis points."""
    m, _ = _portfolio(data)
    variance = _quadratic(data, [*m.w.values()]) if by_hand else dc.Outcome(data, m.w).variance()
    m.goal.expr = 1e4 * (m.goal.expr - 10 * variance)
    return m


def tracking_error(data: np.ndarray, by_hand: bool) -> Any:
    """The least tracking error for a higher mean, in percent. HiGHS gets its square."""
    m, _ = _portfolio(data)
    m.rows.add(1e3 * m.goal.expr >= 1.2e3 * data.mean())
    square = 1e4 * _quadratic(data, [w - 1 / len(m.w) for w in m.w.values()])
    m.goal.expr, m.goal.sense = square if by_hand else pyo.sqrt(square), pyo.minimize
    m.shown = pyo.Expression(expr=pyo.sqrt(square))
    return m


def _depths(m: Any, gains: list[Any]) -> list[Any]:
    """At least the drawdowns."""
    depths: list[Any] = [0]
    for gain in gains:
        depths.append(-_below(m, 0, gain - depths[-1]))
    return depths[1:]


def even_depths(data: np.ndarray) -> np.ndarray:
    """The drawdowns of equal weights."""
    total = np.r_[0, data.mean(axis=1).cumsum()]
    return (np.maximum.accumulate(total) - total)[1:]


def drawdown_at_risk(data: np.ndarray, by_hand: bool) -> Any:
    """A limit on the drawdown in all but a few periods."""
    (m, gains), level = _portfolio(data), dc.measures.var(even_depths(data), 1 - ALPHA)
    if by_hand:  # no run of breaches is longer than their number
        most = math.floor(ALPHA * len(data) + 1e-9)
        losses = np.maximum(-data.min(axis=1), 0)
        big = np.convolve(losses, np.ones(most))[: len(data)]
        _give_up(m, [[level - depth] for depth in _depths(m, gains)], big, most)
    else:
        depths = dc.Outcome(data, m.w).drawdowns()
        m.risk = dc.VaRConstraint(outcome=depths, alpha=1 - ALPHA, upper=level)
    return m


def conditional_drawdown(data: np.ndarray, by_hand: bool) -> Any:
    """A limit on the mean of the deepest drawdowns."""
    m, gains = _portfolio(data)
    if by_hand:
        deepest = -_tail_mean(m, [-depth for depth in _depths(m, gains)], ALPHA)
    else:
        depths = dc.Outcome(data, m.w).drawdowns()
        m.tail = dc.AVaRExpression(outcome=depths, alpha=1 - ALPHA, side="upper")
        deepest = m.tail.expr
    m.rows.add(deepest <= dc.measures.avar(even_depths(data), 1 - ALPHA, side="upper"))
    return m


def joint_rows(data: np.ndarray, by_hand: bool) -> Any:
    """Neither a large loss nor a large lag behind equal weights, with a probability."""
    (m, gains), level = _portfolio(data), _even_var(data) - 0.001
    floors = (data.mean(axis=1) - 0.01).tolist()
    if by_hand:
        margins = [[g - level, g - floor] for g, floor in zip(gains, floors, strict=True)]
        big = np.maximum(level, floors) - data.min(axis=1)
        _give_up(m, margins, big, math.floor(ALPHA * len(data) + 1e-9))
    else:
        rows = [[g >= level, g >= floor] for g, floor in zip(gains, floors, strict=True)]
        m.risk = dc.ChanceConstraint(rows=rows, probability=1 - ALPHA)
    return m


def best_chance(data: np.ndarray, by_hand: bool) -> Any:
    """The greatest probability of a small loss at most, for a mean above that of equal weights."""
    (m, gains), level = _portfolio(data), 0.8 * _even_var(data)
    m.rows.add(1e3 * m.goal.expr >= 1.05e3 * data.mean())
    if by_hand:
        _give_up(m, [[g - level] for g in gains], level - data.min(axis=1), len(data))
        m.goal.expr = 1 - sum(m.z.values()) / len(data)
    else:
        m.success = dc.ProbabilityExpression(outcomes=dc.Outcome(data, m.w) - level)
        m.goal.expr = m.success.expr
    return m


def utility(data: np.ndarray, by_hand: bool) -> Any:
    """The greatest expected utility."""
    m, gains = _portfolio(data)
    if by_hand:
        pieces = list(zip(SLOPES, INTERCEPTS, strict=True))
        m.goal.expr = sum(_below(m, *(a * g + b for a, b in pieces)) for g in gains) / len(gains)
    else:
        outcome = dc.Outcome(data, m.w)
        m.utility = dc.UtilityExpression(outcome=outcome, slopes=SLOPES, intercepts=INTERCEPTS)
        m.goal.expr = m.utility.expr
    return m


def robust_utility(data: np.ndarray, by_hand: bool) -> Any:
    """The same in the worst case over a ball, in which no return falls below the least seen."""
    (m, gains), radius, floor = _portfolio(data), 0.01, float(data.min())
    if by_hand:
        price, pieces = -_below(m, 0), []
        for a, b in zip(SLOPES, INTERCEPTS, strict=True):
            lost = [_below(m, 0, price - a * w) for w in m.w.values()]
            pieces.append(
                [a * g + b + _dot(r - floor, lost) for g, r in zip(gains, data, strict=True)]
            )
        least = sum(_below(m, *each) for each in zip(*pieces, strict=True))
        m.goal.expr = least / len(data) - radius * price
    else:
        m.ball = dc.KantorovichBall(data=data, radius=radius, support=(floor, None))
        outcome = m.ball.outcome(m.w)
        m.utility = dc.UtilityExpression(outcome=outcome, slopes=SLOPES, intercepts=INTERCEPTS)
        m.goal.expr = m.utility.expr
    return m


def _least_tail(m: Any, values: list[Any], atoms: np.ndarray, radius: float, alpha: float) -> Any:
    """At most the least AVaR when only the probabilities of the atoms move."""
    price, values = -_below(m, 0), [_below(m, value) for value in values]
    distances = np.abs(atoms[:, None] - atoms).sum(axis=2).tolist()
    priced = [
        _below(m, *(v + d * price for v, d in zip(values, row, strict=True))) for row in distances
    ]
    return _tail_mean(m, priced, alpha) - radius / alpha * price


def recourse_on_atoms(data: np.ndarray, by_hand: bool) -> Any:
    """The worst AVaR over reweightings, when each scenario may draw on a reserve at a cost."""
    m, gains = _portfolio(data)
    m.reserve, m.drawn = pyo.Var(bounds=(0, 0.02)), pyo.Var(range(len(data)), bounds=(0, None))
    for drawn, gain in zip(m.drawn.values(), gains, strict=True):
        m.rows.add(drawn <= m.reserve)
        m.rows.add(drawn <= 0.2 - gain)
    net = [g + 0.9 * m.drawn[s] - 0.95 * m.reserve for s, g in enumerate(gains)]
    if by_hand:
        m.goal.expr += _least_tail(m, net, data, 0.01, 0.2)
    else:
        m.ball = dc.KantorovichBall(data=data, radius=0.01, support="atoms")
        m.tail = dc.AVaRExpression(outcome=m.ball.outcome_from_expressions(net), alpha=0.2)
        m.goal.expr += m.tail.expr
    return m


def nested_tails(data: np.ndarray, by_hand: bool) -> Any:
    """The AVaR, over nodes of ten scenarios each, of the worst AVaR at each node."""
    m, gains = _portfolio(data)
    nodes = dict(enumerate(np.array_split(np.arange(len(data)), max(len(data) // 10, 2))))
    own = {k: [gains[s] for s in rows] for k, rows in nodes.items()}
    if by_hand:
        tails = [_least_tail(m, own[k], data[rows], 0.02, 0.5) for k, rows in nodes.items()]
        m.goal.expr += _tail_mean(m, tails, 0.5)
    else:
        tables = {k: data[rows] for k, rows in nodes.items()}
        m.ball = dc.KantorovichBall(list(nodes), data=tables, radius=0.02, support="atoms")
        outcomes = {k: m.ball[k].outcome_from_expressions(own[k]) for k in nodes}
        m.tails = dc.AVaRExpression(list(nodes), outcome=outcomes, alpha=0.5)
        m.outer = dc.AVaRExpression(outcome=of([t.expr for t in m.tails.values()]), alpha=0.5)
        m.goal.expr += m.outer.expr
    return m


def robust_demands(data: np.ndarray, by_hand: bool) -> Any:
    """The cheapest stocks that meet all demands with a probability, throughout a ball."""
    demand, radius, (count, width) = 100 * (1 + 10 * data), 0.05, data.shape
    m = pyo.ConcreteModel()
    m.stock = pyo.Var(range(width), bounds=(0, float(demand.max()) + radius / ALPHA))
    m.rows, m.more = pyo.ConstraintList(), pyo.VarList()
    m.goal = pyo.Objective(expr=_dot(np.linspace(1, 2, width), m.stock.values()))
    if by_hand:  # Chen, Kuhn and Wiesemann's program
        level, big = m.more.add(), float(demand.max()) + radius / ALPHA
        kept = [level + _below(m, 0) for _ in demand]
        rows = zip(demand.tolist(), kept, strict=True)
        _give_up(
            m,
            [[m.stock[j] - d - k for j, d in enumerate(row)] for row, k in rows],
            big,
            ALPHA * count,
        )
        for s, distance in enumerate(kept):
            m.rows.add(distance <= big * (1 - m.z[s]))
        m.rows.add(ALPHA * level + sum(k - level for k in kept) / count >= radius)
    else:
        m.ball = dc.KantorovichBall(data=demand, radius=radius)
        spare = [m.ball.outcome(-np.eye(width)[j], stock) for j, stock in m.stock.items()]
        m.risk = dc.ChanceConstraint(outcomes=spare, probability=1 - ALPHA)
    return m


MODELS: list[Callable[[np.ndarray, bool], Any]] = [
    regimes,
    tax,
    mean_after_tax,
    trading_costs,
    funding_ratio,
    mean_variance,
    tracking_error,
    drawdown_at_risk,
    conditional_drawdown,
    joint_rows,
    best_chance,
    utility,
    robust_utility,
    recourse_on_atoms,
    nested_tails,
    robust_demands,
]


def value(model: Any) -> float:
    """The objective, in the unit that both ways of writing it share."""
    return pyo.value(model.goal if model.component("shown") is None else model.shown)

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_dc as dc
from pyomo_dc.errors import InputError, UnsupportedError
from tests import models

NORMS, DUAL = [1, 2, math.inf], {1: math.inf, 2: 2, math.inf: 1}
SUPPORTS = [None, "atoms", (-0.2, 0.2), ([None, -0.2, -0.25], [0.2, None, 0.3])]
DATA = models.returns(20)


def _awkward(seed):
    """Data with ties and duplicates, zero probabilities, and weights with short sales and ties."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(-4, 5, (8, 3)) / 20, columns=list("abc"))
    data.iloc[1] = data.iloc[0]
    p = rng.multinomial(10, np.ones(8) / 8) / 10 if seed % 2 else np.full(8, 1 / 8)
    return data, p, rng.integers(-2, 3, 3) / 2, float(rng.choice([0, 0.003, 0.05, 0.6]))


def _worst_cases(m, y):
    """Each measure's component, its value on plain arrays, and whether worse is greater."""
    m.low = dc.AVaRExpression(outcome=y, alpha=0.25)
    m.high = dc.AVaRExpression(outcome=y, alpha=0.7, side="upper")
    m.short = dc.ShortfallExpression(outcome=y, threshold=-0.05)
    m.least, m.most = (pyo.Expression(expr=y.mean(side)) for side in ("lower", "upper"))
    return [
        (m.low, m.low.expr, lambda x, q: models.tail_mean(x, 0.25, q)),
        (m.high, m.high.expr, lambda x, q: -models.tail_mean(-x, 0.3, q)),
        (m.short, m.short.expr, lambda x, q: q @ np.maximum(-0.05 - x, 0)),
        (m.least, m.least, lambda x, q: q @ x),
        (m.most, m.most, lambda x, q: q @ x),
    ]


@pytest.mark.parametrize("support", SUPPORTS, ids=str)
@pytest.mark.parametrize("norm", NORMS)
def test_each_worst_case_lies_in_the_ball_and_gives_the_value(norm, support):
    for seed in range(4):
        data, p, w, radius = _awkward(seed)
        m = models.portfolio(data, bounds=(-1, 1))
        models.set_weights(m, w)
        m.ball = dc.KantorovichBall(
            data=data, radius=radius, norm=norm, support=support, probabilities=p
        )
        for part, expression, measure in _worst_cases(m, m.ball.outcome(m.w, 0.01)):
            worst = m.ball.worst_case(part)
            atoms, q = worst.atoms.to_numpy(), worst.probabilities.to_numpy()
            assert list(worst.atoms.columns) == list("abc") and len(atoms) <= len(data) + 3
            assert q.min() >= 0 and q.sum() == pytest.approx(1, abs=1e-12)
            assert models.transport_cost(data, p, atoms, q, norm) <= radius * (1 + 1e-6) + 1e-10
            assert worst.values.to_numpy() == pytest.approx(atoms @ w + 0.01)
            expected = pytest.approx(pyo.value(expression), rel=2e-6, abs=1e-10)
            assert measure(atoms @ w + 0.01, q) == expected
            if support == "atoms":
                assert set(map(tuple, atoms)) <= set(map(tuple, data.to_numpy()))
            elif support:
                lower, upper = (np.array(edge, dtype=float) for edge in support)
                assert not (atoms < lower).any() and not (atoms > upper).any()


@pytest.mark.parametrize("support", ["atoms", (-0.2, 0.2)], ids=str)
@pytest.mark.parametrize("norm", [1, math.inf])
def test_no_distribution_on_a_grid_is_worse(norm, support):
    """The data lie on the grid, and so does a worst case under these norms."""
    for seed in range(4):
        data, p, w, radius = _awkward(seed)
        grid = np.stack(np.meshgrid(*[np.arange(-4, 5) / 20] * 2), -1).reshape(-1, 2)
        data, w = data[["a", "b"]], w[:2]
        places = data.to_numpy() if support == "atoms" else grid
        cost = np.linalg.norm(data.to_numpy()[:, None] - places, norm, axis=2).reshape(1, -1)
        sent, x = np.kron(np.eye(8), np.ones(len(places))), np.tile(places @ w, 8)
        m = models.portfolio(data, bounds=(-1, 1))
        models.set_weights(m, w)
        m.ball = dc.KantorovichBall(
            data=data, radius=radius, norm=norm, support=support, probabilities=p
        )
        _worst_cases(m, m.ball.outcome(m.w))
        short = optimize.linprog(-np.maximum(-0.05 - x, 0), cost, [radius], sent, p)
        tail = optimize.linprog(x, np.r_[cost, sent], [radius, *p], [np.ones(len(x))], [0.25])
        assert m.short.expr() == pytest.approx(-short.fun, abs=1e-9)
        assert m.low.expr() == pytest.approx(tail.fun / 0.25, abs=1e-9)
        assert m.least() == pytest.approx(optimize.linprog(x, cost, [radius], sent, p).fun)


def _robust(radius, level=-0.06, data=DATA, **keywords):
    m = models.portfolio(data)
    m.radius = pyo.Param(initialize=radius, mutable=True)
    m.ball = dc.KantorovichBall(data=data, radius=m.radius, **keywords)
    m.y = m.ball.outcome(m.w)
    m.tail = dc.AVaRExpression(outcome=m.y, alpha=0.2)
    m.limit = pyo.Constraint(expr=m.tail.expr >= level)
    m.goal.expr = m.y.mean()
    return m


@pytest.mark.parametrize("support", SUPPORTS[:3], ids=str)
@pytest.mark.parametrize("norm", NORMS)
def test_radius_0_is_nominal_and_results_worsen_from_there(norm, support):
    m, values = _robust(0, -0.03, norm=norm, support=support), []
    for radius in (0, 0.001, 0.003):
        m.radius = radius
        values.append(models.optimum(m, "hybrid_dca"))
        assert m.tail.expr() == pytest.approx(-0.03, abs=1e-7)
    assert values[0] == pytest.approx(models.avar_optimum(DATA, 0.2, -0.03), rel=2e-6)
    assert values[0] > values[1] > values[2]


@pytest.mark.parametrize("support", SUPPORTS, ids=str)
@pytest.mark.parametrize("norm", NORMS)
def test_the_optimum_equals_a_line_search_over_exact_values(norm, support):
    m = _robust(0.02, -9, norm=norm, support=support)
    m.w["b"].fix(-0.2)
    m.w["b"].setlb(-1)
    m.w.setub(2)
    m.short = dc.ShortfallExpression(outcome=m.y, threshold=0)
    m.high = dc.AVaRExpression(outcome=m.y, alpha=0.6, side="upper")
    m.goal.expr = 5 * m.y.mean() + m.tail.expr - m.short.expr - m.high.expr
    best = models.optimum(m)

    def loss(t):
        models.set_weights(m, [t, -0.2, 1.2 - t])
        return -m.goal()

    found = optimize.minimize_scalar(loss, bounds=(0, 1.2), options={"xatol": 1e-8})
    assert best == pytest.approx(-found.fun, rel=1e-5)


def _breach_mass(x, level, budget):
    """The most mass that a transport budget pushes to the level, for each row of outcomes."""
    gaps = np.sort(np.maximum(x - level, 0), axis=1) / x.shape[1]
    left = budget[:, None] - (np.cumsum(gaps, axis=1) - gaps)
    return np.clip(left / np.maximum(gaps, 1e-300), 0, 1).mean(axis=1)


@pytest.mark.parametrize("form", ["gain", "loss", "expression", "chance"])
@pytest.mark.parametrize("norm", NORMS)
def test_robust_var_equals_a_grid_search(norm, form):
    data, radius, level = models.returns(20, 2), 0.001, -0.023
    grid = np.column_stack([np.linspace(0, 1, 20001), np.linspace(1, 0, 20001)])
    x = grid @ data.to_numpy().T
    is_safe = _breach_mass(x, level, radius * np.linalg.norm(grid, DUAL[norm], axis=1)) <= 0.2
    m = models.portfolio(data)
    m.ball = dc.KantorovichBall(data=data, radius=radius, norm=norm)
    y = m.ball.outcome(m.w)
    if form == "expression":
        m.risk = dc.VaRExpression(outcome=y, alpha=0.2)
        m.limit = pyo.Constraint(expr=m.risk.expr >= level)
    elif form == "chance":
        m.risk = dc.ChanceConstraint(outcomes=y - level, probability=0.8)
    elif form == "loss":
        m.risk = dc.VaRConstraint(outcome=-y, alpha=0.8, upper=-level)
    else:
        m.risk = dc.VaRConstraint(outcome=y, alpha=0.2, lower=level)
    assert 0 < is_safe.mean() < 1
    assert models.optimum(m) == pytest.approx(x.mean(axis=1)[is_safe].max(), abs=1e-6)
    worst, p = m.ball.worst_case(m.risk), np.full(20, 0.05)
    assert models.transport_cost(data, p, worst.atoms, worst.probabilities, norm) <= radius + 1e-9
    reached = dc.measures.var(worst.atoms @ models.weights(m), 0.2, worst.probabilities)
    assert reached == pytest.approx(level, abs=1e-7)


def test_a_slack_limit_has_its_worst_case_with_the_datas_labels():
    m = _robust(0.002, level=-9, support=(pd.Series({"c": -0.3, "a": -0.1, "b": -0.2}), None))
    models.optimum(m)
    worst = m.ball.worst_case(m.limit)
    assert set(worst.atoms.index) == set(DATA.index)
    x = worst.atoms.to_numpy() @ models.weights(m)
    assert models.tail_mean(x, 0.2, worst.probabilities) == pytest.approx(m.tail.expr())
    assert m.tail.expr() == pytest.approx(models.tail_mean(DATA["c"], 0.2) - 0.002 / 0.2)


def test_radius_norm_and_support_are_mutable():
    m = models.portfolio(DATA)
    models.set_weights(m, [0.5, 0.3, 0.2])
    m.p = pyo.Param(["radius", "norm", "edge"], initialize=1, mutable=True)
    m.ball = dc.KantorovichBall(
        data=DATA, radius=m.p["radius"], norm=m.p["norm"], support=(-m.p["edge"], None)
    )
    least = m.ball.outcome(m.w).mean()
    m.p["radius"] = 0.1
    assert least() == pytest.approx(m.goal() - 0.05)
    m.p["norm"] = math.inf
    assert least() == pytest.approx(m.goal() - 0.1)
    m.p["radius"], m.p["edge"] = 9, 0.5
    m.goal.expr = least
    assert models.optimum(m) == pytest.approx(-0.5)


def test_indexed_balls_and_a_ball_outside_the_model():
    m = models.portfolio(DATA)
    models.set_weights(m, [0.5, 0.3, 0.2])
    p = dict.fromkeys(DATA.index, 0.05)
    m.balls = dc.KantorovichBall([1, 2], data=DATA, radius={1: 0.1, 2: 0.2}, probabilities=p)
    apart = dc.KantorovichBall(data=DATA.to_numpy(), radius=0.3)
    means = [pyo.value(ball.outcome(m.w).mean()) for ball in (*m.balls.values(), apart)]
    assert means == pytest.approx(m.goal() - 0.5 * np.array([0.1, 0.2, 0.3]))
    assert apart.outcome(m.w, 1).values() == pytest.approx(m.gain.values() + 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"radius": -1}, "negative"),
        ({"radius": math.inf}, "finite"),
        ({"norm": 3}, "norm"),
        ({"norm": "inf"}, "norm"),
        ({"support": "box"}, "support must be"),
        ({"support": (0, 1)}, "outside the support.*row s"),
        ({"support": ([-1, -1], 1)}, "edges have 2"),
        ({"support": (math.nan, 1)}, "finite"),
        ({"probabilities": [1]}, "probabilities"),
    ],
)
def test_bad_balls(keywords, message):
    with pytest.raises(InputError, match=f"ball: .*{message}"):
        pyo.ConcreteModel().ball = dc.KantorovichBall(**{"data": DATA, "radius": 1} | keywords)


def test_what_cannot_be_solved_exactly_is_refused(solver):
    m = _robust(0.01, support=(-1, 1))
    with pytest.raises(UnsupportedError, match="risk: .*unbounded support"):
        m.risk = dc.VaRConstraint(outcome=m.y, alpha=0.1, lower=0)
    m.del_component(m.risk)
    with pytest.raises(UnsupportedError, match="offset"):
        m.ball.outcome(m.w, np.ones(20))
    with pytest.raises(InputError, match="same ball"):
        m.y + m.gain
    with pytest.raises(InputError, match="holds 0"):
        m.ball.worst_case(m.gain.mean())
    m.goal.sense = pyo.minimize
    with pytest.raises(UnsupportedError, match="goal"):
        models.solve(m, solver)
    m.goal.sense, m.radius = pyo.maximize, -1
    with pytest.raises(InputError, match="negative"):
        models.solve(m, solver)

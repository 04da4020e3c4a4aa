"""The exchange methods against the duals, and their inner problems against the exact worst case."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.methods.ambiguity import exchange
from pyomo_dc.methods.ambiguity.worst_mean import worst_mean
from pyomo_dc.methods.ambiguity.worst_shortfall import worst_shortfall
from pyomo_dc.problem.ball import Ball
from pyomo_dc.solving import searching
from pyomo_dc.subsolvers import Clock
from tests import models
from tests.conftest import require

DATA = np.asarray(models.returns(15, 3, 1))
EDGE = 1.05 * np.abs(DATA).max()
WEIGHTS = np.array([0.7, -0.2, 0.5])


def robust(support, norm=1, radius=0.01):
    m = models.portfolio(models.returns(15, 3, 1))
    m.ball = dc.KantorovichBall(data=DATA, radius=radius, norm=norm, support=support)
    m.worst = m.ball.outcome(m.w)
    m.risk = dc.ShortfallExpression(outcome=m.worst, threshold=0)
    m.goal.set_value(m.worst.mean() - 0.5 * m.risk.expr)
    return m


def ball(radius, edge):
    return Ball(DATA, np.full(15, 1 / 15), radius, 1, np.full(3, -edge), np.full(3, edge))


def assert_within(found, radius):
    cost = models.transport_cost(DATA, np.full(15, 1 / 15), found.atoms, found.probabilities, 1)
    assert cost <= radius * (1 + 1e-7)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("support", [None, (-EDGE, EDGE), "atoms"])
def test_exchange_and_the_written_dual_agree_with_the_solvers_dual(support, norm):
    best = models.optimum(robust(support, norm), "hybrid_dca")
    found = models.optimum(robust(support, norm), "hybrid_dca", ambiguity="exchange")
    assert found == pytest.approx(best, abs=1e-8)
    if norm != 2:
        m = pyo.TransformationFactory("dc.reformulate").create_using(robust(support, norm))
        pyo.SolverFactory("highs").solve(m)
        assert m.goal() == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("support", [None, (-EDGE, EDGE)])
def test_exchange_dca_agrees(support):
    require("cyipopt")
    m = robust(support)
    results = models.solve(m, "hybrid_dca", ambiguity="exchange_dca")
    assert models.status(results) == "optimal"
    assert "The DCA found 0" not in results.solver.message
    assert m.goal() == pytest.approx(models.optimum(robust(support)), abs=1e-8)


def test_the_exchange_proves_a_limit_infeasible():
    m = robust(None)
    m.limit = pyo.Constraint(expr=m.risk.expr <= 0.003)
    assert models.status(models.solve(m, "hybrid_dca", ambiguity="exchange")) == "infeasible"


def test_what_the_exchange_methods_refuse():
    m = robust("atoms")
    require("cyipopt")
    with pytest.raises(dc.errors.UnsupportedError, match="exchange_dca"):
        models.solve(m, ambiguity="exchange_dca")
    m = robust(None)
    m.var = dc.VaRConstraint(outcome=m.worst, alpha=0.2, lower=-0.1)
    with pytest.raises(dc.errors.UnsupportedError, match="ambiguity='dual'"):
        models.solve(m, ambiguity="exchange")


@pytest.mark.parametrize(
    ("radius", "edge"), [(0.01, math.inf), (0.01, EDGE), (0.1, EDGE), (9, EDGE)]
)
def test_the_greedy_worst_mean(radius, edge):
    found = worst_mean(ball(radius, edge), WEIGHTS)
    exact = ball(radius, edge).worst("mean", WEIGHTS, 0.0)[0]
    assert found.probabilities @ found.atoms @ WEIGHTS == pytest.approx(exact, abs=1e-12)
    assert len(found.atoms) <= 16
    assert_within(found, radius)


@pytest.mark.parametrize("edge", [math.inf, EDGE])
def test_the_dca_comes_near_the_worst_shortfall(edge):
    require("cyipopt")
    found = worst_shortfall(ball(0.005, edge), WEIGHTS, 0.0, Clock(), searching.solve)
    exact = ball(0.005, edge).worst("shortfall", WEIGHTS, 0.0)[0]
    nominal = np.minimum(DATA @ WEIGHTS, 0).mean()
    reached = found.probabilities @ np.minimum(found.atoms @ WEIGHTS, 0)
    assert 0.95 < (reached - nominal) / (exact - nominal) <= 1 + 1e-9  # the step is local
    assert_within(found, 0.005)


def test_each_round_adds_the_distributions_that_the_printed_steps_find(monkeypatch):
    """The least mean comes from section 4.4.1, and the outer values fall to the robust one."""
    found = []

    def watched(*given):
        found.append(worst_mean(*given))
        return found[-1]

    monkeypatch.setattr(exchange, "worst_mean", watched)
    m = robust((-EDGE, EDGE))
    results = models.solve(m, "hybrid_dca", ambiguity="exchange")
    bounds = [line["upper_bound"] for line in results.history]
    assert len(found) > 1 and "added 0" not in results.solver.message
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[0] > bounds[-1] + 1e-3 and bounds[-1] == pytest.approx(m.goal(), abs=1e-8)
    assert bounds[0] == pytest.approx(models.optimum(robust(None, radius=0), "hybrid_dca"))

import pyomo.environ as pyo
import pytest
from pyomo.core.base.units_container import UnitsError
from pyomo.util.check_units import assert_units_consistent, assert_units_equivalent

import pyomo_dc as dc
from tests import models
from tests.conftest import require

DATA, units = models.returns(), pyo.units


@pytest.fixture
def m():
    require("pint")
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(DATA.columns), bounds=(0, 1), units=units.kg)
    m.time = pyo.Var(bounds=(0, 1), units=units.s)
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1 * units.kg)
    m.gain = dc.Outcome(DATA, m.w)
    m.level = pyo.Param(initialize=-0.02, units=units.kg, mutable=True)
    m.risk = dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=m.level)
    m.goal = pyo.Objective(expr=m.gain.mean(), sense=pyo.maximize)
    return m


def test_each_block_has_its_unit_and_the_model_solves(m):
    m.ball = dc.KantorovichBall(data=DATA, radius=0.01)
    m.worst = dc.AVaRExpression(outcome=m.ball.outcome(m.w), alpha=0.1)
    m.short = dc.ShortfallExpression(outcome=m.gain - 0.1 * units.kg, threshold=0)
    m.fall = dc.VaRExpression(outcome=m.gain.drawdowns(), alpha=0.9)
    m.use = dc.UtilityExpression(outcome=m.gain, slopes=[2, 1], intercepts=[0, m.level])
    m.joint = dc.ChanceConstraint(
        rows=[[m.w["a"] <= 2 * units.kg, m.time >= 0]] * 3, probability=0.6
    )
    m.odds = dc.ProbabilityExpression(outcomes=m.gain)
    m.split = dc.DCExpression(convex=m.w["a"] ** 2, concave=-(m.w["b"] ** 2))
    assert_units_consistent(m)
    parts = m.risk, m.worst, m.short, m.fall, m.use
    extremes = dc.maximum(0, m.w["a"]), dc.kth_smallest(m.w, 2)
    assert_units_equivalent(units.kg, *(part.expr for part in parts), *extremes)
    assert_units_equivalent(units.kg**2, m.gain.variance(), m.split.expr)
    assert_units_equivalent(units.dimensionless, m.odds.expr)
    assert models.optimum(m) == pytest.approx(models.var_optimum(), rel=2e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: dc.VaRConstraint(outcome=m.gain, alpha=0.1, lower=-1 * units.s),
        lambda m: dc.VaRExpression(outcome=m.gain + m.time, alpha=0.1),
        lambda m: dc.ShortfallExpression(outcome=m.gain, threshold=m.time),
        lambda m: pyo.Expression(expr=dc.minimum(m.time, m.w["a"])),
    ],
)
def test_a_mismatch_is_found(m, make):
    m.bad = make(m)
    with pytest.raises(UnitsError):
        assert_units_consistent(m)

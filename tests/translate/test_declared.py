"""The formulas behind a DCExpression, against differences of Pyomo's own values."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import CurvatureError
from pyomo_dc.problem.formula import DERIVATIVES
from pyomo_dc.translate.model import Translator

POINT, STEPS = np.array([0.4, 0.7]), 1e-5 * np.eye(2)


def _model(**parts):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0.3, 0.5)), pyo.Var(bounds=(0.6, 0.8))
    m.f = dc.DCExpression(**{role: part(m.x, m.y) for role, part in parts.items()})
    m.goal = pyo.Objective(expr=m.f.expr)
    return m


@pytest.mark.parametrize("name", DERIVATIVES)
def test_derivatives(name):
    function, shift = getattr(pyo, name, abs), 1.0 * (name == "acosh")
    m = _model(
        convex=lambda x, y: 50 * (x * x + y**2) + function(x * y + shift) - x / y + pyo.sin(y**x)
    )
    ((_, term),) = Translator(m).translation().problem.terms

    def value(z):
        m.x.value, m.y.value = z
        return m.goal()

    def slopes(z):
        return term.function.gradient(z[None])[0]

    assert term.value(POINT) == pytest.approx(value(POINT))
    assert slopes(POINT) == pytest.approx(
        [(value(POINT + h) - value(POINT - h)) / 2e-5 for h in STEPS]
    )
    bends = np.array([(slopes(POINT + h) - slopes(POINT - h)) / 2e-5 for h in STEPS])
    assert term.function.hessian(POINT[None])[0] == pytest.approx(bends[term.function.pattern()])


@pytest.mark.parametrize(
    "parts",
    [
        {"convex": lambda x, y: x * y},
        {"convex": lambda x, y: pyo.sin(x)},
        {"concave": lambda x, y: x**4 + y},
    ],
)
def test_a_wrong_declaration_is_an_error(parts):
    with pytest.raises(CurvatureError, match=f"f: the part declared {next(iter(parts))}.*wrong"):
        Translator(_model(**parts)).translation()

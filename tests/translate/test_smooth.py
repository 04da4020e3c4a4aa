"""Convex terms whose parts are not: roots of quadratics, and entropy."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dc.reformulations.lowering import lowered
from pyomo_dc.translate.model import Translator
from tests import models


def _model(term):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 3), initialize=0.7), pyo.Var(bounds=(0, 3), initialize=1.9)
    m.goal = pyo.Objective(expr=term(m.a, m.b))
    return m


@pytest.mark.parametrize(
    ("term", "is_convex"),
    [
        (lambda a, b: pyo.sqrt(a * a - 2 * a + 1 + b * b), True),
        (lambda a, b: (a**2 + b**2 + a * b - 3 * a + 4) ** 0.5, True),
        (lambda a, b: pyo.sqrt((a - b - 1) * (2 * a - 2 * b - 2)), True),
        (lambda a, b: pyo.sqrt((a - 1) ** 2 + (1e6 * b) ** 2 + 2 * a), True),
        (lambda a, b: pyo.sqrt(a * a + b), False),
        (lambda a, b: pyo.sqrt(a * a + b * b + 4 * a), False),
        (lambda a, b: pyo.sqrt(a * b + 1), False),
        (lambda a, b: a * pyo.log(a) + pyo.log10(b / 2) * b * 3, True),
        (lambda a, b: -a * pyo.log(1 / a) + (3 - b) * (pyo.log(3 - b) - 1), True),
        (lambda a, b: 2 * (a + b) * pyo.log(a + b), True),
        (lambda a, b: a * pyo.log(a + 1), False),
        (lambda a, b: -a * pyo.log(a), False),
    ],
)
def test_the_translation_has_the_value_and_the_curvature(term, is_convex):
    m = _model(term)
    translation = Translator(m).translation()
    problem = translation.problem
    assert problem.value(problem.completed(translation.present_point())) == pytest.approx(m.goal())
    assert lowered(problem).problem.is_convex == is_convex


@pytest.mark.parametrize("weight", [1, 0.01])
def test_entropy_gives_the_softmax(solver, weight):
    m, gains = pyo.ConcreteModel(), np.array([0.0, 1.0, 0.99, 0.3])
    m.w = pyo.Var(range(4), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    goal = sum(float(gains[i]) * w - weight * w * pyo.log(w) for i, w in m.w.items())
    m.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
    best = weight * np.logaddexp.reduce(gains / weight)
    assert models.optimum(m, solver, subsolver="highs") == pytest.approx(best, rel=1e-6)


def test_the_greatest_of_a_convex_entropy_is_at_a_corner():
    m = _model(lambda a, b: -(a + 0.1) * pyo.log(a + 0.1) + 1.1 * a)
    assert models.optimum(m, subsolver="highs") == pytest.approx(3.3 - 3.1 * np.log(3.1))


@pytest.mark.parametrize(("centre", "least"), [(1.0, 0.0), (3.00001, 1e-5), (7.0, 4.0)])
def test_a_least_norm_is_exact_also_near_zero(solver, centre, least):
    m = _model(lambda a, b: 3 * pyo.sqrt((a - centre) ** 2 + (a - 2 * b) ** 2) - 1e-5)
    results = models.solve(m, solver)
    assert models.status(results) == "optimal"
    assert [m.goal(), results.problem.lower_bound] == pytest.approx(
        [3 * least - 1e-5] * 2, abs=1e-6
    )

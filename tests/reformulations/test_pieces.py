import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.reformulations.lowering import lowered
from pyomo_dc.translate.model import Translator
from tests import models

POINTS = [0.0, 1.0, 1.5, 5.0, 9.0]


def _model(scenario):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-10, 10))
    m.goal = pyo.Objective(expr=dc.kth_smallest([scenario(m.x, p) for p in POINTS], 3))
    return m


def _limit(m):
    (limit,) = lowered(Translator(m).translation().problem).problem.chances
    return limit


def test_a_scenario_with_kinks_of_its_own_becomes_a_joint_one():
    limit = _limit(_model(lambda x, p: dc.maximum(abs(x - p), 0.5) + abs(x - 2 * p)))
    assert (limit.members, len(limit.margins.columns)) == (6, 2)
    x = np.zeros(limit.margins.width)
    x[0] = 1.2
    loss = np.maximum(np.abs(1.2 - np.array(POINTS)), 0.5) + np.abs(1.2 - 2 * np.array(POINTS))
    assert limit.scenario_margins(x) == pytest.approx(-loss)


def test_many_pieces_keep_their_columns():
    assert _limit(_model(lambda x, p: sum(abs(x - p - k) for k in range(4)))).members == 1


def test_a_method_that_needs_one_row_a_scenario_gets_it():
    m = _model(lambda x, p: abs(x - p))
    assert models.optimum(m, method="spatial") == pytest.approx(0.75)
    models.solve(m, "hybrid_dca", method="truncation")
    assert 0.75 - 1e-6 <= m.goal() <= 3.75 + 1e-6

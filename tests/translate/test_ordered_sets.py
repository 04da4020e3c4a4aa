import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dc.errors import ModelError
from tests import models

GAINS, ORDER = [3.0, 1.0, -2.5, 2.0, 0.5], [0, 3, 1, 4, 2]


def box(bounds):
    """Each variable earns the most at 4 or at -4, whatever its bounds."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=bounds)
    earned = (abs(g) * (4 - abs(m.x[i] - 4 * float(np.sign(g)))) for i, g in enumerate(GAINS))
    m.goal = pyo.Objective(expr=sum(earned), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("bounds", [(-4, 4), (-1e9, 1e9), (None, None)])
@pytest.mark.parametrize(("level", "best"), [(1, 12), (2, 20), (3, 24)])
def test_neighbours_by_weight(level, best, bounds):
    m = box(bounds)
    m.sos = pyo.SOSConstraint(var=m.x, weights={i: ORDER.index(i) for i in m.x}, sos=level)
    assert models.optimum(m) == pytest.approx(best)
    assert [i for i in ORDER if m.x[i].value] == ORDER[:level]


def test_a_fixed_member_decides(solver):
    m = box((-4, 4))
    m.sos = pyo.SOSConstraint(var=m.x, sos=2)
    m.x[3].fix(1.0)
    assert models.optimum(m, solver) == pytest.approx(2 + 10)
    m.x[0].fix(1.0)
    assert models.status(models.solve(m, solver)) == "infeasible"


@pytest.mark.parametrize(("number", "best"), [(1, 12), (-1, 20)])
def test_sets_by_suffixes(solver, number, best):
    m = box((-4, 4))
    m.sosno, m.ref = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.sosno[m.x] = number
    if number < 0:
        with pytest.raises(ModelError, match=r"x\[0\].*ref"):
            models.solve(m, solver)
    m.ref.update([(m.x[i], k) for k, i in enumerate(ORDER)])
    assert models.optimum(m, solver) == pytest.approx(best)


def test_indexed_piecewise_fees_beside_a_var_limit(solver):
    def with_fees(form):
        m = models.var_model()
        m.fee = pyo.Var(m.w.index_set())
        points, fees = [0, 0.2, 0.5, 1], [0, 0.004, 0.005, 0.0055]
        m.pieces = pyo.Piecewise(
            m.w.index_set(), m.fee, m.w, pw_pts=points, f_rule=fees, pw_constr_type="EQ", **form
        )
        m.goal.expr -= sum(m.fee.values())
        return m

    plain = pyo.TransformationFactory("dc.reformulate").create_using(with_fees({"pw_repn": "INC"}))
    pyo.SolverFactory("highs").solve(plain, options={"mip_rel_gap": 0, "mip_abs_gap": 0})
    models.solve(m := with_fees({}).clone(), solver)
    assert m.goal() == pytest.approx(plain.goal(), rel=1e-5)

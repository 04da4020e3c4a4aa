import io

import pyomo.environ as pyo
import pytest

import pyomo_dc as dc
from pyomo_dc.errors import MissingBoundsError
from pyomo_dc.solving.presolve import presolved
from pyomo_dc.translate.model import Translator


def copies():
    """Four copies of one number in a chain, each with the same row and its own bounds."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=lambda m, s: (-s, 9 - s))
    m.y = pyo.Var(bounds=(0, 9))
    m.same = pyo.Constraint(range(3), rule=lambda m, s: 2 * m.x[s + 1] == 2 * m.x[s])
    m.room = pyo.Constraint(range(4), rule=lambda m, s: m.x[s] + m.y <= 7.5)
    m.goal = pyo.Objective(expr=sum(m.x.values()) + m.y, sense=pyo.maximize)
    return m


def steps(m):
    return presolved(Translator(m).translation().problem)


def solve(m, **options):
    return pyo.SolverFactory("dc_bnb").solve(m, **options).solver.termination_condition


def test_copies_and_their_rows_are_merged_and_the_log_says_so():
    m, log = copies(), io.StringIO()
    problem = steps(m)[-1].problem
    assert (problem.width, len(problem.row_lower)) == (2, 1)
    assert solve(m, tee=log) == "optimal"
    assert [x.value for x in (*m.x.values(), m.y)] == pytest.approx([6, 6, 6, 6, 1.5])
    assert "merged 3 copies" in log.getvalue() and "dropped 3 repeated rows" in log.getvalue()


def test_one_whole_copy_makes_all_whole():
    m = copies()
    m.x[2].domain = pyo.Integers
    m.x[0].setub(5.5)
    assert solve(m) == "optimal"
    assert [x.value for x in m.x.values()] == [5] * 4


def test_rows_that_differ_only_in_an_end_both_stay():
    m = copies()
    m.less = pyo.Constraint(expr=m.x[3] + m.y <= 6.5)
    assert solve(m) == "optimal" and m.y.value == pytest.approx(0.5)


def test_other_equations_are_no_ties():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6))
    m.rows = pyo.ConstraintList()
    for row in (m.x[0] == -m.x[1], m.x[2] == m.x[3] + 1, m.x[4] == 2 * m.x[5], m.x[0] <= m.x[2]):
        m.rows.add(row)
    m.goal = pyo.Objective(expr=m.x[0])
    assert steps(m) == ()


@pytest.mark.parametrize("conflict", ["bounds", "row"])
def test_copies_that_cannot_agree_are_infeasible(conflict):
    m = copies()
    if conflict == "bounds":
        m.x[0].setlb(7)
    else:
        m.apart = pyo.Constraint(expr=m.x[0] - m.x[3] >= 1)
    assert solve(m) == "infeasible"


def test_copies_add_up_inside_terms():
    m = copies()
    m.goal.set_value(-((m.x[0] + m.x[1] - 5) ** 2) - abs(m.x[2] - m.x[3] + m.y - 1))
    assert solve(m) == "optimal"
    assert (m.x[3].value, m.y.value) == pytest.approx((2.5, 1), abs=1e-3)


def test_a_refusal_names_the_users_variable():
    m = copies()
    m.z = pyo.Var()
    outcome = dc.Outcome.from_expressions([m.z - 1, 3 - m.z, m.x[3] - 2, m.z + m.x[1] - 9])
    m.risk = dc.ChanceConstraint(outcomes=outcome, probability=0.5)
    m.both = pyo.Constraint(expr=m.z**2 + m.y >= 40)
    with pytest.raises(MissingBoundsError, match="not bound z"):
        solve(m, heuristics=False)

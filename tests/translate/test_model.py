import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pyomo.repn.beta.matrix import compile_block_linear_constraints

import pyomo_dc as dc
from pyomo_dc.errors import CurvatureError, ModelError
from pyomo_dc.translate.model import Translator
from tests import models

DATA = models.returns(10)


@pytest.fixture
def m():
    m = models.var_model(DATA, bounds=(0.1, 1))
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.unset = pyo.Param(mutable=True)
    m.fixed = pyo.Var(initialize=2.0)
    m.fixed.fix()
    m.named = pyo.Expression(expr=m.w["a"] - m.p * m.w["b"])
    m.tail = dc.AVaRExpression(outcome=m.p * m.gain - m.named, alpha=0.25, side="upper")
    m.short = dc.ShortfallExpression(outcome=m.gain, threshold=m.named)
    m.chance = dc.ChanceConstraint(outcomes=[m.gain, m.named - m.gain], probability=0.7)
    m.ball = dc.KantorovichBall(data=DATA, radius=m.p / 100, support=(-1, m.p))
    m.worst = dc.ShortfallExpression(outcome=m.ball.outcome(m.w), threshold=m.named)
    m.split = dc.DCExpression(convex=pyo.cosh(m.w["a"]), concave=pyo.sin(m.w["b"]))
    return m


@pytest.mark.parametrize(
    "make",
    [
        lambda m, a, b, c: 3 - (a - 2 * (b + m.p * c)) / m.p + a,
        lambda m, a, b, c: m.fixed * a + b * m.fixed**2 + pyo.sin(m.fixed) - m.fixed,
        lambda m, a, b, c: np.float32(0.1) * a / 3 + np.int64(2) * b,
        lambda m, a, b, c: m.named * m.named - m.named * c + a * b * c,
        lambda m, a, b, c: a / b + 2**c + b**1.5 + a**-2 + c**1 + c**0,
        lambda m, a, b, c: pyo.exp(a) - pyo.log(b) + pyo.log10(c) + pyo.sqrt(a + b),
        lambda m, a, b, c: pyo.sqrt(a**2 + (b - c) ** 2 + 1),
        lambda m, a, b, c: abs(a - b) - dc.maximum(a, b**2, 0.3) + dc.minimum(abs(c - 1), a),
        lambda m, a, b, c: dc.kth_smallest([a, b * c, abs(m.named), 0.4], 2),
        lambda m, a, b, c: pyo.Expr_if(m.p >= 1, a, b) + pyo.Expr_if(m.fixed <= 1, a, c),
        lambda m, a, b, c: m.p * m.risk.expr - m.tail.expr / 2 + m.short.expr * m.fixed,
        lambda m, a, b, c: m.chance.limit.body + m.worst.expr + m.split.expr,
        lambda m, a, b, c: m.p,
    ],
)
def test_the_arrays_have_the_value_of_the_expression(m, make):
    m.goal.expr = make(m, *m.w.values())
    translation = Translator(m).translation()
    for point in np.random.default_rng(0).uniform(0.1, 1, (4, 3)):
        models.set_weights(m, point)
        x = translation.problem.completed(translation.present_point())
        assert -translation.problem.value(x) == pytest.approx(pyo.value(m.goal), rel=1e-7)


def test_a_long_chain_of_named_expressions():
    m = pyo.ConcreteModel()
    m.x, m.e = pyo.Var(), pyo.Expression(range(3000))
    for i in m.e.index_set():
        m.e[i] = m.x + (m.e[i - 1] if i else 0)
    m.goal = pyo.Objective(expr=m.e[2999])
    assert Translator(m).translation().problem.cost.tolist() == [3000]


def _var_of(m, expressions, alpha=0.5):
    m.bad = dc.VaRConstraint(outcome=dc.Outcome.from_expressions(expressions), alpha=alpha, lower=0)


def _row(m, expression):
    m.bad = pyo.Constraint(expr=expression)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m, a: m.goal.deactivate(), "no active objective"),
        (lambda m, a: m.add_component("bad", pyo.Objective(expr=a)), r"2 active .*goal, bad"),
        (lambda m, a: _var_of(m, [a, a * m.w["b"]]), r"bad: .*affine.*w\[a\]\*w\[b\]"),
        (lambda m, a: _var_of(m, [a, pyo.sin(a)]), "bad: .*affine"),
        (lambda m, a: _var_of(m, [a, math.inf * a]), "bad: .*infinite"),
        (lambda m, a: _var_of(m, [a, 1], a), "bad: alpha .*not a variable"),
        (lambda m, a: _var_of(m, [a, 1], m.unset), "bad: unset has no value"),
        (lambda m, a: _row(m, a * m.unset <= 1), "bad: unset has no value"),
        (lambda m, a: _row(m, a <= m.unset), "bad: unset has no value"),
        (lambda m, a: a.setub(m.unset), r"w\[a\]: .*no value"),
        (lambda m, a: _row(m, math.nan * a <= 1), "bad: .*NaN"),
        (lambda m, a: _row(m, a / (m.fixed - 2) <= 1), "bad: .*zero"),
        (lambda m, a: _row(m, (m.w["b"], a, 1)), "bad"),
        (lambda m, a: m.level.set_value(math.nan), "risk: .*NaN"),
        (lambda m, a: a.fix(None), r"w\[a\] has no value"),
        (lambda m, a: setattr(a, "domain", pyo.RangeSet(0, 9, 3)), r"w\[a\]: the domain"),
    ],
)
@pytest.mark.filterwarnings("ignore::pyomo_dc.errors.CurvatureWarning")
def test_errors_name_the_component(m, spoil, message):
    spoil(m, m.w["a"])
    with pytest.raises(ModelError, match=message):
        models.solve(m)


def test_a_level_set_outside_its_domain_later(m):
    m.alpha = 5
    with pytest.raises(ValueError, match="risk: alpha"):
        models.solve(m)


@pytest.mark.parametrize(
    "term", [pyo.sin, pyo.floor, lambda a: a**a, lambda a: pyo.Expr_if(a >= 0, a, 1)]
)
def test_unknown_curvature_shows_the_term(m, term):
    m.goal.expr = m.goal.expr + (part := term(m.w["a"]))
    with pytest.raises(CurvatureError) as caught:
        models.solve(m)
    assert f"goal: the curvature of {part} is unknown" in str(caught.value)


def _logical(m):
    m.y = pyo.BooleanVar()
    m.on = pyo.Var(within=pyo.Binary)
    m.y.associate_binary_var(m.on)
    m.link = pyo.Constraint(expr=m.x[0] <= 4 - 4 * m.on)
    return pyo.LogicalConstraint(expr=m.y)


def _arc(m):
    m.low = pyo.Var(bounds=(0, 0))
    m.source, m.sink = (Port(initialize={"flow": x}) for x in (m.x[0], m.low))
    return Arc(source=m.source, destination=m.sink)


def _plain():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 4))
    m.goal = pyo.Objective(expr=m.x[0] + 2 * m.x[1], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "make",
    [
        lambda m: Disjunction(expr=[[m.x[0] <= 0], [m.x[1] <= 1]]),
        lambda m: Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0)),
        _logical,
        _arc,
    ],
)
def test_the_transformation_that_a_refusal_names_works(make):
    m = _plain()
    m.bad = make(m)
    with pytest.raises(ModelError, match="bad") as caught:
        models.solve(m)
    for name in re.findall(r"(?:Factory\(|then )'([\w.]+)'", str(caught.value)):
        pyo.TransformationFactory(name).apply_to(m)
    assert models.optimum(m) == pytest.approx(8)


def test_templated_and_compiled_constraints(monkeypatch):
    monkeypatch.setattr("pyomo.core.base.constraint.TEMPLATIZE_CONSTRAINTS", True)
    m = _plain()
    m.members = pyo.RangeSet(0, 1)
    m.caps = pyo.Constraint(m.members, rule=lambda m, i: m.x[i] <= 3)
    assert models.optimum(m) == pytest.approx(9)
    m.total = pyo.Constraint(expr=(1, m.x[0] + m.x[1], 5))
    compile_block_linear_constraints(m, "compiled")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert models.optimum(m) == pytest.approx(8)
    assert sorted(m.dual.values()) == pytest.approx([0, 1, 1])


@pytest.mark.parametrize(
    "make",
    [lambda x, y: 0.0 * x, lambda x, y: 0.0 * x + abs(y), lambda x, y: 0.0 * x + y / (1 + y)],
)
def test_a_variable_without_a_value_times_zero(make):
    m = _plain()
    m.goal.expr, m.goal.sense = make(*m.x.values()), pyo.minimize
    assert models.optimum(m) == pytest.approx(0, abs=1e-9)

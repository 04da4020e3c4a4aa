import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dc as dc
from pyomo_dc.errors import InputError
from tests import models

DATA = models.returns(4)
W, P = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.2, 0.3, 0.4])
X = DATA.to_numpy() @ W
BACKWARDS = pd.Series(P, DATA.index)[::-1]


@pytest.fixture
def m():
    m = models.portfolio(DATA)
    models.set_weights(m, W)
    by_asset = dict(zip("abc", W, strict=True))
    m.v = pyo.Var(["c", "a", "b"], initialize=by_asset)
    m.t = pyo.Var([1, 2], ["b", "c", "a"], initialize=lambda m, t, a: t * by_asset[a])
    m.k = pyo.Var(pyo.RangeSet(3), initialize=lambda m, i: W[i - 1])
    m.lazy = pyo.Var(["a", "b", "c"], dense=False, initialize=by_asset)
    m.x = pyo.Var(initialize=2.0)
    m.two = pyo.Param(initialize=2.0, mutable=True)
    m.fixed_two = pyo.Param(initialize=2.0)
    m.S = pyo.Set(initialize=list(BACKWARDS.index))
    m.p = pyo.Param(m.S, initialize=BACKWARDS.to_dict())
    m.q = pyo.Param(m.S, initialize=BACKWARDS.to_dict(), mutable=True)
    m.d = pyo.Param(m.S, initialize=BACKWARDS[1:].to_dict(), default=0.4)
    m.n = pyo.Param(pyo.RangeSet(4), initialize=lambda m, i: P[i - 1])
    return m


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA[["c", "a", "b"]],
        DATA.astype("Float64"),
        DATA.astype(object),
        DATA.to_numpy(),
        np.asfortranarray(DATA),
        DATA.to_numpy().tolist(),
        sparse.csr_matrix(DATA),
        sparse.coo_array(DATA),
    ],
)
def test_forms_of_data(m, data):
    outcome = dc.Outcome(data, m.w)
    assert outcome.values() == pytest.approx(X)
    assert pyo.value(outcome.mean()) == pytest.approx(X.mean())


@pytest.mark.parametrize(
    "variables",
    [
        lambda m: m.v,
        lambda m: m.lazy,
        lambda m: list(m.w.values()),
        lambda m: m.w.values(),
        lambda m: np.array(list(m.w.values())),
        lambda m: {a: m.w[a] for a in "cba"},
        lambda m: pd.Series({a: m.w[a] for a in "cba"}),
        lambda m: m.t[1, :],
        lambda m: m.v[:],
        lambda m: pyo.Reference(m.t[1, :]),
        lambda m: [m.t[2, a] - m.w[a] for a in "abc"],
        lambda m: [m.w["a"], 0.3, m.two / 10],
    ],
)
def test_forms_of_variables(m, variables):
    assert dc.Outcome(DATA, variables(m)).values() == pytest.approx(X)


def test_tuple_indices_match_a_multiindex(m):
    table = pd.concat({2: DATA, 1: -DATA}, axis=1)
    assert dc.Outcome(table, m.t).values() == pytest.approx(X)


def test_an_array_follows_a_range_set_and_one_column_takes_a_scalar_var(m):
    assert dc.Outcome(DATA.to_numpy(), m.k).values() == pytest.approx(X)
    assert dc.Outcome(DATA[["a"]], m.x).values() == pytest.approx(2 * DATA["a"].to_numpy())


def test_a_sparse_var_is_taken_whole(m):
    m.s = pyo.Var(["a", "b", "c"], dense=False)
    m.s["b"].value = 0.3
    outcome = dc.Outcome(DATA, m.s)
    m.s["a"].value, m.s["c"].value = 0.5, 0.2
    assert outcome.values() == pytest.approx(X)


def test_the_data_are_copied(m):
    data = DATA.to_numpy().copy()
    outcome = dc.Outcome(data, m.w)
    data[:] = 0
    assert outcome.values() == pytest.approx(X)


@pytest.mark.parametrize(
    "each",
    [
        lambda m: P,
        lambda m: P.tolist(),
        lambda m: BACKWARDS,
        lambda m: BACKWARDS.to_dict(),
        lambda m: pd.Series(P),
        lambda m: m.p,
        lambda m: m.p[:],
        lambda m: m.q,
        lambda m: m.d,
        lambda m: m.n,
        lambda m: [m.two / 20, *P[1:]],
    ],
)
def test_forms_of_probabilities_and_offsets(m, each):
    outcome = dc.Outcome(DATA, m.w, offset=each(m), probabilities=each(m))
    assert outcome.values() == pytest.approx(X + P)
    assert outcome.probabilities == pytest.approx(P)
    assert pyo.value(outcome.mean()) == pytest.approx(P @ (X + P))


def test_probabilities_labelled_by_number_are_not_taken_by_position_against_other_numbers(m):
    shuffled = DATA.set_axis([3, 1, 0, 2])
    assert dc.Outcome(shuffled, m.w, 0, pd.Series(P)).probabilities == pytest.approx(
        P[[3, 1, 0, 2]]
    )
    with pytest.raises(InputError, match="labels"):
        dc.Outcome(shuffled, m.w, 0, m.n)


def test_forms_of_expressions(m):
    m.e = pyo.Expression(m.S, rule=lambda m, s: sum(DATA.at[s, a] * m.w[a] for a in m.w))
    m.y = pyo.Var(m.S, initialize=dict(zip(DATA.index, X, strict=True)))
    for given in (m.e, m.y, m.y[:], {s: m.e[s] for s in DATA.index}):
        outcome = dc.Outcome.from_expressions(given, m.q)
        assert pyo.value(outcome.mean()) == pytest.approx(P @ X)
    assert dc.Outcome.from_expressions([m.x, 1, -m.x]).values().tolist() == [2, 1, -2]


@pytest.mark.parametrize(
    "two",
    [
        lambda m: 2,
        lambda m: np.float64(2),
        lambda m: np.float32(2),
        lambda m: np.int64(2),
        lambda m: np.uint8(2),
        lambda m: np.array(2.0),
        lambda m: m.two,
        lambda m: m.fixed_two,
        lambda m: m.two**2 - 2,
        lambda m: m.x,
        lambda m: 3 * m.x - 4,
    ],
)
def test_algebra_on_either_side(m, two):
    c, outcome, x = two(m), dc.Outcome(DATA, m.w, offset=P), X + P
    results = [outcome + c, c + outcome, outcome - c, c - outcome]
    results += [outcome * c, c * outcome, outcome / c, dc.Outcome(DATA, m.w, c)]
    expected = [x + 2, x + 2, x - 2, 2 - x, 2 * x, 2 * x, x / 2, X + 2]
    for result, values in zip(results, expected, strict=True):
        assert result.values() == pytest.approx(values)
        assert pyo.value(result.mean()) == pytest.approx(values.mean())
    assert outcome.values() == pytest.approx(x)


def test_algebra_of_outcomes_and_vectors(m):
    other = dc.Outcome.from_expressions([m.x * p for p in P])
    assert (m.gain - other).values() == pytest.approx(X - 2 * P)
    assert sum([m.gain, other, -m.gain, +m.gain]).values() == pytest.approx(X + 2 * P)
    assert (BACKWARDS - m.gain).values() == pytest.approx(P - X)
    assert (P + m.gain - m.q).values() == pytest.approx(X)
    assert (m.q - m.gain).values() == pytest.approx(P - X)


def test_a_factor_stays_mutable(m):
    outcome = m.two * (m.gain + 1)
    mean = outcome.mean()
    m.two = 5
    assert outcome.values() == pytest.approx(5 * (X + 1))
    assert pyo.value(mean) == pytest.approx(5 * (X.mean() + 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: dc.Outcome(DATA.mask(DATA > 0.02), m.w), "of w: NaN.*column"),
        (lambda m: dc.Outcome(DATA.to_numpy() + math.inf, m.w), "infinite"),
        (lambda m: dc.Outcome(sparse.csr_array([[math.nan, 0, 0]]), m.w), "NaN"),
        (lambda m: dc.Outcome(DATA[:0], m.w), "no scenarios"),
        (lambda m: dc.Outcome(DATA["a"], m.w), "shape"),
        (lambda m: dc.Outcome(DATA.to_numpy().T, m.w), "3 entries.*asks for 4"),
        (lambda m: dc.Outcome(DATA.rename(columns={"c": "z"}), m.w), r"\['z'\].*\['c'\]"),
        (lambda m: dc.Outcome(DATA[["a", "b"]], m.w), r"only in the variables: \['c'\]"),
        (lambda m: dc.Outcome(DATA[["a", "b", "c", "c"]], m.w), "repeated"),
        (lambda m: dc.Outcome(DATA, m.k), "labels"),
        (lambda m: dc.Outcome(DATA.assign(c="text"), m.w), "real numbers"),
        (lambda m: dc.Outcome(DATA.assign(c=pd.Timestamp(0)), m.w), "column 'c'"),
        (lambda m: dc.Outcome(m.w, DATA), "data"),
        (lambda m: dc.Outcome(DATA, ["a", "b", "c"]), "one is a str"),
        (lambda m: dc.Outcome(DATA, m.S), "labels|entries"),
        (lambda m: dc.Outcome(DATA, None), "NoneType"),
        (lambda m: dc.Outcome(DATA, m.w, math.nan), "offset"),
        (lambda m: dc.Outcome(DATA, m.w, [1, 2]), "offsets have 2"),
        (lambda m: dc.Outcome(DATA, m.w, 0, [0.5, 0.5, 0.5, -0.5]), "negative"),
        (lambda m: dc.Outcome(DATA, m.w, 0, 2 * P), "sum to 2"),
        (lambda m: dc.Outcome(DATA, m.w, 0, BACKWARDS.rename({"s0": "z"})), "labels"),
        (lambda m: dc.Outcome.from_expressions([]), "no scenarios"),
        (lambda m: dc.Outcome.from_expressions([m.x >= 1]), "InequalityExpression"),
        (lambda m: m.gain * m.gain, "not an affine"),
        (lambda m: m.gain >= 0, "cannot be compared"),
        (lambda m: m.x >= m.gain, "cannot be compared"),
        (lambda m: m.gain / 0, "zero"),
        (lambda m: m.gain / m.gain, "not an affine"),
        (lambda m: m.gain + dc.Outcome(DATA[:3], m.w), "4 and 3 scenarios"),
        (lambda m: m.gain + dc.Outcome(DATA[::-1], m.w), "labels differ"),
        (lambda m: m.gain + dc.Outcome(DATA, m.w, 0, P), "probabilities differ"),
        (lambda m: m.gain.mean(side="left"), "side"),
    ],
)
def test_bad_input(m, make, message):
    with pytest.raises(InputError, match=message):
        make(m)


def test_values_before_a_solve_name_the_variable():
    with pytest.raises(InputError, match=r"w\[a\] has no value"):
        models.portfolio(DATA).gain.values()

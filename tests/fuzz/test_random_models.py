"""A few seeds of the random comparison, and the reference itself on cases solved on paper."""

import math
import os
import random
import time
from fractions import Fraction

import numpy as np
import pytest

from tests.conftest import require
from tests.fuzz import kinds, piecewise, rational, reference, run, solving, terms, trial
from tests.fuzz.generator import generated
from tests.fuzz.reference import Case, Row


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_answer_agrees_with_the_reference(kind):
    require("cyipopt")
    found = [kinds.result(seed, kind) for seed in range(max(2 * kinds.KINDS[kind][1], 15))]
    assert [each for each in found if each.word.startswith(("false", "open"))] == []


def interval(lower, upper, goal, *rows):
    return Case(np.array([lower]), np.array([upper]), np.array([False]), list(rows), goal)


def test_the_reference_gives_up_less_than_alpha_of_the_mass():
    """Of 1 - x, 2 - x, 3 - x and 4 - x, one may be negative."""
    var = terms.Quantile(np.array([[-1.0, k] for k in (1, 2, 3, 4)]), np.full(4, 0.25), 0.5)
    limit = Row(np.zeros(2), [(1.0, var)], lower=0.0)
    assert reference.optimum(interval(0, 9, Row(np.array([-1.0, 0]), []), limit)) == -2
    assert reference.optimum(interval(3, 9, Row(np.array([-1.0, 0]), []), limit)) == math.inf
    assert reference.optimum(interval(-math.inf, 9, Row(np.array([1.0, 0]), []), limit)) < -1e300


def test_the_reference_lowers_a_mean_by_the_radius_times_the_euclidean_norm():
    ball = np.array([[1.0, 2.0]]), np.ones(1), 1.0, np.eye(2, 3), np.zeros(3), 0.5, 2, None, False
    assert terms.Robust("mean", *ball).value(np.array([3.0, 4.0, 1.0])) == pytest.approx(11 - 2.5)


def test_a_wrong_optimum_is_caught():
    case = generated(1)
    with pytest.raises(solving.Fault, match="false bound"):
        solving.checked(case, 1, solving.Way("dc_bnb"), reference.optimum(case) - 1e-3)


def test_the_rational_program_knows_all_three_endings():
    rows = [([3, 1], 1), ([1, 3], 1)]
    assert rational.minimum([1, 1], rows) == Fraction(1, 2)
    assert rational.minimum([1, -1], rows) == -math.inf
    assert rational.minimum([1, -1], [*rows, ([-1, -1], Fraction(-49, 100))]) == math.inf


@pytest.mark.parametrize(("error", "fault"), [(-1e-5, "false bound"), (-math.inf, "false bound")])
def test_a_wrong_exact_optimum_is_caught(error, fault):
    drawn = next(
        found
        for seed in range(99)
        if 1 < abs((found := piecewise.linear(random.Random(seed))).best) < math.inf
    )
    drawn.best += error * abs(drawn.best)
    with pytest.raises(solving.Fault, match=fault):
        trial.judged(drawn, solving.Way("dc_bnb"))


def unruly(seed, kind):
    if seed == 1:
        os._exit(1)
    time.sleep(60 * (seed == 2))
    return kinds.Result(seed, kind, None, "proven")


def test_the_runner_counts_an_abort_and_a_hang():
    found = run.results(range(4), 2, "linear", patience=2.0, judge=unruly)
    words = [word for _, _, _, word, _ in sorted(each for each, _ in found)]
    assert words == ["proven", "false: abort", "false: hang", "proven"]

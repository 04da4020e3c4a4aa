import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyomo_dc import measures
from pyomo_dc.errors import InputError
from tests import models


@pytest.mark.parametrize("probabilities", [None, [0.01] * 100, [0.01] * 98 + [0.005, 0.015]])
def test_every_whole_percent_of_100_scenarios_is_that_rank(probabilities):
    x = np.arange(1.0, 101)
    assert [measures.var(x, k / 100, probabilities) for k in range(1, 99)] == list(range(1, 99))


def test_a_tail_of_less_than_one_scenario_is_the_extreme():
    x = [3.0, -2.0, 7.0]
    assert measures.var(x, 1e-6) == measures.avar(x, 1e-6) == -2
    assert measures.var(x, 0.999) == measures.avar(x, 0.999, side="upper") == 7


@pytest.mark.parametrize("seed", range(20))
def test_against_the_definitions_with_ties_and_zero_probabilities(seed):
    rng = np.random.default_rng(seed)
    x, p = rng.integers(-4, 5, 12).astype(float), rng.multinomial(20, np.ones(12) / 12) / 20
    for alpha in (0.01, 0.05, 0.15, 0.33, 0.5, 0.95):
        for q in (None, p):
            assert measures.var(x, alpha, q) == models.quantile(x, alpha, q)
            assert measures.avar(x, alpha, q) == pytest.approx(models.tail_mean(x, alpha, q))
            upper = -models.tail_mean(-x, 1 - alpha, q)
            assert measures.avar(x, alpha, q, side="upper") == pytest.approx(upper)
    assert measures.shortfall(x, 0.5, p) == pytest.approx(p @ np.maximum(0.5 - x, 0))


def test_a_series_of_probabilities_is_matched_by_label():
    x, p = pd.Series({"a": 1.0, "b": 2.0}), pd.Series({"b": 0.9, "a": 0.1})
    assert measures.var(x, 0.5, p) == 2
    with pytest.raises(InputError, match="labels"):
        measures.var(x, 0.5, p.rename({"b": "c"}))


def test_distance_on_the_line():
    rng = np.random.default_rng(0)
    x, y, p, q = rng.normal(size=7), rng.normal(size=5), *map(rng.dirichlet, ([1] * 7, [1] * 5))
    expected = stats.wasserstein_distance(x, y, p, q)
    assert measures.kantorovich_distance(x, y, p, q) == pytest.approx(expected)


@pytest.mark.parametrize(("norm", "length"), [(1, 7), (2, 5), (math.inf, 4)])
def test_distance_of_a_shift_is_its_length(norm, length):
    x = np.random.default_rng(0).normal(size=(6, 2))
    assert measures.kantorovich_distance(x, x + [3, -4], norm=norm) == pytest.approx(length)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, math.nan], 0.5), "NaN"),
        (([], 0.5), "at least one scenario"),
        (([[1, 2]], 0.5), "one value a scenario"),
        ((["a"], 0.5), "real numbers"),
        (([1, 2], 0), "between 0 and 1"),
        (([1, 2], 5), "between 0 and 1"),
        (([1, 2], "0.5"), "finite number"),
        (([1, 2], 0.5, [1.5, -0.5]), "negative"),
        (([1, 2], 0.5, [0.5, 0.4]), "sum to 0.9"),
        (([1, 2], 0.5, [1.0]), "each of the 2"),
        ((np.ma.masked_array([1, 2], [0, 1]), 0.5), "NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        measures.var(*arguments)

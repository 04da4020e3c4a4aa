import pickle

import numpy as np
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns
from tests.files.reading.samples import NET

ROWS = [("boom", 0.1, 0.01), ("flat", 0.02, 0.02), ("boom", -0.08, 0.03)]


def table(*chances):
    lines = (f"{name},{p},{a},{b}\n" for (name, a, b), p in zip(ROWS, chances, strict=True))
    return "Case,p,A,B\n" + "".join(lines)


@pytest.mark.parametrize("chances", [(0.25, 0.75, 0), (25, 75, 0), ("25%", "75%", "0%")])
def test_a_named_column_gives_the_probabilities(read, chances):
    returns = read(table(*chances), probabilities="p")
    assert list(returns.columns) == ["A", "B"]
    assert returns.attrs["probabilities"].tolist() == [0.25, 0.75, 0]
    assert returns.attrs["probabilities"].index.equals(returns.index)


def test_rounded_probabilities_sum_to_one(read):
    returns = read(table(0.333, 0.333, 0.333), probabilities="p")
    np.testing.assert_allclose(returns.attrs["probabilities"], 1 / 3)


def test_probabilities_follow_their_rows(read):
    frame = NET.assign(p=np.arange(1, 41) / 820)
    frame.iloc[5, 0] = np.nan
    returns = read(frame[::-1].to_csv(), probabilities="p", gaps="drop")
    kept = frame.dropna()["p"]
    np.testing.assert_allclose(returns.attrs["probabilities"], kept / kept.sum())
    assert "the rows kept have 99.27%" in returns.attrs["reading"]
    for copy in (returns, pickle.loads(pickle.dumps(returns))):
        assert "..." in copy.to_string(max_rows=4) and len(copy.describe()) == 8


def test_probabilities_may_stand_in_a_file_of_their_own(save):
    chances = NET.assign(p=np.arange(1, 41) / 820)["p"]
    paths = [save(NET.to_csv(), "a.csv"), save(chances.shift(-3, freq="D").to_csv(), "b.csv")]
    with pytest.raises(InputError, match="set probabilities to 'p'"):
        read_returns(paths)
    np.testing.assert_allclose(
        read_returns(paths, probabilities="p").attrs["probabilities"], chances
    )


def test_a_long_table_has_one_probability_a_scenario(read):
    content = "Scenario,Asset,Return,p\n1,A,0.1,0.3\n1,B,0.01,0.3\n2,A,-0.05,0.7\n2,B,0.02,0.7\n"
    returns = read(content, probabilities="p")
    assert (returns.attrs["probabilities"] @ returns).tolist() == pytest.approx([-0.005, 0.017])
    with pytest.raises(InputError, match="scenario 1 has different probabilities"):
        read(content.replace("0.01,0.3", "0.01,0.4"), probabilities="p")


@pytest.mark.parametrize(
    ("chances", "options", "message"),
    [
        ((0.2, 0.3, 0.5), {}, "'p' holds probabilities.*set probabilities to 'p'"),
        ((0.3, 0.3, 0.3), {"probabilities": "p"}, "sum to 0.9"),
        ((0.7, 0.5, -0.2), {"probabilities": "p"}, "line 4.*no probability"),
        ((0.5, 0.5, ""), {"probabilities": "p"}, "has no probability"),
        ((0.2, 0.3, 0.5), {"probabilities": "P"}, "did you mean 'p'"),
        ((0.2, 0.3, 0.5), {"probabilities": "p", "assets": ["p"]}, "cannot be an asset"),
        ((0.2, 0.3, 0.5), {"probabilities": [0.2, 0.3, 0.5]}, "names of columns"),
    ],
)
def test_bad_probabilities_are_refused(read, chances, options, message):
    with pytest.raises(InputError, match=message):
        read(table(*chances), **options)

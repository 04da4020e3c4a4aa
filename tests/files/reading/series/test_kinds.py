import numpy as np
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.portfolio.datasets import currency_returns

NET = currency_returns(2022, 2022)
FORMS = {
    "prices near one": ((1 + NET).cumprod(), "prices"),
    "prices": (40 * (1 + NET).cumprod(), "prices"),
    "returns": (NET, "returns"),
    "percent": (100 * NET, "percent"),
    "gross": (1 + NET, "gross"),
}


@pytest.mark.parametrize(("frame", "kind"), FORMS.values(), ids=FORMS)
def test_each_kind_is_recognised(read, frame, kind):
    expected = NET.iloc[1:] if kind == "prices" else NET
    for given in ("auto", kind):
        returns = read(frame.to_csv(), kind=given)
        np.testing.assert_allclose(returns, expected, atol=1e-12)
        assert kind in returns.attrs["reading"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A\n1.01\n0.99\n1.02", "prices or gross"),
        ("A\n0.01\n0.03\n0.02", "prices or returns"),
        ("A\n0.3\n-0.4\n0.2", "returns or percent"),
        ("A (%)\n0.03\n-0.04\n0.02", "returns or percent"),
        ("A\n0.01\n-5\n0.02\n-0.01", "-5 of A"),
        ("A,B\n0.01,50\n-0.02,51", "B looks like prices"),
        ("A,B\n1%,0.02\n-2%,0.01", "lacks the % sign"),
        ("Log returns\nA\n0.01\n-0.02", "log returns"),
    ],
)
def test_a_doubtful_kind_is_never_guessed(read, content, message):
    with pytest.raises(InputError, match=f"{message}") as error:
        read(content)
    assert "set kind" in str(error.value)


@pytest.mark.parametrize("kind", ["auto", "returns", "percent"])
def test_a_percent_sign_divides_once(read, kind):
    assert list(read("A\n1.5%\n-2%\n0", kind=kind)["A"]) == [0.015, -0.02, 0]


@pytest.mark.parametrize(
    ("form", "kind"),
    [("returns", "prices"), ("returns", "gross"), ("percent", "returns"), ("prices", "returns")],
)
def test_an_impossible_kind_is_refused(read, form, kind):
    with pytest.raises(InputError, match="kind"):
        read(FORMS[form][0].to_csv(), kind=kind)

import sys

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.formats import limits
from tests.files.reading.samples import MONTHS, NET, PRICES

pytest.importorskip("pyarrow")

SAME = {
    "prices": PRICES,
    "dates in a column": NET[1:].reset_index().assign(Open=True),
    "unnamed index": NET[1:].rename_axis(None).astype("float32"),
    "zoned": PRICES.tz_localize("Asia/Tokyo"),
    "periods": PRICES.to_period("M"),
    "fields": pd.concat({"Open": PRICES + 1, "Close": PRICES}, axis=1, names=["Price", "Ticker"]),
    "long": PRICES.stack().rename_axis(["Date", "Symbol"]).to_frame("Close"),
    "missing": NET.where(NET.shift().notna()).convert_dtypes(),
}


@pytest.mark.parametrize("frame", SAME.values(), ids=SAME)
def test_parquet_is_read(read, frame):
    returns = read(frame.to_parquet())
    assert list(returns.columns) == list(NET.columns) and list(returns.index) == list(MONTHS[1:])
    np.testing.assert_allclose(returns, NET[1:], atol=1e-7)


def test_a_damaged_or_oversized_file_is_refused(read, monkeypatch):
    with pytest.raises(InputError, match="damaged"):
        read(NET.to_parquet()[:-50])
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read(NET.to_parquet())


def test_without_pyarrow_the_extra_is_named(read, monkeypatch):
    content = NET.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pyomo_dc\[parquet\]"):
        read(content)

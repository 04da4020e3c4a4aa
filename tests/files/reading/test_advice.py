"""An error names only options that work on its file."""

import os

import pytest

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import read_returns

APART = "Date,A,B\n2024-01-15,10,\n2024-01-16,12,\n2024-01-18,,20\n2024-01-19,,21\n"


@pytest.mark.parametrize("gaps", ["auto", "drop", "drop-assets", "error"])
def test_no_choice_of_gaps_is_advised_where_none_works(read, gaps):
    with pytest.raises(InputError) as error:
        read(APART, gaps=gaps)
    assert "set gaps" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "options", "advice"),
    [
        (APART, {}, ": set assets to the columns to take, or leave one of them out"),
        (
            "A,B\n50,\n51,20\n,21\n52,22\n53,23",
            {"gaps": "error"},
            r": set gaps to drop \(those rows\), or c",
        ),
        ("Date,A\n13/01/2024,50\n01/14/2024,51", {}, "calendar: correct it"),
        ("Date,A\n13/01/2024,50\n14/01/2024,51", {"dayfirst": False}, ": set dayfirst to true, or"),
        ("A;B\n1,5;2.5\n1,6;2.6", {}, "mark ',': correct it"),
        ("A\n1.5\n-250\n2.5", {}, "percent: correct it"),
        ("A\n1.5\n-2.5\n2.5", {"kind": "prices"}, ": set kind to percent, or"),
    ],
)
def test_advice_is_tried_first(read, content, options, advice):
    with pytest.raises(InputError, match=advice):
        read(content, **options)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="a pipe needs a path")
def test_a_pipe_is_read_once():
    reading, writing = os.pipe()
    os.write(writing, b"A\n1.01\n0.99\n1.02")
    os.close(writing)
    with pytest.raises(InputError, match="set kind to prices or gross"):
        read_returns(f"/dev/fd/{reading}")
    os.close(reading)

"""A column of the scenarios' probabilities."""

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.series.periods import period_of
from pyomo_dc.files.reading.tables.cells import Column, parse_numbers
from pyomo_dc.files.reading.tables.dates import show

_MOST_ROUNDING = 0.0201  # of the sum, however few the decimals


def look_like_probabilities(values: pd.Series, among_returns: bool) -> bool:
    """Whether the values are shares of a whole, or are called so and could be."""
    if not values.min() >= 0:
        return False
    if words.fold(str(values.name)) in words.PROBABILITY and (values.max() <= 1 or among_returns):
        return True
    return _sums_to(values, 1) or among_returns and _sums_to(values, 100)


def _sums_to(values: pd.Series, whole: float) -> bool:
    """Whether the rows, or the paths, make the whole but for the rounding of their decimals."""
    parts = [values]
    if values.index.nlevels > 1:
        parts.append(values.groupby(level="path").last())
    for x in (part.dropna().to_numpy() for part in parts):
        miss = abs(x.sum() / whole - 1)
        if miss <= _MOST_ROUNDING:
            decimals = next((d for d in range(9) if np.allclose(x, x.round(d), 0, 1e-12)), 9)
            repeats = np.unique(x, return_counts=True)[1]  # equal values err in the same direction
            error = min(len(x) / 2, 1.2 * np.linalg.norm(repeats)) * 10.0**-decimals
            if miss <= 1e-6 + (error / whole if decimals else 0):
                return True
    return False


def read_probabilities(column: Column, decimal: str, labels: pd.Index | None) -> pd.Series:
    """The column by the rows' labels, checked."""
    numbers = parse_numbers(column, decimal)
    if (numbers < 0).any():
        raise column.refuse(int((numbers < 0).argmax()), "is no probability", "correct it")
    rows = pd.Series(numbers, labels)
    groups = rows.groupby(level=list(range(rows.index.nlevels)))
    if (clashes := groups.nunique() > 1).any():
        raise InputError(
            f"the scenario {show(clashes.idxmax())} has different probabilities: give it one."
        )
    values = groups.first()
    if not (_sums_to(values, 1) or _sums_to(values, 100)):
        raise InputError(
            f"the probabilities in {words.quote(column.name)} sum to {values.sum():.6g}, not to 1 "
            "or 100 %: divide them by their sum."
        )
    return values.rename(column.name)


def of_returns(given: pd.Series, labels: pd.Index, notes: list[str]) -> pd.Series:
    """The probabilities of the rows that have returns, summing to 1."""
    kept = given.reindex(labels)
    if kept.hasnans and labels.name == "date" and (code := period_of(given.index)):
        by_period = given.groupby(given.index.to_period(code)).last()  # joining moved some dates
        kept = by_period.reindex(labels.to_period(code)).set_axis(labels)
    if kept.hasnans:
        raise InputError(f"{show(kept.isna().idxmax())} has no probability: give it one, or 0.")
    if not kept.sum():
        raise InputError("only rows without a return have a probability: correct them.")
    if labels.nlevels > 1:  # the start of a path is no scenario
        given = given[given.index.isin(labels.unique("step"), level="step")]
    share = kept.sum() / given.sum()
    scaled = f", scaled up as the rows kept have {share:.2%} of them" if share < 1 - 1e-9 else ""
    notes.append(f"probabilities from {words.quote(str(given.name))}{scaled}")
    return kept / kept.sum()

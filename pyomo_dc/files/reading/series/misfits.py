"""Columns that hardly can be assets beside the others, and are refused by name."""

from itertools import permutations

import numpy as np
import pandas as pd

from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.series.kinds import has_signs
from pyomo_dc.files.reading.series.screening import ENOUGH_ROWS, FEW_ROWS


def refuse_misfits(frame: pd.DataFrame, kind: str, notes: list[str]) -> None:
    """Refuse columns that do not behave as the others do. The frame is oldest first."""
    signed = has_signs(frame)
    if signed.any() and kind != "prices":
        _refuse_levels(frame, signed, kind)
    elif kind in ("auto", "prices", "gross") and len(frame) >= ENOUGH_ROWS:
        _refuse_jumps(frame)
    still = frame.columns[frame.max() == frame.min()]
    if len(frame) >= FEW_ROWS and 0 < len(still) < frame.shape[1]:
        notes.append(f"kept as riskless, being constant: {words.some(still)}")


def _refuse_levels(frame: pd.DataFrame, signed: pd.Series, kind: str) -> None:
    """Among returns, only a riskless one is never negative, and that is small."""
    if signed.all():
        return
    size, mean = frame.abs().where(frame != 0).median(), frame.mean()
    levels = ~signed & (size > 0.5) & (size > 10 * size[signed].median())
    if len(frame) >= ENOUGH_ROWS:
        levels |= ~signed & (mean > 0.15) & (mean > 4 * size[signed].max())
        levels |= _fills_the_unit(frame) & (frame.diff().abs().median() > 0.15)
    if levels.any() and (kind == "auto" or len(frame) >= FEW_ROWS):
        high, low = frame.columns[levels], frame.columns[signed]
        raise Doubt(
            f"{words.some(high)} looks like prices or other levels, and {words.some(low)} like "
            "returns",
            "keep columns of one kind",
            without=[set(high), set(low)],
            kind=["returns", "percent"],
        )


def _refuse_jumps(frame: pd.DataFrame) -> None:
    """A price stays where it has moved to. Volumes and likelihoods jump to and fro."""
    moves = np.log(frame.where(frame > 0)).diff()
    usual, large = (sizes for _, sizes in moves.abs().quantile([0.5, 0.9]).iterrows())
    calm = large[(large > 0) & (frame.median() > 0.25)].min()
    returning = (moves * moves.shift()).mean() < -0.25 * (moves**2).mean()
    jumping = (large > 5 * calm) & ((usual > 0.15) & returning | (large > 0.7) & (frame.max() <= 1))
    jumping |= _fills_the_unit(frame) & (frame.min().max() > 1)
    if jumping.any():
        raise Doubt(
            f"{words.some(frame.columns[jumping])} jumps about as no price does",
            "remove what is no asset",
            without=[set(frame.columns[jumping])],
        )


def _fills_the_unit(frame: pd.DataFrame) -> pd.Series:
    """Which columns range from near 0 to near 1, as the likelihood of a state does."""
    return frame.min().between(0, 0.1) & frame.max().between(0.9, 1)


def refuse_unnamed_quotes(frame: pd.DataFrame) -> None:
    """Refuse one asset's quotes under unknown names as columns of assets."""
    fields = {words.fold(name) for name in frame.columns}
    if {"open", "high", "low"} <= fields or _has_high_and_low(frame.dropna().to_numpy()):
        raise Doubt(
            f"the columns {words.some(frame.columns, 4)} look like one asset's open, high and "
            "low prices",
            "call the column of closing prices Close",
            assets=[(frame.columns[0],)],
        )


def _has_high_and_low(values: np.ndarray) -> bool:
    """Whether two columns always enclose two others, and each is touched at times."""
    if len(values) < 10 or not 4 <= values.shape[1] <= 10:
        return False
    for low, high in permutations(values.T, 2):
        if low.min() > 0 and (low < high).any():
            inside = [x for x in values.T if ((low <= x) & (x <= high)).all()]
            inner = [x for x in inside if (x != low).any() and (x != high).any()]
            touched = (any((x == edge)[1:].any() for x in inner) for edge in (low, high))
            if len(inner) >= 2 and all(touched):
                return True
    return False

"""A scenario generator's numbers: returns within each path, and layouts that have none."""

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.series.paths import numbers_scenarios, word_of
from pyomo_dc.files.reading.tables.cells import Column


def cut_at_restarts(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """An undated frame as paths, if its first row comes back as no history's does."""
    if frame.index.name not in (None, "period") or frame.index.nlevels > 1:
        return frame
    is_start = (frame == frame.iloc[0]).all(axis=1).to_numpy()
    lengths = np.diff(np.flatnonzero(is_start), append=len(frame))
    are_levels = (frame.iloc[0] > 0.5).all()
    if len(lengths) < 2 or len(lengths) * frame.shape[1] < 3:
        return frame
    if np.ptp(lengths):  # it takes more to believe in paths of different lengths
        is_plain = len(lengths) * frame.shape[1] >= 6 and lengths.min() > 2 and frame.shape[1] > 1
        are_paths = are_levels and is_plain and not frame[~is_start].duplicated().any()
    else:
        are_varied = len(frame.drop_duplicates()) > lengths[0]
        are_paths = (are_levels or not frame.iloc[0].any()) and are_varied
    if not are_paths:
        return frame
    notes.append(f"{len(lengths)} paths, told by their equal first rows")
    levels = [is_start.cumsum(), np.concatenate([np.arange(length) for length in lengths])]
    return frame.set_axis(pd.MultiIndex.from_arrays(levels, names=["path", "step"]))


def returns_within(frame: pd.DataFrame, is_prices: bool, notes: list[str]) -> pd.DataFrame:
    """The returns of each step of each path. A path's start has none."""
    is_start = ~frame.index.get_level_values("path").duplicated()
    if not is_prices:
        if frame[is_start].fillna(0).any(axis=None):
            return frame
        notes.append("each path's first row dropped, as it has no return")
        return frame[~is_start]
    steps = frame.index.get_level_values("step")
    lengths = pd.Series(steps).diff()[~is_start]
    if steps.dtype.kind in "if" and lengths.max() > 1.5 * lengths.min():
        raise InputError(
            f"the paths' steps are from {lengths.min():g} to {lengths.max():g} long, so their "
            "returns do not match: keep evenly spaced steps."
        )
    notes.append("returns taken within each path")
    return (frame / frame.shift() - 1)[~is_start]


def refuse_paths_across(frame: pd.DataFrame) -> None:
    """Refuse columns that are the paths of one asset, or their steps."""
    found = {word_of(name) for name in frame.columns}
    if len(found) > 1 or frame.shape[1] < 3 or found == {"?"}:
        return
    starts_flat = len(frame) > 2 and frame.iloc[:, 0].nunique() == 1 and frame.iloc[0, 0] > 0.5
    are_steps = found <= words.STEP - {"t"} or found <= {"t", ""} and starts_flat
    if are_steps or found <= words.PATH:
        raise Doubt(
            f"the columns {words.some(frame.columns)} are {'steps' if are_steps else 'paths'}, "
            "not assets",
            "give a row for each path and step, and a column for each asset",
            assets=[tuple(frame.columns)],
        )


def refuse_prices_of_scenarios(columns: list[Column], frame: pd.DataFrame) -> None:
    """Refuse prices whose rows are alternatives, and do not follow each other."""
    if isinstance(frame.index, pd.DatetimeIndex):
        return
    for column in columns:
        is_parent = words.fold(column.name) in words.PARENT
        if is_parent or frame.index.nlevels == 1 and numbers_scenarios(column):
            raise Doubt(
                f"the numbers look like prices, but by the column {words.quote(column.name)} "
                "the rows are scenarios, between which there is no return",
                "give each scenario's returns",
                kind=["gross", "percent"] if frame.median().max() < 20 else [],
            )

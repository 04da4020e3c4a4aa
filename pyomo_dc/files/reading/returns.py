"""``read_returns``: one or several files as a table of net returns."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import IOBase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.assets import without_twins
from pyomo_dc.files.reading.dates import show, typical_days
from pyomo_dc.files.reading.gaps import complete_returns
from pyomo_dc.files.reading.history import History, read_history
from pyomo_dc.files.reading.options import Options
from pyomo_dc.files.reading.words import count, some

logger = logging.getLogger("pyomo_dc")

PathLike = str | os.PathLike[str]


def read_returns(
    path: PathLike | Iterable[PathLike],
    kind: str = "auto",
    *,
    gaps: str = "auto",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read prices or returns from CSV or xlsx files, as net returns.

    Parameters
    ----------
    path : path or list of paths
        Several files are joined by date. A file may hold at most 200 MB.
    kind : {"auto", "prices", "returns", "percent", "gross"}
        What the numbers are. A gain of 1 % is 0.01 in ``"returns"``, 1 in ``"percent"`` and 1.01
        in ``"gross"``.
    gaps : {"auto", "drop", "drop-assets", "error"}
        What to do about missing values, which are never filled in. ``"drop"`` drops their rows,
        ``"drop-assets"`` their columns. ``"auto"`` drops rows too, but refuses to lose most of the
        data or to bridge a long hole in prices; in returns it also drops the row after a gap.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the file shows it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if no number in the file shows it.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1250"``.

    Returns
    -------
    DataFrame of shape (periods, assets)
        Finite net returns, oldest first. ``attrs["reading"]`` says in one line how the files were
        read; the logger ``pyomo_dc`` gets the same line at level INFO.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous. The message names the cause and what settles it.
    """
    options = Options(kind, gaps, dayfirst, decimal, encoding)
    paths = _paths(path)
    histories = []
    for file in paths:
        with _about(str(file)):
            histories.append(read_history(file, options))
    notes = _file_notes(histories)
    with _about(some(paths)):
        frame, is_prices = _join(histories, notes)
        returns = complete_returns(frame, is_prices, gaps, notes)
        if returns.empty:
            raise InputError(f"no return is left ({'; '.join(notes)}): give longer histories.")
        if not np.isfinite(returns.to_numpy()).all():
            raise InputError("a price is so small that its return overflows: correct it.")
    returns.attrs["reading"] = _account(paths, returns, notes)
    logger.info("%s", returns.attrs["reading"])
    return returns


def _paths(path: Any) -> list[Path]:
    several = isinstance(path, Iterable) and not isinstance(path, str | IOBase | pd.DataFrame)
    given = list(path) if several else [path]
    if not given:
        raise InputError("The list of paths is empty: give at least one file.")
    paths = []
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"Give a file's path or a list of paths, not {type(item).__name__}.")
        paths.append(Path(os.path.expanduser(item)))
    return paths


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Put the file's name before an error's message, all on one line."""
    try:
        yield
    except InputError as error:
        raise InputError(_one_line(f"{subject}: {error}")) from error.__cause__


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _join(histories: list[History], notes: list[str]) -> tuple[pd.DataFrame, bool]:
    """The files side by side, on all their dates, and whether that is a frame of prices."""
    if len(histories) == 1:
        return histories[0].frame, histories[0].is_prices
    for history in histories:
        key = history.frame.index.name
        if key not in ("date", "period") or key != histories[0].frame.index.name:
            undated = next(h for h in histories if h.frame.index.name != "date")
            raise InputError(f"{undated.path.name} has no dates to join by: add a column of dates.")
    is_prices = all(history.is_prices for history in histories)
    frames = _named_apart(histories)
    if not is_prices:
        _require_one_frequency(histories)
        frames = [
            complete_returns(frame, True, "drop", notes) if history.is_prices else frame
            for frame, history in zip(frames, histories, strict=True)
        ]
    notes.append(f"joined by {key}")
    return without_twins(pd.concat(frames, axis=1, sort=True), notes), is_prices


def _named_apart(histories: list[History]) -> list[pd.DataFrame]:
    """The frames; a lone column whose name other files use too is named after its file."""
    lone = Counter(h.frame.columns[0] for h in histories if h.frame.shape[1] == 1)
    return [
        frame.set_axis([path.stem], axis=1)
        if frame.shape[1] == 1 and lone[frame.columns[0]] > 1
        else frame
        for path, frame, _, _ in histories
    ]


def _require_one_frequency(histories: list[History]) -> None:
    steps = sorted((days, h.path.name) for h in histories if (days := typical_days(h.frame.index)))
    if steps and steps[-1][0] > 1.5 * steps[0][0]:
        raise InputError(
            f"the rows of {steps[0][1]} are {steps[0][0]:g} days apart and those of {steps[-1][1]} "
            f"{steps[-1][0]:g}, so their returns do not match: give prices, or one frequency."
        )


def _file_notes(histories: list[History]) -> list[str]:
    """Each remark once, with the files that it concerns unless that is all of them."""
    files: dict[str, list[str]] = {}
    for history in histories:
        for note in history.notes:
            files.setdefault(note, []).append(history.path.name)
    return [
        note if len(names) == len(histories) else f"{note} ({some(names)})"
        for note, names in files.items()
    ]


def _account(paths: list[Path], returns: pd.DataFrame, notes: list[str]) -> str:
    size = f"{count(len(returns), 'return')} of {count(returns.shape[1], 'asset')}"
    if isinstance(returns.index, pd.DatetimeIndex):
        size += f", {show(returns.index[0])} to {show(returns.index[-1])}"
    return _one_line(f"{some(path.name for path in paths)}: {size}; read as {'; '.join(notes)}.")

"""``read_returns``: one or several files as a table of net returns."""

import logging
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from io import IOBase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.advice import Doubt, advised
from pyomo_dc.files.reading.archives import File, files_at
from pyomo_dc.files.reading.dates import show
from pyomo_dc.files.reading.gaps import complete_returns
from pyomo_dc.files.reading.history import History, read_history
from pyomo_dc.files.reading.joining import joined
from pyomo_dc.files.reading.options import Options, asset_names, check_known, column_name
from pyomo_dc.files.reading.probabilities import of_returns
from pyomo_dc.files.reading.source import open_table
from pyomo_dc.files.reading.splits import suspected_splits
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
    assets: str | Iterable[str] | None = None,
    probabilities: str | None = None,
) -> pd.DataFrame:
    """Read prices or returns from CSV files, workbooks or Parquet, as net returns.

    Parameters
    ----------
    path : path or list of paths
        Several files are joined by date. A file may be packed, and may hold at most 200 MB.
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
    assets : name or list of names, optional
        The columns to take, in this order, whatever their values look like. In a long table they
        are tickers, and perhaps the column of values. By default all that can be assets.
    probabilities : str, optional
        The name of a column of the rows' probabilities, which sum to 1 or 100 %.

    Returns
    -------
    DataFrame of shape (periods, assets)
        Finite net returns, oldest first. ``attrs["reading"]`` says in one line how the files were
        read; the logger ``pyomo_dc`` gets the same line at level INFO. With ``probabilities``,
        ``attrs["probabilities"]`` is a Series with the same index that sums to 1.

    Raises
    ------
    InputError
        If a file is faulty or ambiguous. The message names the cause and what settles it.
    """
    options = Options(
        kind,
        gaps,
        dayfirst,
        decimal,
        encoding,
        None if assets is None else asset_names(assets),
        None if probabilities is None else column_name("probabilities", probabilities),
    )
    reader = _Reader(_paths(path))
    try:
        returns, split = reader.read(options)
    except Doubt as doubt:
        raise advised(doubt, reader.read, options) from None
    logger.info("%s", returns.attrs["reading"])
    if split:
        warnings.warn(f"There are {split}. If so, use adjusted prices.", stacklevel=2)
    return returns


class _Reader:
    """Reads the same files under any options. Each is opened once, as a pipe must be."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths, self._open = paths, cache(open_table)
        self._files: list[File] = []
        for path in paths:
            with _about(str(path)):
                self._files += files_at(path)

    def read(self, options: Options) -> tuple[pd.DataFrame, str | None]:
        """The returns, and a remark if some look like splits."""
        sources, histories = [], []
        for file in self._files:
            with _about(file.title):
                sources.append(self._open(file.data, options.encoding, options.decimal))
        if options.probabilities is not None:
            with _about(some(self._paths)):
                columns = (column for source in sources for column in source.table.columns)
                check_known([options.probabilities], (c.name for c in columns if c.has_number()))
        for file, source in zip(self._files, sources, strict=True):
            with _about(file.title):
                histories.append(read_history(file.path, source, options))
        with _about(some(self._paths)):
            _require_names(histories, options)
            chances = _probabilities(histories)
            histories = [history for history in histories if not history.frame.empty]
            if not histories:
                raise InputError("no return is left: give longer histories.")
            notes = _file_notes(histories)
            frame, is_prices = joined(histories, notes)
            returns = _checked(complete_returns(frame, is_prices, options.gaps, notes), notes)
            returns = returns[_in_order(returns.columns, options.assets or ())]
            if chances is not None:
                returns.attrs["probabilities"] = of_returns(chances, returns.index, notes)
        split = suspected_splits(returns, any(history.is_prices for history in histories))
        returns.attrs["reading"] = _account(
            self._paths, returns, [*notes, split] if split else notes
        )
        return returns, split


def _require_names(histories: list[History], options: Options) -> None:
    offered = [name for history in histories for name in history.offered]
    taken = [name for history in histories for name in history.frame.columns]
    check_known([name for name in options.assets or () if name not in taken], offered)


def _probabilities(histories: list[History]) -> pd.Series | None:
    found = [history.probabilities for history in histories if history.probabilities is not None]
    if not all(other.equals(found[0]) for other in found):
        raise InputError("the files have different probabilities: keep them in one file.")
    return found[0] if found else None


def _checked(returns: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if returns.empty:
        raise InputError(f"no return is left ({'; '.join(notes)}): give longer histories.")
    if not np.isfinite(returns.to_numpy()).all():
        raise InputError("a price is so small that its return overflows: correct it.")
    return returns


def _in_order(names: pd.Index, asked: tuple[str, ...]) -> list[str]:
    places = {name: place for place, name in enumerate(asked)}
    return sorted(names, key=lambda name: places.get(name, len(places)))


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
    except Doubt as doubt:
        doubt.cause = _one_line(f"{subject}: {doubt.cause}")
        raise
    except InputError as error:
        raise InputError(_one_line(f"{subject}: {error}")) from error.__cause__


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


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

"""``read_returns``: one or several files as a table of net returns."""

import logging
import os
import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.probabilities import Probabilities
from pyomo_dc.files.reading.account import about, account, file_notes
from pyomo_dc.files.reading.advice import Doubt, advised
from pyomo_dc.files.reading.formats.archives import File, files_at
from pyomo_dc.files.reading.formats.source import Source, open_table
from pyomo_dc.files.reading.gaps import complete_returns
from pyomo_dc.files.reading.joining import joined
from pyomo_dc.files.reading.options import (
    Options,
    asset_names,
    check_known,
    checked_paths,
    column_name,
)
from pyomo_dc.files.reading.series.history import History, read_history
from pyomo_dc.files.reading.series.probabilities import of_returns
from pyomo_dc.files.reading.splits import suspected_splits
from pyomo_dc.files.reading.words import some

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
        ``attrs["probabilities"]`` acts as a Series on the same index that sums to 1, and an
        ``Outcome`` of the table takes it.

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
    paths = checked_paths(path)
    files = [file for path in paths for file in _files(path)]
    read = partial(_read, paths, files, cache(open_table))  # advice reads them again and again
    try:
        returns, split = read(options)
    except Doubt as doubt:
        raise advised(doubt, read, options) from None
    logger.info("%s", returns.attrs["reading"])
    if split:
        warnings.warn(f"There are {split}. If so, use adjusted prices.", stacklevel=2)
    return returns


def _read(
    paths: list[Path], files: list[File], open_: Callable[..., Source], options: Options
) -> tuple[pd.DataFrame, str | None]:
    """The returns, and a remark if some look like splits."""
    sources, histories = [], []
    for file in files:  # bytes to a table of cells
        with about(file.title):
            sources.append(open_(file.data, options.encoding, options.decimal))
    with about(some(paths)):
        _require_probabilities(sources, options)
    for file, source in zip(files, sources, strict=True):  # cells to each asset's numbers
        with about(file.title):
            histories.append(read_history(file.path, source, options))
    with about(some(paths)):  # all assets on the same periods
        _require_assets(histories, options)
        returns, notes = _net_returns(histories, options)
        if (given := _probabilities(histories)) is not None:
            kept = of_returns(given, returns.index, notes)
            returns.attrs["probabilities"] = Probabilities.of(returns, kept)
    split = suspected_splits(returns, any(history.is_prices for history in histories))
    returns.attrs["reading"] = account(paths, returns, [*notes, split] if split else notes)
    return returns, split


def _files(path: Path) -> list[File]:
    with about(str(path)):
        return files_at(path)


def _require_probabilities(sources: list[Source], options: Options) -> None:
    if options.probabilities is not None:
        columns = (column for source in sources for column in source.table.columns)
        check_known([options.probabilities], (c.name for c in columns if c.has_number()))


def _require_assets(histories: list[History], options: Options) -> None:
    offered = [name for history in histories for name in history.offered]
    taken = [name for history in histories for name in history.frame.columns]
    check_known([name for name in options.assets or () if name not in taken], offered)


def _net_returns(histories: list[History], options: Options) -> tuple[pd.DataFrame, list[str]]:
    """The files joined, without gaps and in the order of ``assets``, and the remarks on that."""
    histories = [history for history in histories if not history.frame.empty]
    if not histories:
        raise InputError("no return is left: give longer histories.")
    notes = file_notes([(history.path.name, history.notes) for history in histories])
    returns = complete_returns(*joined(histories, notes), options.gaps, notes)
    if returns.empty:
        raise InputError(f"no return is left ({'; '.join(notes)}): give longer histories.")
    if not np.isfinite(returns.to_numpy()).all():
        raise InputError("a price is so small that its return overflows: correct it.")
    places = {name: place for place, name in enumerate(options.assets or ())}
    return returns[sorted(returns, key=lambda name: places.get(name, len(places)))], notes


def _probabilities(histories: list[History]) -> pd.Series | None:
    found = [history.probabilities for history in histories if history.probabilities is not None]
    if not all(other.equals(found[0]) for other in found):
        raise InputError("the files have different probabilities: keep them in one file.")
    return found[0] if found else None

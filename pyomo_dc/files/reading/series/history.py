"""One file as a history of prices or of net returns."""

from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.formats.source import Source
from pyomo_dc.files.reading.formats.text import check_code_page
from pyomo_dc.files.reading.options import Options
from pyomo_dc.files.reading.series import assets, kinds, misfits, simulated
from pyomo_dc.files.reading.series.periods import on_common_dates
from pyomo_dc.files.reading.series.values import Numbers, read_numbers
from pyomo_dc.files.reading.tables.blocks import side_by_side
from pyomo_dc.files.reading.tables.dates import shown_dayfirst
from pyomo_dc.files.reading.tables.labels import holds_dates


class History(NamedTuple):
    """A file's assets, oldest first, with NaN in the gaps, and how they were read.

    ``offered`` has all the names that ``assets`` can take from the file.
    """

    path: PurePath
    frame: pd.DataFrame
    is_prices: bool
    notes: list[str]
    offered: list[str]
    probabilities: pd.Series | None


def read_history(path: PurePath, source: Source, options: Options) -> History:
    """Read one file. Its frame has no columns if it holds none of the assets asked for."""
    notes = list(source.notes)
    numbers = _all_numbers(path, source, options, notes)
    frame, kind = numbers.frame, options.kind
    if source.assumed_code_page:
        check_code_page(numbers.offered if frame.empty else frame.columns)
    if frame.empty:
        return History(path, frame, False, [], numbers.offered, numbers.probabilities)
    if options.assets is None and numbers.kind != "prices":
        simulated.refuse_paths_across(frame)
        misfits.refuse_unnamed_quotes(frame)
    if options.assets is None:
        misfits.refuse_misfits(frame, "prices" if numbers.kind == "prices" else kind, notes)
    if numbers.probabilities is None:
        frame = simulated.cut_at_restarts(frame, notes)
    if kind == "auto":
        kind = numbers.kind or kinds.find_kind(frame, source.table.preamble)
    notes.insert(0, kinds.DESCRIPTIONS[kind])
    is_prices = kind == "prices"
    if is_prices:
        simulated.refuse_prices_of_scenarios(source.table.columns, frame)
    frame = kinds.checked_prices(frame, notes) if is_prices else kinds.net_returns(frame, kind)
    if frame.index.nlevels > 1:
        frame, is_prices = simulated.returns_within(frame, is_prices, notes), False
    frame = on_common_dates(frame, is_prices, notes)
    return History(path, frame, is_prices, notes, numbers.offered, numbers.probabilities)


def _all_numbers(path: PurePath, source: Source, options: Options, notes: list[str]) -> Numbers:
    """The numbers of the file's table, or of its tables side by side, joined by date."""
    blocks = side_by_side(source.table)
    if not blocks:
        return read_numbers(source.table, path.stem, source, options, notes)
    if options.dayfirst is None:
        cells = (cell for c in filter(holds_dates, source.table.columns) for cell in c.cells)
        options = replace(options, dayfirst=shown_dayfirst(cells))
    parts = [read_numbers(table, title, source, options, notes) for title, table in blocks]
    notes[:] = [*dict.fromkeys(notes), f"{len(parts)} tables side by side, joined by date"]
    taken = [part for part in parts if not part.frame.empty] or parts
    said = {part.kind for part in taken}
    if "percent" in said and len(said) > 1 and options.kind == "auto":
        raise Doubt(
            "only some of the tables side by side have % signs",
            "save each as a file of its own",
            kind=["returns", "percent"],
        )
    frame = pd.concat([part.frame for part in taken], axis=1, sort=True)
    return Numbers(
        assets.without_twins(frame, notes),
        said.pop() if len(said) == 1 else None,
        [name for part in parts for name in part.offered],
        next((part.probabilities for part in parts if part.probabilities is not None), None),
    )

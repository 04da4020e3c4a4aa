"""A scenario generator's output: many paths, each a short history of its own."""

import re
from itertools import groupby, permutations

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.cells import Column, is_whole, roughly
from pyomo_dc.files.reading.dates import parse_dates
from pyomo_dc.files.reading.labels import Labels, holds_dates, spells_dates
from pyomo_dc.files.reading.long import names_assets

_NUMBERED = re.compile(r"([^\W\d_]*)[\W_]*(\d{1,15})")


def find_paths(columns: list[Column], dayfirst: bool | None, notes: list[str]) -> Labels | None:
    """Labels of path and step, if the rows have such. One of the two columns may be absent."""
    count = len(columns[0].cells)
    keys = [c for c in columns if 1 < len(set(c.cells)) <= 0.75 * count and all(c.cells)]
    if not keys or any(holds_dates(c) for c in columns if c not in keys):
        return None
    ids = [c for c in keys if _says_path(c) or _may_number_paths(c)]
    steps = [c for c in keys if _says_step(c) or not _says_path(c) and _counts(c)]
    names = [c for c in keys if c not in ids + steps and (names_assets(c) or not c.has_number())]
    values = [c for c in columns if c not in ids + steps + names and c.has_number()]
    if not values:
        return None
    if all(c in steps for c in ids) and len(steps) < 2:  # paths may go by seeds or by names
        ids += [c for c in keys if c not in steps and _is_alias(c, values, bool(steps))]
        names, values = ([c for c in group if c not in ids] for group in (names, values))
    grids = [
        (path, step)
        for path, step in permutations(ids + [c for c in steps if c not in ids], 2)
        if path in ids and step in steps and _is_grid(path, step, names, values)
    ]
    if grids:
        path, step = max(grids, key=lambda grid: _likelihood(grid[0], grid[1], values))
        levels = [_ordered(path), _steps(step, dayfirst, notes)]
        used = [path, step, *(c for c in steps if _distinct(c, step) == _distinct(step))]
    elif found := _from_one_column(ids, steps, names, columns):
        used, numbers = [found[0]], found[1]
        levels = [numbers, numbers.to_series().groupby(numbers).cumcount()]
    else:
        return None
    titles = dict.fromkeys(words.quote(c.name) if c.name else c.position + 1 for c in used)
    notes.append(f"{levels[0].nunique()} paths, told by {words.some(titles)}")
    index = pd.MultiIndex.from_arrays(levels, names=["path", "step"])
    return Labels(index, [column for column in columns if column not in used])


def _word(cell: str) -> str:
    """``path`` of ``Path 12``."""
    match = _NUMBERED.fullmatch(cell)
    return words.fold(match[1]) if match else "?"


def _says(column: Column, vocabulary: frozenset[str]) -> bool:
    name = re.sub(r"(id|nr?o?|num|number|index)$", "", words.fold(column.name))
    return not vocabulary.isdisjoint([words.fold(column.name), name, _word(column.cells[0])])


def _says_path(column: Column) -> bool:
    return _says(column, words.PATH)


def _says_step(column: Column) -> bool:
    if holds_dates(column):
        return True
    return _says(column, words.STEP) and _ordered(column).dtype.kind in "if"


def _counts(column: Column) -> bool:
    """Whether the distinct values go up evenly from 0 or from one step."""
    if min(column.cells).startswith("-"):  # spares the work on most returns
        return False
    values = np.unique(roughly(column._replace(cells=list(set(column.cells)))))
    steps = np.diff(values)
    if len(values) < 2 or np.isnan(values).any() or values[-1] < 1:
        return False
    return np.ptp(steps) <= 0.15 * steps[0] and values[0] in (0, 1, steps[0])


def _may_number_paths(column: Column) -> bool:
    if _says_step(column) or names_assets(column) or not _counts(column):
        return False
    return not (roughly(column) % 1).any()


def _is_alias(column: Column, values: list[Column], has_steps: bool) -> bool:
    """Whether the column's groups start from one point, or are equally long runs of rows."""
    others = [c for c in values if c is not column]
    is_code = not column.has_number() or all(map(is_whole, set(column.cells)))
    if names_assets(column) or not is_code or len(others) < 2 or _has_fields(others):
        return False
    runs = [len(list(run)) for _, run in groupby(column.cells)]
    is_even = len(runs) == _distinct(column) and len(set(runs)) == 1
    return _starts_from_one_point(column, others) or is_even and not has_steps


def _has_fields(values: list[Column]) -> bool:
    return any(words.fold(column.name) in words.GENERIC for column in values)


def _starts_from_one_point(path: Column, values: list[Column]) -> bool:
    firsts = [int(row) for row in np.unique(path.cells, return_index=True)[1]]
    return _distinct(*(column.take(firsts) for column in values)) == 1


def _ordered(column: Column) -> pd.Index:
    """The cells as numbers, if they are numbers or numbered names."""
    if not (numbers := roughly(column)).hasnans:
        return pd.Index(numbers)
    if len(found := set(map(_word, set(column.cells)))) == 1 and found != {"?"}:
        return pd.Index([int(re.sub(r"\D", "", cell)) for cell in column.cells])
    return pd.Index(column.cells)


def _steps(column: Column, dayfirst: bool | None, notes: list[str]) -> pd.Index:
    return parse_dates(column, dayfirst, notes) if spells_dates(column) else _ordered(column)


def _distinct(*columns: Column) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def _is_grid(path: Column, step: Column, names: list[Column], values: list[Column]) -> bool:
    """Whether the two columns tell the rows apart, with an asset's name if the table is long."""
    nearly_all, is_said = 0.9 * len(path.cells), _says_path(path)
    if not is_said and any(_distinct(step, name) >= nearly_all for name in names):
        return False
    may_be_securities = _has_fields(values) or not _starts_from_one_point(path, values)
    if not is_said and holds_dates(step) and may_be_securities:
        return False  # a column of numbered securities
    if not is_said and 2 * _distinct(path, step) <= _distinct(path) * _distinct(step):
        return False
    return any(_distinct(path, step, *more) >= nearly_all for more in [[], *([n] for n in names)])


def _likelihood(path: Column, step: Column, values: list[Column]) -> tuple[float, ...]:
    """Paths are called so, start from one point, and move less than they differ."""
    frame = pd.DataFrame({at: roughly(column) for at, column in enumerate(values[:5])})
    frame.index = pd.MultiIndex.from_arrays([_ordered(path), _ordered(step)])
    frame = frame.sort_index()
    roughness = (frame.groupby(level=0).diff().abs().mean() / frame.std()).mean()
    return _says_path(path) + _says_step(step), start_together(frame), -roughness


def _from_one_column(
    ids: list[Column], steps: list[Column], names: list[Column], columns: list[Column]
) -> tuple[Column, pd.Index] | None:
    """A column that shows where the paths begin, and each row's path."""
    count = len(columns[0].cells)
    if any(map(holds_dates, steps)):
        return None
    if any(_distinct(key, name) >= 0.9 * count for key in ids + steps for name in names):
        return None  # a long table
    for column in filter(_says_path, ids):
        return column, _ordered(column)
    if any(_says_step(c) and _distinct(c) == count for c in columns):
        return None  # one history
    for column in steps:
        at = pd.factorize(_ordered(column), sort=True)[0]
        goes_on = (at[1:] == at[:-1] + 1) | (at[1:] == 0) & (at[:-1] > 0)
        is_repeated = _distinct(*columns) == _distinct(column)
        if (
            at[0] == 0
            and goes_on.all()
            and not is_repeated
            and (at.max() > 1 or _says_step(column))
        ):
            return column, pd.Index(np.cumsum(at == 0))
    for column in ids:
        runs = [len(list(run)) for _, run in groupby(column.cells)]
        if len(runs) == _distinct(column) and min(runs) > 1:
            return column, _ordered(column)
    return None


def cut_at_restarts(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """An undated frame as paths, if its first row comes back at even intervals."""
    if frame.index.name not in (None, "period") or frame.index.nlevels > 1:
        return frame
    starts = np.flatnonzero((frame == frame.iloc[0]).all(axis=1))
    is_a_start = (frame.iloc[0] > 0.5).all() or not frame.iloc[0].any()  # levels, or no return
    if len(starts) * frame.shape[1] < 3 or len(starts) < 2 or not is_a_start:
        return frame
    length = starts[1]
    if not np.array_equal(starts, np.arange(0, len(frame), length)) or len(frame) % length:
        return frame
    if len(frame.drop_duplicates()) <= length:
        return frame
    notes.append(f"{len(starts)} paths, told by their equal first rows")
    steps = pd.MultiIndex.from_product([range(1, len(starts) + 1), range(length)])
    return frame.set_axis(steps.rename(["path", "step"]))


def start_together(frame: pd.DataFrame) -> bool:
    """Whether all paths have the same first row."""
    return len(frame.groupby(level=0).head(1).drop_duplicates()) == 1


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
    found = {_word(name) for name in frame.columns}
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
        numbers_rows = frame.index.nlevels == 1 and _says_path(column) and _distinct(column) > 1
        is_parent = words.fold(column.name) in words.PARENT
        if is_parent or numbers_rows and _ordered(column).dtype.kind != "f":
            raise Doubt(
                f"the numbers look like prices, but by the column {words.quote(column.name)} "
                "the rows are scenarios, between which there is no return",
                "give each scenario's returns",
                kind=["gross", "percent"] if frame.median().max() < 20 else [],
            )

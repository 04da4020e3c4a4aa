"""Which columns of a scenario generator's output number its paths and their steps."""

import re
from itertools import groupby, permutations

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.series.long import names_assets
from pyomo_dc.files.reading.tables.cells import Column, is_whole, roughly
from pyomo_dc.files.reading.tables.dates import parse_dates
from pyomo_dc.files.reading.tables.labels import Labels, holds_dates, spells_dates

_NUMBERED = re.compile(r"([^\W\d_]*)[\W_]*(\d{1,15})")


def find_paths(columns: list[Column], dayfirst: bool | None, notes: list[str]) -> Labels | None:
    """Labels of path and step, if the rows have such. One of the two columns may be absent."""
    if not all(map(_repeats, filter(holds_dates, columns))):
        return None  # one history
    keys = list(filter(_repeats, columns))
    if not keys:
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


def _repeats(column: Column) -> bool:
    """Whether the column could name groups of rows: unlike returns, or the dates of one history."""
    if any(cell.startswith("-") and not is_whole(cell[1:]) for cell in column.cells[:50]):
        return False
    return 1 < len(set(column.cells)) <= 0.75 * len(column.cells) and all(column.cells)


def word_of(cell: str) -> str:
    """``path`` of ``Path 12``."""
    match = _NUMBERED.fullmatch(cell)
    return words.fold(match[1]) if match else "?"


def _says(column: Column, vocabulary: frozenset[str]) -> bool:
    name = re.sub(r"(id|nr?o?|num|number|index)$", "", words.fold(column.name))
    return not vocabulary.isdisjoint([words.fold(column.name), name, word_of(column.cells[0])])


def _says_path(column: Column) -> bool:
    return _says(column, words.PATH)


def _says_step(column: Column) -> bool:
    if holds_dates(column):
        return True
    return _says(column, words.STEP) and _ordered(column).dtype.kind in "if"


def _counts(column: Column) -> bool:
    """Whether the distinct values go up evenly from 0 or from one step."""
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
    return _starts_from_one_point(column, others) or len(_runs(column)) == 1 and not has_steps


def _runs(column: Column) -> set[int]:
    """The sizes of the column's groups, if each is one run of rows; else none."""
    runs = [len(list(run)) for _, run in groupby(column.cells)]
    return set(runs) if len(runs) == _distinct(column) else set()


def _has_fields(values: list[Column]) -> bool:
    return any(words.fold(column.name) in words.GENERIC for column in values)


def _starts_from_one_point(path: Column, values: list[Column]) -> bool:
    firsts = [int(row) for row in np.unique(path.cells, return_index=True)[1]]
    return _distinct(*(column.take(firsts) for column in values)) == 1


def _ordered(column: Column) -> pd.Index:
    """The cells as numbers, if they are numbers or numbered names."""
    if not (numbers := roughly(column)).hasnans:
        return pd.Index(numbers)
    if len(found := set(map(word_of, set(column.cells)))) == 1 and found != {"?"}:
        return pd.Index([int(re.sub(r"\D", "", cell)) for cell in column.cells])
    return pd.Index(column.cells)


def _ranks(column: Column) -> np.ndarray:
    return np.asarray(pd.factorize(_ordered(column), sort=True)[0])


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
        _refuse_restarts(column, steps)
        return column, _ordered(column)
    if any(_says_step(c) and _distinct(c) == count for c in columns):
        return None  # one history
    for column in steps:
        at = _ranks(column)
        goes_on = at[0] == 0 and ((at[1:] == at[:-1] + 1) | (at[1:] == 0) & (at[:-1] > 0)).all()
        is_repeated = _distinct(*columns) == _distinct(column)
        if goes_on and not is_repeated and (at.max() > 1 or _says_step(column)):
            return column, pd.Index(np.cumsum(at == 0))
    return next(((c, _ordered(c)) for c in ids if min(_runs(c), default=0) > 1), None)


def _refuse_restarts(path: Column, steps: list[Column]) -> None:
    """Refuse batches of paths that use the same numbers, as a step that starts anew shows."""
    for step in steps:
        at = pd.Series(_ranks(step))
        moves = at.groupby(np.array(path.cells)).diff().dropna()
        is_clock = _says_step(step) or (moves[at > 0] == 1).all() and at.max() > 1
        goes_on = _distinct(path, step, *filter(_says_step, steps)) == len(at)  # years and months
        if is_clock and not goes_on and (moves[at == 0] < 0).any():
            raise InputError(
                f"{words.quote(step.name)} starts anew within one {words.quote(path.name)}: "
                "give each path a number of its own, and each of its steps too."
            )


def start_together(frame: pd.DataFrame) -> bool:
    """Whether all paths have the same first row."""
    return len(frame.groupby(level=0).head(1).drop_duplicates()) == 1


def numbers_scenarios(column: Column) -> bool:
    """Whether the column is called a path or scenario, and tells some apart."""
    return _says_path(column) and _distinct(column) > 1 and _ordered(column).dtype.kind != "f"

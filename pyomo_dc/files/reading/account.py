"""The one line that says how the files were read, or why they were not."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.tables.dates import show
from pyomo_dc.files.reading.words import count, some


def account(paths: list[Path], returns: pd.DataFrame, notes: list[str]) -> str:
    size = f"{count(len(returns), 'return')} of {count(returns.shape[1], 'asset')}"
    if isinstance(returns.index, pd.DatetimeIndex):
        size += f", {show(returns.index[0])} to {show(returns.index[-1])}"
    return _one_line(f"{some(path.name for path in paths)}: {size}; read as {'; '.join(notes)}.")


def file_notes(by_file: list[tuple[str, list[str]]]) -> list[str]:
    """Each remark once, with the files that it concerns unless that is all of them."""
    files: dict[str, list[str]] = {}
    for name, notes in by_file:
        for note in notes:
            files.setdefault(note, []).append(name)
    return [
        note if len(names) == len(by_file) else f"{note} ({some(names)})"
        for note, names in files.items()
    ]


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the file's name before an error's message."""
    try:
        yield
    except Doubt as doubt:
        doubt.cause = _one_line(f"{subject}: {doubt.cause}")
        raise
    except InputError as error:
        raise InputError(_one_line(f"{subject}: {error}")) from error.__cause__


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)

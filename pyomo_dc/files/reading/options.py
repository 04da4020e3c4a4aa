"""The options that settle what a file leaves open."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from io import IOBase
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.words import fold, some

KINDS = ("auto", "prices", "returns", "percent", "gross")
GAPS = ("auto", "drop", "drop-assets", "error")


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_returns``, checked.

    ``without`` stands for ``assets`` with all names but these, when advice is tried.
    """

    kind: str
    gaps: str
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    assets: tuple[str, ...] | None = None
    probabilities: str | None = None
    without: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        _check_choice("kind", self.kind, KINDS)
        _check_choice("gaps", self.gaps, GAPS)
        if self.dayfirst is not None:
            _check_choice("dayfirst", self.dayfirst, (True, False))
        if self.decimal is not None:
            _check_choice("decimal", self.decimal, (".", ","))
        if self.probabilities in (self.assets or ()):
            raise InputError(f"{self.probabilities!r} cannot be an asset and the probabilities.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"The encoding {self.encoding!r} is unknown: use a name such as cp1252."
                ) from None


def checked_paths(path: Any) -> list[Path]:
    """One path or several."""
    several = isinstance(path, Iterable) and not isinstance(path, str | IOBase | pd.DataFrame)
    given = list(path) if several else [path]
    if not given:
        raise InputError("The list of paths is empty: give at least one file.")
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"Give a file's path or a list of paths, not {type(item).__name__}.")
    return [Path(os.path.expanduser(item)) for item in given]


def column_name(option: str, name: object) -> str:
    """A name as the reader spells it. A number will do, for tickers such as 7203."""
    if isinstance(name, bool) or not isinstance(name, str | Integral) or not str(name).strip():
        raise InputError(f"{option} takes the names of columns, not {name!r:.40}.")
    return " ".join(str(name).split())


def asset_names(assets: Any) -> tuple[str, ...]:
    """One name or several, each once."""
    several = isinstance(assets, Iterable) and not isinstance(assets, str)
    names = tuple(column_name("assets", name) for name in (assets if several else [assets]))
    if not names:
        raise InputError("assets is empty: name at least one, or leave it out to take all.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"assets names {repeated[0]!r} twice: name each once.")
    return names


def check_known(names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name that is not among the columns of numbers."""
    known = list(dict.fromkeys(known))
    for name in names:
        if name not in known:
            folded = {fold(other): other for other in known}
            near = get_close_matches(fold(name), folded, n=1)
            remedy = (
                f"did you mean {folded[near[0]]!r}?" if near else f"choose from {some(known, 8)}."
            )
            raise InputError(f"no column of numbers is called {name!r}: {remedy}")


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

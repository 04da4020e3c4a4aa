"""Errors that an option may settle, and advice that has been tried before it is given."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.options import Options

_MOST_STEPS = 4  # options that one file may need in turn
_SPELLED = {
    "drop": "drop (those rows)",
    "drop-assets": "drop-assets (those assets)",
    ".": "'.'",
    ",": "','",
    "True": "true",
    "False": "false",
}
_WHATEVER_THE_VALUE = {
    "encoding": "set encoding (cp1252 is Western European, cp1250 Central European, cp1251 "
    "Cyrillic)",
    "assets": "set assets to the columns to take",
    "without": "set assets to the columns to take",
}


class Doubt(InputError):
    """A fault with its remedy by hand, and by option the values that might settle it instead."""

    def __init__(self, cause: str, by_hand: str, **candidates: list[Any]) -> None:
        super().__init__(f"{cause}: {by_hand}.")
        self.cause, self.by_hand, self.candidates = cause, by_hand, candidates


def advised(doubt: Doubt, read: Callable[[Options], object], options: Options) -> InputError:
    """The error for the user. It names those candidates with which ``read`` gets through."""
    remedies = []
    for name, values in doubt.candidates.items():
        if working := [
            value for value in values if _works(read, options, name, value, _MOST_STEPS)
        ]:
            spelled = " or ".join(_spelled(name, value) for value in working)
            remedies.append(_WHATEVER_THE_VALUE.get(name, f"set {name} to {spelled}"))
    return InputError(f"{doubt.cause}: {', or '.join([*remedies, doubt.by_hand])}.")


def _spelled(name: str, value: Any) -> str:
    return repr(value) if name == "probabilities" else _SPELLED.get(str(value), str(value))


def _works(
    read: Callable[[Options], object], options: Options, name: str, value: Any, steps: int
) -> bool:
    """Whether the setting leads to a table, at once or with further options that are asked for."""
    if name == "without":
        value = options.without | value
    if getattr(options, name) == value or not steps:
        return False
    options = replace(options, **{name: value})
    try:
        read(options)
    except Doubt as further:
        if name != "without" and name in further.candidates:
            return False  # the same question again
        settings = ((key, v) for key, values in further.candidates.items() for v in values)
        return any(_works(read, options, *setting, steps - 1) for setting in settings)
    except InputError:
        return False
    return True

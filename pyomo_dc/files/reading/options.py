"""The options that settle what a file leaves open."""

from dataclasses import dataclass

from pyomo_dc.errors import InputError

KINDS = ("auto", "prices", "returns", "percent", "gross")
GAPS = ("auto", "drop", "drop-assets", "error")


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_returns``, checked."""

    kind: str
    gaps: str
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        _check_choice("kind", self.kind, KINDS)
        _check_choice("gaps", self.gaps, GAPS)
        if self.dayfirst is not None:
            _check_choice("dayfirst", self.dayfirst, (True, False))
        if self.decimal is not None:
            _check_choice("decimal", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"The encoding {self.encoding!r} is unknown: use a name such as cp1252."
                ) from None


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

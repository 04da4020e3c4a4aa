"""The solvers' options, declared once with domain and description."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from pyomo_dc.errors import OptionError
from pyomo_dc.methods import choice, local
from pyomo_dc.methods.conical.rules import ConicalOptions
from pyomo_dc.methods.local.truncation import ZETA
from pyomo_dc.methods.request import Request
from pyomo_dc.subsolvers import factory

SOLVERS = ("hybrid_dca", "dc_bnb")
#: Pyomo's name for the time limit, and the one under which mpi-sppy hands any solver its gap.
_ALIASES = {"timelimit": "time_limit", "mipgap": "rel_gap"}


class Option(NamedTuple):
    """``accepts`` tests a value, and ``domain`` says in words what it accepts."""

    default: Any
    description: str
    domain: str = ""
    accepts: Callable[[Any], bool] = lambda value: True


def _choice(choices: tuple[str, ...], description: str) -> Option:
    domain = "one of " + ", ".join(map(repr, choices))
    return Option(choices[0], description, domain, lambda v: isinstance(v, str) and v in choices)


def _number(default: Any, description: str, least: int = 0, kind: type = Real) -> Option:
    domain = f"a {'whole ' * (kind is Integral)}number of at least {least}"

    def accepts(value: Any) -> bool:
        return isinstance(value, kind) and not isinstance(value, bool) and bool(least <= value)  # type: ignore[operator]

    return Option(default, description, domain, accepts)


def _flag(default: bool, description: str) -> Option:
    return Option(default, description, "True or False", lambda value: value in (True, False))


_COMMON = {
    "subsolver": Option(
        "auto",
        "Solves the subproblems: 'auto', 'highs', 'glpk', 'ipopt', or any Pyomo solver.",
        "a name or a Pyomo solver",
        lambda value: isinstance(value, str) or hasattr(value, "solve"),
    ),
    "time_limit": _number(math.inf, "Seconds, counted from the call."),
    "rel_gap": _number(Request.rel_gap, "The relative gap that counts as proven."),
    "abs_gap": _number(Request.abs_gap, "The absolute gap that counts as proven."),
    "seed": _number(0, "The same seed gives the same answer.", kind=Integral),
    "threads": _number(1, "Threads for starts and subtrees.", 1, Integral),
    "warmstart": _flag(False, "Also start from the variables' present values."),
    "ambiguity": _choice(("dual", "exchange", "exchange_dca"), "How worst cases are solved."),
    "executor": Option(
        None,
        "Runs starts and subtrees.",
        "a concurrent.futures.Executor, such as a Dask client's get_executor()",
        lambda value: hasattr(value, "submit"),
    ),
}
OPTIONS: dict[str, dict[str, Option]] = {
    "hybrid_dca": {
        "method": _choice(local.METHODS, "The local method."),
        **_COMMON,
        "zeta": Option(
            ZETA,
            "The share of the remaining tail that each step of 'truncation' gives up.",
            "a number between 0 and 1",
            lambda value: isinstance(value, float) and 0 < value < 1,
        ),
        "penalty": Option(
            None,
            "The first penalty of the thesis' methods; by default each derives its own.",
            "a positive number",
            lambda v: isinstance(v, Real) and not isinstance(v, bool) and 0 < float(v) < math.inf,
        ),
    },
    "dc_bnb": {
        "method": _choice(choice.METHODS, "The global method."),
        **_COMMON,
        "heuristics": _flag(True, "Whether points may come from outside the named method."),
        **{f.name: Option(f.default, f.metadata["doc"]) for f in fields(ConicalOptions)},
    },
}

_DEFAULTS = {
    solver: {name: option.default for name, option in table.items()}
    for solver, table in OPTIONS.items()
}
_REQUESTED, _CONICAL = (
    [field.name for field in fields(kind)] for kind in (Request, ConicalOptions)
)
_USUAL_CONICAL = ConicalOptions()


def checked(solver: str, *sources: Mapping[str, Any]) -> tuple[Request, float]:
    """The request and the time limit. Later sources win, and None leaves an option as it is."""
    table, chosen = OPTIONS[solver], dict(_DEFAULTS[solver])
    for source in sources:
        for name, value in source.items():
            name = _ALIASES.get(name, name)
            if name not in table:
                raise _unknown(solver, name)
            if value is not None:
                chosen[name] = _checked(solver, name, value)
    if chosen["subsolver"] != "auto":
        factory(chosen["subsolver"])  # a missing subsolver is an error whatever the model
    if hasattr(chosen["executor"], "get_executor"):
        chosen["executor"] = chosen["executor"].get_executor(pure=False)
    tuning = {name: chosen.get(name) for name in ("zeta", "warmstart", "penalty")}
    tuning["heuristics"] = chosen.get("heuristics", True)
    if solver == "dc_bnb":
        given = {name: chosen[name] for name in _CONICAL if chosen[name] is not table[name].default}
        tuning["conical"] = ConicalOptions(**given) if given else _USUAL_CONICAL
    named = {name: chosen[name] for name in _REQUESTED if name in table}
    return Request(solver == "dc_bnb", **named, tuning=tuning), float(chosen["time_limit"])


def _checked(solver: str, name: str, value: Any) -> Any:
    option = OPTIONS[solver][name]
    if isinstance(value, str) and not isinstance(option.default, str):
        value = _parsed(value)
    if not option.accepts(value):
        raise OptionError(f"{solver}: the option {name} must be {option.domain}, not {value!r}.")
    return value


def _parsed(text: str) -> Any:
    """The ``pyomo`` command hands over every value as text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _unknown(solver: str, name: Any) -> OptionError:
    close = difflib.get_close_matches(str(name), OPTIONS[solver], 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return OptionError(
        f"{solver}: unknown option {name!r}.{hint} The options are {', '.join(OPTIONS[solver])}."
    )

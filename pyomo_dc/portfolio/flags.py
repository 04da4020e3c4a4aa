"""The flags of the ``pyomo-dc`` command."""

import argparse
import csv
import math
import os
import re
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.options import GAPS, KINDS
from pyomo_dc.plugins.options import SOLVERS
from pyomo_dc.portfolio.standard import RISK_SIGNS

_MOST_POINTS = 10_000


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, **keywords)
        # argparse's own pattern takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _number(domain: str, accepts: Any = math.isfinite, kind: type = float) -> Any:
    """A flag's type: a finite number that ``accepts`` accepts."""

    def parsed(text: str) -> Any:
        try:
            if math.isfinite(kind(text)) and accepts(kind(text)):
                return kind(text)
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {domain}")

    return parsed


_level = _number("a net return, such as -0.02 for a loss of 2 %", lambda x: abs(x) <= 1e6)
_weight = _number("a share of the budget, such as 0.25", lambda x: abs(x) <= 1e6)
_size = _number("a number from 0 up, such as 0.002", lambda x: 0 <= x <= 1e6)
_alpha = _number("between 0 and 1, such as 0.05 for 5 %", lambda x: 0 < x < 1)
_seconds = _number("a number of seconds", lambda x: x >= 0)
_count = _number("a whole number from 1 up", lambda n: n >= 1, int)
_points = _number(f"a whole number from 2 to {_MOST_POINTS}", lambda n: 2 <= n <= _MOST_POINTS, int)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The flags of a command line; a bad one raises ``InputError``."""
    flags, rest = _parser().parse_known_args(argv)
    if unknown := [word for word in rest if word.startswith("-")]:
        raise InputError(f"unknown flag {unknown[0]}. See pyomo-dc {flags.command} --help.")
    flags.files += rest  # argparse takes only the files that stand side by side
    if flags.assets is not None:  # it takes all the words up to the next flag, files too
        first, *more = flags.assets
        files = [word for word in more if "." in word and os.path.isfile(word)]
        lists = [first, *(word for word in more if word not in files)]
        flags.files += files
        flags.assets = [name for line in lists for name in _names(line)]
    return flags


def _names(line: str) -> list[str]:
    """The names between commas; one with a comma in it stands in double quotes."""
    return [
        name for name in next(csv.reader([" ".join(line.split())], skipinitialspace=True)) if name
    ]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pyomo-dc",
        description="Portfolios with the greatest mean return under a risk limit, or least risk.",
        epilog="Exit status: 0 with a portfolio, 1 without, 2 on bad input.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("pyomo_dc"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,frontier}")

    solve = commands.add_parser("solve", help="find one portfolio")
    add = solve.add_argument_group(
        "objective and limits (default: the mean, under the VaR of equal weights)"
    ).add_argument
    add(
        "--objective",
        choices=("mean", "var", "avar", "ratio"),
        default="mean",
        help="what to maximise; ratio is the mean over -VaR",
    )
    add("--var", type=_level, metavar="L", help="VaR at least L; -0.02 is a loss of 2 %%")
    add("--avar", type=_level, metavar="L", help="mean of the worst alpha of returns at least L")
    add("--shortfall", type=_size, metavar="L", help="expected shortfall below 0 at most L")
    _add_common(solve, table="the weights", picture="the distribution of the returns")

    frontier = commands.add_parser("frontier", help="sweep a limit from the least risk to the most")
    add = frontier.add_argument_group("sweep").add_argument
    add("--measure", choices=RISK_SIGNS, default="var", help="the limited measure (default: var)")
    add("--points", type=_points, default=20, metavar="N", help="levels (default: 20)")
    _add_common(frontier, table="a row for each level", picture="the frontier and its weights")
    return parser


def _add_common(parser: argparse.ArgumentParser, table: str, picture: str) -> None:
    add = parser.add_argument_group("model and solver").add_argument
    add("--alpha", type=_alpha, default=0.05, metavar="A", help="the tail's share (default: 0.05)")
    add("--min-weight", type=_weight, default=0, metavar="W", help="of each asset (default: 0)")
    add("--max-weight", type=_weight, default=1, metavar="W", help="of each asset (default: 1)")
    add("--max-assets", type=_count, metavar="N", help="hold at most so many assets")
    add("--min-mean", type=_level, metavar="L", help="mean return at least L")
    add(
        "--radius", type=_size, default=0, metavar="R", help="take worst cases within this distance"
    )
    add("--norm", choices=("1", "2", "inf"), default="1", help="of that distance (default: 1)")
    add("--solver", choices=SOLVERS, default=SOLVERS[0], help="fast (the default), or with a proof")
    add("--time-limit", type=_seconds, metavar="S", help="seconds for each solve")

    add = parser.add_argument_group("input").add_argument
    add("files", nargs="*", metavar="FILE", help="CSV, workbook or Parquet (default: currencies)")
    add("--assets", nargs="+", action="extend", metavar="A,B", help="the columns to take")
    add("--probabilities", metavar="NAME", help="the column of the rows' probabilities")
    add("--kind", choices=KINDS, help="what the numbers are")
    add("--gaps", choices=GAPS, help="what to do about missing values")
    add("--dayfirst", type=str.lower, choices=("true", "false"), help="is 01/02 in February?")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print only JSON; notes go to standard error")
    add("--output", metavar="F", help=f"write {table} to a .csv or .xlsx file")
    add("--plot", metavar="F", help=f"draw {picture} in a .png, .pdf or .svg file")

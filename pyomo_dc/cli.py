"""The ``pyomo-dc`` command: from a file of prices or returns to a portfolio or a frontier."""

import argparse
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import metadata, util
from typing import Any, NoReturn, TextIO

import pandas as pd

from pyomo_dc.errors import DCError, InputError
from pyomo_dc.files import writing
from pyomo_dc.files.reading import read_returns
from pyomo_dc.files.reading.options import GAPS, KINDS
from pyomo_dc.plugins.options import SOLVERS
from pyomo_dc.portfolio import datasets, plots, reports
from pyomo_dc.portfolio.standard import RISK_SIGNS, StandardPortfolio

FOUND, NOT_FOUND, BAD_INPUT = 0, 1, 2
_READING = ("kind", "gaps", "dayfirst", "decimal", "encoding")
_MOST_POINTS = 10_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 with a portfolio, 1 without, and 2 on bad input."""
    stdout = sys.stdout
    if isinstance(stdout, io.TextIOWrapper):
        stdout.reconfigure(errors="backslashreplace")
    try:
        flags = _flags(argv)
        with redirect_stdout(sys.stderr if flags.json else stdout), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            _check_outputs(flags)
            report = flags.run(flags, _returns(flags))
        _say(json.dumps(report.data, indent=2) if flags.json else report.text, stdout)
    except SystemExit:  # after --help or --version
        _say("", stdout, end="")
        return FOUND
    except KeyboardInterrupt:
        _complain("stopped", "interrupted.")
        return NOT_FOUND
    except DCError as error:
        _complain(
            "error", re.sub(rf"\b(set|check) ({'|'.join(_READING)})\b", r"\1 --\2", str(error))
        )
        return BAD_INPUT
    return FOUND if report.has_portfolio else NOT_FOUND


def _solve(flags: argparse.Namespace, returns: pd.DataFrame) -> reports.Report:
    portfolio = _portfolio(flags, returns)
    given = {name: getattr(flags, name) for name in RISK_SIGNS if getattr(flags, name) is not None}
    limits = {
        name: portfolio.limit(name, level) for name, level in (given or {"var": None}).items()
    }
    _say(returns.attrs["reading"], sys.stdout)
    if not given:
        _say(
            f"No limit given: using --var {limits['var']:g}, the VaR of equal weights.", sys.stdout
        )
    found = portfolio.solve(flags.solver, time_limit=flags.time_limit)
    if found.weights is not None and flags.output is not None:
        writing.write_table(found.weights.to_frame(), flags.output)
    if found.weights is not None and flags.plot is not None:
        figure = _figure(rows=1)
        plots.distribution(returns @ found.weights, flags.alpha, ax=figure.axes[0])
        _save(figure, flags.plot)
    return reports.of_solution(portfolio, found, limits)


def _frontier(flags: argparse.Namespace, returns: pd.DataFrame) -> reports.Report:
    portfolio = _portfolio(flags, returns)
    _say(returns.attrs["reading"], sys.stdout)
    table = portfolio.frontier(
        flags.measure, flags.points, flags.solver, time_limit=flags.time_limit
    )
    report = reports.of_frontier(portfolio, table)
    if report.has_portfolio and flags.output is not None:
        writing.write_table(table, flags.output)
    if report.has_portfolio and flags.plot is not None:
        figure, limit = _figure(rows=2), reports.name_of(flags.measure, portfolio)
        plots.frontier(table, figure.axes[0]).set(
            xlabel=limit, ylabel=reports.name_of("mean", portfolio)
        )
        plots.composition(table, figure.axes[1]).set(xlabel=limit, ylabel="weight")
        _save(figure, flags.plot)
    return report


def _portfolio(flags: argparse.Namespace, returns: pd.DataFrame) -> StandardPortfolio:
    bounds = flags.min_weight, flags.max_weight
    return StandardPortfolio(returns, flags.alpha, bounds, flags.radius, float(flags.norm))


def _returns(flags: argparse.Namespace) -> pd.DataFrame:
    options = {name: getattr(flags, name) for name in _READING if getattr(flags, name) is not None}
    if flags.files:
        if "dayfirst" in options:
            options["dayfirst"] = options["dayfirst"] == "true"
        return read_returns(flags.files, **options)
    if options:
        raise InputError(f"--{next(iter(options))} says how to read a file: name one, or omit it.")
    returns = datasets.currency_returns()
    returns.attrs["reading"] = (
        f"No file given: using {len(returns)} weekly returns of {returns.shape[1]} currencies in "
        f"euros, {returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}, from the ECB's rates."
    )
    return returns


def _check_outputs(flags: argparse.Namespace) -> None:
    """Refuse before the work what could not be written after it."""
    inputs = [path for path in map(os.path.expanduser, flags.files) if os.path.exists(path)]
    outputs = (flags.output, writing.TABLE_SUFFIXES), (flags.plot, (".png", ".pdf", ".svg"))
    for path, suffixes in outputs:
        if path is not None:
            target = writing.check_target(path, suffixes)
            if target.exists() and any(map(target.samefile, inputs)):
                raise InputError(f"Cannot write {path}: it is an input; choose another name.")
    if flags.plot is not None and util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib: pip install 'pyomo_dc[plots]'.")


def _figure(rows: int) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4 * rows), layout="constrained")
    figure.subplots(rows)
    return figure


def _save(figure: Any, path: str) -> None:
    with writing.whole_file(path) as temporary:
        figure.savefig(temporary)


def _say(text: str, stream: TextIO, end: str = "\n") -> None:
    """Print. If the reader has left, the work goes on, so that its files are still written."""
    try:
        print(text, file=stream, end=end, flush=True)
    except OSError as error:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot print ({error.strerror}): redirect elsewhere.") from error


def _complain(kind: str, message: object) -> None:
    _say(f"pyomo-dc: {kind}: {' '.join(str(message).splitlines())}", sys.stderr)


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
_points = _number(f"a whole number from 2 to {_MOST_POINTS}", lambda n: 2 <= n <= _MOST_POINTS, int)


def _flags(argv: Sequence[str] | None) -> argparse.Namespace:
    flags, rest = _parser().parse_known_args(argv)
    if unknown := [word for word in rest if word.startswith("-")]:
        raise InputError(f"unknown flag {unknown[0]}. See pyomo-dc {flags.command} --help.")
    flags.files += rest  # argparse takes only the files that stand side by side
    return flags


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pyomo-dc",
        description="Portfolios with the greatest mean return under a risk limit.",
        epilog="Exit status: 0 with a portfolio, 1 without, 2 on bad input.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("pyomo_dc"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,frontier}")

    solve = commands.add_parser("solve", help="find one portfolio")
    solve.set_defaults(run=_solve)
    add = solve.add_argument_group("limits (default: the VaR of equal weights)").add_argument
    add("--var", type=_level, metavar="L", help="VaR at least L; -0.02 is a loss of 2 %%")
    add("--avar", type=_level, metavar="L", help="mean of the worst alpha of returns at least L")
    add("--shortfall", type=_size, metavar="L", help="expected shortfall below 0 at most L")
    _add_common(solve, table="the weights", picture="the distribution of the returns")

    frontier = commands.add_parser("frontier", help="sweep a limit from the least risk to the most")
    frontier.set_defaults(run=_frontier)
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
    add(
        "--radius", type=_size, default=0, metavar="R", help="take worst cases within this distance"
    )
    add("--norm", choices=("1", "2", "inf"), default="1", help="of that distance (default: 1)")
    add("--solver", choices=SOLVERS, default=SOLVERS[0], help="fast (the default), or with a proof")
    add("--time-limit", type=_seconds, metavar="S", help="seconds for each solve")

    add = parser.add_argument_group("input").add_argument
    add("files", nargs="*", metavar="FILE", help="CSV or xlsx (default: embedded currency data)")
    add("--kind", choices=KINDS, help="what the numbers are")
    add("--gaps", choices=GAPS, help="what to do about missing values")
    add("--dayfirst", type=str.lower, choices=("true", "false"), help="is 01/02 in February?")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print only JSON; notes go to standard error")
    add("--output", metavar="F", help=f"write {table} to a .csv or .xlsx file")
    add("--plot", metavar="F", help=f"draw {picture} in a .png, .pdf or .svg file")


if __name__ == "__main__":
    sys.exit(main())

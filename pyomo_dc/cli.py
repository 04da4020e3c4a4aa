"""The ``pyomo-dc`` command: from a file of prices or returns to a portfolio or a frontier."""

import argparse
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import util
from typing import Any, TextIO

import pandas as pd

from pyomo_dc.errors import DCError, InputError
from pyomo_dc.files import writing
from pyomo_dc.files.reading import read_returns
from pyomo_dc.files.reading.options import asset_names, check_known
from pyomo_dc.portfolio import datasets, plots, reports
from pyomo_dc.portfolio.flags import parse
from pyomo_dc.portfolio.mandate import Mandate
from pyomo_dc.portfolio.standard import RISK_SIGNS, Market, StandardPortfolio
from pyomo_dc.problem import Floats

FOUND, NOT_FOUND, BAD_INPUT = 0, 1, 2
_READING = ("kind", "gaps", "dayfirst", "decimal", "encoding", "assets", "probabilities")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 with a portfolio, 1 without, and 2 on bad input."""
    stdout = sys.stdout
    if isinstance(stdout, io.TextIOWrapper):
        stdout.reconfigure(errors="backslashreplace")
    try:
        flags = parse(argv)
        with redirect_stdout(sys.stderr if flags.json else stdout), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            _check_outputs(flags)
            run = _solve if flags.command == "solve" else _frontier
            report = run(flags, _returns(flags))
        _say(json.dumps(report.data, indent=2) if flags.json else report.text, stdout)
    except SystemExit:  # after --help or --version
        _say("", stdout, end="")
        return FOUND
    except KeyboardInterrupt:
        _complain("stopped", "interrupted.")
        return NOT_FOUND
    except DCError as error:
        _complain("error", _with_flags(str(error)))
        return BAD_INPUT
    return FOUND if report.has_portfolio else NOT_FOUND


def _with_flags(text: str) -> str:
    """The reader's advice, with its options spelled as flags."""
    return re.sub(rf"\bset ({'|'.join(_READING)})\b", r"set --\1", text)


def _solve(flags: argparse.Namespace, returns: pd.DataFrame) -> reports.Report:
    portfolio = _portfolio(flags, returns)
    limits = {name: getattr(flags, name) for name in RISK_SIGNS if getattr(flags, name) is not None}
    _say(returns.attrs["reading"], sys.stdout)
    if flags.objective == "ratio":
        portfolio.best_ratio("var")
    elif flags.objective != "mean":
        portfolio.least_risk(flags.objective)
    elif not limits:
        level, is_even = portfolio.usual_limit("var", flags.solver, time_limit=flags.time_limit)
        whose = "the VaR of equal weights" if is_even else "the best VaR found within the rules"
        _say(f"No limit given: using --var {level:g}, {whose}.", sys.stdout)
        limits = {"var": level}
    for name, level in limits.items():
        portfolio.limit(name, level)
    if flags.min_mean is not None:
        limits["mean"] = flags.min_mean
    found = portfolio.solve(flags.solver, time_limit=flags.time_limit)
    if found.weights is not None and flags.output is not None:
        writing.write_table(found.weights.to_frame(), flags.output)
    if found.weights is not None and flags.plot is not None:
        figure = _figure(rows=1)
        gains = returns.to_numpy() @ found.weights.to_numpy()
        plots.distribution(gains, flags.alpha, _chances(returns), ax=figure.axes[0])
        _save(figure, flags.plot)
    return reports.of_solution(portfolio, found, flags.objective, limits)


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
    market = Market(returns, _chances(returns), radius=flags.radius, norm=float(flags.norm))
    mandate = Mandate(flags.min_weight, flags.max_weight, most_assets=flags.max_assets)
    portfolio = StandardPortfolio(market, flags.alpha, mandate)
    if flags.min_mean is not None:
        portfolio.least_mean(flags.min_mean)
    return portfolio


def _chances(returns: pd.DataFrame) -> Floats | None:
    return returns.attrs["probabilities"].to_numpy() if "probabilities" in returns.attrs else None


def _returns(flags: argparse.Namespace) -> pd.DataFrame:
    options = {name: getattr(flags, name) for name in _READING if getattr(flags, name) is not None}
    if flags.files:
        if "dayfirst" in options:
            options["dayfirst"] = options["dayfirst"] == "true"
        return read_returns(flags.files, **options)
    returns = datasets.currency_returns()
    if "assets" in options:
        check_known(assets := asset_names(options.pop("assets")), returns.columns)
        returns = returns[list(assets)]
    if options:
        raise InputError(f"--{next(iter(options))} says how to read a file: name one, or omit it.")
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


if __name__ == "__main__":
    sys.exit(main())

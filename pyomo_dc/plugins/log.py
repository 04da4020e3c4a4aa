"""The history of a solve, and its printed log."""

import math
from pathlib import Path
from typing import Any, Self

from pyomo.contrib.solver.common.config import TextIO_or_Logger

from pyomo_dc.errors import OptionError
from pyomo_dc.methods.run import Progress
from pyomo_dc.problem import Problem

_HEADER = f"{'time':>9} {'nodes':>10} {'lower bound':>17} {'upper bound':>17} {'gap':>10}"
_QUIET = 0.2  # seconds within which only one line is printed


class Log:
    """Called with each `Progress`. ``tee`` is a flag, a stream, a logger or a list.

    The ``logfile`` is open within a ``with`` block.
    """

    def __init__(self, tee: Any, logfile: Any = None) -> None:
        self.history: list[dict[str, float]] = []
        self.sense = 1
        try:
            self._streams = TextIO_or_Logger(bool(tee) if isinstance(tee, int) else tee)
        except ValueError as error:
            raise OptionError(
                f"tee must be True, False, a stream, a logger or a list of these, not {tee!r}."
            ) from error
        self._printed, self._logfile = -math.inf, logfile

    def __enter__(self) -> Self:
        if self._logfile:
            try:
                self._streams = [*self._streams, Path(self._logfile).open("w", encoding="utf-8")]
            except (OSError, TypeError) as error:
                raise OptionError(f"logfile: {self._logfile} cannot be written: {error}") from error
        return self

    def __exit__(self, *_: object) -> None:
        if self._logfile:
            self._streams.pop().close()

    def say(self, text: str) -> None:
        """Print a line."""
        for stream in self._streams:
            print(text, file=stream, flush=True)

    def start(self, title: str, problem: Problem, sense: int) -> None:
        """Describe the translated model."""
        self.sense = sense
        if not self._streams:
            return
        own = problem.width - problem.is_term.sum()
        self.say(title)
        self.say(
            f"{own} variables ({problem.integer.sum()} integer), {len(problem.row_lower)} "
            f"constraints, {problem.width - own} risk measures and nonlinear terms"
        )
        self.say(_HEADER)

    def __call__(self, progress: Progress) -> None:
        lower, upper = sorted(self.sense * end for end in (progress.bound, progress.value))
        gap = (upper - lower) / max(abs(progress.value), 1e-10) if upper != lower else 0.0
        gap = gap if math.isfinite(gap) else math.inf
        entry = progress.seconds, progress.nodes, lower, upper, gap
        names = "seconds", "nodes", "lower_bound", "upper_bound", "gap"
        self.history.append(dict(zip(names, entry, strict=True)))
        is_due = len(self.history) <= 5 or progress.seconds >= self._printed + _QUIET
        if self._streams and (progress.note or is_due):
            self._printed = progress.seconds
            line = f"{progress.seconds:8.2f}s {progress.nodes:10d} {lower:17.9g} {upper:17.9g}"
            self.say(f"{line} {gap:10.3%}  {progress.note}".replace("inf%", "   -").rstrip())

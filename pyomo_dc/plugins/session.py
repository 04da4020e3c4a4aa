"""One call of a solver: translate, solve, check, and report."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from pyomo.core.staleflag import StaleFlagManager

from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.methods.run import Progress
from pyomo_dc.modeling.shapes import shown
from pyomo_dc.plugins import messages, suffixes
from pyomo_dc.plugins.log import Log
from pyomo_dc.plugins.suffixes import Duals
from pyomo_dc.plugins.verdict import Verdict, verdict
from pyomo_dc.solving import course
from pyomo_dc.solving.bounding import OpenColumns
from pyomo_dc.solving.denominator import BadDenominator
from pyomo_dc.solving.diagnosis import Diagnosis, diagnose
from pyomo_dc.subsolvers import Clock, Stopped
from pyomo_dc.translate.components import components, only_objective
from pyomo_dc.translate.model import Translation, Translator

_OVERRUN = 0.2  # seconds of the final check that may fall after the time limit
_DUALS_GRACE = 0.5  # and of the solve for the duals, or a twentieth of the time if that is more
_OPEN = (Ending.NO_SOLUTION, Ending.ITERATIONS)


class Call(NamedTuple):
    """The keywords of ``solve`` that concern Pyomo rather than the methods."""

    tee: Any = False
    logfile: Any = None
    suffixes: Sequence[str] = ()
    load_solutions: bool = True
    raise_exception_on_nonoptimal_result: bool = False
    use_signal_handling: bool = True


class Finished(NamedTuple):
    """All that the two kinds of Pyomo results are made from.

    ``duals`` finds them when first called, and ``wanted`` names those that were asked for.
    """

    verdict: Verdict
    variables: list[Any]
    constraints: int
    sense: int
    history: list[dict[str, float]]
    seconds: float
    suffixes: Sequence[Any] = ()
    wanted: Sequence[str] = ()
    duals: Callable[[], Duals | None] = lambda: None
    conflict: dict[str, list[str]] | None = None

    @property
    def status(self) -> str:
        """The name of the termination condition in ``pyomo.environ``."""
        return self.verdict.ending.value

    @property
    def quality(self) -> str:
        """The name of the point's solution status."""
        return "optimal" if self.verdict.ending is Ending.OPTIMAL else "feasible"

    @property
    def point(self) -> list[tuple[Any, float]]:
        """Each variable with its value; empty if no point was found."""
        values = self.verdict.values
        return [] if values is None else list(zip(self.variables, values, strict=True))

    @property
    def bounds(self) -> tuple[float, float]:
        """What encloses the true optimum."""
        found = self.verdict
        reached = self.sense * math.inf if found.objective is None else found.objective
        reached = found.bound if found.ending is Ending.UNBOUNDED else reached
        return min(reached, found.bound), max(reached, found.bound)

    def load(self) -> None:
        """Give the variables the values of the point, if there is one, and renew the suffixes."""
        if self.verdict.values is not None:
            StaleFlagManager.mark_all_as_stale()
            for variable, number in self.point:
                variable.set_value(number, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        suffixes.load(self.suffixes, self.duals() if self.wanted else None)


def solve(name: str, model: Any, request: Request, time_limit: float, call: Call) -> Finished:
    """Solve without changing the model."""
    clock = Clock(time_limit)
    with Log(call.tee, call.logfile) as log, interruptible(clock, call.use_signal_handling):
        try:
            translation = Translator(model, clock=clock).translation()
            wanted = suffixes.wanted(translation.suffixes, call.suffixes)
            # Checking the answer walks the model again, in up to half the time.
            clock.limit -= max(clock.elapsed() / 2 - _OVERRUN, 0.0)
            log.start(f"{name}, method {request.method}", translation.problem, translation.sense)
            answer = _answer(translation, request, clock, log)
        except (Stopped, KeyboardInterrupt) as stop:
            clock.interrupted |= isinstance(stop, KeyboardInterrupt)
            return _stopped_early(model, clock, log)
        found = verdict(translation, answer, request)
        diagnosis = _diagnosis(translation, answer, request, clock)
        notes = messages.explained(translation, diagnosis)

        @cache
        def duals() -> Duals | None:
            grace = clock.with_grace(max(_DUALS_GRACE, clock.elapsed() / 20)) if wanted else Clock()
            has_point = found.values is not None
            return suffixes.duals(model, translation, answer, request, grace) if has_point else None

        if wanted and found.values is not None and duals() is None:
            notes.append("No duals could be found.")
        if notes:
            found = replace(found, message=" ".join([found.message, *notes]))
        _log_end(log, clock, translation.sense, found, answer)
    return Finished(
        found,
        translation.variables,
        len(translation.constraints),
        translation.sense,
        log.history,
        clock.elapsed(),
        translation.suffixes,
        wanted,
        duals,
        diagnosis.conflict and messages.conflict_names(translation, diagnosis.conflict),
    )


def _answer(translation: Translation, request: Request, clock: Clock, log: Log) -> Answer:
    start = translation.present_point() if request.tuning["warmstart"] else None
    starts = [] if start is None else [start]
    with naming(translation):
        answer = course.solve(translation.problem, request, clock, starts, log)
    if answer.ending in _OPEN and clock.remaining() <= 0:  # a method may return quietly at a stop
        return replace(answer, ending=_stop(clock))
    return answer


def _diagnosis(
    translation: Translation, answer: Answer, request: Request, clock: Clock
) -> Diagnosis:
    if answer.x is not None or answer.ending is Ending.UNBOUNDED:
        return Diagnosis()
    brief = clock.at_most(2 + 2 * clock.elapsed())  # it only adds to the message
    return diagnose(course.solve, translation.problem, answer, request, brief)


def _log_end(log: Log, clock: Clock, sense: int, found: Verdict, answer: Answer) -> None:
    reached = answer.value if answer.x is None else math.inf
    reached = reached if found.objective is None else sense * found.objective
    log(Progress(clock.elapsed(), found.nodes, sense * found.bound, reached, found.ending.value))
    log.say(found.message)


def _stop(clock: Clock) -> Ending:
    return Ending.INTERRUPT if clock.interrupted else Ending.TIME


def _stopped_early(model: Any, clock: Clock, log: Log) -> Finished:
    parts, message = components(model), f"{messages.MESSAGES[_stop(clock)]} No point was found."
    sense = int(only_objective(model, parts.objectives).sense)
    log.say(message)
    found = Verdict(_stop(clock), message, None, None, -sense * math.inf)
    return Finished(found, [], 0, sense, log.history, clock.elapsed(), parts.suffixes)


@contextmanager
def naming(translation: Translation) -> Iterator[None]:
    """Within this context, an error about columns becomes one about the user's variables."""
    try:
        yield
    except OpenColumns as error:
        variables = dict(zip(translation.columns.tolist(), translation.variables, strict=True))
        raise error.named(lambda column: variables[column].name) from None
    except BadDenominator as error:
        raise error.named(translation.objective.name, shown(translation.denominator)) from None


@contextmanager
def interruptible(clock: Clock, is_wanted: bool = True) -> Iterator[None]:
    """Within this context the first Ctrl-C stops the clock, and only a second one raises."""
    is_main = is_wanted and threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: Any) -> None:
        if clock.interrupted:
            raise KeyboardInterrupt
        clock.interrupted = True

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)

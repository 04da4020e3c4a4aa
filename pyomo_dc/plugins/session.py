"""One call of a solver: translate, solve, check, and report."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.core.staleflag import StaleFlagManager

from pyomo_dc.methods.request import Ending, Request
from pyomo_dc.methods.run import Progress
from pyomo_dc.plugins.log import Log
from pyomo_dc.plugins.verdict import MESSAGES, Verdict, verdict
from pyomo_dc.solving import course
from pyomo_dc.solving.bounding import OpenColumns
from pyomo_dc.solving.denominator import BadDenominator
from pyomo_dc.subsolvers import Clock, Stopped
from pyomo_dc.translate.model import Translation, Translator, only_objective
from pyomo_dc.translate.scope import shown

_OVERRUN = 0.2  # seconds of the final check that may fall after the time limit


class Finished(NamedTuple):
    """All that the two kinds of Pyomo results are made from."""

    verdict: Verdict
    variables: list[Any]
    constraints: int
    sense: int
    history: list[dict[str, float]]
    seconds: float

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
        """Give the variables the values of the point, if there is one."""
        if self.verdict.values is not None:
            StaleFlagManager.mark_all_as_stale()
            for variable, number in self.point:
                variable.set_value(number, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)


def solve(name: str, model: Any, request: Request, time_limit: float, tee: Any) -> Finished:
    """Solve without changing the model."""
    clock, log = Clock(time_limit), Log(tee)
    with interruptible(clock):
        try:
            translation = Translator(model, clock=clock).translation()
            # Checking the answer walks the model again, in up to half the time.
            clock.limit -= max(clock.elapsed() / 2 - _OVERRUN, 0.0)
            log.start(f"{name}, method {request.method}", translation.problem, translation.sense)
            start = translation.present_point() if request.tuning["warmstart"] else None
            starts = [] if start is None else [start]
            with naming(translation):
                answer = course.solve(
                    translation.problem, request, clock, starts, log, diagnose=True
                )
        except (Stopped, KeyboardInterrupt) as stop:
            clock.interrupted |= isinstance(stop, KeyboardInterrupt)
            return _stopped_early(model, clock, log)
        found = verdict(translation, answer, request)
    sense = translation.sense
    reached = answer.value if found.objective is None else sense * found.objective
    log(Progress(clock.elapsed(), found.nodes, sense * found.bound, reached, found.ending.value))
    log.say(found.message)
    rows = len(translation.constraints)
    return Finished(found, translation.variables, rows, sense, log.history, clock.elapsed())


def _stopped_early(model: Any, clock: Clock, log: Log) -> Finished:
    ending = Ending.INTERRUPT if clock.interrupted else Ending.TIME
    sense, message = int(only_objective(model).sense), f"{MESSAGES[ending]} No point was found."
    log.say(message)
    found = Verdict(ending, message, None, None, -sense * math.inf)
    return Finished(found, [], 0, sense, log.history, clock.elapsed())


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
def interruptible(clock: Clock) -> Iterator[None]:
    """Within this context the first Ctrl-C stops the clock, and only a second one raises."""
    is_main = threading.current_thread() is threading.main_thread()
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

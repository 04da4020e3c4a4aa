"""The time limit and Ctrl-C, as every loop and subsolver sees them."""

import contextvars
import math
import platform
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")

#: Seconds between two looks at the clock, for whoever waits.
POLL = 0.02


class Stopped(Exception):
    """The time is up, or the user interrupted. Whoever started the clock catches this."""


@dataclass
class Clock:
    """Counts from its creation. ``interrupted`` may be set from a signal handler or a thread."""

    limit: float = math.inf
    interrupted: bool = False
    started: float = field(default_factory=time.monotonic)

    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.monotonic() - self.started

    def remaining(self) -> float:
        """Seconds left; 0 after an interrupt."""
        return 0.0 if self.interrupted else max(self.limit - self.elapsed(), 0.0)

    def check(self) -> None:
        """Raise `Stopped` if no time is left."""
        if self.remaining() <= 0:
            raise Stopped

    def at_most(self, seconds: float) -> "Clock":
        """A clock that runs out with this one, or after ``seconds``."""
        return _Follower(self, seconds, 0.0)

    def with_grace(self, seconds: float) -> "Clock":
        """A clock that runs for ``seconds`` more once it has seen this one run out."""
        return _Follower(self, math.inf, seconds)

    def wait_for(self, future: Future[Result]) -> Result:
        """The future's result, or `Stopped` if the time runs out first."""
        while not wait([future], timeout=POLL).done:
            self.check()
        return future.result()

    @contextmanager
    def holding(self, lock: threading.Lock) -> Iterator[None]:
        """Hold ``lock``, or raise `Stopped` if the time runs out while waiting for it."""
        while not lock.acquire(timeout=POLL):
            self.check()
        try:
            yield
        finally:
            lock.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.remaining(), platform.node(), time.time())


def in_background(work: Callable[[], Result], daemon: bool = False) -> Future[Result]:
    """Start work that cannot look at a clock in a thread, so that its caller can.

    An exit in the middle of compiled code can crash, so the process waits unless ``daemon``.
    """
    future: Future[Result] = Future()
    context = contextvars.copy_context()

    def run() -> None:
        try:
            future.set_result(context.run(work))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="pyomo_dc", daemon=daemon).start()
    return future


def _received(remaining: float, host: str, sent: float) -> Clock:
    """Time spent in a queue counts, unless it would be read from another machine's clock."""
    queued = max(time.time() - sent, 0.0) if host == platform.node() else 0.0
    return Clock(max(remaining - queued, 0.0))


class _Follower(Clock):
    def __init__(self, leader: Clock, most: float, grace: float) -> None:
        super().__init__(min(most, leader.remaining() + grace))
        self._leader, self._grace = leader, grace

    def remaining(self) -> float:
        if self._leader.remaining() <= 0:
            self.limit = min(self.limit, self.elapsed() + self._grace)
        return super().remaining()

"""The time limit and Ctrl-C, as every loop and subsolver sees them."""

import math
import time
from dataclasses import dataclass, field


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

    def __reduce__(self) -> tuple[type, tuple[float]]:
        # Another machine's monotonic time has another origin: send the time that is left.
        return Clock, (self.remaining(),)

"""What a callback from a solver's C code does: report progress, and say when to stop."""

import math

from pyomo_dc.subsolvers.clock import Clock
from pyomo_dc.subsolvers.protocol import MipControl


class Listener:
    """An exception must not pass through C, so it stops the solver and is raised by `finish`."""

    def __init__(self, clock: Clock, control: MipControl) -> None:
        self._clock, self._control = clock, control
        self.error: BaseException | None = None

    def should_stop(self, nodes: int = 0, bound: float = -math.inf) -> bool:
        """Pass on a bound, if there is one, and look at the clock."""
        try:
            if bound > -math.inf and self._control.progress and self.error is None:
                self._control.progress(nodes, min(bound, self._control.cutoff))
        except BaseException as error:
            self.error = error
        return self.error is not None or self._clock.remaining() <= 0

    def finish(self) -> None:
        """Call this once the solver has returned."""
        if self.error is not None:
            raise self.error

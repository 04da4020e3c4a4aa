"""What the subsolvers keep for the whole process, and how it survives a fork.

A forked child has only the thread that forked. It would wait for ever for HiGHS' workers, or for a
lock that another thread held.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _at_fork(**hooks: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


class ProcessLock:
    """Holds a ``lock`` that is free in a forked child."""

    def __init__(self) -> None:
        self._renew()
        _at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self.lock = threading.Lock()


def _has_workers() -> bool:
    highs = getattr(sys.modules.get("highspy"), "Highs", None)
    return highs is not None and highs.getThreadSchedulerNumThreads() > 0


def _end_workers() -> None:
    """HiGHS starts new ones for this thread when it next needs them."""
    if _has_workers():
        sys.modules["highspy"].Highs.resetThreadScheduler(True)


_at_fork(before=_end_workers)


@contextmanager
def tidying_up() -> Iterator[None]:
    """End the workers that HiGHS starts for this thread within the context.

    While they exist, the user's own HiGHS solve fails if it asks for another number of threads.
    """
    had_workers = _has_workers()
    try:
        yield
    finally:
        if not had_workers:
            _end_workers()

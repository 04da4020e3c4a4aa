"""Running independent tasks here, in threads, or on the user's executor."""

import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

from pyomo_dc.methods.run import Settings
from pyomo_dc.subsolvers import Clock, Stopped
from pyomo_dc.subsolvers.clock import POLL

Result = TypeVar("Result")

_GRACE = 0.4  # seconds in which stopped workers may hand in what they have
_TASKS_IN_FLIGHT = 8  # on an executor that does not tell its size


def for_worker(settings: Settings) -> Settings:
    """Settings that can be pickled, and start no tasks of their own."""
    return replace(settings, threads=1, executor=None)


class Pool(Generic[Result]):
    """A context in which tasks are submitted and their results collected as they finish.

    A task is a module-level function of picklable arguments. One that a worker loses, by dying
    or by any error, is run again in this process: its work is never taken as done, and an error
    of the task itself surfaces here.
    """

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._clock, self._patience = clock, clock.with_grace(_GRACE)
        self._own = None
        if settings.executor is None and settings.threads > 1:
            self._own = ThreadPoolExecutor(settings.threads)
        self._executor: Executor | None = settings.executor or self._own
        self._running: dict[Future[Result], tuple[Any, Callable[[], Result]]] = {}
        self._local: list[tuple[Any, Callable[[], Result]]] = []
        #: How many tasks keep all workers busy.
        self.capacity = settings.threads
        if settings.executor is not None and settings.threads == 1:
            self.capacity = getattr(settings.executor, "_max_workers", _TASKS_IN_FLIGHT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._running:
            future.cancel()
        if self._own is not None:
            self._own.shutdown(wait=False)

    def __len__(self) -> int:
        """The number of tasks whose result has not been collected."""
        return len(self._running) + len(self._local)

    def submit(self, key: Any, function: Callable[..., Result], *arguments: Any) -> None:
        """Start ``function(*arguments)``; `collect` returns ``key`` with its result."""
        task = partial(function, *arguments)
        if self._executor is not None:
            try:
                self._running[self._executor.submit(_Opaque(task))] = key, task
                return
            except Exception:  # the executor is broken or shut down, or cannot send the task
                self._executor = None
        self._local.append((key, task))

    def collect(self) -> tuple[Any, Result]:
        """Wait for some task, and return its key and result.

        Raises `Stopped` at the time limit, once the running tasks have had a moment to hand in
        what they have.
        """
        while self._running and not (self._local and self._clock.remaining() > 0):
            done, _ = wait(self._running, timeout=POLL, return_when=FIRST_COMPLETED)
            if not done:
                self._patience.check()
                continue
            future = next(future for future in self._running if future in done)
            key, task = self._running.pop(future)
            if not future.cancelled() and future.exception() is None:
                return key, future.result()
            self._local.append((key, task))
        self._clock.check()
        key, task = self._local.pop(0)
        return key, task()

    def map(
        self, function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]
    ) -> list[tuple[int, Result]]:
        """Run ``function`` on each tuple of arguments, and list positions with results in order.

        The tasks that the time limit cuts off are left out.
        """
        for position, some in enumerate(arguments):
            self.submit(position, function, *some)
        results = {}
        with suppress(Stopped):
            while len(self):
                position, results[position] = self.collect()
        return sorted(results.items())


class _Opaque:
    """A call whose arguments an executor neither searches nor takes for a repeat of another."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex

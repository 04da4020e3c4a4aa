import multiprocessing
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from pyomo_dc.methods import parallel
from pyomo_dc.methods.parallel import Pool
from pyomo_dc.methods.run import Settings
from pyomo_dc.subsolvers import Clock, MipControl, tidying_up
from tests.subsolvers.programs import knapsack, loaded


class Losing:
    def submit(self, task):
        future = Future()
        future.set_exception(OSError("the worker died"))
        return future


class Refusing:
    def submit(self, task):
        raise TypeError("cannot pickle")


@pytest.mark.parametrize("executor", [None, Losing(), Refusing()])
def test_every_task_is_done(executor):
    with Pool(Settings(threads=2, executor=executor), Clock()) as pool:
        assert pool.map(pow, [(2, n) for n in range(5)]) == [(n, 2**n) for n in range(5)]


def test_a_tasks_own_error_surfaces():
    with Pool(Settings(threads=2), Clock()) as pool, pytest.raises(ZeroDivisionError):
        pool.map(divmod, [(1, 0)])


def test_stopped_tasks_hand_in_what_they_have_though_one_stalls(monkeypatch):
    monkeypatch.setattr(parallel, "_GRACE", 1.0)
    clock, released = Clock(), threading.Event()

    def task(seconds):
        clock.interrupted = True
        released.wait(seconds)
        return seconds

    with ThreadPoolExecutor(2) as executor, Pool(Settings(executor=executor), clock) as pool:
        results = pool.map(task, [(60,), (0.1,)])
        released.set()
    assert results == [(1, 0.1)]


def best_packing():
    return loaded("highs", knapsack(items=10)).solve(MipControl()).value


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_wait_for_its_parents_threads():
    with tidying_up(), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        expected = best_packing()
        try:
            assert executor.submit(best_packing).result(30) == expected
        finally:
            for process in executor._processes.values():
                process.kill()

"""A real Dask cluster of two worker processes on loopback, one of which dies in each test."""

import os
import signal
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path

import pytest

import pyomo_dc as dc
from tests import models
from tests.conftest import require

#: Imported once, so that each new worker starts at once.
PRELOADED = ["distributed", "pyomo_dc.portfolio.frontier", "pytest"]


@pytest.fixture(scope="module")
def client():
    require("distributed")
    import dask
    from distributed import Client, LocalCluster, utils

    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        utils.get_mp_context().set_forkserver_preload(PRELOADED)
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


def _die_once_after(task, mark, home):
    """Do the work; the first worker to get here is killed before it can hand in the result."""
    result = task()
    assert os.getpid() != home
    with suppress(FileExistsError):
        Path(mark).touch(exist_ok=False)
        os.kill(os.getpid(), signal.SIGKILL)
    return result


class Fatal(Executor):
    def __init__(self, client, mark):
        self._inner, self.mark, self.futures = client.get_executor(pure=False), mark, []

    def submit(self, task):
        self.futures.append(self._inner.submit(_die_once_after, task, str(self.mark), os.getpid()))
        return self.futures[-1]


@pytest.fixture
def executor(client, tmp_path):
    yield (executor := Fatal(client, tmp_path / "died"))
    assert executor.mark.exists()
    assert any(f.done() and not f.cancelled() and not f.exception() for f in executor.futures)


def test_frontier_levels(client, executor):
    m, levels = models.var_model(), [-0.04, -0.03, -0.02, -0.012]
    expected = pytest.approx([models.var_optimum(level=level) for level in levels], rel=2e-6)
    for each in (executor, client):
        table = dc.frontier(m, m.level, levels, "dc_bnb", each, method="milp")
        assert table["objective"].tolist() == expected


@pytest.mark.parametrize("subsolver", ["auto", "highs"])
def test_starts(executor, subsolver, monkeypatch):
    monkeypatch.setattr("pyomo_dc.methods.tree._LOCAL_TREE", 0.0)
    monkeypatch.setattr("pyomo_dc.methods.tree.walks._LEAST_TASK", 1e3)
    m = models.var_model()
    results = models.solve(m, "hybrid_dca", executor=executor, subsolver=subsolver)
    assert models.status(results) == "locallyOptimal"
    assert m.goal() == pytest.approx(models.var_optimum(), rel=2e-6)


def test_subtrees(executor, monkeypatch):
    """Without the local search, every task is a subtree."""
    monkeypatch.setattr("pyomo_dc.methods.tree.spreading._EXECUTOR_ROUND", 3e5)
    data = models.returns(150, 12)
    model = models.var_model(data, 0.17, dc.measures.var(data.mean(axis=1), 0.17))
    found = models.optimum(model, method="tree", heuristics=False, executor=executor)
    assert found == pytest.approx(models.optimum(model), rel=2e-6)

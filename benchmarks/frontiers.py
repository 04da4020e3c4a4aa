"""A whole frontier proven, and what a second core gives: to a sweep, and to one proof."""

import time
from collections.abc import Callable
from typing import Any

from distributed import Client, LocalCluster

import pyomo_dc as dc
from benchmarks import cases


def sweep(rows: list[Any], **options: Any) -> dict[str, Any]:
    """dc_bnb at the levels of some rows of one data set."""
    model = cases.var_model(cases.returns_of(rows[0]), rows[0].alpha, rows[0].level)
    started = time.perf_counter()
    table = dc.frontier(model, model.level, [row.level for row in rows], solver="dc_bnb", **options)
    proven = table.status.isin(["optimal", "infeasible"]).sum()
    return {"levels": len(rows), "proven": proven, "seconds": time.perf_counter() - started}


def proof(case: Any, **options: Any) -> dict[str, Any]:
    """dc_bnb on one row."""
    model = cases.var_model(cases.returns_of(case), case.alpha, case.level)
    return cases.timed_solve("dc_bnb", model, rel_gap=1e-4, time_limit=90, **options)


def on_dask(workers: int, run: Callable[..., dict[str, Any]], cases_of: Any) -> dict[str, Any]:
    """A run on worker processes that have already imported the package."""
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
        client.run(cases.warm_up)
        return run(cases_of, executor=client.get_executor())


if __name__ == "__main__":
    cases.warm_up()
    large = cases.var_cases("large")
    short, long = (large[5], large[3]) if cases.HAS_SHARED else (large[-1], large[-1])
    long = long._replace(level=long.level * 0.988)
    levels = [short._replace(level=short.level * (1.04 + step / 400)) for step in range(12)]
    cases.show(
        "Frontiers",
        [
            {"run": "thesis5"} | sweep(cases.var_cases("thesis5")),
            {"run": "large, one process"} | sweep(levels),
            {"run": "large, two Dask workers"} | on_dask(2, sweep, levels),
        ],
    )
    cases.show(
        "One proof",
        [
            {"run": "short, one thread"} | proof(short),
            {"run": "short, two threads"} | proof(short, threads=2),
            {"run": "long, one process"} | proof(long),
            {"run": "long, two Dask workers"} | on_dask(2, proof, long),
        ],
    )

"""A whole frontier proven, and what a second core gives: to a sweep, and to one proof."""

import time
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


def on_dask(rows: list[Any], workers: int) -> dict[str, Any]:
    """A sweep on worker processes that have already imported the package."""
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
        client.run(cases.warm_up)
        return sweep(rows, executor=client.get_executor())


if __name__ == "__main__":
    cases.warm_up()
    dow = cases.var_cases("dow30")[0]
    hard = [dow._replace(level=-0.0076 + 0.00003 * step) for step in range(12)]
    cases.show(
        "Frontiers",
        [
            {"run": "thesis5"} | sweep(cases.var_cases("thesis5")),
            {"run": "dow30, tight, 1 worker"} | on_dask(hard, 1),
            {"run": "dow30, tight, 2 workers"} | on_dask(hard, 2),
        ],
    )
    nyse = cases.table("olps_nyse_o_daily").iloc[:, :10]
    models = {
        "milp": lambda: cases.var_model(cases.returns_of(dow), dow.alpha, -0.0072),
        "spatial": lambda: cases.var_model(nyse, 0.02, dc.measures.var(nyse.mean(axis=1), 0.02)),
    }
    cases.show(
        "Threads",
        [
            {"method": method, "threads": threads}
            | cases.timed_solve("dc_bnb", build(), method=method, threads=threads, time_limit=60)
            for method, build in models.items()
            for threads in (1, 2)
        ],
    )

"""One model given to both solvers and to the peers, and the summary of many such contests."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from benchmarks import cases, peers

PEERS = {"cplex": peers.cplex, "highs": peers.highs}
PEER_SECONDS = float(os.environ.get("PYOMO_DC_PEER_SECONDS", 10))
_REPEATED_BELOW = 0.1  # seconds; a shorter run counts by the median of three


def _steady(solve: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    results = [solve()]
    if results[0]["seconds"] < _REPEATED_BELOW:
        results += [solve(), solve()]
    return sorted(results, key=lambda result: result["seconds"])[len(results) // 2]


def measure(
    build: Callable[[], Any], program: peers.Program, known: float = math.nan, seconds: float = 30
) -> dict[str, Any]:
    """hybrid_dca with default options, and the provers at a gap of 1e-4.

    "reach" is a peer's time to hybrid_dca's value, or its whole time if it never gets there.
    "short" is against the best value that is known or found here.
    """
    options = {"rel_gap": peers.GAP, "time_limit": seconds}
    local = _steady(lambda: cases.timed_solve("hybrid_dca", build()))
    results = {"bnb": _steady(lambda: cases.timed_solve("dc_bnb", build(), **options))}
    results["bnb"]["proven"] = results["bnb"]["status"] in ("optimal", "infeasible")
    row = {}
    for name, peer in PEERS.items():
        results[name] = _steady(partial(peer, program, PEER_SECONDS, local["value"]))
        row[f"{name} reach s"] = results[name]["reach"]
    values = pd.Series([known, local["value"], *(result["value"] for result in results.values())])
    best = (values / program.unit).min() * program.unit
    sign = math.copysign(1, program.unit)
    row = {"dca s": local["seconds"], "dca short": sign * (local["value"] - best) / abs(best)} | row
    for name, result in results.items():
        row |= {f"{name} s": result["seconds"], f"{name} proven": result["proven"]}
        row[f"{name} short"] = sign * (result["value"] - best) / abs(best)
        row[f"{name} gap"] = abs(result["bound"] / result["value"] - 1)
    return row | {"value": results["bnb"]["value"]}


def summary(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Geometric means by group. A ratio is over the rows that the peer ran on."""
    lines = []
    for group, some in rows.groupby("group", sort=False):
        line = {"group": group, "rows": len(some), "dca most short": some["dca short"].max()}
        line |= {f"{name} s": cases.geometric_mean(some[f"{name} s"]) for name in ("dca", "bnb")}
        line["bnb proven"] = some["bnb proven"].sum()
        for name in PEERS:
            ran = some.dropna(subset=f"{name} s")
            if len(ran):
                line[f"{name} proven"] = f"{ran[f'{name} proven'].sum()} of {len(ran)}"
                line[f"{name}/bnb"] = cases.geometric_mean(ran[f"{name} s"] / ran["bnb s"])
                line[f"{name} reach/dca"] = cases.geometric_mean(
                    ran[f"{name} reach s"] / ran["dca s"]
                )
        lines.append(line)
    return lines

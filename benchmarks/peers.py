"""Plain big-M, the model that people write today, in HiGHS and in SCIP.

``M_s = level - min_i r_si``, returns in percent, one thread, a relative gap of 1e-4. The time is
the solver's alone, without building the model.
"""

import math
import time
from fractions import Fraction
from typing import Any

import highspy
import numpy as np
from scipy import sparse

GAP = 1e-4


def _big_m(returns: Any, alpha: float, level: float) -> tuple[np.ndarray, np.ndarray, int]:
    percent = 100 * np.asarray(returns)
    given_up = math.ceil(Fraction(str(alpha)) * len(percent)) - 1
    return percent, np.maximum(100 * level - percent.min(axis=1), 0.0), given_up


def highs(returns: Any, alpha: float, level: float, seconds: float = 30) -> dict[str, Any]:
    """The greatest mean under a VaR limit, by HiGHS."""
    percent, ms, given_up = _big_m(returns, alpha, level)
    count, width = percent.shape
    blocks = [[percent, sparse.diags(ms)], [np.ones((1, width)), None], [None, np.ones((1, count))]]
    rows = sparse.block_array(blocks, format="csr")
    lower = np.r_[np.full(count, 100 * level), 1, 0]
    upper = np.r_[np.full(count, np.inf), 1, given_up]
    solver = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "mip_rel_gap": GAP,
        "time_limit": float(seconds),
    }.items():
        solver.setOptionValue(name, value)
    solver.setOptionValue("parallel", "off")
    solver.addVars(width + count, np.zeros(width + count), np.ones(width + count))
    solver.changeColsCost(width, np.arange(width), -percent.mean(axis=0))
    solver.changeColsIntegrality(count, width + np.arange(count), np.ones(count, dtype=np.uint8))
    solver.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    started = time.perf_counter()
    solver.run()
    elapsed, info = time.perf_counter() - started, solver.getInfo()
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    value = -info.objective_function_value / 100 if has_point else math.nan
    return {"value": value, "bound": -info.mip_dual_bound / 100, "seconds": elapsed}


def scip(returns: Any, alpha: float, level: float, seconds: float = 30) -> dict[str, Any]:
    """The greatest mean under a VaR limit, by SCIP."""
    from pyscipopt import Model, quicksum

    percent, ms, given_up = _big_m(returns, alpha, level)
    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": GAP, "limits/time": seconds})
    weights = [model.addVar(ub=1, obj=mean) for mean in percent.mean(axis=0).tolist()]
    binaries = [model.addVar(vtype="B") for _ in ms]
    model.addCons(quicksum(weights) == 1)
    model.addCons(quicksum(binaries) <= given_up)
    for row, m, z in zip(percent.tolist(), ms.tolist(), binaries, strict=True):
        model.addCons(
            quicksum(r * w for r, w in zip(row, weights, strict=True)) + m * z >= 100 * level
        )
    model.setMaximize()
    started = time.perf_counter()
    model.optimize()
    elapsed = time.perf_counter() - started
    value = model.getObjVal() / 100 if model.getNSols() else math.nan
    return {"value": value, "bound": model.getDualbound() / 100, "seconds": elapsed}

"""Plain big-M, the model that people write today, in CPLEX and in HiGHS.

Each M is the least that the variables' bounds give, or a long-only budget where there is one. A
peer gets one thread and a relative gap of 1e-4. Its time is the solver's alone, without building
the model.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_dc.measures import quantile_rank

GAP = 1e-4
_FREE_EDITION = 1000  # rows, and columns
NOT_RUN = {"value": math.nan, "bound": math.nan, "seconds": math.nan, "reach": math.nan}
NOT_RUN["proven"] = False


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ x + x @ hessian @ x / 2``. The model's objective is ``unit`` times that."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    unit: float = 1.0
    hessian: np.ndarray | None = None

    def with_rows(self, rows: Any, lower: Any, upper: Any = np.inf) -> "Program":
        """The program with more rows."""
        ones = np.ones(rows.shape[0])
        return replace(
            self,
            rows=sparse.vstack([self.rows, sparse.csr_array(rows)], format="csr"),
            row_lower=np.r_[self.row_lower, lower * ones],
            row_upper=np.r_[self.row_upper, upper * ones],
        )

    def with_binaries(self, count: int, most: int) -> "Program":
        """The program with more columns, binaries of which at most ``most`` are set."""
        wider = replace(
            self,
            cost=np.pad(self.cost, (0, count)),
            lower=np.pad(self.lower, (0, count)),
            upper=np.r_[self.upper, np.ones(count)],
            integer=np.r_[self.integer, np.ones(count, dtype=bool)],
            rows=sparse.hstack([self.rows, sparse.csr_array((len(self.row_lower), count))], "csr"),
        )
        return wider.with_rows(np.r_[0 * self.cost, np.ones(count)][None, :], -np.inf, most)

    def with_chance(self, rows: np.ndarray, floors: Any, least: Any, most: int) -> "Program":
        """``rows[s] @ x >= floors`` but in ``most`` scenarios; the left sides are >= ``least``."""
        count, members, width = rows.shape
        floors = np.broadcast_to(floors, (count, members)).ravel()
        ms = np.maximum(floors - np.broadcast_to(least, (count, members)).ravel(), 0.0)
        switches = sparse.csr_array((ms, (np.arange(len(ms)), np.repeat(range(count), members))))
        plain = np.pad(rows.reshape(-1, width), ((0, 0), (0, len(self.cost) - width)))
        return self.with_binaries(count, most).with_rows(sparse.hstack([plain, switches]), floors)


def boxed(cost: np.ndarray, lower: Any, upper: Any, unit: float = 1.0) -> Program:
    """A program without rows."""
    ones, none = np.ones(len(cost)), np.zeros(0)
    rows = sparse.csr_array((0, len(cost)))
    return Program(cost, lower * ones, upper * ones, ones < 0, rows, none, none, unit)


def var_limit(returns: Any, alpha: float, level: float, shortest: float = 0.0) -> Program:
    """The greatest mean under a VaR limit, in percent. Weights lie from ``shortest`` to 1."""
    percent = 100 * np.asarray(returns)
    count, width = percent.shape
    program = boxed(-percent.mean(axis=0), shortest, 1.0, -0.01).with_rows(
        np.ones((1, width)), 1, 1
    )
    spare = 1 - width * shortest - (1 - shortest) * np.arange(width)  # the worst assets fill up
    least = np.sort(percent, axis=1) @ (shortest + np.clip(spare, 0, 1 - shortest))
    most = quantile_rank(alpha, count) - 1
    return program.with_chance(percent[:, None], 100 * level, least[:, None], most)


def with_cardinality(program: Program, width: int, most: int) -> Program:
    """At most ``most`` of the first columns, which lie from 0 to 1, are positive."""
    program = program.with_binaries(width, most)
    links = np.zeros((width, len(program.cost)))
    links[:, :width], links[:, -width:] = -np.eye(width), np.eye(width)
    return program.with_rows(links, 0.0)


def highs(program: Program, seconds: float, target: float = math.nan) -> dict[str, Any]:
    """Solve by HiGHS, which takes no hessian. "reach" is when it was as good as ``target``."""
    if program.hessian is not None:
        return NOT_RUN
    solver, rows, width = highspy.Highs(), program.rows, len(program.cost)
    options = {
        "output_flag": False,
        "parallel": "off",
        "mip_rel_gap": GAP,
        "time_limit": 1.0 * seconds,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.addVars(width, program.lower, program.upper)
    solver.changeColsCost(width, np.arange(width), program.cost)
    solver.changeColsIntegrality(width, np.arange(width), program.integer.astype(np.uint8))
    ends = program.row_lower, program.row_upper
    solver.addRows(rows.shape[0], *ends, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    found: list[tuple[float, float]] = []
    solver.cbMipImprovingSolution.subscribe(
        lambda event: found.append((event.data_out.objective_function_value, time.perf_counter()))
    )
    started = time.perf_counter()
    solver.run()
    elapsed, info = time.perf_counter() - started, solver.getInfo()
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return {
        "value": info.objective_function_value * program.unit if has_point else math.nan,
        "bound": info.mip_dual_bound * program.unit,
        "seconds": elapsed,
        "reach": min([t - started for v, t in found if v <= _near(program, target)] + [elapsed]),
        "proven": solver.getModelStatus().name in ("kOptimal", "kInfeasible"),
    }


def cplex(program: Program, seconds: float, target: float = math.nan) -> dict[str, Any]:
    """The same by CPLEX, if its free edition takes the program. "reach" takes a second run."""
    if max(program.rows.shape) > _FREE_EDITION:
        return NOT_RUN
    result = _cplex(program, seconds, -1e75)
    is_reached = result["value"] / program.unit <= _near(program, target)
    again = _cplex(program, seconds, _near(program, target)) if is_reached else result
    return result | {"reach": again["seconds"]}


def _cplex(program: Program, seconds: float, enough: float) -> dict[str, Any]:
    from cplex import Cplex

    solver, rows = Cplex(), program.rows
    for silence in (solver.set_log_stream, solver.set_results_stream, solver.set_warning_stream):
        silence(None)
    solver.parameters.threads.set(1)
    solver.parameters.timelimit.set(seconds)
    solver.parameters.mip.tolerances.mipgap.set(GAP)
    solver.parameters.mip.limits.lowerobjstop.set(enough)
    ends = np.clip([program.lower, program.upper], -1e20, 1e20).tolist()
    solver.variables.add(program.cost.tolist(), *ends, "".join(np.where(program.integer, "I", "C")))
    is_above = np.isfinite(program.row_lower)
    senses = np.where(program.row_lower == program.row_upper, "E", np.where(is_above, "G", "L"))
    cuts = rows.indptr[1:-1]
    pairs = zip(np.split(rows.indices, cuts), np.split(rows.data, cuts), strict=True)
    solver.linear_constraints.add(
        [[columns.tolist(), entries.tolist()] for columns, entries in pairs],
        "".join(senses),
        np.where(is_above, program.row_lower, program.row_upper).tolist(),
    )
    if program.hessian is not None:
        own, rest = list(range(len(program.hessian))), len(program.cost) - len(program.hessian)
        solver.objective.set_quadratic(
            [[own, r] for r in program.hessian.tolist()] + [[[], []]] * rest
        )
    started = time.perf_counter()
    solver.solve()
    elapsed, solution = time.perf_counter() - started, solver.solution
    has_point, codes = solution.is_primal_feasible(), solution.status
    return {
        "value": solution.get_objective_value() * program.unit if has_point else math.nan,
        "bound": solution.MIP.get_best_objective() * program.unit,
        "seconds": elapsed,
        "proven": solution.get_status()
        in (codes.MIP_optimal, codes.optimal_tolerance, codes.MIP_infeasible),
    }


def _near(program: Program, value: float) -> float:
    """The program's objective that counts as reaching the model's ``value``."""
    return value / program.unit + GAP * abs(value / program.unit)

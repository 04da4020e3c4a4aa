"""GLPK in process, through swiglpk. Imported only when chosen, because GLPK is under the GPL."""

import ctypes
import math
import threading
import weakref
from typing import Any

import numpy as np
import swiglpk as glp

from pyomo_dc.errors import SubsolverError
from pyomo_dc.problem import Bools, Floats, Ints, Problem, Rows
from pyomo_dc.subsolvers.clock import Clock
from pyomo_dc.subsolvers.glpk_tree import WatchedSearch
from pyomo_dc.subsolvers.listener import Listener
from pyomo_dc.subsolvers.protocol import TOLERANCE, Abilities, MipControl, Solution, Status

_STATUSES = {
    glp.GLP_OPT: Status.OPTIMAL,
    glp.GLP_NOFEAS: Status.INFEASIBLE,
    glp.GLP_UNBND: Status.UNBOUNDED,
}
_LIMITS = (glp.GLP_ETMLIM, glp.GLP_ESTOP)
_HUGE = 1e60
_SLICE = 0.25  # seconds of simplex between two looks at the clock


class Glpk:
    """See `Subsolver`. GLPK ends the process on a malformed call, so all input is checked here."""

    abilities = Abilities(branch_and_cut=False)

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._clock = clock
        glp.glp_term_out(glp.GLP_OFF)
        self._lp = glp.glp_create_prob()
        weakref.finalize(self, _free, self._lp, threading.current_thread()).atexit = False
        self._width = problem.width
        glp.glp_add_cols(self._lp, self._width)
        self._indices, self._values = _Buffer(self._width, int), _Buffer(self._width, float)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        ends = np.abs([problem.lower, problem.upper]).min(axis=0)
        self._has_far_bounds = bool((np.isfinite(ends) & (ends > 1e4)).any())
        self._integer = np.zeros(self._width, dtype=bool)
        self.set_column_bounds(np.arange(self._width), problem.lower, problem.upper)
        self.set_cost(problem.cost, problem.constant)
        self.set_integer(problem.integer)
        self._simplex = glp.glp_smcp()
        glp.glp_init_smcp(self._simplex)
        self._simplex.msg_lev = glp.GLP_MSG_OFF
        self._simplex.tol_bnd = self._simplex.tol_dj = TOLERANCE

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        if not len(lower):
            return
        _require(np.abs(rows.data).max(initial=0.0) < _HUGE)
        first = glp.glp_add_rows(self._lp, len(lower))
        for row, (start, end) in enumerate(zip(rows.indptr[:-1], rows.indptr[1:], strict=True)):
            values = rows.data[start:end]
            kept = np.abs(values) > 1e-13
            indices = self._indices.holding(rows.indices[start:end][kept] + 1)
            values = self._values.holding(values[kept])
            glp.glp_set_mat_row(self._lp, first + row, int(kept.sum()), indices, values)
        self.set_row_bounds(np.arange(len(lower)) + first - 1, lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):
            numbers = _Buffer(len(rows), int)
            glp.glp_del_rows(self._lp, len(rows), numbers.holding(rows + 1))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._set_bounds(glp.glp_set_row_bnds, rows, lower, upper)

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._set_bounds(glp.glp_set_col_bnds, columns, lower, upper)

    def _set_bounds(self, setter: Any, places: Ints, lower: Floats, upper: Floats) -> None:
        for place, low, high in zip(places.tolist(), lower.tolist(), upper.tolist(), strict=True):
            _require(low < _HUGE and high > -_HUGE)
            if low == -math.inf:
                kind = glp.GLP_FR if high == math.inf else glp.GLP_UP
            elif high == math.inf:
                kind = glp.GLP_LO
            else:
                kind = glp.GLP_FX if -TOLERANCE <= high - low <= 1e-15 else glp.GLP_DB
            setter(self._lp, place + 1, kind, low, high)

    def set_cost(self, cost: Floats, constant: float) -> None:
        _require(np.abs(cost).max() + abs(constant) < _HUGE)
        for column, value in enumerate([constant, *cost.tolist()]):
            glp.glp_set_obj_coef(self._lp, column, value)

    def set_integer(self, integer: Bools) -> None:
        for column in np.flatnonzero(integer != self._integer).tolist():
            kind = glp.GLP_IV if integer[column] else glp.GLP_CV
            glp.glp_set_col_kind(self._lp, column + 1, kind)
        self._integer = integer.copy()

    def solve(self, control: MipControl) -> Solution:
        whole = np.flatnonzero(self._integer)
        if len(whole):  # glp_intopt refuses fractional bounds
            lower, upper = np.ceil(self._lower[whole] - 1e-9), np.floor(self._upper[whole] + 1e-9)
            self._set_bounds(glp.glp_set_col_bnds, whole, lower, upper)
        relaxed = self._solve_lp()
        if not len(whole) or relaxed.status is not Status.OPTIMAL:
            return relaxed
        if relaxed.value > control.cutoff:
            return Solution(Status.INFEASIBLE, bound=control.cutoff)
        return self._solve_mip(control, relaxed.value)

    def _solve_lp(self) -> Solution:
        before = glp.glp_get_it_cnt(self._lp)
        status = self._run_simplex(glp.GLP_DUALP)
        if status is Status.UNCLEAR:
            glp.glp_std_basis(self._lp)
            status = self._run_simplex(glp.GLP_PRIMAL)
        if status is Status.UNCLEAR:
            glp.glp_scale_prob(self._lp, glp.GLP_SF_AUTO)
            glp.glp_adv_basis(self._lp, 0)
            status = self._run_simplex(glp.GLP_DUALP)
            glp.glp_unscale_prob(self._lp)
        if status is Status.INFEASIBLE:
            return Solution(status, bound=math.inf, evidence=self._farkas_ray())
        if status is not Status.OPTIMAL:
            return Solution(status)
        if self._has_far_bounds:  # the simplex shifts each column by a bound, which loses digits
            glp.glp_warm_up(self._lp)
        x, duals = np.array(glp.get_col_primals(self._lp)), np.array(glp.get_row_duals(self._lp))
        value, iterations = glp.glp_get_obj_val(self._lp), glp.glp_get_it_cnt(self._lp) - before
        return Solution(status, x, value, value, duals, iterations=iterations)

    def _farkas_ray(self) -> Floats | None:
        """The row of the inverse basis that belongs to the variable which cannot be mended."""
        lp, height = self._lp, glp.glp_get_num_rows(self._lp)
        culprit = glp.glp_get_unbnd_ray(lp)
        if not (height and 0 < culprit <= height + self._width and glp.glp_bf_exists(lp)):
            return None
        if culprit <= height:
            place = glp.glp_get_row_bind(lp, culprit)
            is_low = glp.glp_get_row_prim(lp, culprit) < glp.glp_get_row_lb(lp, culprit)
        else:
            column = culprit - height
            place = glp.glp_get_col_bind(lp, column)
            is_low = glp.glp_get_col_prim(lp, column) < glp.glp_get_col_lb(lp, column)
        if not place:
            return None
        buffer = _Buffer(height, float)
        glp.glp_btran(lp, buffer.holding(np.eye(1, height, place - 1)[0]))
        return buffer.values() * (1.0 if is_low else -1.0)

    def _run_simplex(self, method: int) -> Status:
        """Run in slices of time, since no Python code runs while GLPK does."""
        self._simplex.meth = method
        size = glp.glp_get_num_rows(self._lp) + self._width
        last = glp.glp_get_it_cnt(self._lp) + 1000 + 50 * size  # beyond this it is cycling
        code = glp.GLP_ETMLIM
        while code == glp.GLP_ETMLIM:
            if self._clock.remaining() <= 0:
                return Status.LIMIT
            self._simplex.tm_lim = _milliseconds(min(self._clock.remaining(), _SLICE))
            self._simplex.it_lim = max(last - glp.glp_get_it_cnt(self._lp), 0)
            code = glp.glp_simplex(self._lp, self._simplex)
        if code == glp.GLP_EBOUND:  # a lower bound above its upper bound
            return Status.INFEASIBLE
        if code:
            return Status.UNCLEAR
        return _STATUSES.get(glp.glp_get_status(self._lp), Status.UNCLEAR)

    def _solve_mip(self, control: MipControl, root_bound: float) -> Solution:
        settings = glp.glp_iocp()
        glp.glp_init_iocp(settings)
        settings.msg_lev = glp.GLP_MSG_OFF
        settings.tol_int = settings.tol_obj = TOLERANCE
        settings.mip_gap = control.rel_gap
        settings.br_tech = glp.GLP_BR_DTH  # branching by pseudocosts can end the process
        has_cutoff, root = control.cutoff < math.inf, Status.OPTIMAL
        if has_cutoff:
            self._add_cutoff(control.cutoff)
        try:
            root = self._solve_lp().status if has_cutoff else root
            if root is not Status.OPTIMAL:
                return Solution(root if root is Status.LIMIT else Status.UNCLEAR, bound=root_bound)
            settings.tm_lim = _milliseconds(self._clock.remaining())
            listener = Listener(self._clock, control)
            search = WatchedSearch(self._lp, listener, root_bound, control.node_limit)
            code = search.run(settings)
            return self._mip_solution(code, control, search.bound)._replace(nodes=search.nodes)
        finally:
            if has_cutoff:
                self.delete_rows(np.array([glp.glp_get_num_rows(self._lp) - 1]))

    def _add_cutoff(self, cutoff: float) -> None:
        constant, *cost = (glp.glp_get_obj_coef(self._lp, j) for j in range(self._width + 1))
        row = Rows.dense(np.arange(self._width), np.array([cost]))
        self.add_rows(row, np.array([-math.inf]), np.array([cutoff - constant]))

    def _mip_solution(self, code: int, control: MipControl, bound: float) -> Solution:
        is_done, bound = code in (0, glp.GLP_EMIPGAP), min(bound, control.cutoff)
        found = glp.glp_mip_status(self._lp)
        if found == glp.GLP_NOFEAS and code == 0:
            return Solution(Status.INFEASIBLE, bound=control.cutoff)
        status = Status.LIMIT if code in _LIMITS or not self._clock.remaining() else Status.UNCLEAR
        if found not in (glp.GLP_OPT, glp.GLP_FEAS) or (status is Status.UNCLEAR and not is_done):
            return Solution(status, bound=bound)
        x = np.array([glp.glp_mip_col_val(self._lp, j + 1) for j in range(self._width)])
        value = glp.glp_mip_obj_val(self._lp)
        if code == glp.GLP_EMIPGAP:
            return Solution(Status.OPTIMAL, x, value, value - control.rel_gap * abs(value))
        if code == 0 and found == glp.GLP_OPT:
            return Solution(Status.OPTIMAL, x, value, value)
        return Solution(status, x, value, min(bound, value))


def _free(lp: Any, owner: threading.Thread) -> None:
    # Where GLPK is built with memory for each thread, freeing it from another one aborts.
    if threading.current_thread() is owner or glp.glp_config("TLS") is None:
        glp.glp_delete_prob(lp)


def _require(is_finite: bool) -> None:
    if not is_finite:
        raise SubsolverError(
            "A subproblem has an infinite or undefined number: bound the variables."
        )


class _Buffer:
    """A C array that counts from 1, as GLPK wants it, filled through NumPy."""

    def __init__(self, size: int, kind: type) -> None:
        self._array = (glp.intArray if kind is int else glp.doubleArray)(size + 1)
        element: Any = ctypes.c_int if kind is int else ctypes.c_double
        memory = (element * (size + 1)).from_address(int(self._array.cast()))
        self._view = np.ctypeslib.as_array(memory)

    def holding(self, values: Floats | Ints) -> Any:
        self._view[1 : len(values) + 1] = values
        return self._array

    def values(self) -> Floats:
        return np.array(self._view[1:])


def _milliseconds(seconds: float) -> int:
    return max(int(min(1000 * seconds, 2**31 - 1)), 1)

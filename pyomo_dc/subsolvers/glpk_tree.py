"""A callback in GLPK's branch and cut, which swiglpk does not offer.

Without it no Python code runs during the search: no Ctrl-C, no other thread, and no bound.
"""

import ctypes
import math
from contextlib import suppress
from typing import Any

import swiglpk as glp

from pyomo_dc.subsolvers.listener import Listener

_Callback = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_BOUND_EVERY = 16  # nodes; finding the bound takes a pass over all open ones


class _Settings(ctypes.Structure):
    """The start of ``glp_iocp`` in glpk.h."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("msg_lev", "br_tech", "bt_tech")),
        *((name, ctypes.c_double) for name in ("tol_int", "tol_obj")),
        *((name, ctypes.c_int) for name in ("tm_lim", "out_frq", "out_dly")),
        ("cb_func", _Callback),
    )


def _library() -> Any:
    """GLPK's C functions; None on a platform that hides them."""
    with suppress(OSError, AttributeError):
        library = ctypes.PyDLL(glp._swiglpk.__file__)
        for function in (library.glp_ios_reason, library.glp_ios_best_node):
            function.argtypes = [ctypes.c_void_p]
        library.glp_ios_terminate.argtypes = [ctypes.c_void_p]
        library.glp_ios_node_bound.argtypes = [ctypes.c_void_p, ctypes.c_int]
        library.glp_ios_node_bound.restype = ctypes.c_double
        return library
    return None


_LIBRARY = _library()


class WatchedSearch:
    """One call of ``glp_intopt``. ``bound`` and ``nodes`` are those last seen."""

    def __init__(self, lp: Any, listener: Listener, bound: float, node_limit: int | None) -> None:
        self._lp, self._listener, self._node_limit = lp, listener, node_limit or math.inf
        self.bound, self.nodes = bound, 0

    def run(self, settings: Any) -> int:
        """Search, and return GLPK's code."""
        callback, fields = _Callback(self._watch), _Settings.from_address(int(settings.this))
        is_laid_out = (fields.tol_obj, fields.out_dly) == (settings.tol_obj, settings.out_dly)
        if _LIBRARY is not None and is_laid_out:
            fields.cb_func = callback
        code = glp.glp_intopt(self._lp, settings)
        self._listener.finish()
        return code

    def _watch(self, tree: int, _: int) -> None:
        try:
            reason = _LIBRARY.glp_ios_reason(tree)
            if reason == glp.GLP_IBRANCH:
                self.nodes += 1
                if self.nodes % _BOUND_EVERY == 1:
                    self.bound = max(self.bound, self._least(tree))
            is_stopped = self._listener.should_stop(self.nodes, self.bound)
            if not is_stopped and self.nodes <= self._node_limit:
                return
        except BaseException as error:  # such as a KeyboardInterrupt
            self._listener.error = error
        _LIBRARY.glp_ios_terminate(tree)

    def _least(self, tree: int) -> float:
        """The open nodes, the present one among them, hold all that beats the incumbent."""
        bound = _LIBRARY.glp_ios_node_bound(tree, _LIBRARY.glp_ios_best_node(tree))
        has_point = glp.glp_mip_status(self._lp) == glp.GLP_FEAS
        return min(bound, glp.glp_mip_obj_val(self._lp)) if has_point else bound

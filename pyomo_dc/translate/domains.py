"""The bounds and integrality of variables, as arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value

from pyomo_dc.errors import ModelError
from pyomo_dc.problem import Bools, Floats

_PLAIN = (float, int, type(None))


def domains(variables: Sequence[Any]) -> tuple[Floats, Floats, Bools]:
    """Lower bounds, upper bounds, and which variables are whole numbers.

    ``Var.bounds`` would take longer than all the rest of a translation, so each distinct domain
    is looked at once, and the variables' own bounds are read directly.
    """
    keys = [id(variable._domain) for variable in variables]
    examples = dict(zip(reversed(keys), reversed(variables), strict=True))
    places = {key: place for place, key in enumerate(examples)}
    table = np.array([_domain(variable) for variable in examples.values()], dtype=float)
    least, greatest, whole = table.reshape(-1, 3)[[places[key] for key in keys]].T
    own = [
        [v._lb if v._lb.__class__ in _PLAIN else _bound(v, v._lb) for v in variables],
        [v._ub if v._ub.__class__ in _PLAIN else _bound(v, v._ub) for v in variables],
    ]
    ends = np.array(own, dtype=float)  # None becomes NaN, which fmax and fmin pass over
    is_bad = np.isnan(ends)
    if is_bad.any():
        is_bad &= np.not_equal(np.array(own, dtype=object), np.array(None))
    lower, upper = np.fmax(ends[0], least), np.fmin(ends[1], greatest)
    for i in np.flatnonzero(is_bad.any(axis=0) | (lower == math.inf) | (upper == -math.inf))[:1]:
        raise ModelError(
            f"{variables[i].name}: a bound is NaN, or infinite on the wrong side. "
            "Give a number or None."
        )
    if whole.any():
        lower = np.where(whole, np.ceil(lower - 1e-9), lower)
        upper = np.where(whole, np.floor(upper + 1e-9), upper)
    return lower, upper, whole > 0


def _domain(variable: Any) -> tuple[float, float, bool]:
    if not variable.is_continuous() and not variable.is_integer():
        raise ModelError(
            f"{variable.name}: the domain {variable.domain} is neither an interval nor a range "
            "of whole numbers. Model the choice with binary variables."
        )
    lower, upper = variable.domain.bounds()
    return (
        -math.inf if lower is None else lower,
        math.inf if upper is None else upper,
        not variable.is_continuous(),
    )


def _bound(variable: Any, bound: Any) -> float:
    number = value(bound, exception=False)
    if number is None:
        raise ModelError(f"{variable.name}: the bound {bound} has no value. Give it a number.")
    return number

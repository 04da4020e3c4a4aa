"""Risk measures on plain arrays.

``alpha`` is always the level of a quantile: ``VaR_alpha(X) = inf{u : P(X <= u) >= alpha}``.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyomo_dc.errors import InputError

__all__ = ["avar", "kantorovich_distance", "shortfall", "var"]

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

_METRICS = {1: "cityblock", 2: "euclidean", math.inf: "chebyshev"}


def var(x: ArrayLike, alpha: float, probabilities: ArrayLike | None = None) -> float:
    """Value-at-Risk: the smallest ``u`` with ``P(X <= u) >= alpha``.

    Parameters
    ----------
    x : array of shape (n_scenarios,)
    alpha : float in (0, 1)
    probabilities : array of shape (n_scenarios,), optional
        Equal if omitted.
    """
    values, weights = _checked_sample(x, probabilities, "var")
    return quantile(values, checked_level(alpha, "var"), weights)


def avar(
    x: ArrayLike, alpha: float, probabilities: ArrayLike | None = None, side: str = "lower"
) -> float:
    """Average Value-at-Risk: the mean of the lowest ``alpha`` of the mass.

    With ``side="upper"`` it is the mean of the highest ``1 - alpha``, the CVaR of a loss.
    """
    values, weights = _checked_sample(x, probabilities, "avar")
    alpha = checked_level(alpha, "avar")
    if checked_side(side, "avar") == "upper":
        return -tail_mean(-values, 1 - alpha, weights)
    return tail_mean(values, alpha, weights)


def shortfall(x: ArrayLike, threshold: float, probabilities: ArrayLike | None = None) -> float:
    """Expected shortfall below a threshold, ``E max(threshold - X, 0)``: never negative."""
    values, weights = _checked_sample(x, probabilities, "shortfall")
    missing = checked_number(threshold, "shortfall", "threshold") - values
    return float(np.average(np.maximum(missing, 0), weights=weights))


def kantorovich_distance(
    x: ArrayLike,
    y: ArrayLike,
    x_probabilities: ArrayLike | None = None,
    y_probabilities: ArrayLike | None = None,
    norm: float = 1,
) -> float:
    """The least expected distance over which mass must move to turn one distribution into another.

    Parameters
    ----------
    x, y : arrays of shape (n_atoms,) or (n_atoms, n_assets)
    x_probabilities, y_probabilities : arrays of shape (n_atoms,), optional
    norm : 1, 2 or ``math.inf``
    """
    from scipy import optimize, sparse

    owner = "kantorovich_distance"
    y = _in_columns_of(y, x)
    source, target = (checked_array(atoms, owner, "the atoms") for atoms in (x, y))
    if not all(atoms.ndim in (1, 2) and atoms.size for atoms in (source, target)):
        raise InputError(f"{owner}: give each distribution as a table with a row an atom.")
    source, target = source.reshape(len(source), -1), target.reshape(len(target), -1)
    if source.shape[1] != target.shape[1]:
        raise InputError(
            f"{owner}: the atoms have {source.shape[1]} and {target.shape[1]} coordinates; "
            "give both distributions the same columns."
        )
    n, m = len(source), len(target)
    cost = distances(source, target, checked_norm(norm, owner))
    unit = float(cost.max()) or 1.0
    marginals = sparse.vstack(
        [sparse.kron(sparse.eye(n), np.ones((1, m))), sparse.kron(np.ones((1, n)), sparse.eye(m))]
    )
    supply = spelled_out(checked_probabilities(_aligned(x_probabilities, x, owner), n, owner), n)
    demand = spelled_out(checked_probabilities(_aligned(y_probabilities, y, owner), m, owner), m)
    total = 1e4 * (n + m)  # lifts small masses above the LP's feasibility tolerance
    plan = optimize.linprog(
        cost.ravel() / unit,
        A_eq=marginals.tocsr()[:-1],  # the last row follows from the others
        b_eq=total * np.concatenate([supply, demand[:-1]]),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if not plan.success:
        raise InputError(f"{owner}: the transport problem was not solved ({plan.message}).")
    return float(plan.fun * unit / total)


def distances(source: Floats, target: Floats, norm: float) -> Floats:
    """The table of distances between two sets of atoms."""
    from scipy.spatial.distance import cdist

    return cdist(source, target, _METRICS[norm])


def quantile_mass(alpha: float) -> float:
    """The mass that counts as reaching ``alpha``. Every quantile in the package rounds by this.

    ``0.07 * 100`` is above 7 in floating point, yet seven of 100 scenarios reach 0.07.
    """
    return alpha - 1e-9 * min(alpha, 1 - alpha) - 4e-16 * alpha


def quantile_rank(alpha: float, count: int) -> int:
    """``ceil(alpha * count)``: which of ``count`` equally likely values is the quantile."""
    return min(max(math.ceil(quantile_mass(alpha) * count), 1), count)


def quantile(values: Floats, alpha: float, probabilities: Floats | None) -> float:
    """`var` without checks of the input."""
    if probabilities is None:
        position = quantile_rank(alpha, len(values)) - 1
        return float(np.partition(values, position)[position])
    order = np.argsort(values)
    order = order[probabilities[order] > 0]
    reached = np.cumsum(probabilities[order], dtype=np.longdouble)
    position = int(np.searchsorted(reached, quantile_mass(alpha)))
    return float(values[order[min(position, len(order) - 1)]])


def tail(values: Floats, mass: float, probabilities: Floats | None) -> tuple[Ints, Floats]:
    """The scenarios that make up the lowest ``mass``, and how much of it each one holds."""
    count = len(values)
    if probabilities is None:
        whole = min(int(mass * count), count - 1)
        members = np.argpartition(values, whole)[: whole + 1]
        shares = np.full(whole + 1, 1 / count)
    else:
        order = np.argsort(values)
        whole = min(int(np.searchsorted(np.cumsum(probabilities[order]), mass)), count - 1)
        members = order[: whole + 1]
        shares = probabilities[members]
    shares[-1] = max(mass - shares[:-1].sum(), 0.0)
    return members, shares


def tail_mean(values: Floats, mass: float, probabilities: Floats | None) -> float:
    """The lower `avar` without checks of the input."""
    members, shares = tail(values, mass, probabilities)
    return float(shares @ values[members] / mass)


def share(counts: ArrayLike, probabilities: Floats | None) -> float:
    """The probability of the scenarios that count."""
    return float(np.average(np.asarray(counts), weights=probabilities))


def drawdowns(gains: Floats) -> Floats:
    """How far the running sum, which starts at 0, lies below its peak after each period."""
    total = np.cumsum(gains)
    return np.maximum.accumulate(np.maximum(total, 0.0)) - total


def spelled_out(probabilities: Floats | None, count: int) -> Floats:
    """The probabilities as an array; None stands for equal ones."""
    return np.full(count, 1 / count) if probabilities is None else probabilities


def checked_array(data: Any, owner: str, what: str) -> Floats:
    """``data`` as an array of finite floats."""
    try:
        if np.ma.is_masked(data):
            data = data.astype(float).filled(np.nan)
        if np.iscomplexobj(data):
            raise TypeError("complex values")
        array = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{owner}: {what} must be real numbers in a regular shape ({error})."
        ) from error
    if not np.isfinite(array).all():
        place = ", ".join(str(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise InputError(
            f"{owner}: NaN or an infinite value in {what}, first at position [{place}]. "
            "Drop or fill those entries."
        )
    return array


def checked_number(value: Any, owner: str, what: str) -> float:
    """``value`` as one finite float."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{owner}: {what} must be a finite number, not {value!r}.")
    return number


def checked_level(alpha: Any, owner: str) -> float:
    """``alpha`` as the level of a quantile."""
    level = checked_number(alpha, owner, "alpha")
    if not 0 < level < 1:
        raise InputError(
            f"{owner}: alpha must lie strictly between 0 and 1 (0.05 for 5 %), not {level:g}."
        )
    return level


def checked_side(side: Any, owner: str) -> str:
    """``side`` as the name of a tail."""
    if not isinstance(side, str) or side not in ("lower", "upper"):
        raise InputError(f"{owner}: side must be 'lower' or 'upper', not {side!r}.")
    return side


def checked_norm(norm: Any, owner: str) -> float:
    """``norm`` as 1, 2 or infinity."""
    if not np.isscalar(norm) or isinstance(norm, bool) or norm not in _METRICS:
        raise InputError(f"{owner}: norm must be 1, 2 or math.inf, not {norm!r}.")
    return float(np.asarray(norm))


def checked_probabilities(probabilities: Any, count: int, owner: str) -> Floats | None:
    """The probabilities of ``count`` scenarios, or None where they are equal."""
    if probabilities is None:
        return None
    weights = checked_array(probabilities, owner, "the probabilities")
    if weights.shape != (count,):
        raise InputError(
            f"{owner}: the probabilities have shape {weights.shape}; "
            f"give one for each of the {count} scenarios."
        )
    if weights.min() < 0:
        raise InputError(
            f"{owner}: probabilities must not be negative, "
            f"but the one at position {weights.argmin()} is {weights.min():g}."
        )
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"{owner}: the probabilities sum to {weights.sum():.9g}, not 1. "
            "Divide them by their sum."
        )
    return None if weights.min() == weights.max() else weights / weights.sum()


def _checked_sample(
    x: ArrayLike, probabilities: ArrayLike | None, owner: str
) -> tuple[Floats, Floats | None]:
    values = checked_array(x, owner, "the values")
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"{owner}: give one value a scenario and at least one scenario, "
            f"not an array of shape {values.shape}."
        )
    return values, checked_probabilities(_aligned(probabilities, x, owner), len(values), owner)


def _in_columns_of(table: Any, other: Any) -> Any:
    """Where two DataFrames have the same columns, ``table`` in the order of the other's."""
    have, wanted = (list(getattr(part, "columns", ())) for part in (table, other))
    return table[wanted] if have != wanted and set(have) == set(wanted) else table


def _aligned(probabilities: Any, sample: Any, owner: str) -> Any:
    """Where both come from pandas, the probabilities in the order of the sample's labels."""
    if not all(hasattr(part, "reindex") for part in (probabilities, sample)):
        return probabilities
    have, wanted = probabilities.index, sample.index
    if have.equals(wanted):
        return probabilities
    if not (have.is_unique and wanted.is_unique and set(have) == set(wanted)):
        raise InputError(
            f"{owner}: the labels of the probabilities do not match those of the values. "
            "Use the same labels, or pass an array to match by position."
        )
    return probabilities.reindex(wanted)

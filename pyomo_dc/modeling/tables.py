"""The user's data as checked arrays, and matching by label."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyomo.core import Var
from pyomo.core.base.component import Component
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numvalue import native_numeric_types
from scipy import sparse

from pyomo_dc import measures
from pyomo_dc.errors import InputError
from pyomo_dc.problem import Floats
from pyomo_dc.problem.affine import Matrix


class Shared:
    """Immutable and free of Pyomo objects, so that clones of a model share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class Slice(dict[Any, Any]):
    """The members of a slice such as ``m.x[t, :]``, by its wildcards."""


@dataclass(frozen=True, eq=False)
class Table(Shared):
    """A row a scenario, a column an asset, with the labels of a DataFrame if it was one."""

    values: Matrix
    rows: Any = None
    columns: Any = None

    @classmethod
    def of(cls, data: Any, owner: str) -> Table:
        """A checked copy of ``data``."""
        if isinstance(data, Component):
            raise InputError(
                f"{owner}: the data must be a table of numbers, not the component {data.name}. "
                "For coefficients that are Params, use Outcome.from_expressions."
            )
        rows, columns = getattr(data, "index", None), getattr(data, "columns", None)
        if sparse.issparse(data):
            values = sparse.csr_array(data, dtype=float, copy=True)
            values.sum_duplicates()
            measures.checked_array(values.data, owner, "the stored entries of the data")
        else:
            values = _dense(data, owner)
        if values.ndim != 2:
            raise InputError(
                f"{owner}: the data must have a row a scenario and a column an asset, "
                f"not the shape {values.shape}."
            )
        if 0 in values.shape:
            missing = "scenarios" if not values.shape[0] else "columns"
            raise InputError(f"{owner}: the data have no {missing}. Give at least one.")
        return cls(values) if columns is None else cls(values, rows, columns)


def _dense(data: Any, owner: str) -> Floats:
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        for label, kind in data.dtypes.items():
            if kind.kind in "Mmc":
                raise InputError(
                    f"{owner}: the column {label!r} holds {kind}, not real numbers. "
                    "Make it the index, or drop it."
                )
        for row, column in np.argwhere(data.isna().to_numpy())[:1]:
            raise InputError(
                f"{owner}: NaN in the data, first in row {data.index[row]} of column "
                f"{data.columns[column]!r}. Drop or fill those entries."
            )
    return np.array(measures.checked_array(data, owner, "the data"), order="C")


def is_number(value: Any) -> bool:
    """Whether ``value`` is a plain number rather than a Pyomo object."""
    return value.__class__ in native_numeric_types or isinstance(value, np.number)


def plain(given: Any) -> Any:
    """A slice as a dict by its wildcards, a NumPy scalar as a float, and all else as it is."""
    if isinstance(given, IndexedComponent_slice):
        return Slice(given.wildcard_items())
    is_numpy = isinstance(given, np.generic | np.ndarray) and given.ndim == 0
    return float(given) if is_numpy and given.dtype.kind in "fiu" else given


def is_series(given: Any) -> bool:
    """Whether ``given`` is a pandas Series, told without importing pandas."""
    return hasattr(given, "items") and getattr(given, "ndim", 0) == 1


def is_scalar(value: Any) -> bool:
    """Whether ``value`` is a number or one numeric Pyomo expression."""
    if is_number(value):
        return True
    return hasattr(value, "is_numeric_type") and not value.is_indexed() and value.is_numeric_type()


def labelled(
    items: Any, owner: str, what: str, count: int | None = None
) -> tuple[list[Any] | None, list[Any]]:
    """The labels, if any, and the entries of an indexed component, dict, Series or sequence.

    ``count`` is the number of entries expected, if that is known.
    """
    items = plain(items)
    if isinstance(items, Component):
        if items.is_indexed() and not items.is_constructed():
            raise InputError(
                f"{owner}: {items.name} is not constructed yet. In an AbstractModel, make the "
                "outcome in a rule, such as outcome=lambda m: dc.Outcome(data, m.w)."
            )
        if items.is_indexed():
            domain = items.index_set()
            is_lazy = isinstance(items, Var) and domain.isfinite()  # made with dense=False
            is_whole = is_lazy and (not len(items) or len(domain) == count)
            keys = list(domain if is_whole else items.keys())
            return keys, [items[key] for key in keys]
    if is_scalar(items):
        return None, [items]
    if isinstance(items, Mapping) or is_series(items):
        pairs = list(items.items())
        return [key for key, _ in pairs], [entry for _, entry in pairs]
    if isinstance(items, str | set) or not hasattr(items, "__iter__") or hasattr(items, "columns"):
        raise InputError(
            f"{owner}: {what} must be an indexed component, a dict or a list, "
            f"not a {type(items).__name__}."
        )
    return None, list(items)


def matched(
    items: Any, labels: Any, count: int, owner: str, what: str, by_number: bool = False
) -> list[Any]:
    """One entry for each of ``count`` rows or columns: by label where both sides have labels.

    With ``by_number``, keys that just count from 0 or 1 stand for positions.
    """
    keys, entries = labelled(items, owner, what, count)
    wanted = None if labels is None else list(labels)
    if keys is not None and wanted is not None and keys != wanted:
        if len(keys) == len(set(keys)) == len(wanted) and set(keys) == set(wanted):
            by_key = dict(zip(keys, entries, strict=True))
            return [by_key[label] for label in wanted]
        if not (by_number and _counts(keys)) or are_shifted(sorted(keys), wanted):
            raise InputError(f"{owner}: {_mismatch(keys, wanted, what)}")
    if len(entries) != count:
        raise InputError(
            f"{owner}: {what} have {len(entries)} entries, but the shape of the data asks for "
            f"{count}. The data need a row a scenario and a column a variable."
        )
    if keys is not None and keys != wanted and _counts(keys) and (wanted or not is_series(items)):
        return [entry for _, entry in sorted(zip(keys, entries, strict=True), key=lambda p: p[0])]
    return entries


def _counts(keys: Sequence[Any]) -> bool:
    return any(set(keys) == set(range(start, start + len(keys))) for start in (0, 1))


def are_shifted(first: Any, second: Any) -> bool:
    """Whether two lists of labels name some scenario at different places."""
    if first is None or second is None or first is second or list(first) == list(second):
        return False
    counting = [list(range(start, start + len(first))) for start in (0, 1)]
    if list(first) in counting and list(second) in counting:
        return False
    return not set(first).isdisjoint(second)


def _mismatch(keys: Sequence[Any], wanted: Sequence[Any], what: str) -> str:
    have, need = set(keys), set(wanted)
    sides = {
        "only in the data": [label for label in wanted if label not in have],
        f"only in {what}": [key for key in keys if key not in need],
    }
    shown = [f"{side}: {some[:5]}{'...' * (len(some) > 5)}" for side, some in sides.items() if some]
    return (
        f"the labels of {what} do not match those of the data "
        f"({'; '.join(shown) or 'a label is repeated'}). "
        "Use the same labels, or pass a list to match by position."
    )


def numbers_or_expressions(
    items: Any, labels: Any, count: int, owner: str, what: str
) -> Floats | tuple[Any, ...]:
    """One entry a scenario: an array if they are all numbers, else a tuple."""
    if isinstance(items, np.ndarray) and items.dtype != object and items.shape == (count,):
        return measures.checked_array(items, owner, what).copy()
    if is_series(items) and len(items) == count and (labels is None or items.index.equals(labels)):
        return numbers_or_expressions(items.to_numpy(), None, count, owner, what)
    entries = matched(items, labels, count, owner, what, by_number=True)
    if all(is_number(entry) for entry in entries):
        return measures.checked_array(entries, owner, what)
    return expressions(entries, owner, what)


def expressions(entries: Sequence[Any], owner: str, what: str) -> tuple[Any, ...]:
    """``entries`` as arguments of an expression node."""
    entries = [plain(entry) for entry in entries]
    for entry in entries:
        if not is_scalar(entry):
            raise InputError(
                f"{owner}: {what} must be numbers or numeric Pyomo expressions, "
                f"but one is a {type(entry).__name__}."
            )
    return tuple(
        measures.checked_number(entry, owner, f"each of {what}") if is_number(entry) else entry
        for entry in entries
    )

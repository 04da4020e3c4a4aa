"""The probabilities that a table carries in its ``attrs``."""

import operator
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError


def _as_series(operation: Callable[[Any, Any], Any], is_reflected: bool = False) -> Any:
    def method(self: "Probabilities", other: Any) -> Any:
        other = other.series() if isinstance(other, Probabilities) else other
        return operation(other, self.series()) if is_reflected else operation(self.series(), other)

    return method


class Probabilities(tuple[float, ...]):
    """A probability for each row of a table, which acts as a Series on the table's index.

    It cannot be a Series: pandas compares ``attrs`` to join tables, and writes them as JSON.
    """

    __pandas_priority__ = 5000  # so that ``series * self`` too goes by labels
    _table: pd.DataFrame

    @classmethod
    def of(cls, table: pd.DataFrame, values: pd.Series) -> Self:
        made = cls(values.tolist())
        made._table = table.copy()
        return made

    def series(self) -> pd.Series:
        return pd.Series(list(self), self.index, name="probability")

    def for_rows(self, data: Any, owner: str) -> Any:
        """Those of a sorted or sliced table's rows, scaled to the sum 1."""
        if not isinstance(data, pd.DataFrame):
            return self.to_numpy()
        rows = self.index.to_flat_index().get_indexer(data.index.to_flat_index())
        if (rows < 0).any() or data.index.has_duplicates or self._is_relabelled(data, rows):
            raise InputError(
                f"{owner}: the table's rows no longer have the labels that its probabilities were "
                "read with. Keep the index, or pass probabilities as an array in the rows' order."
            )
        kept = self.to_numpy()[rows]
        if not kept.sum():
            raise InputError(f"{owner}: these rows have the probability 0. Keep others too.")
        return kept / kept.sum()

    def _is_relabelled(self, data: pd.DataFrame, rows: np.ndarray) -> bool:
        """Whether the table has the numbers that were read, but in other rows than it says."""
        read, names = self._table, self._table.columns.intersection(data.columns)
        pairs = [(np.ravel(data[name]), read[name].to_numpy()) for name in names]
        is_moved = not all(np.array_equal(now, then[rows]) for now, then in pairs)
        return is_moved and all(np.isin(now, then).all() for now, then in pairs)

    @property
    def index(self) -> pd.Index:
        return self._table.index

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "keys":  # with keys, pandas would take it for a dict
            raise AttributeError(name)
        return getattr(self.series(), name)

    def __getitem__(self, key: Any) -> Any:
        is_position = isinstance(key, int | np.integer) and self.index.dtype.kind not in "iu"
        return super().__getitem__(key) if is_position else self.series()[key]

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Probabilities):
            return tuple(self) == tuple(other) and self.index.equals(other.index)
        return list(self) == other if isinstance(other, list) else self.series() == other

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies ``attrs`` to each part of a table

    def __repr__(self) -> str:
        return repr(self.series())

    __hash__ = tuple.__hash__
    __add__, __radd__ = _as_series(operator.add), _as_series(operator.add, True)
    __sub__, __rsub__ = _as_series(operator.sub), _as_series(operator.sub, True)
    __mul__, __rmul__ = _as_series(operator.mul), _as_series(operator.mul, True)
    __truediv__, __rtruediv__ = _as_series(operator.truediv), _as_series(operator.truediv, True)
    __matmul__, __rmatmul__ = _as_series(operator.matmul), _as_series(operator.matmul, True)
    __lt__, __le__ = _as_series(operator.lt), _as_series(operator.le)
    __gt__, __ge__ = _as_series(operator.gt), _as_series(operator.ge)
    __pow__ = _as_series(operator.pow)

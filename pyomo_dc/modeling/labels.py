"""Finding scenarios by their labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_dc.errors import InputError
from pyomo_dc.modeling import tables
from pyomo_dc.problem import Ints


def as_index(labels: Any) -> Any:
    """Labels as a pandas index; tuples of one length make a MultiIndex."""
    import pandas as pd

    if not isinstance(labels, list):
        return labels
    lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    return pd.Index(labels, tupleize_cols=len(lengths) == 1)


class Places(tables.Shared):
    """The positions of ``count`` labels. It is kept, because a tree asks once for every node."""

    def __init__(self, labels: Any, count: int) -> None:
        self._labels: Any = range(count) if labels is None else labels
        self._rows: dict[Any, list[int]] = {}
        for row, label in enumerate(self._labels):
            self._rows.setdefault(label, []).append(row)

    def find(self, wanted: Any, owner: str) -> tuple[Ints, Any]:
        """The positions and the labels of the scenarios that labels or a mask name."""
        if isinstance(wanted, str) or not isinstance(wanted, Iterable):
            raise InputError(f"{owner}: give a list of labels, such as [{wanted!r}].")
        entries = list(wanted)
        if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
            mask = wanted if tables.is_series(wanted) else entries
            count, what = len(self._labels), "the booleans"
            known = None if isinstance(self._labels, range) else self._labels
            rows = np.flatnonzero(tables.matched(mask, known, count, owner, what))
        else:
            rows = np.array([row for label in entries for row in self._of(label, owner)], np.intp)
        if not len(rows):
            raise InputError(f"{owner}: no scenario is given. Name at least one.")
        if len(np.unique(rows)) < len(rows):
            twice = self._labels[int(np.bincount(rows).argmax())]
            raise InputError(f"{owner}: the scenario {twice!r} is given twice. Name each once.")
        if isinstance(self._labels, list | range):
            return rows, [self._labels[row] for row in rows.tolist()]
        return rows, self._labels[rows]

    def _of(self, label: Any, owner: str) -> list[int]:
        try:
            if label in self._rows:
                return self._rows[label]
            # pandas also knows a date by its text, and a group by its first level
            return np.atleast_1d(np.arange(len(self._labels))[self._labels.get_loc(label)]).tolist()
        except (AttributeError, KeyError, TypeError):
            some = ", ".join(map(repr, list(self._labels[:3])))
            raise InputError(
                f"{owner}: there is no scenario {label!r}. Use the outcome's labels: {some}, ..."
            ) from None

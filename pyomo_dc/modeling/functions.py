"""Order statistics for use in expressions."""

from typing import Any

import numpy as np

from pyomo_dc.errors import InputError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.nodes import ExtremeNode
from pyomo_dc.modeling.outcome import Outcome
from pyomo_dc.modeling.scenarios import risk_node


def maximum(*expressions: Any) -> Any:
    """The largest of some expressions, given one by one or as one collection."""
    return _extreme(_collected(expressions, "dc.maximum"), 1)


def minimum(*expressions: Any) -> Any:
    """The smallest of some expressions, given one by one or as one collection."""
    return _extreme(_collected(expressions, "dc.minimum"), -1)


def kth_smallest(expressions: Any, k: int) -> Any:
    """The ``k``-th smallest of a collection of expressions; ``k=1`` is the minimum."""
    owner = "dc.kth_smallest"
    entries = _collected((expressions,), owner)
    if not isinstance(k, int | np.integer) or not 1 <= k <= len(entries):
        raise InputError(f"{owner}: k must be a whole number from 1 to {len(entries)}, not {k!r}.")
    if all(map(tables.is_number, entries)):
        return sorted(entries)[k - 1]
    if k in (1, len(entries)):
        return _extreme(entries, -1 if k == 1 else 1)
    return risk_node(owner, "rank", [Outcome.from_expressions(entries)], k / len(entries))


def _collected(expressions: tuple[Any, ...], owner: str) -> tuple[Any, ...]:
    given = expressions[0] if len(expressions) == 1 else expressions
    entries = tables.labelled(given, owner, "the arguments")[1]
    if not entries:
        raise InputError(f"{owner}: there are no arguments. Give at least one expression.")
    return tables.expressions(entries, owner, "the arguments")


def _extreme(entries: tuple[Any, ...], sign: int) -> Any:
    if all(map(tables.is_number, entries)):
        return max(entries) if sign > 0 else min(entries)
    return entries[0] if len(entries) == 1 else ExtremeNode(entries, sign)

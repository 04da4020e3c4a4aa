"""Inequalities by scenario, as outcomes that are at least 0 where they hold."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.base.component import ComponentBase

from pyomo_dc.errors import InputError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.layouts import Layout
from pyomo_dc.modeling.outcome import Outcome, assembled
from pyomo_dc.modeling.scenarios import chances
from pyomo_dc.modeling.shapes import shown

#: The smaller side of an inequality, and the larger.
Sides = tuple[Any, Any]


def margins(rows: Any, probabilities: Any, owner: str) -> list[Outcome]:
    """An outcome for each place in the scenarios' lists. A short list is filled with 0 <= 0."""
    if not is_collection(rows):
        raise InputError(
            f"{owner}: rows must be a dict or a list by scenario, not a {type(rows).__name__}. "
            "Write rows={s: left[s] <= right[s] for s in scenarios}."
        )
    labels, entries = tables.labelled(rows, owner, "the rows")
    if not entries:
        raise InputError(f"{owner}: rows is empty. Give at least one scenario.")
    table = [_of_scenario(entry, owner) for entry in entries]
    distribution = chances(probabilities, labels, len(table), owner)
    zero = assembled(Layout((), np.zeros(len(table))), (), *distribution, labels)
    members = []
    for place in range(max(1, *map(len, table))):
        sides = (row[place] if place < len(row) else (0.0, 0.0) for row in table)
        smaller, larger = zip(*sides, strict=True)
        member = copy.copy(zero)
        member._shift(list(larger), owner)
        member._shift([-side for side in smaller], owner)
        members.append(member)
    return members


def is_collection(entry: Any) -> bool:
    """Whether an entry holds several things, and is no Pyomo component."""
    return isinstance(entry, Iterable) and not isinstance(entry, str | ComponentBase)


def _of_scenario(entry: Any, owner: str) -> list[Sides]:
    relations = entry.values() if isinstance(entry, Mapping) else entry
    if not is_collection(entry):
        relations = [entry]
    return [sides for relation in relations for sides in _of_relation(relation, owner)]


def _of_relation(relation: Any, owner: str) -> list[Sides]:
    if isinstance(relation, bool | np.bool_):  # what Python makes of a row without variables
        return [] if relation else [(1.0, 0.0)]
    if isinstance(relation, nodes.EqualityExpression):
        return [relation.args, relation.args[::-1]]
    if not isinstance(relation, nodes.InequalityExpression | nodes.RangedExpression):
        raise InputError(
            f"{owner}: each row must be an inequality, such as x <= 1, but one is the "
            f"{type(relation).__name__} {shown(relation)}. For margins, use outcomes=."
        )
    if np.any(relation.strict):
        raise InputError(f"{owner}: {shown(relation)} is strict. Write it with <= or >=.")
    pairs = zip(relation.args, relation.args[1:], strict=False)
    return [(low, high) for low, high in pairs if not _is(low, -np.inf) and not _is(high, np.inf)]


def _is(side: Any, number: float) -> bool:
    return tables.is_number(side) and side == number

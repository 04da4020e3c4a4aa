"""Special ordered sets, from `SOSConstraint` or from the suffixes ``sosno`` and ``ref``."""

from collections import defaultdict
from typing import Any, NamedTuple

from pyomo.core import value

from pyomo_dc.errors import ModelError
from pyomo_dc.translate.components import Components


class OrderedSet(NamedTuple):
    """At most ``level`` of the variables are not 0, and those are neighbours."""

    name: str
    variables: list[Any]
    level: int


def ordered_sets(found: Components) -> list[OrderedSet]:
    """The sets that restrict anything, each in the order of its weights."""
    sets = [_ordered(sos.name, list(sos.get_items()), sos.level) for sos in found.ordered_sets]
    for number, members in _by_suffixes(found.suffixes).items():
        sets.append(_ordered(f"sosno {number:g}", members, 1 if number > 0 else 2))
    return [sos for sos in sets if len(sos.variables) > sos.level]


def _ordered(name: str, members: list[tuple[Any, Any]], level: int) -> OrderedSet:
    weights = [value(weight) for _, weight in members]
    if level > 1 and len(set(weights)) < len(weights):
        raise ModelError(f"{name}: two members have the same weight. Give each its own.")
    order = sorted(range(len(members)), key=weights.__getitem__)
    return OrderedSet(name, [members[place][0] for place in order], level)


def _by_suffixes(suffixes: list[Any]) -> dict[float, list[tuple[Any, Any]]]:
    """AMPL's convention: a positive number names a set of type 1, a negative one of type 2."""
    numbers, weights = (_entries(suffixes, name) for name in ("sosno", "ref"))
    sets = defaultdict(list)
    for key, (variable, number) in numbers.items():
        if number < 0 and key not in weights:
            raise ModelError(f"{variable.name} is in sosno {number:g}. Give it a weight in ref.")
        if number:
            sets[number].append((variable, weights[key][1] if key in weights else 0))
    return sets


def _entries(suffixes: list[Any], name: str) -> dict[int, tuple[Any, float]]:
    return {
        id(member): (member, value(number))
        for suffix in suffixes
        if suffix.local_name == name and suffix.export_enabled()
        for owner, number in suffix.items()
        for member in (owner.values() if owner.is_indexed() else (owner,))
        if member.is_variable_type()
    }

"""The units of our expression nodes, for ``assert_units_consistent`` and ``units.get_units``.

A table of scenarios has no units, so an outcome has those of its variables, which must agree.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from pyomo.core.base.units_container import InconsistentUnitsError, PintUnitExtractionVisitor
from pyomo.core.expr.numvalue import native_numeric_types

from pyomo_dc.modeling.layouts import Drawdown, Layout

#: The unit of each argument, or None for a number that suits any unit.
Units = Iterator[Any]


def register(risk_node: type, *alike: type) -> None:
    """Teach Pyomo the risk measures, and the nodes whose arguments all have their own unit."""
    PintUnitExtractionVisitor.node_type_method_map[risk_node] = _of_risk
    PintUnitExtractionVisitor.node_type_method_map.update(dict.fromkeys(alike, _of_alike))


def _of_alike(visitor: Any, node: Any, units: list[Any]) -> Any:
    return _or_plain(visitor, _common(visitor, node.getname(), _marked(node, units)))


def _of_risk(visitor: Any, node: Any, units: list[Any]) -> Any:
    recipe, marked = node.detail, list(_marked(node, units))
    rest = iter(marked)
    members = [_of_outcome(visitor, recipe.owner, layout, rest) for layout in recipe.layouts]
    unit = members[0]  # the rows of a joint limit may each have their own
    if recipe.measure == "shortfall":
        unit = _common(visitor, recipe.owner, iter([unit, marked[-1]]))
    elif recipe.measure == "utility":
        levels = iter(marked[-2 * recipe.pieces :])
        slope = _or_plain(visitor, _common(visitor, recipe.owner, islice(levels, recipe.pieces)))
        unit = _common(visitor, recipe.owner, iter([slope * _or_plain(visitor, unit), *levels]))
    power = {"probability": 0, "variance": 2}.get(recipe.measure, 1)
    return _or_plain(visitor, unit if power else None) ** max(power, 1)


def _of_outcome(visitor: Any, owner: str, layout: Layout, units: Units) -> Any:
    parts = []
    for block, count in zip(layout.blocks, layout.counts, strict=True):
        if isinstance(block, Drawdown):
            gains = _or_plain(visitor, _of_outcome(visitor, owner, block.gains, units))
            parts.append(gains * _or_plain(visitor, next(units)))
        else:
            parts += islice(units, count)
    return _common(visitor, owner, iter(parts))


def _marked(node: Any, units: list[Any]) -> Units:
    for argument, unit in zip(node.args, units, strict=True):
        yield None if argument.__class__ in native_numeric_types and not argument else unit


def _common(visitor: Any, owner: str, units: Units) -> Any:
    first, *others = [unit for unit in units if unit is not None] or [None]
    for unit in others:
        if not visitor._equivalent_pint_units(first, unit):
            raise InconsistentUnitsError(first, unit, f"{owner}: the parts differ in their units")
    return first


def _or_plain(visitor: Any, unit: Any) -> Any:
    """``unit``, or else the dimensionless one."""
    return visitor._pint_dimensionless if unit is None else unit

"""Stopping the solve of a rewritten model once something that it was derived from has changed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo import core
from pyomo.core.expr import NPV_UnaryFunctionExpression

from pyomo_dc.errors import StaleReformulationError
from pyomo_dc.translate.model import parts


def guard(block: Any, replaced: Sequence[Any], relied_on: Sequence[Any]) -> None:
    """Add a row whose right side every solver evaluates, and which then raises if need be.

    ``replaced`` are the rewritten components, and ``relied_on`` the constraints that stay and
    that big-Ms may have been derived from.
    """
    block.trigger = core.Param(initialize=0.0, mutable=True)
    block.guard = core.Var(bounds=(0, 0))
    check = NPV_UnaryFunctionExpression((block.trigger,), "unchanged", _Watch(replaced, relied_on))
    block.unchanged = core.Constraint(expr=block.guard <= check)


class _Watch:
    """Remembers values and bounds. Clones and pickles of the model carry their own."""

    def __init__(self, replaced: Sequence[Any], relied_on: Sequence[Any]) -> None:
        nodes = parts(*(component.expr for component in (*replaced, *relied_on)))
        self._ranges = [
            (node, *_range(node))
            for node in nodes
            if node.is_variable_type() or (node.is_parameter_type() and not node.is_constant())
        ]
        self._constraints = list(relied_on)

    def __call__(self, zero: float) -> float:
        for change in self._changes():
            raise StaleReformulationError(
                f"{change} after dc.reformulate, which derived its rows from the model as it was. "
                "Transform the original again; create_using(model) keeps it. If the change does no "
                "harm, deactivate dc_reformulation.unchanged."
            )
        return zero

    def _changes(self) -> Iterator[str]:
        for leaf, lower, upper in self._ranges:
            now = _range(leaf)
            # A variable may be fixed at a solver's value, which is only nearly within its bounds.
            room = 1e-6 * max(abs(now[0]), 1) if now[0] == now[1] and lower < upper else 0.0
            if now[0] < lower - room or now[1] > upper + room:
                yield f"{leaf.name} changed from {_shown(lower, upper)} to {_shown(*now)}"
        for constraint in self._constraints:
            if not _is_in_force(constraint):
                yield f"{constraint.name} was deactivated or deleted"


def _range(leaf: Any) -> tuple[float, float]:
    lower, upper = (leaf.value,) * 2 if leaf.is_fixed() else leaf.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _shown(lower: float, upper: float) -> str:
    return f"{lower:g}" if lower == upper else f"[{lower:g}, {upper:g}]"


def _is_in_force(part: Any) -> bool:
    if part.parent_component() is None or part.model() is None:
        return False
    while part is not None and part.active:
        part = part.parent_block()
    return part is None

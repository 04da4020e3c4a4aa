"""Stopping the solve of a rewritten model once something that it was derived from has changed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyomo import core
from pyomo.core.expr import NPV_UnaryFunctionExpression

from pyomo_dc.errors import StaleReformulationError
from pyomo_dc.translate.components import components
from pyomo_dc.translate.keeping import contents, variables_in
from pyomo_dc.translate.model import parts


class Premises(NamedTuple):
    """What some new rows were derived from.

    Attributes
    ----------
    replaced, relied_on
        The rewritten components, and the constraints that stay and that big-Ms may rest on.
    capped
        Variables that were bounded by their costs. That holds for one objective, and only while
        nothing more is asked of them.
    """

    replaced: Sequence[Any]
    relied_on: Sequence[Any] = ()
    capped: Sequence[Any] = ()


def guard(block: Any, premises: Sequence[Premises]) -> None:
    """Add a row whose right side every solver evaluates, and which then raises if need be."""
    block.trigger = core.Param(initialize=0.0, mutable=True)
    block.guard = core.Var(bounds=(0, 0))
    each = zip(*premises, strict=True)
    watch = _Watch(
        block, *(list({id(p): p for some in kind for p in some}.values()) for kind in each)
    )
    check = NPV_UnaryFunctionExpression((block.trigger,), "unchanged", watch)
    block.unchanged = core.Constraint(expr=block.guard <= check)


class _Watch:
    """Remembers values and bounds. Clones and pickles of the model carry their own."""

    _costs: "_Costs | None" = None  # an instance in an older pickle has none of its own

    def __init__(
        self, block: Any, replaced: list[Any], relied_on: list[Any], capped: list[Any]
    ) -> None:
        watched = [*replaced, *relied_on]
        if capped:
            self._costs = _Costs(block, capped)
            watched += self._costs.objectives
        self._ranges = [
            (node, *_range(node))
            for node in parts(*(part for component in watched for part in contents(component)))
            if node.is_variable_type() or (node.is_parameter_type() and not node.is_constant())
        ]
        self._constraints = relied_on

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
        if self._costs is not None:
            yield from self._costs.changes()


class _Costs:
    """Remembers the objective, and all that was asked of the variables that it has capped."""

    def __init__(self, block: Any, capped: list[Any]) -> None:
        self._model = block.parent_block()
        found = components(self._model)
        self.objectives = found.objectives
        self._goals = [(objective.sense, objective.expr) for objective in found.objectives]
        self._capped = [(variable, *_range(variable), variable.is_integer()) for variable in capped]
        self._known = [*found.constraints, *found.ordered_sets, *found.others]

    def changes(self) -> Iterator[str]:
        found, known = components(self._model), set(map(id, self._known))
        goals = [(objective.sense, id(objective.expr)) for objective in found.objectives]
        if goals != [(sense, id(expression)) for sense, expression in self._goals]:
            yield "The objective changed"
        for variable, *was, was_integer in self._capped:
            if list(_range(variable)) != was or variable.is_integer() != was_integer:
                yield f"{variable.name}, whose bound follows from its cost, was restricted"
        capped = {id(variable) for variable, *_ in self._capped}
        for part in (*found.constraints, *found.ordered_sets, *found.others):
            if id(part) not in known and capped & (variables_in([part]) or set()):
                yield f"{part.name} was added on a variable whose bound follows from its cost"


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

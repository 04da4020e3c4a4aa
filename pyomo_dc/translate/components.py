"""The active parts of a model. Whatever a solve would have to ignore is refused here."""

from dataclasses import dataclass, field
from typing import Any

from pyomo import core
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.block import DCBlock

_GDP = (
    "TransformationFactory('gdp.bigm') or 'gdp.hull'; if a disjunct holds a risk measure, "
    "'dc.reformulate' comes before that"
)
_DAE = "TransformationFactory('dae.collocation') or 'dae.finite_difference'"
#: For the name of a kind of component, what turns it into plain constraints.
_TRANSFORMATIONS = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "TransformationFactory('core.logical_to_linear')",
    "Complementarity": "TransformationFactory('mpec.simple_disjunction'), then 'gdp.bigm'",
    "Arc": "TransformationFactory('network.expand_arcs')",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
}


@dataclass
class Components:
    """The active members of each kind, in Pyomo's order. ``others`` are of no kind that we take."""

    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    ordered_sets: list[Any] = field(default_factory=list)
    suffixes: list[Any] = field(default_factory=list)
    others: list[Any] = field(default_factory=list)

    def check_understood(self) -> None:
        """Raise for the first component that is of no kind that we take."""
        for component in self.others[:1]:
            kind = component.ctype.__name__
            remedy = _TRANSFORMATIONS.get(kind, "a transformation into plain constraints")
            raise ModelError(
                f"{component.name}: the solvers take no {kind} as it is. First apply {remedy}."
            )


def components(model: Any) -> Components:
    """Walk a built model once."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise ModelError(
            "Pass a ConcreteModel, or what create_instance() makes of an AbstractModel."
        )
    found, waiting = Components(), [model]
    members = {
        core.Constraint: found.constraints,
        core.Objective: found.objectives,
        core.SOSConstraint: found.ordered_sets,
    }
    while waiting:
        blocks: list[Any] = []
        for component in waiting.pop().component_map().values():
            kind = component.ctype
            if not component.active:
                continue
            if isinstance(component, DCBlock) and not component.is_built:
                raise ModelError(f"{component.name}: its declaration failed. Delete or replace it.")
            if kind is core.Suffix:
                found.suffixes.append(component)
            elif isinstance(component, ActiveComponent) or kind.__name__ in _TRANSFORMATIONS:
                kept = blocks if kind is core.Block else members.get(kind, found.others)
                kept += [member for member in component.values() if member.active]
        waiting += reversed(blocks)
    return found if model.active else Components()


def only_objective(model: Any, objectives: list[Any] | None = None) -> Any:
    """The one active objective."""
    objectives = components(model).objectives if objectives is None else objectives
    if not objectives:
        raise ModelError(
            f"The model {model.name} has no active objective. Add one; to find any feasible point, "
            "Objective(expr=0) will do."
        )
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise ModelError(
            f"The model {model.name} has {len(objectives)} active objectives ({names}). "
            "Deactivate all but one."
        )
    return objectives[0]

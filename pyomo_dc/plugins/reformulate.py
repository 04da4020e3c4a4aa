"""``TransformationFactory("dc.reformulate")``: a model with our blocks as plain Pyomo."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo import core
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import NPV_UnaryFunctionExpression

from pyomo_dc.algorithms import bounding
from pyomo_dc.errors import DCError, OptionError
from pyomo_dc.plugins.session import naming
from pyomo_dc.problem import Ints, Problem
from pyomo_dc.reformulations.big_m import with_binaries
from pyomo_dc.reformulations.explicit import with_all_pairs
from pyomo_dc.reformulations.lowering import lowered, with_bounds
from pyomo_dc.reformulations.scaling import Scaled, scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.reformulations.tightening import tightened_big_ms
from pyomo_dc.subsolvers import Clock, factory
from pyomo_dc.translate import model as reading
from pyomo_dc.translate.keeping import KeepingWalker, Kept, needs_rewriting
from pyomo_dc.translate.writer import Writer


@core.TransformationFactory.register(
    "dc.reformulate", doc="Rewrite pyomo_dc's blocks as an LP, or a MILP with derived big-Ms."
)
class Reformulate(core.Transformation):
    """Replaces each constraint and objective that holds a risk measure, a maximum or an ``abs``.

    The new parts go on the block ``dc_reformulation`` and the old ones are deactivated. Smooth
    nonlinear terms stay as they are. The model changes only once nothing can fail any more.
    """

    def _apply_to(self, model: Any, **options: Any) -> None:
        if options:
            raise OptionError(f"dc.reformulate takes no options, but got {', '.join(options)}.")
        reading.check_built(model)
        objective, walker = _objective(model), KeepingWalker()
        translation = reading.Translator(model, walker=walker, objective=objective).translation()
        constraints = translation.constraints
        rows = np.flatnonzero([needs_rewriting(constraint.expr) for constraint in constraints])
        replaced = [constraints[row] for row in rows]
        replaced += [objective] * needs_rewriting(objective.expr)
        if not replaced:
            return
        with naming(translation):
            (problem, sizes, unit), narrowed = _mixed_integer(translation.problem, walker.kept)
        writer = Writer(translation, walker.kept, problem, sizes)
        writer.add_rows(np.concatenate([rows, np.arange(len(constraints), len(problem.row_lower))]))
        writer.add_bounds(np.intersect1d(narrowed, translation.columns))
        writer.add_cones()
        if replaced[-1] is objective:
            writer.add_objective(translation.sense, unit)
        _guard_parameters(writer.block, constraints if problem.integer.any() else [], replaced)
        model.add_component(unique_component_name(model, "dc_reformulation"), writer.block)
        for component in replaced:
            component.deactivate()


def _objective(model: Any) -> Any:
    if next(model.component_data_objects(core.Objective, active=True), None) is not None:
        return reading.only_objective(model)
    nothing = core.Objective(expr=0.0)
    nothing.construct()
    return nothing


def _mixed_integer(problem: Problem, kept: Sequence[Kept]) -> tuple[Scaled, Ints]:
    """The problem with only rows, binaries and cones, and the columns whose bounds it narrowed."""
    opaque = np.array([part.column for part in kept], dtype=np.intp)
    problem = with_bounds(problem, opaque, *np.reshape([p.bounds() for p in kept], (-1, 2)).T)
    inside = [j for part in kept for form in part.arguments or () for j in form.linear]
    pinned = np.intersect1d(inside, [j for columns, _ in problem.terms for j in columns]).astype(
        np.intp
    )
    tools, given = (factory("highs"), Clock()), problem
    for _ in range(2):  # the second time with the bounds that the first could derive
        plain, sizes, source, _ = lowered(problem, pinned=pinned)
        ready = scaled(*with_tail_rows(plain, sizes, chosen=lambda limit: True))
        boxed = bounding.bounded(ready.problem, *tools) if plain.chances else ready.problem
        if not len(bounding.open_columns(boxed)):
            break
        problem = bounding.with_derived_bounds(source, boxed, ready.sizes, *tools)
    bounding.require_bounds(source, boxed)
    mixed = with_binaries(with_all_pairs(boxed), tightened_big_ms(boxed))[0]
    ends = np.array([boxed.lower, boxed.upper])[:, : given.width] * ready.sizes[: given.width]
    narrowed = np.flatnonzero((ends[0] > given.lower) | (ends[1] < given.upper))
    return ready._replace(problem=mixed), narrowed


class StaleReformulation(DCError):
    """A Param changed after its value went into the rewritten rows."""


@dataclass(frozen=True)
class _Unchanged:
    """Evaluated by every writer, so that a changed Param stops the solve and is not ignored."""

    name: str
    value: float

    def __call__(self, value: float) -> float:
        if value != self.value:
            raise StaleReformulation(
                f"{self.name} changed from {self.value:g} to {value:g} after dc.reformulate, which "
                "built its value into the model. Transform the original again: use "
                "create_using(model) to keep it."
            )
        return 0.0


def _guard_parameters(block: Any, bounding_rows: Sequence[Any], replaced: Sequence[Any]) -> None:
    """Watch the Params in the replaced parts, and in the rows that big-Ms were derived from."""
    found = {
        id(node): node
        for component in (*bounding_rows, *replaced)
        for node in reading.parts(component.expr)
        if node.is_parameter_type() and not node.is_constant()
    }
    if found:
        checks = [
            NPV_UnaryFunctionExpression((p,), "unchanged", _Unchanged(p.name, core.value(p)))
            for p in found.values()
        ]
        block.guard = core.Var(bounds=(0, 0))
        block.parameters_unchanged = core.Constraint(expr=block.guard <= sum(checks))

"""The steps of dc.reformulate: translate, derive big-Ms, and write the result back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo import core
from pyomo.common.modeling import unique_component_name

from pyomo_dc.plugins.rescaling import rescaled
from pyomo_dc.plugins.session import naming
from pyomo_dc.problem import Ints, Problem
from pyomo_dc.reformulations.big_m import with_binaries
from pyomo_dc.reformulations.explicit import with_all_pairs
from pyomo_dc.reformulations.lowering import lowered, with_bounds
from pyomo_dc.reformulations.scaling import Scaled, scaled
from pyomo_dc.reformulations.tail_rows import with_tail_rows
from pyomo_dc.reformulations.tightening import tightened_big_ms
from pyomo_dc.solving import bounding
from pyomo_dc.subsolvers import Clock, factory, tidying_up
from pyomo_dc.translate import model as reading
from pyomo_dc.translate.guard import guard
from pyomo_dc.translate.keeping import KeepingWalker, Kept, needs_rewriting
from pyomo_dc.translate.writer import Writer


def rewrite(model: Any) -> None:
    """Rewrite in place. The model changes only once nothing can fail any more."""
    reading.check_built(model)
    if (linear := rescaled(model, _written_whole)) is not None:
        block, replaced = linear
        guard(block, [part for part in replaced if hasattr(part, "expr")], [])
        model.add_component(unique_component_name(model, "dc_reformulation"), block)
        for component in replaced:
            component.deactivate()
        return
    objective, walker = _objective(model), KeepingWalker()
    translation = reading.Translator(model, walker=walker, objective=objective).translation()
    constraints = translation.constraints
    rows = np.flatnonzero([needs_rewriting(constraint.expr) for constraint in constraints])
    replaced = [constraints[row] for row in rows]
    replaced += [objective] * needs_rewriting(objective.expr)
    if not replaced:
        return
    with naming(translation):
        (problem, sizes, unit), narrowed, has_big_ms = _mixed_integer(
            translation.problem, walker.kept
        )
    writer = Writer(translation, walker.kept, problem, sizes)
    writer.add_rows(np.concatenate([rows, np.arange(len(constraints), len(problem.row_lower))]))
    writer.add_bounds(np.intersect1d(narrowed, translation.columns))
    writer.add_cones()
    if replaced[-1] is objective:
        writer.add_objective(translation.sense, unit)
    kept = [constraints[row] for row in np.setdiff1d(np.arange(len(constraints)), rows)]
    guard(writer.block, replaced, kept if has_big_ms else [])
    model.add_component(unique_component_name(model, "dc_reformulation"), writer.block)
    for component in replaced:
        component.deactivate()


def _written_whole(translation: reading.Translation) -> Any:
    """A block with all rows of a translation, and its objective."""
    with naming(translation):
        (problem, sizes, unit), narrowed, _ = _mixed_integer(translation.problem, [])
    writer = Writer(translation, [], problem, sizes)
    writer.add_rows(np.arange(len(problem.row_lower)))
    writer.add_bounds(np.intersect1d(narrowed, translation.columns))
    writer.add_cones()
    writer.add_objective(translation.sense, unit)
    return writer.block


def _objective(model: Any) -> Any:
    if next(model.component_data_objects(core.Objective, active=True), None) is not None:
        return reading.only_objective(model)
    nothing = core.Objective(expr=0.0)
    nothing.construct()
    return nothing


@tidying_up()
def _mixed_integer(problem: Problem, kept: Sequence[Kept]) -> tuple[Scaled, Ints, bool]:
    """Only rows, binaries and cones; the columns narrowed; and whether big-Ms were derived."""
    opaque = np.array([part.column for part in kept], dtype=np.intp)
    problem = with_bounds(problem, opaque, *np.reshape([p.bounds() for p in kept], (-1, 2)).T)
    inside = [j for part in kept for form in part.arguments or () for j in form.linear]
    pinned = np.intersect1d(inside, np.flatnonzero(problem.is_term)).astype(np.intp)
    tools, given = (factory("highs"), Clock()), problem
    for _ in range(2):  # the second time with the bounds that the first could derive
        plain, sizes, source, *_ = lowered(problem, pinned=pinned)
        ready = scaled(*with_tail_rows(plain, sizes, chosen=lambda limit: True))
        boxed = bounding.bounded(ready.problem, *tools) if plain.chances else ready.problem
        if not len(bounding.open_columns(bounding.without_far_bounds(boxed))):
            break
        problem = bounding.with_derived_bounds(source, boxed, ready.sizes, *tools)
    bounding.require_bounds(source, bounding.without_far_bounds(boxed))
    mixed = with_binaries(with_all_pairs(boxed), tightened_big_ms(boxed))[0]
    ends = np.array([boxed.lower, boxed.upper])[:, : given.width] * ready.sizes[: given.width]
    narrowed = np.flatnonzero((ends[0] > given.lower) | (ends[1] < given.upper))
    return ready._replace(problem=mixed), narrowed, bool(plain.chances)

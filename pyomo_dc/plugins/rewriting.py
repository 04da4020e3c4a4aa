"""The steps of dc.reformulate: translate, derive big-Ms, and write the result back."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyomo import core
from pyomo.common.modeling import unique_component_name

from pyomo_dc.plugins.rescaling import rescaled
from pyomo_dc.plugins.session import naming
from pyomo_dc.problem import Bools, Problem
from pyomo_dc.reformulations.lowering import with_bounds
from pyomo_dc.solving.mixed_integer import Grounds, MixedInteger, Terms, mixed_integer
from pyomo_dc.translate.components import components, only_objective
from pyomo_dc.translate.guard import Premises, guard
from pyomo_dc.translate.keeping import KeepingWalker, Kept, contents, needs_rewriting, variables_in
from pyomo_dc.translate.model import Translation, Translator, holds
from pyomo_dc.translate.targets import Choices
from pyomo_dc.translate.writer import Writer

_NAME = "dc_reformulation"


class _Rewritten(NamedTuple):
    """A new ``block`` for ``home``, and what it rests on."""

    home: Any
    block: Any
    premises: Premises


def rewrite(model: Any, choices: Choices) -> None:
    """Rewrite in place. The model changes only once nothing can fail any more."""
    results = list(_rewritten(model, choices))
    if not results:
        return
    if results[0].home is not model:
        results.insert(0, _Rewritten(model, core.Block(concrete=True), Premises([])))
    for home, block, premises in results:
        home.add_component(unique_component_name(home, _NAME), block)
        for component in premises.replaced:
            component.deactivate()
    guard(results[0].block, [result.premises for result in results])


def _rewritten(model: Any, choices: Choices) -> Iterator[_Rewritten]:
    """The model's own limits, and then each disjunct's. Their Ms rest only on rows that hold."""
    found = components(model)
    if choices.takes_all:
        linear = rescaled(model, lambda translation: _whole(model, translation, choices))
        if linear is not None:
            yield _Rewritten(model, linear[0], Premises(linear[1]))
            return
    objective = only_objective(model, found.objectives) if found.objectives else None
    plain, wanted = _sorted_out(found.constraints, choices)
    if objective is not None and needs_rewriting(objective.expr):
        wanted += [objective] * choices.takes(objective)
        objective = objective if choices.takes(objective) else None
    if wanted:
        yield _in_scope(model, model, plain, wanted, objective, choices)
    for disjunct in _disjuncts(found.others):
        if wanted := _sorted_out(components(disjunct).constraints, choices)[1]:
            yield _in_scope(model, disjunct, plain, wanted, None, choices)


def _sorted_out(constraints: Sequence[Any], choices: Choices) -> tuple[list[Any], list[Any]]:
    """The constraints that are plain, and those that are to be rewritten."""
    marked = [(row, needs_rewriting(*contents(row))) for row in constraints]
    plain = [row for row, is_ours in marked if not is_ours]
    return plain, [row for row, is_ours in marked if is_ours and choices.takes(row)]


def _disjuncts(others: Sequence[Any]) -> Iterator[Any]:
    for component in others:
        if component.ctype.__name__ == "Disjunct":
            yield component
            yield from _disjuncts(components(component).others)


def _in_scope(
    model: Any, home: Any, plain: list[Any], wanted: list[Any], objective: Any, choices: Choices
) -> _Rewritten:
    """Rewrite the ``wanted`` components of ``home``, beside the model's ``plain`` constraints."""
    rows, walker = plain + [part for part in wanted if part is not objective], KeepingWalker()
    goal = _nothing() if objective is None else objective
    translation = Translator(model, walker=walker, objective=goal, constraints=rows).translation()
    problem, kept = translation.problem, walker.kept
    outside = _outside(model, [*rows, goal])
    inside = [j for part in kept for form in part.arguments or () for j in form.linear]
    terms = Terms(
        pinned=np.intersect1d(inside, np.flatnonzero(problem.is_term)).astype(np.intp),
        shared=_shared(translation, kept, outside) | (objective is None and ~problem.is_term),
        is_whole=objective is not None and not outside and not kept,
        big_m=_big_ms(model, wanted, choices),
        needs_all_bounds=home is not model,
    )
    with naming(translation):
        mixed = mixed_integer(_with_ranges(problem, kept), terms)
    block = _written(translation, kept, mixed, len(plain), any(p is objective for p in wanted))
    premises = Premises(wanted, plain if mixed.grounds >= Grounds.ROWS else [])
    if mixed.grounds >= Grounds.COSTS:
        is_capped = np.isin(translation.columns, mixed.capped) | (mixed.grounds > Grounds.COSTS)
        capped = [v for v, is_so in zip(translation.variables, is_capped, strict=True) if is_so]
        premises = premises._replace(capped=capped)
    return _Rewritten(home, block, premises)


def _whole(model: Any, translation: Translation, choices: Choices) -> Any:
    """A block with all rows of a translation, and its objective."""
    terms = Terms(is_whole=False, big_m=_big_ms(model, [], choices))
    with naming(translation):
        return _written(translation, [], mixed_integer(translation.problem, terms), 0, True)


def _written(
    translation: Translation, kept: Sequence[Kept], mixed: MixedInteger, first: int, has_goal: bool
) -> Any:
    """A block with the rows from the ``first`` on."""
    problem, sizes, unit = mixed.scaled
    writer = Writer(translation, kept, problem, sizes)
    writer.add_rows(np.arange(first, len(problem.row_lower)))
    writer.add_bounds(np.intersect1d(mixed.narrowed, translation.columns))
    writer.add_cones()
    if has_goal:
        writer.add_objective(translation.sense, unit)
    return writer.block


def _nothing() -> Any:
    nothing = core.Objective(expr=0.0)
    nothing.construct()
    return nothing


def _with_ranges(problem: Problem, kept: Sequence[Kept]) -> Problem:
    """The problem with what is known of the smooth terms that stay as they are."""
    opaque = np.array([part.column for part in kept], dtype=np.intp)
    return with_bounds(problem, opaque, *np.reshape([p.bounds() for p in kept], (-1, 2)).T)


def _outside(model: Any, translated: Sequence[Any]) -> list[Any]:
    """The active components of the model that were not translated."""
    found, known = components(model), set(map(id, translated))
    sets = [suffix for suffix in found.suffixes if suffix.local_name == "sosno"]
    everything = (*found.constraints, *found.objectives, *found.ordered_sets, *found.others, *sets)
    return [part for part in everything if id(part) not in known]


def _shared(translation: Translation, kept: Sequence[Kept], outside: Sequence[Any]) -> Bools:
    """The columns that smooth terms, or the components ``outside`` the translation, depend on."""
    is_shared = np.zeros(translation.problem.width, dtype=bool)
    for column, _, arguments in kept:
        is_shared[[column, *(j for form in arguments or () for j in form.linear)]] = True
    used = variables_in([*outside, *(part.node for part in kept if part.arguments is None)])
    is_shared[translation.columns] |= [used is None or id(v) in used for v in translation.variables]
    return is_shared


def _big_ms(model: Any, wanted: Sequence[Any], choices: Choices) -> Callable[[str], float | None]:
    """For the name of a limit, the user's M: that of its block, or of the constraints with it."""

    def big_m(name: str) -> float | None:
        owner = model.model().find_component(name) if choices.names_components else None
        return choices.big_m([] if owner is None else [owner, *users(owner)])

    def users(owner: Any) -> Iterator[Any]:
        expression = getattr(owner, "expr", None)
        return (part for part in wanted if holds(contents(part), expression))

    return cache(big_m)

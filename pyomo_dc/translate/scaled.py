"""The variables of a model whose quotient dc.reformulate has made linear.

No linear row can say ``x = y / t``. So the scaled variables pass each value that a solver loads on
to the user's own, and a guard stops the solve if anything else has come to restrict those.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo import core
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr import NPV_UnaryFunctionExpression

from pyomo_dc.errors import StaleReformulationError
from pyomo_dc.translate.components import components
from pyomo_dc.translate.model import parts, sides

SCALE = "1"  # the index of t, which is the constant 1 scaled; the others are the variables' names


class ScaledVarData(VarData):
    """A variable times the scale, or the scale itself."""

    __slots__ = ()

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        super().set_value(val, skip_validation)
        scaled = self.parent_component()
        if scaled.originals:
            scaled.pass_on(scaled.originals if self.index() == SCALE else [self.index()])


class ScaledVar(IndexedVar):
    """``originals`` holds the user's variable for each index but `SCALE`."""

    _ComponentDataClass = ScaledVarData
    originals: dict[str, Any] = {}

    def pass_on(self, names: Any) -> None:
        """Give some of the user's variables their values, as far as these are known."""
        scale = self[SCALE].value
        for name in names:
            variable, number = self.originals[name], self[name].value
            if number is not None and scale:
                number /= scale
                variable.set_value(round(number) if variable.is_integer() else number, True)
            elif number is not None:
                variable.set_value(None)


def scaled_block(variables: Sequence[Any], bounds: Sequence[tuple[float, float]]) -> Any:
    """A block with the guard and ``scaled``: a variable for each of the user's, then the scale."""
    block, originals = core.Block(concrete=True), {v.name: v for v in variables}
    block.scaled = ScaledVar([*originals, SCALE])
    for variable, ends in zip(block.scaled.values(), bounds, strict=True):
        variable.bounds = ends
    block.scaled.originals = originals
    block.trigger = core.Param(initialize=0.0, mutable=True)
    block.guard = core.Var(bounds=(0, 0))
    check = NPV_UnaryFunctionExpression((block.trigger,), "untouched", _Watch(block.scaled))
    block.untouched = core.Constraint(expr=block.guard <= check)
    return block


class _Watch:
    """Remembers the domains of the user's variables."""

    def __init__(self, scaled: ScaledVar) -> None:
        self._scaled = scaled
        self._domains = [_domain(variable) for variable in scaled.originals.values()]

    def __call__(self, zero: float) -> float:
        for change in self._changes():
            raise StaleReformulationError(
                f"{change} after dc.reformulate, which replaced the variables to make the quotient "
                "linear. Change the original and transform it again; create_using(model) keeps it."
            )
        return zero

    def _changes(self) -> Iterator[str]:
        variables = self._scaled.originals.values()
        for variable, domain in zip(variables, self._domains, strict=True):
            if _domain(variable) != domain:
                yield f"{variable.name} was fixed or got other bounds"
        found, replaced = components(self._scaled.model()), set(map(id, variables))
        uses = [(row, sides(row)) for row in found.constraints]
        for component, held in uses + [(goal, (goal.expr,)) for goal in found.objectives]:
            if any(id(node) in replaced for node in parts(*held)):
                yield f"{component.name} was added or activated"


def _domain(variable: Any) -> tuple[Any, ...]:
    return variable.bounds, variable.fixed, variable.is_continuous()

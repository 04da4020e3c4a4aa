"""What the blocks that measure an outcome share."""

import sys
import warnings
from collections.abc import Sequence
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import numpy as np
from pyomo.core import Expression, Var

from pyomo_dc.errors import CurvatureWarning, InputError
from pyomo_dc.modeling import shapes, tables
from pyomo_dc.modeling.block import DCBlockData
from pyomo_dc.modeling.layouts import BallLayout
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.modeling.outcome import AmbiguousOutcome, Outcome, assembled
from pyomo_dc.modeling.scenarios import risk_node
from pyomo_dc.problem import Bools


class MeasureData(DCBlockData):
    """A block on one outcome, or on several with the same scenarios."""

    _outcomes: tuple[Outcome, ...] = ()

    @property
    def outcome(self) -> Any:
        """The block's outcome; of a joint limit, the list of them."""
        outcomes = self.outcomes
        return outcomes[0] if len(outcomes) == 1 else outcomes

    @property
    def outcomes(self) -> list[Outcome]:
        """The block's outcomes as a list, however many they are."""
        if self._outcomes:
            return list(self._outcomes)
        # A block that the first release pickled has its outcomes only within its node.
        if (part := self.component("expr")) is not None:
            return _outcomes_of(part.expr)
        if (part := self.component("limit")) is not None:
            return _outcomes_of(part.expr.args[1])
        raise InputError(f"{self.name}: the block is skipped or not built, so it has no outcome.")

    def is_one_value(self, key: str, given: Any, entry: Any) -> bool:
        if key in ("outcome", "outcomes"):
            return has_scenarios(given)
        return super().is_one_value(key, given, entry)

    def take(self, outcomes: Sequence[Any], quotients: bool = False) -> None:
        """Keep the outcomes. With ``quotients``, a scenario of theirs may be a quotient."""
        self._outcomes = tuple(_as_outcome(outcome, self.name) for outcome in outcomes)
        for outcome in self._outcomes:
            if (term := _offending_term(outcome, quotients)) is not None:
                complaint = shapes.curvature_complaint(self.name, term)
                ending = "A solve will be refused, unless fixed variables make the term linear."
                warn(self, CurvatureWarning, f"{complaint} {ending}")

    def node(self, measure: str, *levels: Any, side: str = "lower") -> RiskNode:
        """A measure of the outcomes."""
        return risk_node(self.name, measure, self._outcomes, *levels, side=side)

    def labels_of(self, masks: Sequence[Bools]) -> list[Any]:
        """The labels of the scenarios that are in any of the masks."""
        named = (outcome._labels for outcome in self.outcomes if outcome._labels is not None)
        labels, rows = next(named, None), np.flatnonzero(np.any(masks, axis=0)).tolist()
        return rows if labels is None else [labels[row] for row in rows]


def has_scenarios(given: Any) -> bool:
    """Whether ``given`` is an indexed Var or Expression, or a slice."""
    is_indexed = isinstance(given, Var | Expression) and given.is_indexed()
    return is_indexed or isinstance(given, tables.Slice)


def _as_outcome(given: Any, owner: str) -> Outcome:
    if isinstance(given, Outcome):
        return given
    if not has_scenarios(given):
        raise InputError(
            f"{owner}: the outcome must be a dc.Outcome or an indexed Var or Expression, not a "
            f"{type(given).__name__}. Make one with dc.Outcome(data, variables) or "
            "dc.Outcome.from_expressions(...)."
        )
    try:
        return Outcome.from_expressions(given)
    except InputError as error:
        raise InputError(f"{owner}: {str(error).partition(': ')[2]}") from None


def _offending_term(outcome: Outcome, quotients: bool) -> Any:
    parts = outcome._arguments
    if quotients and shapes.curved_term(parts) is not None:
        is_nominal = not isinstance(outcome._distribution, BallLayout)
        split: list[Any] = []
        for part, row in zip(parts, outcome._layout.scenarios, strict=True):
            found = shapes.peeled(part, shapes.is_quotient) if is_nominal and row >= 0 else None
            split += (part,) if found is None else found.node.args
        parts = tuple(split)
    return shapes.curved_term(parts)


def _outcomes_of(node: RiskNode) -> list[Outcome]:
    recipe, distribution = node.detail, node.detail.distribution
    ends = np.cumsum([0, *(sum(layout.counts) for layout in recipe.layouts)])
    parameters = node.args[ends[-1] : -1]
    is_ambiguous = isinstance(distribution, BallLayout)
    labels = distribution.table.rows if isinstance(distribution, BallLayout) else None
    kind = AmbiguousOutcome if is_ambiguous else Outcome
    return [
        assembled(layout, node.args[start:end], distribution, parameters, labels, kind)
        for layout, start, end in zip(recipe.layouts, ends, ends[1:], strict=False)
    ]


def warn(block: DCBlockData, kind: type[Warning], message: str) -> None:
    """Warn at the user's own line, once for all members of an indexed block."""
    component = block.parent_component()
    given = getattr(component, "_warnings", ())
    if kind not in given:
        component._warnings = (*given, kind)
        frames = walk_stack(sys._getframe())
        packages = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames)
        ours = takewhile(lambda package: package in ("pyomo", "pyomo_dc"), packages)
        warnings.warn(message, kind, stacklevel=1 + len(list(ours)))

"""Results in words, and in the user's names."""

from collections.abc import Sequence

import numpy as np

from pyomo_dc.methods.request import Ending
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.plugins.checking import evaluated, holding
from pyomo_dc.problem import Bools
from pyomo_dc.solving.diagnosis import Conflict, Diagnosis, Miss
from pyomo_dc.translate.model import Translation, sides
from pyomo_dc.translate.scope import name_of

MESSAGES = {
    Ending.OPTIMAL: "The point is optimal within the gap.",
    Ending.LOCAL: "The point is feasible and locally optimal; dc_bnb can prove an optimum.",
    Ending.TIME: "The time limit was reached.",
    Ending.ITERATIONS: "The method stopped before it converged or closed the gap.",
    Ending.INTERRUPT: "The solve was interrupted.",
    Ending.INFEASIBLE: "The model is infeasible.",
    Ending.UNBOUNDED: "The model is unbounded.",
    Ending.NO_SOLUTION: "No feasible point was found, and none was proven not to exist.",
}
#: What `Ending.LOCAL` means for the thesis' plain DCAs.
CRITICAL = "The point is feasible and a critical point of the DCA; method='auto' searches further."
_MOST_ROWS, _MOST_VARIABLES = 12, 5  # that a message names


def conflict_names(translation: Translation, conflict: Conflict) -> dict[str, list[str]]:
    """All members of a conflict, by kind."""
    constraints = translation.constraints
    rows = [name_of(constraints[row]) for row in conflict.rows if row < len(constraints)]
    if len(rows) < len(conflict.rows):
        rows.append("the special ordered sets")

    def variables(mask: Bools) -> list[str]:
        return [translation.variables[i].name for i in np.flatnonzero(mask[translation.columns])]

    return {
        "constraints": list(dict.fromkeys(rows)),
        "lower_bounds": variables(conflict.lower),
        "upper_bounds": variables(conflict.upper),
        "integers": variables(conflict.integer),
    }


def explained(translation: Translation, diagnosis: Diagnosis) -> list[str]:
    """A sentence on the conflict and one on the level that can be reached, as far as known."""
    sentences = []
    if diagnosis.conflict is not None:
        rows, *others = conflict_names(translation, diagnosis.conflict).values()
        kinds = "lower bound", "upper bound", "whole value"
        parts = [_listed(rows, _MOST_ROWS)] if rows else []
        for kind, names in zip(kinds, others, strict=True):
            if names:
                parts.append(f"the {kind}{'s' * (len(names) > 1)} of {_listed(names)}")
        sentences.append(f"In conflict: {'; '.join(parts)}.")
    if diagnosis.miss is not None and diagnosis.miss.row < len(translation.constraints):
        sentences.append(_reached(translation, diagnosis.miss))
    return sentences


def _listed(names: Sequence[str], most: int = _MOST_VARIABLES) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 2])} and {len(names) - most + 2:,} more"


def _reached(translation: Translation, miss: Miss) -> str:
    constraint = translation.constraints[miss.row]
    lower, body, less, upper = sides(constraint)
    with holding(translation.variables, miss.x[translation.columns].tolist()):
        level = evaluated(body) - (0.0 if less is None else evaluated(less))
    name, proviso = name_of(constraint), "" if miss.is_alone else "with other constraints eased, "
    if less is not None:  # both sides hold variables
        least = "the least possible" if miss.is_least else "the least found so far"
        return f"{name} is missed; {proviso}{least} is by {abs(level):.6g}."
    is_low = upper is None or (lower is not None and level < evaluated(lower))
    asked = evaluated(lower if is_low else upper)
    digits = next((n for n in range(6, 17) if f"{asked:.{n}g}" != f"{level:.{n}g}"), 17)
    side = "" if lower is upper else "at least " if is_low else "at most "
    if isinstance(body, RiskNode) and body.detail.measure == "chance":
        side = f"a margin of {side}"
    best = "that can be reached" if miss.is_least else "found so far"
    return (
        f"{name} asks for {side}{asked:.{digits}g}; {proviso}the best level {best} is "
        f"{level + 0.0:.{digits}g}."
    )

"""An answer in the user's terms, once its point has passed the check in the user's model."""

import math
from dataclasses import dataclass

from pyomo_dc.methods.request import Answer, Ending, Request
from pyomo_dc.plugins import checking
from pyomo_dc.plugins.messages import CRITICAL, MESSAGES
from pyomo_dc.problem.tolerances import REPORTED
from pyomo_dc.reformulations.domains import inside_domains
from pyomo_dc.translate.model import Translation
from pyomo_dc.translate.scope import name_of

_STOPS = (Ending.TIME, Ending.INTERRUPT)


@dataclass(frozen=True)
class Verdict:
    """A result in the user's terms. ``values`` go with the translation's variables."""

    ending: Ending
    message: str
    values: list[float] | None
    objective: float | None
    bound: float
    nodes: int = 0


def verdict(translation: Translation, answer: Answer, request: Request) -> Verdict:
    """Evaluate the answer's point in the Pyomo model, with the exact measures, before it counts."""
    sense, ending = translation.sense, answer.ending
    if answer.x is None:
        note = "No point was found." * (ending in _STOPS)
        message = _joined(MESSAGES[ending], note, answer.note)
        return Verdict(ending, message, None, None, sense * answer.bound, answer.nodes)
    assert answer.sizes is not None
    x, broken = checking.without_dust(translation, answer.x, answer.sizes)
    x = inside_domains(translation.problem, x, answer.sizes)
    values = x[translation.columns].tolist()
    with checking.holding(translation.variables, values):
        broken = broken or checking.first_broken(translation, x, answer.sizes)
        objective = checking.evaluated(translation.objective.expr)
    if broken is not None or not math.isfinite(objective):
        ending = ending if ending in _STOPS else Ending.NO_SOLUTION
        culprit = broken or name_of(translation.objective)
        note = f"The subsolver's point failed the check of {culprit}; try rescaling the model."
        message = _joined(MESSAGES[ending], note, answer.note)
        return Verdict(ending, message, None, None, sense * answer.bound, answer.nodes)
    bound = min(answer.bound, sense * objective)
    gap = max(request.rel_gap * abs(objective), request.abs_gap) + REPORTED * answer.unit / 4
    if ending is Ending.OPTIMAL and sense * objective - bound > gap:
        ending = Ending.ITERATIONS
    is_critical = ending is Ending.LOCAL and request.method in ("hybrid", "simplified")
    message = _joined(CRITICAL if is_critical else MESSAGES[ending], answer.note)
    return Verdict(ending, message, values, objective, sense * bound, answer.nodes)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))

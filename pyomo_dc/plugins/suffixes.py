"""Duals and reduced costs in the user's terms, and the suffixes that take them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.core import Var

from pyomo_dc.errors import DCError, OptionError
from pyomo_dc.methods.request import Answer, Request
from pyomo_dc.solving.prices import prices
from pyomo_dc.subsolvers import Clock, Stopped
from pyomo_dc.translate.model import Translation


class Duals(NamedTuple):
    """How the objective grows with each constraint's binding end, and with each variable's."""

    dual: Any
    rc: Any


def duals(
    model: Any, translation: Translation, answer: Answer, request: Request, clock: Clock
) -> Duals | None:
    """The duals at the answer's point; None if they cannot be found in time.

    A fixed variable is a constant, whose reduced cost is 0, as with Pyomo's HiGHS.
    """
    assert answer.x is not None and answer.sizes is not None
    try:
        found = prices(translation.problem, answer.x, answer.sizes, request, clock)
    except (Stopped, DCError):
        found = None
    if found is None:
        return None
    rows, columns = (translation.sense * part + 0.0 for part in found)
    costs = ComponentMap((v, 0.0) for v in model.component_data_objects(Var) if v.fixed)
    costs.update(zip(translation.variables, columns[translation.columns].tolist(), strict=True))
    return Duals(dict(zip(translation.constraints, rows.tolist(), strict=False)), costs)


def wanted(suffixes: Iterable[Any], patterns: Sequence[str]) -> list[str]:
    """Which of ``dual`` and ``rc`` the model imports, or the keyword ``suffixes`` matches."""
    names = {suffix.local_name for suffix in suffixes if suffix.import_enabled()}
    try:
        patterns = [patterns] if isinstance(patterns, str) else list(patterns)
        return [n for n in Duals._fields if n in names or any(re.fullmatch(p, n) for p in patterns)]
    except (TypeError, re.error) as error:
        raise OptionError(
            f"suffixes must be a list of names such as ['dual', 'rc'], not {patterns!r}."
        ) from error


def load(suffixes: Iterable[Any], found: Duals | None) -> None:
    """Empty every suffix that imports, and fill the outermost one of each name."""
    entries = {} if found is None else found._asdict()
    for suffix in suffixes:
        if suffix.import_enabled():
            suffix.clear()
            suffix.update(entries.pop(suffix.local_name, {}).items())

"""The options of the conical method, and the rules that mix the omega-rule with bisection."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from pyomo_dc.errors import OptionError


def _option(default: Any, doc: str, most: float = math.inf) -> Any:
    return field(default=default, metadata={"doc": doc, "most": most})


@dataclass(frozen=True)
class ConicalOptions:
    """How cones are split. The five rules are those of section 2.4.3; 0 turns rules 3 to 5 off."""

    omega_rule: bool = _option(True, "Split by the omega-rule where no rule objects; else bisect.")
    ray_tolerance: float = _option(
        1e-6, "Rule 1: bisect if all but this share of omega lies on one ray.", most=1.0
    )
    centrality: float = _option(
        1.0, "Rule 2: bisect if omega is further off centre (0 central, 1 on a ray).", most=1.0
    )
    bisect_every: int = _option(4, "Rule 3: bisect cones whose generation is a multiple of this.")
    stall_iterations: int = _option(
        0, "Rule 4a: bisect while the bound rose by less than stall_gap in so many iterations."
    )
    crowd_size: int = _option(
        0, "Rule 4b: bisect while so many other cones are within stall_gap of the bound."
    )
    stall_gap: float = _option(1e-4, "The epsilon of rules 4a and 4b, relative to the bound.")
    successor_streak: int = _option(
        0, "Rule 5: bisect once so many splits in a row took a successor of the split before."
    )
    apex_lift: float = _option(
        1.0, "Raises the apex along the splitting variable; 0 leaves it where getW finds it.", 100.0
    )
    refine: bool = _option(True, "Improve the best point of a stopped run by shifting weights.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value, most = getattr(self, option.name), option.metadata["most"]
            if option.type is bool:
                is_valid, domain = isinstance(value, bool), "True or False"
            else:
                kind, noun = (Integral, "whole number") if option.type is int else (Real, "number")
                is_number = isinstance(value, kind) and not isinstance(value, bool)
                is_valid = is_number and 0 <= value <= most and value < math.inf
                domain = f"a {noun} from 0 " + (f"to {most:g}" if most < math.inf else "up")
            if not is_valid:
                raise OptionError(f"The option {option.name} must be {domain}, not {value!r}.")


class Rules:
    """Watches the search, and says where the omega-rule is unlikely to do well."""

    def __init__(self, options: ConicalOptions) -> None:
        self._options = options
        self._bounds: deque[float] = deque()
        self._streak = 0

    def observe(self, bound: float, is_successor: bool) -> None:
        """Note the next cone to be split: its bound, and whether the last split made it."""
        self._bounds.append(bound)
        if len(self._bounds) > self._options.stall_iterations + 1:
            self._bounds.popleft()
        self._streak = self._streak + 1 if is_successor else 0

    def admit_cone(self, generation: int, is_crowded: Callable[[float, int], bool]) -> bool:
        """Rules 3 to 5. ``is_crowded(level, count)``: are ``count`` other cones up to ``level``?"""
        options, bounds = self._options, self._bounds
        epsilon = options.stall_gap * abs(bounds[-1])
        is_due = options.bisect_every > 0 and generation % options.bisect_every == 0
        is_stalled = 0 < options.stall_iterations < len(bounds) and bounds[-1] - bounds[0] < epsilon
        is_digging = 0 < options.successor_streak <= self._streak
        if not options.omega_rule or is_due or is_stalled or is_digging:
            return False
        return not (options.crowd_size and is_crowded(bounds[-1] + epsilon, options.crowd_size))

    def admit_ray(self, shares: Sequence[float]) -> bool:
        """Rules 1 and 2, on omega's shares of the cone's unit rays, which sum to 1."""
        if 1 - max(shares) <= self._options.ray_tolerance:
            return False
        even = 1 / len(shares)
        off_centre = sum((share - even) ** 2 for share in shares) / (1 - even)
        return off_centre <= self._options.centrality

"""Big-Ms that are valid for every feasible point, as tight as can be had without an incumbent."""

from pyomo_dc.problem import Problem
from pyomo_dc.reformulations.big_m import BigMs, box_big_ms


def tightened_big_ms(problem: Problem) -> list[BigMs]:
    """The Ms of each chance limit. The problem's bounds must make `box_big_ms` finite."""
    return [box_big_ms(limit, problem.lower, problem.upper) for limit in problem.chances]

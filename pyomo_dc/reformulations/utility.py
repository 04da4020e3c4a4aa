"""An expected utility is the mean of its last piece, less a shortfall for each kink."""

from pyomo_dc.measures import spelled_out
from pyomo_dc.problem import Affine, Floats
from pyomo_dc.problem.terms import TailMean, Term
from pyomo_dc.problem.utility import Utility
from pyomo_dc.reformulations import tail_mean
from pyomo_dc.reformulations.locks import LockingBuilder

#: A factor, and a term or a single affine row.
Part = tuple[float, Term | Affine]


def utility_parts(
    name: str, outcome: Affine, probabilities: Floats | None, utility: Utility
) -> list[Part]:
    """The parts whose sum is the expected utility. They share the outcome's table."""
    slope, intercept = utility.pieces[-1]
    mean = outcome.total(spelled_out(probabilities, len(outcome))) * slope + intercept
    tails = [
        (bend, TailMean(name, outcome - at, probabilities, None)) for bend, at in utility.kinks
    ]
    return [(1.0, mean), *tails]


def compare(builder: LockingBuilder, parts: list[Part], level: Affine, from_below: bool) -> None:
    """Bound the sum of `utility_parts`, from within the rewrite of another term."""
    excess = -level
    for factor, part in parts:
        if isinstance(part, TailMean):
            bounds = part.range(builder.lower, builder.upper)
            column = builder.add_bounded(1, bounds, part.size(builder.sizes))
            (tail_mean.at_least if from_below else tail_mean.at_most)(builder, part, column)
            part = column
        assert isinstance(part, Affine)
        excess = excess + part * factor
    builder.add_rows(excess if from_below else -excess)

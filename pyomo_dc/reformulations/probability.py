"""A probability of at least a constant is a chance limit. Any other level needs a count."""

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.measures import spelled_out
from pyomo_dc.problem import Affine, tolerances
from pyomo_dc.problem.outcome_terms import Probability
from pyomo_dc.problem.terms import Quantile
from pyomo_dc.reformulations import quantile
from pyomo_dc.reformulations.locks import LockingBuilder
from pyomo_dc.reformulations.pieces import unfolded


def at_least(builder: LockingBuilder, term: Probability, level: Affine) -> None:
    """``P >= level`` iff ``E y >= level``, with ``0 <= y <= 1`` and 0 where a row fails."""
    if not len(level.columns):
        _at_least_constant(builder, term, float(level.offset[0]))
        return
    count = len(term.arguments) // term.members
    probabilities = spelled_out(term.probabilities, count)
    counted = Affine.select(builder.add_columns(count, 0.0, 1.0))
    builder.add_rows(counted.total(probabilities) - level)
    margins = unfolded(builder, quantile.in_one_unit(builder, term.arguments, count), count)
    uncounted = counted * -margins.size(builder.sizes)
    weights = (probabilities > 0).astype(float)
    builder.add_chance(
        quantile.chance_limit(term.name, margins, weights, weights.sum(), uncounted, mass=1.0)
    )


def _at_least_constant(builder: LockingBuilder, term: Probability, level: float) -> None:
    if level > 1 + tolerances.NOISE:
        builder.add_rows(Affine.constant(-1.0))
    elif level > 0:
        joint = Quantile(
            term.name, -term.arguments, term.probabilities, min(level, 1), term.members
        )
        quantile.at_most(builder, joint, Affine.constant(0.0))


def at_most(builder: LockingBuilder, term: Probability, level: Affine) -> None:
    """The direction in which a row would have to fail, by however little."""
    if len(level.columns) or level.offset[0] < 1:
        raise UnsupportedError(
            f"{term.name}: a probability may be maximised or bounded from below, but this one is "
            "pushed down, and there is no least amount by which a row fails. Write == as >=. To "
            "make an event rare, raise the probability of the opposite inequality."
        )

"""A tail limit as the linear rows of Rockafellar and Uryasev.

``AVaR_alpha(X) >= level`` iff some ``eta`` and ``u >= max(eta - X, 0)`` have
``eta - E u / alpha >= level``. A shortfall has ``eta = 0`` and no ``alpha``.
"""

from collections import Counter
from collections.abc import Callable

from scipy import sparse

from pyomo_dc.measures import spelled_out
from pyomo_dc.problem import Affine, Floats, Problem, TailLimit
from pyomo_dc.reformulations.builder import Builder


def suits_rows(limit: TailLimit, alike: int = 1) -> bool:
    """Whether rows beat cuts, for one of ``alike`` tail limits.

    They do when the scenarios are few beside the columns, or have columns of their own.
    """
    scenarios, columns = alike * len(limit.outcome), len(limit.outcome.columns)
    is_sparse = sparse.issparse(limit.outcome.matrix)
    return scenarios <= 200 or scenarios <= 20 * columns or (is_sparse and columns > 200)


def with_tail_rows(
    problem: Problem, sizes: Floats, chosen: Callable[[TailLimit], bool] | None = None
) -> tuple[Problem, Floats]:
    """The problem with the ``chosen`` tail limits as rows, and its columns' sizes."""
    tails = [limit for limit in problem.convex if type(limit) is TailLimit]
    if not tails:
        return problem, sizes
    builder, kept = Builder(problem, sizes), []
    sharing = Counter(limit.outcome.columns.tobytes() for limit in tails)
    chosen = chosen or (lambda limit: suits_rows(limit, sharing[limit.outcome.columns.tobytes()]))
    for limit in problem.convex:
        if type(limit) is TailLimit and chosen(limit):
            add_tail_rows(builder, limit)
        else:
            kept.append(limit)
    return builder.build(convex=tuple(kept)), builder.sizes[: builder.width]


def add_tail_rows(builder: Builder, limit: TailLimit) -> None:
    """Append the rows of one limit."""
    count, size = len(limit.outcome), limit.outcome.size(builder.sizes)
    u = Affine.select(builder.add_columns(count, 0.0, size=size))
    eta = Affine.constant(0.0)
    if limit.alpha is not None:
        eta = Affine.select(builder.add_columns(1, size=size))
    weights = spelled_out(limit.probabilities, count) / (limit.alpha or 1.0)
    builder.add_rows(u + limit.outcome - eta)
    builder.add_rows(eta - u.total(weights) - limit.level)

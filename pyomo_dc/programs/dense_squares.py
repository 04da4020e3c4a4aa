"""Reading a convex quadratic objective back from the graphs of squares that it was lowered to."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dc.problem import Bools, Epigraph, Floats, Ints, Problem, TailLimit
from pyomo_dc.problem.functions import Square


@dataclass(frozen=True, eq=False)
class Squares:
    """A problem's objective as that of ``rest`` plus ``factors @ x[inputs]**2``.

    In ``rest``, the outputs of the ``graphs``, and each column of ``totals`` that only added them
    up in its row, are fixed at 0. It is a relaxation: it lacks their derived bounds.
    """

    problem: Problem
    rest: Problem
    inputs: Ints
    factors: Floats
    graphs: tuple[Epigraph, ...] = ()
    totals: tuple[tuple[int, int, float], ...] = ()  # a column, its row, and its entry there

    def completed(self, x: Floats) -> Floats:
        """A point of ``rest``, changed in place to one of the problem."""
        problem = self.problem
        for graph in self.graphs:
            x[graph.outputs] = graph.value(x[graph.inputs])
        activity = problem.matrix @ x if self.totals else x
        for column, row, entry in self.totals:
            x[column] = (problem.row_lower[row] - activity[row]) / entry
        return x


def squares_in_objective(problem: Problem) -> Squares:
    """Move into the objective the squares that nothing else uses."""
    found = Squares(problem, problem, np.zeros(0, dtype=np.intp), np.zeros(0))
    graphs = [graph for graph in problem.epigraphs if isinstance(graph.function, Square)]
    if not graphs:
        return found
    is_private = _private_columns(problem)
    for graph in graphs:
        if is_private[graph.outputs].all():
            found = _moved(found, graph, is_private) or found
    return found


def _moved(found: Squares, graph: Epigraph, is_private: Bools) -> Squares | None:
    rest, matrix = found.rest, found.rest.matrix
    rows = np.unique(matrix.indptr.searchsorted(_places(rest, graph.outputs), "right") - 1)
    if len(rows) != 1 or rest.row_upper[rows[0]] < np.inf or rest.row_lower[rows[0]] == -np.inf:
        return None
    row = int(rows[0])
    columns, entries = (
        a[slice(*matrix.indptr[row : row + 2])] for a in (matrix.indices, matrix.data)
    )
    is_total = is_private[columns] & (entries * rest.cost[columns] > 0)
    is_total &= columns == columns[is_total].max(initial=-1)  # a term follows its variables
    if is_total.sum() != 1:
        return None
    total, entry = int(columns[is_total][0]), float(entries[is_total][0])
    cost, price = rest.cost.copy(), rest.cost[total] / entry
    cost[columns] -= price * entries
    factors = cost[graph.outputs] * graph.input_sizes[:, 0] ** 2 / graph.output_sizes
    if (factors < 0).any():
        return None
    lower, upper, row_lower = rest.lower.copy(), rest.upper.copy(), rest.row_lower.copy()
    gone = np.append(graph.outputs, total)
    cost[gone] = lower[gone] = upper[gone] = 0.0
    row_lower[row] = -np.inf
    indptr = matrix.indptr - (np.arange(len(matrix.indptr)) > row) * len(columns)
    others = np.r_[: matrix.indptr[row], matrix.indptr[row + 1] : matrix.nnz]
    rest = replace(
        rest,
        cost=cost,
        constant=rest.constant + price * rest.row_lower[row],
        matrix=type(matrix)((matrix.data[others], matrix.indices[others], indptr), matrix.shape),
        row_lower=row_lower,
        lower=lower,
        upper=upper,
        convex=tuple(limit for limit in rest.convex if limit is not graph),
    )
    return Squares(
        found.problem,
        rest,
        np.concatenate([found.inputs, graph.inputs[:, 0]]),
        np.concatenate([found.factors, factors]),
        (*found.graphs, graph),
        (*found.totals, (total, row, entry)),
    )


def _places(problem: Problem, columns: Ints) -> Ints:
    return np.flatnonzero(np.isin(problem.matrix.indices, columns))


def _private_columns(problem: Problem) -> Bools:
    """The continuous columns that stand in one row, and in no limit but as one graph's output."""
    uses = 2 * np.bincount(problem.matrix.indices, minlength=problem.width) + 4 * problem.integer
    for chance in problem.chances:
        for rows in (chance.margins, chance.fallback):
            uses[rows.columns if rows is not None else []] += 4
    for limit in problem.convex:
        if isinstance(limit, Epigraph):
            uses[limit.inputs] += 4
            uses[limit.outputs] += 1
        elif isinstance(limit, TailLimit):
            uses[np.union1d(limit.outcome.columns, limit.level.columns)] += 4
        else:
            uses[np.r_[limit.bounds, limit.losses, limit.price]] += 4
    return np.asarray(uses // 2 == 1)

"""The variance of an outcome as a sum of few squares, without a Python object for each entry."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse

from pyomo_dc.measures import spelled_out
from pyomo_dc.problem import Affine, Floats, tolerances
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.scope import Scope

_CHUNK = 1 << 20  # entries of a temporary array
_SMALL = 1 << 14  # entries of a sparse outcome that may as well be dense


def deviations(scope: Scope, outcome: Affine, probabilities: Floats | None) -> Affine:
    """Rows whose squares add up to the variance. They take no more room than the outcome does."""
    weights, width = spelled_out(probabilities, len(outcome)), len(outcome.columns)
    mean, roots = outcome.total(weights), np.sqrt(weights)
    if sparse.issparse(outcome.matrix) and len(outcome) * width > _SMALL and outcome.is_sparse:
        # Subtracting the mean would fill the rows, so it gets a column.
        (column,) = scope.columns.maximum(scope.owner, [Form.of(mean)]).linear
        return (outcome - Affine.select([column])).mixed(sparse.diags_array(roots).tocsr())
    centre, step = _table(mean), max(_CHUNK // (width + 1), 1)
    spans = np.split(np.arange(len(outcome)), range(step, len(outcome), step))
    chunks = (roots[span, None] * (_table(outcome.take(span)) - centre) for span in spans)
    if len(outcome) <= width:
        table = np.vstack(list(chunks))
        table[:, np.linalg.norm(table, axis=0) <= tolerances.NOISE * np.abs(centre[0])] = 0.0
    else:
        table = _factor(sum(chunk.T @ chunk for chunk in chunks), centre[0])
    table = table[table.any(axis=1)]
    return Affine.on(outcome.columns, table[:, :-1], table[:, -1])


def _table(rows: Affine) -> Floats:
    """The coefficients, with the offset as the last column."""
    block = rows.block
    return np.column_stack([block.toarray() if sparse.issparse(block) else block, rows.offset])


def _factor(covariance: Any, means: Floats) -> Floats:
    """``F`` with ``F.T @ F = covariance``, from the eigenvalues of the correlations."""
    spreads = np.sqrt(covariance.diagonal())
    varies = spreads > tolerances.NOISE * np.abs(means)
    units = spreads[varies]
    values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)] / np.outer(units, units))
    kept = values > 4 * len(values) * tolerances.EPSILON * values.max(initial=0.0)
    factor = np.zeros((kept.sum(), len(means)))
    factor[:, varies] = (vectors[:, kept] * np.sqrt(values[kept])).T * units
    return factor


class PlainSquares:
    """Stands for the sum of the squares of ``rows``, where dc.reformulate writes a node anew."""

    def __init__(self, rows: Affine) -> None:
        self._rows = rows

    @property
    def arguments(self) -> list[Form]:
        """The columns."""
        return [Form(0.0, {column: 1.0}) for column in self._rows.columns.tolist()]

    def create_node_with_local_data(self, columns: Sequence[Any]) -> Any:
        """The plain Pyomo quadratic. Dense rows are multiplied out here, which is far faster."""
        block, offset, entries = self._rows.block, self._rows.offset, [*columns, 1.0]
        if sparse.issparse(block):
            rows = sparse.hstack([block, offset[:, None]], format="lil")
            return quicksum(
                quicksum(a * entries[j] for j, a in zip(places, data, strict=True)) ** 2
                for places, data in zip(rows.rows, rows.data, strict=True)
            )
        table = _table(self._rows)
        return quicksum(
            left * quicksum(a * right for a, right in zip(row, entries, strict=True) if a)
            for left, row in zip(entries, (table.T @ table).tolist(), strict=True)
        )

"""Terms, limits and rows on other columns: column ``j`` becomes ``places[j]``.

Where several columns get one place, their coefficients add up.
"""

from dataclasses import fields, replace
from typing import Any, TypeVar

from scipy import sparse

from pyomo_dc.problem import Affine, Ints, Rows
from pyomo_dc.problem.limits import Graph

Part = TypeVar("Part")


def renumbered_rows(rows: Rows, places: Ints) -> sparse.csr_array:
    """The same rows on the new columns."""
    moved = Rows(rows.indptr.copy(), places[rows.indices], rows.data.copy())
    matrix = moved.csr(int(places.max()) + 1)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def renumbered(part: Part, places: Ints) -> Part:
    """A term, or a limit other than a `TransportLimit`, on the new columns."""
    old: Any = part
    if isinstance(old, Graph):
        changes: dict[str, Any] = {"inputs": places[old.inputs], "outputs": places[old.outputs]}
    else:
        values = ((field.name, getattr(old, field.name)) for field in fields(old))
        changes = {name: _moved(f, places) for name, f in values if isinstance(f, Affine)}
    return replace(part, **changes)  # type: ignore[type-var]


def _moved(function: Affine, places: Ints) -> Affine:
    inputs = renumbered_rows(function.inputs, places)
    return replace(function, inputs=Rows(inputs.indptr, inputs.indices, inputs.data))

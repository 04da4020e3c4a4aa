"""What the optimum of a nonlinear subsolver proves: its tangents make the program linear."""

from collections.abc import Sequence

import numpy as np

from pyomo_dc.problem import Cuts, Epigraph, Floats, Rows
from pyomo_dc.subsolvers.certificates import dual_bound
from pyomo_dc.subsolvers.stored import StoredProgram

_STEPS = (1e-5, 1e-2)  # between tangents so near, a curve sags by less than the smallest gap
_MOST_INPUTS = 20


def bound(program: StoredProgram, graphs: Sequence[Epigraph], x: Floats, duals: Floats) -> float:
    """The bound that multipliers of the rows, and then of the graphs' tangents at ``x``, prove."""
    linear = program.copy()
    for graph in graphs:
        rows, floor = _planes(graph, x[graph.inputs])
        linear.add_rows(rows, floor, np.full(len(floor), np.inf))
    return dual_bound(linear, duals, x)


def around(graphs: Sequence[Epigraph], x: Floats) -> list[Cuts]:
    """Tangents at ``x`` and on all sides of it, so that an LP's optimum stays near."""
    found = []
    for graph in graphs:
        z, moved = x[graph.inputs], x.copy()
        count = z.shape[1]
        axes = np.eye(count) if count <= _MOST_INPUTS else np.zeros((0, count))
        moves = [sign * step * axis for step in _STEPS for sign in (1, -1) for axis in axes]
        for move in [np.zeros(count), *moves]:
            moved[graph.inputs] = z + move * (1 + np.abs(z))
            if cuts := graph.cuts(moved, -np.inf):
                found.append(cuts)
    return found


def _planes(graph: Epigraph, z: Floats) -> Cuts:
    slopes, intercepts = graph.tangents(z)
    columns = np.column_stack([graph.inputs, graph.outputs])
    return Cuts(Rows.dense(columns, np.column_stack([-slopes, np.ones(len(z))])), intercepts)

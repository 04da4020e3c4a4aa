"""A scaled, mixed-integer `Problem` as plain Pyomo components."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo import core
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.keeping import Kept
from pyomo_dc.translate.model import Translation

_LARGEST_ROW = 2.0**18


class Writer:
    """Fills a new block with the columns and rows that the user's model lacks.

    Added variables have the magnitude of the user's largest variable, and so have rows, up to
    a limit. Were they of size 1 beside amounts in euros, a solver would drop those amounts' tiny
    coefficients; with big-Ms in the billions, GLPK and HiGHS report wrong optima.
    """

    def __init__(
        self, translation: Translation, kept: Sequence[Kept], problem: Problem, sizes: Floats
    ) -> None:
        self.block = core.Block(concrete=True)
        self._problem = problem
        self._magnitude = float(sizes[translation.columns].max(initial=1.0))
        self._sizes = np.pad(sizes, (0, problem.width - len(sizes)), constant_values=1.0)
        given = np.array([*translation.columns, *(part.column for part in kept)], dtype=np.intp)
        # Column j of the scaled problem is entries[j] / units[j].
        self._units = np.where(problem.integer, 1.0, self._magnitude)
        self._units[given] = self._sizes[given]
        self._entries: list[Any] = [0.0] * problem.width
        for column, variable in zip(translation.columns, translation.variables, strict=True):
            self._entries[column] = variable
        is_added = (problem.lower != 0) | (problem.upper != 0)
        is_added[given] = False
        self._add_variables(np.flatnonzero(is_added))
        for column, node, arguments in kept:
            rewritten = arguments and node.create_node_with_local_data(
                tuple(map(self._of_form, arguments))
            )
            self._entries[column] = node if arguments is None else rewritten
        self.block.rows = core.ConstraintList()

    def _add_variables(self, columns: Ints) -> None:
        problem = self._problem
        self.block.variables = core.Var(core.RangeSet(0, len(columns) - 1))
        for variable, column in zip(self.block.variables.values(), columns.tolist(), strict=True):
            ends = [end[column] * self._units[column] for end in (problem.lower, problem.upper)]
            variable.domain = core.Binary if problem.integer[column] else core.Reals
            variable.bounds = float(ends[0]), float(ends[1])
            self._entries[column] = variable

    def add_rows(self, rows: Ints) -> None:
        """Write some of the problem's rows."""
        problem, matrix = self._problem, self._problem.matrix
        for row in rows.tolist():
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            self._add(
                matrix.indices[span],
                matrix.data[span],
                problem.row_lower[row],
                problem.row_upper[row],
            )

    def add_bounds(self, columns: Ints) -> None:
        """Write the bounds of some of the user's columns as rows."""
        for column in columns.tolist():
            ends = self._problem.lower[column], self._problem.upper[column]
            self._add(np.array([column]), np.ones(1), *ends)

    def add_cones(self) -> None:
        """Write each coordinate of a Euclidean norm as a rotated cone, ``w**2 <= t * u``."""
        for graph in self._problem.epigraphs:
            for row, output in enumerate(graph.outputs.tolist()):
                w, t = (
                    self._linear(
                        graph.inputs[row, k : k + 1],
                        graph.input_sizes[row, k : k + 1] / graph.output_sizes[row],
                    )
                    for k in (0, 1)
                )
                self.block.rows.add(w**2 <= t * self._linear(np.array([output]), np.ones(1)))

    def add_objective(self, sense: int, unit: float) -> None:
        """Write the objective in the user's sense and units."""
        used, factor = np.flatnonzero(self._problem.cost), sense * unit
        goal = (
            self._linear(used, factor * self._problem.cost[used]) + factor * self._problem.constant
        )
        self.block.objective = core.Objective(expr=goal, sense=sense)

    def _add(self, columns: Ints, coefficients: Floats, lower: float, upper: float) -> None:
        if np.isinf(lower) and np.isinf(upper):
            return
        factor = 1.0 if self._problem.integer[columns].all() else min(self._magnitude, _LARGEST_ROW)
        body = self._linear(columns, factor * coefficients)
        if core.is_constant(body):
            if lower <= 1e-9 and upper >= -1e-9:
                return
            body = self._zero()  # writers refuse a constraint without a variable
        ends = [None if np.isinf(end) else float(factor * end) for end in (lower, upper)]
        self.block.rows.add(body == ends[0] if lower == upper else (ends[0], body, ends[1]))

    def _zero(self) -> Any:
        if self.block.component("zero") is None:
            self.block.zero = core.Var(bounds=(0, 0))
        return self.block.zero

    def _of_form(self, form: Form) -> Any:
        columns = np.array(list(form.linear), dtype=np.intp)
        coefficients = np.array(list(form.linear.values())) * self._sizes[columns]
        return self._linear(columns, coefficients) + form.constant

    def _linear(self, columns: Ints, coefficients: Floats) -> Any:
        terms, others = [], 0.0
        factors = (coefficients / self._units[columns]).tolist()
        for column, factor in zip(columns.tolist(), factors, strict=True):
            entry = self._entries[column]
            if factor and not isinstance(entry, float):
                if entry.is_variable_type():
                    terms.append(MonomialTermExpression((factor, entry)))
                else:
                    others = others + factor * entry
        return LinearExpression(terms) + others if terms else others

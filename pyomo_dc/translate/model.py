"""A Pyomo model as a `Problem`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from pyomo import core
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import native_types

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.modeling.shapes import shown
from pyomo_dc.problem import Floats, Ints, Problem, Rows
from pyomo_dc.problem.fractional import Fractional
from pyomo_dc.reformulations.ordered_sets import Sets, with_ordered_sets
from pyomo_dc.subsolvers import Clock
from pyomo_dc.translate.components import Components, components, only_objective
from pyomo_dc.translate.domains import domains
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.ordered_sets import OrderedSet, ordered_sets
from pyomo_dc.translate.quotient import Quotient, quotient
from pyomo_dc.translate.scope import name_of
from pyomo_dc.translate.walker import Walker

_ROWS_BETWEEN_CHECKS = 64


@dataclass(frozen=True)
class Translation:
    """A problem, with the Pyomo object behind each of its rows and of its own columns.

    Attributes
    ----------
    columns, variables
        The columns that stand for variables, and those variables.
    sense
        1 if the objective is minimised, -1 if it is maximised and so negated in the problem.
    ordered_sets
        Their rows and columns come after those of the constraints and variables.
    denominator
        Its expression, if the objective is a quotient.
    """

    problem: Problem
    columns: Ints
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    sense: int
    ordered_sets: Sequence[OrderedSet] = ()
    suffixes: Sequence[Any] = ()
    denominator: Any = None

    def present_point(self) -> Floats | None:
        """The variables' values within their bounds; None if no variable has one."""
        values = np.array([variable.value for variable in self.variables], dtype=float)
        if not np.isfinite(values).any():
            return None
        x = np.zeros(self.problem.width)
        x[self.columns] = np.where(np.isfinite(values), values, 0.0)
        return np.clip(x, self.problem.lower, self.problem.upper)


class Translator:
    """Translates a model, again and again if one Param is all that changes in between.

    What does not depend on ``varying`` is translated only once.
    """

    def __init__(
        self,
        model: Any,
        varying: Any = None,
        clock: Clock | None = None,
        walker: Walker | None = None,
        objective: Any = None,
        constraints: list[Any] | None = None,
    ) -> None:
        """With the caller's own ``objective``, only ``constraints`` are read: by default, all."""
        found = components(model) if constraints is None else Components(constraints)
        self._is_whole = objective is None
        if self._is_whole:
            found.check_understood()
        self._clock, self._walker = clock or Clock(), walker or Walker()
        self._walker.check = self._clock.check
        self.objective = only_objective(model, found.objectives) if self._is_whole else objective
        self._sets = ordered_sets(found) if self._is_whole else []
        self._suffixes, self._steady = found.suffixes, found.constraints
        self._changing: list[Any] = []
        self._varying = varying
        if varying is not None:
            self._set_aside(varying)
        self._rows = self._translated(self._walker, self._steady)

    @property
    def is_varying(self) -> bool:
        """Whether the model depends on ``varying`` at all."""
        if self._changing or holds((self.objective.expr,), self._varying):
            return True
        leaves = (*self._walker.columns.variables, *parts(self.objective.expr))
        variables = (leaf for leaf in leaves if isinstance(leaf, VarData))
        return any(holds((v.lower, v.upper), self._varying) for v in variables)

    def _set_aside(self, varying: Any) -> None:
        """Keep back the constraints that hold ``varying``, but not the risk measures in them."""
        constraints, self._steady = self._steady, []
        for constraint in constraints:
            (self._changing if holds(sides(constraint), varying) else self._steady).append(
                constraint
            )
        changing = [(constraint, sides(constraint)) for constraint in self._changing]
        for component, held in [*changing, (self.objective, (self.objective.expr,))]:
            self._walker.component = component
            for node in parts(*held):
                if isinstance(node, RiskNode) and not holds((node,), varying):
                    self._walker.form(node)

    def translation(self) -> Translation:
        """The model as it is now."""
        walker, sense = self._walker.copy(), int(self.objective.sense)
        with PauseGC():
            blocks = [self._rows]
            if self._changing:
                blocks.append(self._translated(walker, self._changing))
            walker.component, expression = self.objective, self.objective.expr
            ratio = quotient(expression, walker) if self._is_whole else None
            halves = (expression,) if ratio is None else (ratio.numerator, ratio.denominator)
            goal = [walker.flat(walker.form(half)) for half in halves]
            members = [walker.form(member) for sos in self._sets for member in sos.variables]
            problem, columns = self._problem(walker, blocks)
        if members:
            lengths, levels = zip(*((len(s.variables), s.level) for s in self._sets), strict=True)
            sets = Sets(self._sets[0].name, walker.columns.affine(members), lengths, levels)
            problem = with_ordered_sets(problem, sets)
        return Translation(
            self._with_objective(problem, goal, ratio, sense),
            columns,
            [variable for variable in walker.columns.variables if variable is not None],
            self._steady + self._changing,
            self.objective,
            sense,
            self._sets,
            self._suffixes,
            ratio and ratio.denominator,
        )

    @staticmethod
    def _problem(walker: Walker, blocks: list[tuple[Any, Floats, Floats]]) -> tuple[Problem, Ints]:
        """The problem without an objective, and the columns that stand for variables."""
        terms, everything = walker.columns.terms(), walker.columns.variables
        width = max(len(everything), 1)  # subsolvers want a column
        columns = np.array([j for j, v in enumerate(everything) if v is not None], dtype=np.intp)
        lower, upper = np.full(width, -math.inf), np.full(width, math.inf)
        integer = np.zeros(width, dtype=bool)
        variables = [variable for variable in everything if variable is not None]
        lower[columns], upper[columns], integer[columns] = domains(variables)
        matrices, row_lower, row_upper = zip(*blocks, strict=True)
        matrix = matrices[0]
        if len(matrices) > 1 or matrix.shape[1] < width:
            matrix = Rows.stack(matrices).csr(width)
        ends = np.concatenate(row_lower), np.concatenate(row_upper)
        return Problem(np.zeros(width), 0.0, matrix, *ends, lower, upper, integer, terms), columns

    def _with_objective(
        self, problem: Problem, goal: list[Form], ratio: Quotient | None, sense: int
    ) -> Problem:
        lines = np.zeros((len(goal), problem.width + 1))
        for line, form in zip(lines, goal, strict=True):
            line[list(form.linear)], line[-1] = list(form.linear.values()), form.constant
        lines[0] *= sense * (1.0 if ratio is None else ratio.factor)
        if not np.isfinite(lines).all():
            raise _not_finite(self.objective)
        problem = replace(problem, cost=lines[0, :-1], constant=float(lines[0, -1]))
        if ratio is None:
            return problem
        if not lines[1].any():
            raise ModelError(f"{name_of(self.objective)}: {shown(ratio.denominator)} is always 0.")
        return Fractional(
            **{field.name: getattr(problem, field.name) for field in fields(problem)},
            divisor=lines[1, :-1],
            divisor_constant=float(lines[1, -1]),
            shift=sense * ratio.shift,
        )

    def _translated(self, walker: Walker, constraints: list[Any]) -> tuple[Any, Floats, Floats]:
        ends: list[float] = []

        def forms() -> Iterator[Form]:
            for row, constraint in enumerate(constraints):
                if not row % _ROWS_BETWEEN_CHECKS:
                    self._clock.check()
                walker.component = constraint
                lower, body, less, upper = sides(constraint)
                least = -math.inf if lower is None else walker.number(lower)
                if upper is None:
                    ends.extend((least, math.inf))
                else:
                    ends.extend((least, least if upper is lower else walker.number(upper)))
                form = walker.form(body, less)
                yield walker.flat(form) if form.products else form

        with PauseGC():
            matrix, constants = walker.columns.rows(forms())
        if not (np.isfinite(matrix.data).all() and np.isfinite(constants).all()):
            is_finite = np.isfinite(abs(matrix).sum(axis=1) + constants)
            raise _not_finite(constraints[int(is_finite.argmin())])
        lower, upper = np.array(ends, dtype=np.float64).reshape(-1, 2).T - constants
        for row in np.flatnonzero((lower == math.inf) | (upper == -math.inf))[:1]:
            raise ModelError(f"{name_of(constraints[row])}: a limit is infinite on the wrong side.")
        return matrix, lower, upper


def _not_finite(component: Any) -> ModelError:
    return ModelError(f"{name_of(component)}: a coefficient is NaN or infinite. Correct its data.")


def sides(constraint: Any) -> tuple[Any, Any, Any, Any]:
    """``lower, body, less, upper``, which mean ``lower <= body - less <= upper`` and may be None.

    It is Pyomo's ``to_bounded_expression`` without the cost of building the difference.
    """
    try:
        relation = constraint.expr
    except AttributeError:  # a row of a compiled matrix
        return constraint.lower, constraint.body, None, constraint.upper
    if relation is None:
        return None, 0.0, None, None
    if len(arguments := relation.args) == 3:
        lower, body, upper = arguments
        if not (core.is_fixed(lower) and core.is_fixed(upper)):
            raise ModelError(
                f"{constraint.name}: an end of the range is a variable. Write two constraints."
            )
        return lower, body, None, upper
    (left, right), is_equality = arguments, relation.__class__ is EqualityExpression
    if right.__class__ in native_types or not right.is_potentially_variable():
        return right if is_equality else None, left, None, right
    if left.__class__ in native_types or not left.is_potentially_variable():
        return left, right, None, left if is_equality else None
    return 0.0 if is_equality else None, left, right, 0.0


def parts(*expressions: Any) -> Iterator[Any]:
    """Every node and leaf of some expressions that is not a plain number, once."""
    seen, stack = set(), list(expressions)
    while stack:
        node = stack.pop()
        if node.__class__ not in native_types and id(node) not in seen:
            seen.add(id(node))
            yield node
            if node.is_expression_type():
                stack.extend(node.args)


def holds(expressions: Sequence[Any], leaf: Any) -> bool:
    """Whether ``leaf`` occurs in some expressions."""
    return any(node is leaf for node in parts(*expressions))

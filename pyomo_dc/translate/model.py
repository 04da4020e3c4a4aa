"""A Pyomo model as a `Problem`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo import core
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import native_types
from scipy import sparse

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling.block import DCBlock
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.problem import Floats, Ints, Problem
from pyomo_dc.problem.affine import widened
from pyomo_dc.subsolvers import Clock
from pyomo_dc.translate.domains import domains
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.walker import Walker, name_of

_ROWS_BETWEEN_CHECKS = 64
_UNDERSTOOD = (core.Block, core.Constraint, core.Objective, core.Suffix)


@dataclass(frozen=True)
class Translation:
    """A problem, with the Pyomo object behind each of its rows and of its own columns.

    Attributes
    ----------
    columns, variables
        The columns that stand for variables, and those variables.
    sense
        1 if the objective is minimised, -1 if it is maximised and so negated in the problem.
    """

    problem: Problem
    columns: Ints
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    sense: int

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
    ) -> None:
        """With the caller's own ``objective``, unknown components are passed over."""
        if objective is None:
            check_components(model)
        self._clock, self._walker = clock or Clock(), walker or Walker()
        self._walker.check = self._clock.check
        self.objective = only_objective(model) if objective is None else objective
        constraints = list(model.component_data_objects(core.Constraint, active=True))
        self._steady = constraints
        self._changing: list[Any] = []
        self._varying = varying
        if varying is not None:
            self._set_aside(varying)
        self._rows = self._translated(self._walker, self._steady)

    @property
    def is_varying(self) -> bool:
        """Whether the model depends on ``varying`` at all."""
        if self._changing or holds(self.objective.expr, self._varying):
            return True
        leaves = (*self._walker.columns.variables, *parts(self.objective.expr))
        variables = (leaf for leaf in leaves if isinstance(leaf, VarData))
        return any(holds(end, self._varying) for v in variables for end in (v.lower, v.upper))

    def _set_aside(self, varying: Any) -> None:
        """Keep back the constraints that hold ``varying``, but not the risk measures in them."""
        constraints, self._steady = self._steady, []
        for constraint in constraints:
            (self._changing if holds(constraint.expr, varying) else self._steady).append(constraint)
        for component in [*self._changing, self.objective]:
            self._walker.component = component
            for node in parts(component.expr):
                if isinstance(node, RiskNode) and not holds(node, varying):
                    self._walker.form(node)

    def translation(self) -> Translation:
        """The model as it is now."""
        walker = self._walker.copy()
        changed = self._translated(walker, self._changing)
        walker.component, sense = self.objective, int(self.objective.sense)
        with PauseGC():
            goal = walker.flat(walker.form(self.objective.expr))
            terms = walker.columns.terms()
        cost, constant = self._finite([goal], walker, [self.objective])
        everything = walker.columns.variables
        width = max(len(everything), 1)  # subsolvers want a column
        columns = np.array([j for j, v in enumerate(everything) if v is not None], dtype=np.intp)
        variables = [everything[column] for column in columns]
        lower, upper = np.full(width, -math.inf), np.full(width, math.inf)
        integer = np.zeros(width, dtype=bool)
        lower[columns], upper[columns], integer[columns] = domains(variables)
        matrices, row_lower, row_upper = zip(self._rows, changed, strict=True)
        problem = Problem(
            sense * widened(cost, width).toarray()[0],
            sense * float(constant[0]),
            sparse.vstack([widened(matrix, width) for matrix in matrices], format="csr"),
            np.concatenate(row_lower),
            np.concatenate(row_upper),
            lower,
            upper,
            integer,
            terms,
        )
        constraints = self._steady + self._changing
        return Translation(problem, columns, variables, constraints, self.objective, sense)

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
            matrix, constants = self._finite(forms(), walker, constraints)
        lower, upper = np.array(ends, dtype=np.float64).reshape(-1, 2).T - constants
        for row in np.flatnonzero((lower == math.inf) | (upper == -math.inf))[:1]:
            raise ModelError(f"{name_of(constraints[row])}: a limit is infinite on the wrong side.")
        return matrix, lower, upper

    @staticmethod
    def _finite(
        forms: Iterable[Form], walker: Walker, components: Sequence[Any]
    ) -> tuple[Any, Floats]:
        matrix, constants = walker.columns.rows(forms)
        for row in np.flatnonzero(~np.isfinite(abs(matrix).sum(axis=1) + constants))[:1]:
            raise ModelError(
                f"{name_of(components[row])}: a coefficient is NaN or infinite. Correct its data."
            )
        return matrix, constants


def sides(constraint: Any) -> tuple[Any, Any, Any, Any]:
    """``lower, body, less, upper``, which mean ``lower <= body - less <= upper`` and may be None.

    It is Pyomo's ``to_bounded_expression`` without the cost of building the difference.
    """
    relation = constraint._expr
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


def check_built(model: Any) -> None:
    """Raise unless ``model`` is a built block."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise ModelError(
            "Pass a ConcreteModel, or what create_instance() makes of an AbstractModel."
        )
    for block in model.component_objects(core.Block, active=True):
        if isinstance(block, DCBlock) and not block.is_built:
            raise ModelError(f"{block.name}: its declaration failed. Delete or replace it.")


def check_components(model: Any) -> None:
    """Raise unless ``model`` is a built block that holds nothing we would have to ignore."""
    check_built(model)
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            for component in model.component_data_objects(kind, active=True):
                raise ModelError(
                    f"{component.name}: a {kind.__name__} is not supported. Transform it into "
                    "plain constraints first, or deactivate it."
                )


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


def holds(expression: Any, leaf: Any) -> bool:
    """Whether ``leaf`` occurs in an expression."""
    return any(node is leaf for node in parts(expression))


def only_objective(model: Any) -> Any:
    """The one active objective."""
    objectives = list(model.component_data_objects(core.Objective, active=True))
    if not objectives:
        raise ModelError(
            f"The model {model.name} has no active objective. Add one; to find any feasible point, "
            "Objective(expr=0) will do."
        )
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise ModelError(
            f"The model {model.name} has {len(objectives)} active objectives ({names}). "
            "Deactivate all but one."
        )
    return objectives[0]

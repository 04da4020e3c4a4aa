"""One pass over a Pyomo expression that yields a `Form`, with a column for each nonlinear part."""

from __future__ import annotations

import copy
from collections.abc import Callable, Generator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core import is_fixed, value
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_numeric_types

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling import shapes
from pyomo_dc.modeling.block import DCBlockData
from pyomo_dc.modeling.nodes import ExtremeNode, RiskNode, SplitNode
from pyomo_dc.problem import Affine
from pyomo_dc.problem.terms import Term
from pyomo_dc.translate import declared, smooth, variance
from pyomo_dc.translate.arguments import Arguments, Quotient
from pyomo_dc.translate.forms import Bundle, Form
from pyomo_dc.translate.scope import Scope, name_of

__all__ = ["PIECEWISE", "Step", "Walker", "name_of"]

#: A step yields the sub-expressions that it needs and is sent their forms. That keeps long chains
#: of named expressions, as in a scenario tree, off Python's call stack.
Step = Generator[Any, Form, Form]
#: A node and its factor.
Multiple = tuple[Any, float]

PIECEWISE = (RiskNode, ExtremeNode, MaxExpression, MinExpression, nodes.AbsExpression)


class Walker(Scope):
    """Translates expressions into forms over one set of columns."""

    #: Whether smooth nodes become terms.
    splits_smooth = True

    def __init__(self) -> None:
        super().__init__()
        #: Called before each nonlinear node; it may raise to stop the walk.
        self.check: Callable[[], None] = lambda: None
        self._in_outcome = False
        self._known: dict[int, Form] = {}  # named expressions and nonlinear nodes, by id

    def copy(self) -> Walker:
        """A walker that goes on from here on its own."""
        twin = copy.copy(self)
        twin.columns, twin._known = self.columns.copy(), dict(self._known)
        return twin

    def form(self, expression: Any, less: Any = None) -> Form:
        """The form of an expression, or of its difference with another."""
        result: Any = Form()
        pending: list[Multiple] = []
        terms = expression.args if expression.__class__ is LinearExpression else (expression,)
        self._add_terms(result, terms, 1.0, pending)
        if less is not None:
            self._add_terms(result, (less,), -1.0, pending)
        if not pending:
            return result
        stack: list[Step] = []
        while True:
            nonlinear = self._add_linear(result, pending)
            if nonlinear:
                stack.append(self._add_nonlinear(result, nonlinear))
                result = None
            while stack:
                try:
                    result, pending = Form(), [(stack[-1].send(result), 1.0)]
                    break
                except StopIteration as finished:
                    stack.pop()
                    result = finished.value
            else:
                return result

    def _add_linear(self, form: Form, pending: list[Multiple]) -> list[Multiple]:
        """Push factors down through the linear operators. Returns the nodes that stopped that."""
        nonlinear = []
        while pending:
            node, factor = pending.pop()
            kind = node.__class__
            if kind is LinearExpression:
                self._add_terms(form, node.args, factor, pending)
            elif kind is VarData or kind is MonomialTermExpression:
                self._add_terms(form, (node,), factor, pending)
            elif _is_data(node):
                form.constant += factor * self.number(node)
            elif node.is_named_expression_type() and node.expr.__class__ is LinearExpression:
                self._add_terms(form, node.expr.args, factor, pending)
            elif node.is_variable_type():
                self._add_terms(form, (node,), factor, pending)
            elif isinstance(node, nodes.SumExpression):
                self._add_terms(form, node.args, factor, pending)
            elif isinstance(node, nodes.NegationExpression):
                pending.append((node.args[0], -factor))
            elif isinstance(node, nodes.ProductExpression) and _is_data(node.args[0]):
                pending.append((node.args[1], factor * self.number(node.args[0])))
            elif isinstance(node, nodes.ProductExpression) and _is_data(node.args[1]):
                pending.append((node.args[0], factor * self.number(node.args[1])))
            else:
                nonlinear.append((node, factor))
        return nonlinear

    def _add_terms(
        self, form: Form, terms: Sequence[Any], factor: float, others: list[Multiple]
    ) -> None:
        """The inner loop: variables and their multiples. The rest is ``others``."""
        linear, places, variables = form.linear, self.columns.places, self.columns.variables
        for term in terms:
            kind = term.__class__
            if kind is MonomialTermExpression:
                coefficient, term = term.args
                if coefficient.__class__ is not float:
                    coefficient = self.number(coefficient)
                coefficient *= factor
            elif kind in native_numeric_types:
                form.constant += factor * float(term)
                continue
            elif kind is VarData or term.is_variable_type():
                coefficient = factor
            else:
                others.append((term, factor))
                continue
            column = places.get(id(term))
            if column is None:
                if term._fixed:
                    form.constant += coefficient * self.number(term)
                    continue
                column = places[id(term)] = len(variables)
                variables.append(term)
            linear[column] = linear[column] + coefficient if column in linear else coefficient

    def _add_nonlinear(self, form: Form, multiples: list[Multiple]) -> Step:
        for node, factor in multiples:
            self.check()
            if isinstance(node, nodes.ProductExpression):
                form.add((yield from self._product(node)), factor)
                continue
            if id(node) not in self._known:
                self._known[id(node)] = yield from self._other(node)
            form.add(self._known[id(node)], factor)
        return form

    def _product(self, node: Any) -> Step:
        for side in (1, 0) if self.splits_smooth and not self._in_outcome else ():
            if (log := smooth.logarithm(self, node.args[side])) is not None:
                outer, inner = (yield node.args[1 - side]), (yield log.node)
                if (form := smooth.entropy(self, outer, log, inner)) is not None:
                    return form
        left, right = (yield node.args[0]), (yield node.args[1])
        if left.is_constant or right.is_constant:
            return right.times(left.constant) if left.is_constant else left.times(right.constant)
        return self._smooth(node, [left, right])

    def _other(self, node: Any) -> Step:
        if node.is_named_expression_type():
            return (yield from self._named(node))
        if isinstance(node, SplitNode):
            return (yield from self._split(node))
        if isinstance(node, nodes.AbsExpression):
            inner = self.flat((yield node.args[0]))
            if inner.is_constant:
                return Form(abs(inner.constant))
            return self.columns.maximum(self.owner, [inner, inner.times(-1.0)])
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            return (yield node.args[1 if value(node.args[0]) else 2])
        if not isinstance(node, nodes.NumericExpression):
            raise smooth.unknown_curvature(self.owner, node)
        if isinstance(node, RiskNode):
            return (yield from self._risk(node))
        arguments = []
        for argument in node.args:
            if not hasattr(argument, "is_numeric_type") or argument.is_numeric_type():
                arguments.append((yield argument))
            else:
                raise smooth.unknown_curvature(self.owner, node)
        if all(argument.is_constant for argument in arguments):
            constants = tuple(argument.constant for argument in arguments)
            return Form(self.number(node.create_node_with_local_data(constants)))
        if isinstance(node, PIECEWISE):
            return self._extreme(node, arguments)
        if isinstance(node, nodes.DivisionExpression) and arguments[1].is_constant:
            if not arguments[1].constant:
                raise ModelError(f"{self.owner}: {shapes.shown(node)} divides by zero.")
            return arguments[0].times(1 / arguments[1].constant)
        return self._smooth(node, arguments)

    def _named(self, node: Any) -> Step:
        if node.expr is None:
            raise ModelError(f"{self.owner}: the expression {node.name} is empty. Give it a value.")
        outer = self.component
        if isinstance(node.parent_block(), DCBlockData):
            self.component = node
        try:
            return (yield node.expr)
        finally:
            self.component = outer

    def _smooth(self, node: Any, arguments: list[Form]) -> Form:
        if self._in_outcome:
            raise ModelError(shapes.curvature_complaint(self.owner, node))
        return smooth.form(self, node, arguments)

    def _split(self, node: Any) -> Step:
        total, outer, self._in_outcome = Form(), self._in_outcome, False
        for part, sign in zip(node.args, (1.0, -1.0), strict=True):
            form = declared.form(self, part, sign)
            total.add((yield part) if form is None else form, 1.0)
        self._in_outcome = outer
        return total

    def _extreme(self, node: Any, arguments: list[Form]) -> Form:
        is_least = isinstance(node, MinExpression) or getattr(node, "detail", 1) < 0
        sign = -1.0 if is_least else 1.0
        return self.columns.maximum(self.owner, [a.times(sign) for a in arguments]).times(sign)

    def _risk(self, node: RiskNode) -> Step:
        recipe = node.detail
        outer, self._in_outcome = self._in_outcome, recipe.measure != "rank"
        forms, quotients = [], []
        for argument, row in zip_longest(node.args, recipe.quotient_rows, fillvalue=-1):
            if isinstance(argument, VarData) and not argument._fixed:  # the usual case, made short
                forms.append(Form(0.0, {self.columns.of_variable(argument): 1.0}))
                continue
            found = shapes.peeled(argument, shapes.is_quotient) if row >= 0 else None
            if found is None:
                forms.append((yield argument))
                continue
            above, below = (yield found.node.args[0]), (yield found.node.args[1])
            quotients.append(
                Quotient(row, found.node, above.times(self.number(found.factor)), below)
            )
            forms.append(Form(self.number(found.offset)))
        self._in_outcome = outer
        reader = Arguments(self, node, forms)
        if recipe.measure == "variance":
            return self._variance(recipe, reader)
        total = Form()
        for factor, part in recipe.read(reader):
            if quotients:
                part = reader.with_quotients(part, factor, quotients)
            total.add(self._of_part(part), factor)
        return total

    def _of_part(self, part: Term | Affine) -> Form:
        if isinstance(part, Affine):
            return Form.of(part)
        if not len(part.arguments.columns):
            return Form(float(part.value(np.zeros(0))))
        return self.columns.define(part)

    def _variance(self, recipe: Any, reader: Arguments) -> Form:
        outcome = recipe.layouts[0].read(reader)
        rows = variance.deviations(self, outcome, recipe.distribution.read(reader))
        if not len(rows.entries.data):
            return Form(float(rows.offset @ rows.offset))
        return self._squares(rows)

    def _squares(self, rows: Affine) -> Form:
        total, bundle = Form(), Bundle(rows)
        total.products.append((1.0, bundle, bundle))
        return total


def _is_data(node: Any) -> bool:
    return node.__class__ in native_numeric_types or not node.is_potentially_variable()

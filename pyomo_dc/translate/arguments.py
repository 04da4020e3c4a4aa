"""The translated arguments of a risk node, as its recipe reads them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dc.errors import ModelError
from pyomo_dc.modeling import shapes
from pyomo_dc.modeling.layouts import Layout
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.problem import Affine, Floats
from pyomo_dc.problem.outcome_terms import Drawdowns, Quotients
from pyomo_dc.translate.forms import Form
from pyomo_dc.translate.scope import Scope


class Quotient(NamedTuple):
    """A node's quotient, which is added to one ``row`` of the outcomes."""

    row: int
    node: Any
    above: Form
    below: Form


class Arguments:
    """A `Reader` of forms."""

    def __init__(self, scope: Scope, node: RiskNode, forms: list[Form]) -> None:
        self.owner = scope.owner
        self._scope, self._node, self._forms, self._next = scope, node, forms, 0

    def _take(self, count: int) -> slice:
        self._next += count
        return slice(self._next - count, self._next)

    def affine(self, count: int) -> Affine:
        span = self._take(count)
        return self._checked(self._forms[span], self._node.args[span])

    def _checked(self, forms: list[Form], expressions: Any) -> Affine:
        columns = self._scope.columns
        if self._node.detail.measure != "rank" and not all(map(columns.is_plain, forms)):
            pairs = zip(forms, expressions, strict=True)
            term = shapes.curved_term(e for form, e in pairs if not columns.is_plain(form))
            if term is not None:
                raise ModelError(shapes.curvature_complaint(self.owner, term))
        affine = columns.affine([self._scope.flat(form) for form in forms])
        if not np.isfinite(affine.offset.sum() + affine.matrix.sum()):
            raise ModelError(f"{self.owner}: the outcome holds NaN or an infinite number.")
        return affine

    def numbers(self, count: int, what: str) -> Floats:
        forms = self._forms[self._take(count)]
        if not all(form.is_constant for form in forms):
            raise ModelError(f"{self.owner}: {what} must be a number or a Param, not a variable.")
        return np.array([form.constant for form in forms])

    def drawdowns(self, layout: Layout) -> Affine:
        """Several measures of the same drawdowns share their columns."""
        start, gains = self._next, layout.read(self)
        term = Drawdowns(self.owner, gains, np.arange(len(gains)))
        if not len(gains.columns):
            return Affine.constant(term.value(np.zeros(0)))
        key = id(layout), *map(id, self._node.args[start : self._next])
        return Affine.select(self._scope.columns.define_once(key, term, len(gains)))

    def with_quotients(self, term: Any, sign: float, quotients: list[Quotient]) -> Quotients:
        """``term``, whose arguments are ``sign`` times the outcomes, with the quotients added."""
        rest, rows = term.arguments, np.array([quotient.row for quotient in quotients])
        is_crowded = (np.diff(rest.entries.indptr)[rows] > 0) | (np.bincount(rows)[rows] > 1)
        for place in np.flatnonzero(is_crowded)[:1]:
            raise ModelError(shapes.curvature_complaint(self.owner, quotients[place].node))
        above = self._checked([q.above for q in quotients], [q.node.args[0] for q in quotients])
        below = self._checked([q.below for q in quotients], [q.node.args[1] for q in quotients])
        places = rows, np.arange(len(rows))

        def spread(function: Affine, factors: Floats) -> Affine:
            return function.mixed(sparse.csr_array((factors, places), (len(rest), len(rows))))

        ones, is_whole = np.ones(len(rows)), np.bincount(rows, minlength=len(rest)) == 0
        numerators = replace(rest, offset=rest.offset * is_whole) + spread(above, sign * ones)
        numerators += spread(below, rest.offset[rows])
        both = Affine.stack([numerators, spread(below, ones) + is_whole.astype(float)])
        return Quotients(term.name, both, term)

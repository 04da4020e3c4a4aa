"""Expressions half way to arrays, and the columns that they refer to."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from pyomo_dc.problem import Affine, Floats, Ints, Rows
from pyomo_dc.problem.terms import Curve, Maximum, Products, Term

Product = tuple[float, Any, Any]

_FEW = 64  # rows and columns up to which a dense block is cheaper than SciPy's constructor


class Bundle:
    """Many affine ``rows`` as an array. As both factors of a product, the sum of their squares."""

    def __init__(self, rows: Affine) -> None:
        self.rows, self.linear = rows, rows.columns.tolist()


class Form:
    """``constant + sum(linear[j] * x[j]) + sum(c * a * b for c, a, b in products)``.

    The factors ``a`` and ``b`` are forms without products, or both the same `Bundle`.
    """

    __slots__ = ("constant", "linear", "products")

    def __init__(self, constant: float = 0.0, linear: dict[int, float] | None = None) -> None:
        self.constant = constant
        self.linear = {} if linear is None else linear
        self.products: list[Product] = []

    @classmethod
    def of(cls, row: Affine) -> Form:
        """The form of a single row."""
        entries = row.entries
        linear = zip(entries.indices.tolist(), entries.data.tolist(), strict=True)
        return cls(float(row.offset[0]), dict(linear))

    @property
    def is_constant(self) -> bool:
        """Whether no column has a coefficient."""
        return not self.products and not any(self.linear.values())

    def add(self, other: Form, factor: float) -> Form:
        """Add ``factor * other`` in place."""
        self.constant += factor * other.constant
        linear = self.linear
        for column, coefficient in other.linear.items():
            linear[column] = linear.get(column, 0.0) + factor * coefficient
        if factor and other.products:
            self.products += [(factor * c, a, b) for c, a, b in other.products]
        return self

    def times(self, factor: float) -> Form:
        """A multiple of this form."""
        multiple = Form(factor * self.constant, {j: factor * a for j, a in self.linear.items()})
        if factor and self.products:
            multiple.products = [(factor * c, a, b) for c, a, b in self.products]
        return multiple


class Columns:
    """The columns so far: the model's variables, and the terms that define the others.

    Small terms of one kind and depth wait in a batch, so that ten thousand ``abs`` are one term.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []  # None for a term's column
        self.places: dict[int, int] = {}  # by the id of a variable
        self._depths: dict[int, int] = {}
        self._terms: list[tuple[int, Ints, Term]] = []
        self._batches: dict[tuple[Any, ...], list[tuple[int, str, Any]]] = {}
        self._shared: dict[Hashable, Ints] = {}

    def __len__(self) -> int:
        return len(self.variables)

    def copy(self) -> Columns:
        """A copy that can grow on its own."""
        twin = Columns()
        twin.__dict__ = {name: copy.copy(part) for name, part in self.__dict__.items()}
        twin._batches = {key: list(batch) for key, batch in self._batches.items()}
        return twin

    def of_variable(self, variable: Any) -> int:
        """The column of a variable that is not fixed; new if need be."""
        place = self.places.setdefault(id(variable), len(self.variables))
        if place == len(self.variables):
            self.variables.append(variable)
        return place

    def rows(self, forms: Iterable[Form]) -> tuple[Any, Floats]:
        """The sparse matrix and the constants of forms without products, read one at a time."""
        starts, constants = [0], []
        columns: list[int] = []
        data: list[float] = []
        for form in forms:
            columns += form.linear
            data += form.linear.values()
            starts.append(len(data))
            constants.append(form.constant)
        arrays = np.array(starts), np.array(columns, dtype=np.intp), np.array(data, dtype=float)
        matrix = Rows(*arrays).csr(len(self))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix, np.array(constants, dtype=float)

    def affine(self, forms: Sequence[Form]) -> Affine:
        """Forms without products as one function."""
        if len(forms) <= _FEW:
            columns = sorted({j for form in forms for j, a in form.linear.items() if a})
            if len(columns) <= _FEW:
                block = np.zeros((len(forms), len(columns)))
                places = {j: k for k, j in enumerate(columns)}
                for row, form in zip(block, forms, strict=True):
                    for column, coefficient in form.linear.items():
                        if coefficient:
                            row[places[column]] = coefficient
                return Affine.on(columns, block, [form.constant for form in forms])
        return Affine.of(*self.rows(forms))

    def is_plain(self, form: Form) -> bool:
        """Whether a form is affine in the model's own variables."""
        return not form.products and self._depths.keys().isdisjoint(form.linear)

    def define(self, term: Term) -> Form:
        """A new column for a term."""
        column, depth = self._new(term.arguments.columns.tolist())
        self._terms.append((depth, np.array([column]), term))
        return Form(0.0, {column: 1.0})

    def define_once(self, key: Hashable, term: Term, count: int) -> Ints:
        """The ``count`` columns of a term, which are new unless ``key`` was seen before."""
        if key not in self._shared:
            first, depth = self._new(term.arguments.columns.tolist())
            self._depths.update(dict.fromkeys(range(first, first + count), depth))
            self.variables += [None] * (count - 1)
            self._shared[key] = np.arange(first, first + count)
            self._terms.append((depth, self._shared[key], term))
        return self._shared[key]

    def opaque(self) -> int:
        """A new column that stands for something which the problem does not describe."""
        return self._new(())[0]

    def maximum(self, name: str, arguments: Sequence[Form]) -> Form:
        """A new column for the largest of some forms."""
        arguments = [self.linearised(name, argument) for argument in arguments]
        return self._batched((Maximum, len(arguments)), name, arguments, arguments)

    def curve(self, name: str, kind: str, exponent: float, argument: Form, label: str) -> Form:
        """A new column for a function of one form."""
        argument = self.linearised(name, argument)
        return self._batched((Curve, kind, exponent), name, [argument], (argument, label))

    def linearised(self, name: str, form: Form) -> Form:
        """``form`` with its products replaced by a new column."""
        if not form.products:
            return form
        factors = [side for _, a, b in form.products for side in (a, b)]
        column = self._batched((Products,), name, factors, form.products)
        return column.add(Form(form.constant, form.linear), 1.0)

    def _new(self, arguments: Any) -> tuple[int, int]:
        depths = self._depths
        depth = 1 + max(map(depths.get, arguments, repeat(0)), default=0)
        depths[len(self.variables)] = depth
        self.variables.append(None)
        return len(self.variables) - 1, depth

    def _batched(
        self, kind: tuple[Hashable, ...], name: str, arguments: Sequence[Form], entry: Any
    ) -> Form:
        column, depth = self._new([column for form in arguments for column in form.linear])
        self._batches.setdefault((depth, *kind), []).append((column, name, entry))
        return Form(0.0, {column: 1.0})

    def terms(self) -> tuple[tuple[Ints, Term], ...]:
        """All terms, each after those that it depends on."""
        terms = list(self._terms)
        for (depth, kind, *details), batch in self._batches.items():
            columns, names, entries = zip(*batch, strict=True)
            name = (
                names[0] if len(set(names)) == 1 else f"{names[0]} (or one of {len(names)} alike)"
            )
            term: Term
            if kind is Maximum:
                term = Maximum(name, self.affine(list(chain(*entries))), *details)
            elif kind is Curve:
                arguments, labels = zip(*entries, strict=True)
                term = Curve(name, self.affine(arguments), details[0], details[1], labels)
            else:
                term = self.products(name, entries)
            terms.append((depth, np.array(columns), term))
        return tuple((columns, term) for _, columns, term in sorted(terms, key=lambda t: t[0]))

    def products(self, name: str, sums: Sequence[list[Product]]) -> Products:
        """The term with a column for each list of products."""
        places: dict[Any, int] = {}
        forms: list[Form] = []
        pairs, factors, owners, bundles = [], [], [], []
        for owner, products in enumerate(sums):
            for factor, *sides in products:
                if isinstance(sides[0], Bundle):
                    bundles.append((owner, factor, sides[0].rows))
                    continue
                for side in sides:
                    key = side.constant, *side.linear.items()
                    pairs.append(places.setdefault(key, len(forms)))
                    if pairs[-1] == len(forms):
                        forms.append(side)
                factors.append(factor)
                owners.append(owner)
        parts = [self.affine(forms)] if forms else []
        for owner, factor, rows in bundles:
            pairs += (sum(map(len, parts)) + np.arange(len(rows)).repeat(2)).tolist()
            factors += [factor] * len(rows)
            owners += [owner] * len(rows)
            parts.append(rows)
        order = np.argsort(owners, kind="stable")
        table, weights = np.reshape(pairs, (-1, 2))[order], np.array(factors)[order]
        return Products(name, Affine.stack(parts), table, weights, np.array(owners)[order])

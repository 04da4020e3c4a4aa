"""Random quantities with one value a scenario, affine in the model's variables."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from pyomo.core import quicksum, value
from pyomo.core.base.component import Component
from pyomo.core.expr import identify_variables

from pyomo_dc import measures
from pyomo_dc.errors import InputError, UnsupportedError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.modeling.recipes import BallLayout, Chances, Layout, Recipe, Values
from pyomo_dc.modeling.tables import Table, is_number, is_scalar
from pyomo_dc.problem import Floats

_OWNER = "Outcome"


class Outcome:
    """The random quantity ``data @ variables + offset``.

    Parameters
    ----------
    data : DataFrame, array or SciPy sparse matrix of shape (n_scenarios, n_assets)
        It is copied, and never expanded into Pyomo expressions.
    variables : indexed Var, or list or dict of variables or affine expressions
        The columns of a DataFrame are matched to an indexed ``Var`` or a dict by label.
    offset : number, affine expression, or one for each scenario
    probabilities : array, Series, dict or indexed Param, optional
        Equal if omitted.

    ``-X``, ``X + c``, ``c * X``, ``X / c`` and ``X - Y`` are outcomes again.
    """

    __array_ufunc__ = None  # NumPy and pandas leave the arithmetic to us
    __pandas_priority__ = 5000

    _layout: Layout
    _arguments: tuple[Any, ...]
    _distribution: Chances | BallLayout
    _parameters: tuple[Any, ...]  # the distribution's arguments
    _labels: Any

    def __init__(
        self, data: Any, variables: Any, offset: Any = 0, probabilities: Any = None
    ) -> None:
        name = variables.name if isinstance(variables, Component) else None
        owner = f"{_OWNER} of {name}" if name else _OWNER
        table = Table.of(data, owner)
        count, width = table.values.shape
        entries = tables.matched(variables, table.columns, width, owner, "the variables")
        self._layout = Layout((table.values,), np.zeros(count))
        self._arguments = tables.expressions(entries, owner, "the variables")
        self._labels = table.rows
        self._distribution, self._parameters = chances(probabilities, table.rows, count, owner)
        self._shift(offset, owner)

    @classmethod
    def from_expressions(cls, expressions: Any, probabilities: Any = None) -> Outcome:
        """An outcome with one affine expression a scenario.

        Parameters
        ----------
        expressions : indexed Var or Expression, dict or list
        probabilities : array, Series, dict or indexed Param, optional
        """
        owner = f"{_OWNER}.from_expressions"
        labels, entries = tables.labelled(expressions, owner, "the expressions")
        if not entries:
            raise InputError(f"{owner}: there are no scenarios. Give at least one expression.")
        outcome = object.__new__(Outcome)
        outcome._layout = Layout((None,), np.zeros(len(entries)))
        outcome._arguments = tables.expressions(entries, owner, "the expressions")
        outcome._labels = labels
        distribution = chances(probabilities, labels, len(entries), owner)
        outcome._distribution, outcome._parameters = distribution
        return outcome

    @property
    def probabilities(self) -> Floats:
        """The scenarios' present probabilities; under a ball, the nominal ones."""
        weights = self._chances.read(present(self._parameters, _OWNER))
        return measures.spelled_out(weights, self._chances.count).copy()

    @property
    def _chances(self) -> Chances:
        distribution = self._distribution
        return distribution.chances if isinstance(distribution, BallLayout) else distribution

    def values(self) -> Floats:
        """The value in each scenario, at the variables' present values."""
        return self._layout.values(present(self._arguments, _OWNER))

    def mean(self, side: str = "lower") -> Any:
        """The expectation, as a Pyomo expression.

        ``side`` matters only under a ball: the least mean, or with ``"upper"`` the greatest.
        """
        side, distribution = measures.checked_side(side, "Outcome.mean"), self._distribution
        if isinstance(distribution, BallLayout) or distribution.is_mutable:
            return risk_node("Outcome.mean()", "mean", [self], side=side)
        weights = measures.spelled_out(distribution.fixed, distribution.count)
        factors = [weights if block is None else weights @ block for block in self._layout.blocks]
        pairs = zip(np.concatenate(factors).tolist(), self._arguments, strict=True)
        return quicksum((f * a for f, a in pairs), start=float(weights @ self._layout.constant))

    def __repr__(self) -> str:
        return f"<{_OWNER} with {self._chances.count} scenarios>"

    def __add__(self, other: Any) -> Self:
        result = copy.copy(self)
        if isinstance(other, Outcome):
            check_same_scenarios([self, other], "A sum of outcomes")
            result._extend(other._layout, other._arguments)
            result._labels = other._labels if self._labels is None else self._labels
        else:
            result._shift(other, _OWNER)
        return result

    def __mul__(self, factor: Any) -> Self:
        factor = _checked_factor(factor)
        result, (blocks, constant) = copy.copy(self), (self._layout.blocks, self._layout.constant)
        result._arguments = tuple(factor * argument for argument in self._arguments)
        result._layout = Layout(blocks, constant * (factor if is_number(factor) else 0.0))
        if not is_number(factor) and constant.any():
            result._extend(Layout((constant[:, None],), 0 * constant), (factor,))
        return result

    def __neg__(self) -> Self:
        return self * -1

    def __pos__(self) -> Self:
        return self

    def __sub__(self, other: Any) -> Self:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __truediv__(self, divisor: Any) -> Self:
        divisor = _checked_factor(divisor)
        if is_number(divisor) and not divisor:
            raise InputError(f"{_OWNER}: division by zero.")
        return self * (1 / divisor)

    def __ge__(self, other: Any) -> NoReturn:
        raise InputError(
            f"{_OWNER}: an outcome has a value a scenario, so it cannot be compared. Limit its "
            "mean(), or use dc.VaRConstraint or dc.ChanceConstraint (probability=1 for always)."
        )

    __le__ = __ge__
    __radd__ = __add__
    __rmul__ = __mul__

    def _extend(self, layout: Layout, arguments: tuple[Any, ...]) -> None:
        own = self._layout
        self._layout = Layout(own.blocks + layout.blocks, own.constant + layout.constant)
        self._arguments += arguments

    def _shift(self, offset: Any, owner: str) -> None:
        count, what, offset = len(self._layout.constant), "the offsets", tables.plain(offset)
        if is_scalar(offset):
            self._add_along(np.ones(count), offset, owner)
            return
        each = tables.numbers_or_expressions(offset, self._labels, count, owner, what)
        if isinstance(each, tuple):
            self._extend(Layout((None,), np.zeros(count)), each)
        else:
            self._extend(Layout((), each), ())

    def _add_along(self, rows: Floats, amount: Any, owner: str) -> None:
        if is_number(amount):
            self._extend(
                Layout((), rows * measures.checked_number(amount, owner, "the offset")), ()
            )
        else:
            self._extend(Layout((rows[:, None],), 0 * rows), (amount,))


class AmbiguousOutcome(Outcome):
    """An outcome whose distribution is any in a ball. Its rows are the weights, then the offset."""

    _distribution: BallLayout

    def __init__(
        self, ball: BallLayout, parameters: tuple[Any, ...], variables: Any, offset: Any, owner: str
    ) -> None:
        width = ball.table.values.shape[1]
        entries = tables.matched(variables, ball.table.columns, width, owner, "the variables")
        self._layout = Layout((None,), np.zeros(width + 1))
        self._arguments = (*tables.expressions(entries, owner, "the variables"), 0.0)
        self._distribution, self._parameters, self._labels = ball, parameters, ball.table.rows
        self._shift(offset, owner)

    def values(self) -> Floats:
        """The value at each nominal atom, at the variables' present values."""
        rows = super().values()
        return self._distribution.table.values @ rows[:-1] + rows[-1]

    def _shift(self, offset: Any, owner: str) -> None:
        offset = tables.plain(offset)
        if not is_scalar(offset):
            raise UnsupportedError(
                f"{owner}: under a ball the scenarios move, so the offset must be the same in all. "
                "Add what is random to the ball's data, as a column with a weight of 1."
            )
        last = np.zeros(len(self._layout.constant))
        last[-1] = 1.0
        self._add_along(last, offset, owner)


def _checked_factor(factor: Any) -> Any:
    if not is_scalar(tables.plain(factor)):
        raise InputError(
            f"{_OWNER}: a product or quotient with a {type(factor).__name__} is not an affine "
            "outcome. Use one number or Param."
        )
    return tables.expressions([factor], _OWNER, "the factors")[0]


def present(arguments: Sequence[Any], owner: str) -> Values:
    """A reader of the arguments' present values."""
    numbers = [value(argument, exception=False) for argument in arguments]
    if None in numbers:
        argument = arguments[numbers.index(None)]
        unset = next((v for v in identify_variables(argument) if v.value is None), argument)
        raise InputError(f"{owner}: {unset} has no value. Solve the model first, or set one.")
    return Values(numbers, owner)


def chances(
    probabilities: Any, labels: Any, count: int, owner: str
) -> tuple[Chances, tuple[Any, ...]]:
    """The user's probabilities, and the arguments that hold them if they are mutable."""
    if probabilities is None:
        return Chances(count), ()
    each = tables.numbers_or_expressions(probabilities, labels, count, owner, "the probabilities")
    if isinstance(each, tuple):
        return Chances(count, is_mutable=True), each
    return Chances(count, measures.checked_probabilities(each, count, owner)), ()


def check_same_scenarios(outcomes: Sequence[Outcome], owner: str) -> None:
    """Raise unless the outcomes are defined on one probability space."""
    for other in outcomes[1:]:
        if fault := _difference(outcomes[0], other):
            raise InputError(
                f"{owner}: the outcomes must be on the same scenarios, in the same order and with "
                f"the same probabilities, but {fault}."
            )


def _difference(first: Outcome, second: Outcome) -> str | None:
    a, b = first._distribution, second._distribution
    if isinstance(a, BallLayout) or isinstance(b, BallLayout):
        return None if a is b else "they do not come from the same ball"
    if a.count != b.count:
        return f"they have {a.count} and {b.count} scenarios"
    fixed = [measures.spelled_out(each.fixed, each.count) for each in (a, b)]
    mutable = [[p if is_number(p) else id(p) for p in o._parameters] for o in (first, second)]
    if mutable[0] != mutable[1] or not np.allclose(fixed[0], fixed[1], rtol=1e-12, atol=0):
        return "their probabilities differ"
    return "their labels differ" if tables.are_shifted(first._labels, second._labels) else None


def risk_node(
    owner: str, measure: Any, outcomes: Sequence[Any], level: Any = None, side: str = "lower"
) -> RiskNode:
    """The expression node for a measure of one outcome, or of several on the same scenarios."""
    for outcome in outcomes:
        if not isinstance(outcome, Outcome):
            raise InputError(
                f"{owner}: the outcome must be a dc.Outcome, not a {type(outcome).__name__}. "
                "Make one with dc.Outcome(data, variables) or dc.Outcome.from_expressions(...)."
            )
    check_same_scenarios(outcomes, owner)
    distribution = outcomes[0]._distribution
    if isinstance(distribution, BallLayout) and measure in ("var", "chance"):
        is_confined = distribution.on_atoms or distribution.has_box
        if is_confined or len(outcomes) > 1:
            raise UnsupportedError(
                f"{owner}: a worst-case VaR or chance is exact only for one outcome and an "
                "unbounded support. Use support=None, the more cautious choice, or limit the AVaR."
            )
    arguments = [argument for outcome in outcomes for argument in outcome._arguments]
    levels = () if level is None else tables.expressions([level], owner, "the levels")
    recipe = Recipe(owner, measure, side, tuple(o._layout for o in outcomes), distribution)
    return RiskNode([*arguments, *outcomes[0]._parameters, *levels], recipe)

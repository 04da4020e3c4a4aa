"""Random quantities with one value a scenario, piecewise linear in the model's variables."""

from __future__ import annotations

import copy
from typing import Any, NoReturn, Self

import numpy as np
from pyomo.core import quicksum
from pyomo.core.base.component import Component

from pyomo_dc import measures
from pyomo_dc.errors import InputError, UnsupportedError
from pyomo_dc.modeling import labels as labelling
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.layouts import BallLayout, Chances, Drawdown, Layout, conditional
from pyomo_dc.modeling.scenarios import chances, check_same_scenarios, for_rows, present, risk_node
from pyomo_dc.modeling.shapes import is_free
from pyomo_dc.modeling.tables import Table, is_number, is_scalar
from pyomo_dc.problem import Bools, Floats

_OWNER = "Outcome"
_WITHOUT_BALL = "Ask it of a dc.Outcome of the nominal scenarios."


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
        If omitted, those that ``read_returns`` gave the table, else equal.

    ``-X``, ``X + c``, ``c * X``, ``X / c`` and ``X - Y`` are outcomes again.
    """

    __array_ufunc__ = None  # NumPy and pandas leave the arithmetic to us
    __pandas_priority__ = 5000

    _layout: Layout
    _arguments: tuple[Any, ...]
    _distribution: Chances | BallLayout
    _parameters: tuple[Any, ...]  # the distribution's arguments
    _labels: Any
    _places: labelling.Places | None = None
    _has_weights = False  # whether the layout's rows are weights rather than scenarios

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
        probabilities = for_rows(probabilities, data, owner)
        self._distribution, self._parameters = chances(probabilities, table.rows, count, owner)
        self._shift(offset, owner)

    @classmethod
    def from_expressions(cls, expressions: Any, probabilities: Any = None) -> Outcome:
        """An outcome with one expression a scenario.

        The expressions may hold ``abs``, `maximum`, `minimum` and the ``.expr`` of other blocks.
        Under a `VaRConstraint` with a constant level, a `ChanceConstraint` or a
        `ProbabilityExpression`, each may be a quotient whose denominator keeps one sign.

        Parameters
        ----------
        expressions : indexed Var or Expression, dict or list
        probabilities : array, Series, dict or indexed Param, optional
        """
        owner = f"{_OWNER}.from_expressions"
        labels, entries = tables.labelled(expressions, owner, "the expressions")
        if not entries:
            raise InputError(f"{owner}: there are no scenarios. Give at least one expression.")
        layout = Layout((None,), np.zeros(len(entries)))
        arguments = tables.expressions(entries, owner, "the expressions")
        return assembled(
            layout, arguments, *chances(probabilities, labels, len(entries), owner), labels
        )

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

    def series(self) -> Any:
        """`values` as a pandas Series, labelled by scenario, or by position without labels."""
        import pandas as pd

        return pd.Series(self.values(), index=labelling.as_index(self._labels), name="outcome")

    def given(self, labels: Any) -> Outcome:
        """The outcome on some scenarios, with their conditional probabilities.

        Parameters
        ----------
        labels : collection of labels, or one boolean a scenario
            Scenarios without labels are named by their position.
        """
        owner = f"{_OWNER}.given"
        old = self._nominal(owner, "Make a ball of those scenarios alone.")
        if self._places is None:
            self._places = labelling.Places(self._labels, old.count)
        rows, kept = self._places.find(labels, owner)
        layout, places = self._layout.take(rows)
        fixed = None if old.fixed is None else conditional(old.fixed[rows], owner)
        fixed = measures.checked_probabilities(fixed, len(rows), owner)
        distribution = Chances(len(rows), fixed, old.is_mutable, is_conditional=old.is_mutable)
        parameters = tuple(self._parameters[row] for row in rows) if old.is_mutable else ()
        arguments = tuple(self._arguments[place] for place in places)
        return assembled(layout, arguments, distribution, parameters, kept)

    def drawdowns(self) -> Outcome:
        """How far the running sum, which starts at 0, lies below its peak after each scenario.

        The scenarios are read as periods, in order. A drawdown is a loss: its VaR is the
        drawdown-at-risk, and its upper AVaR the conditional drawdown-at-risk.
        """
        count = self._nominal(f"{_OWNER}.drawdowns", _WITHOUT_BALL).count
        result = copy.copy(self)
        result._layout = Layout((Drawdown(self._layout, np.arange(count)),), np.zeros(count))
        result._arguments = (*self._arguments, 1.0)
        return result

    def variance(self) -> Any:
        """``E (X - E X)**2``, as a Pyomo expression that keeps the data as an array."""
        self._nominal(f"{_OWNER}.variance", _WITHOUT_BALL)
        return risk_node("Outcome.variance()", "variance", [self])

    def _nominal(self, owner: str, remedy: str) -> Chances:
        if isinstance(self._distribution, BallLayout):
            raise UnsupportedError(f"{owner}: this is not taken under a ball. {remedy}")
        return self._distribution

    def _is_below(self, level: float, sign: float = 1.0) -> Bools:
        """In which scenarios ``sign`` times the outcome is below ``sign`` times the level."""
        values, slack = self._layout.values_and_slack(present(self._arguments, _OWNER))
        return sign * (values - level) < -slack

    def mean(self, side: str = "lower") -> Any:
        """The expectation, as a Pyomo expression.

        ``side`` matters only under a ball: the least mean, or with ``"upper"`` the greatest.
        """
        side, distribution = measures.checked_side(side, "Outcome.mean"), self._distribution
        is_linear = self._layout.is_linear
        if isinstance(distribution, BallLayout) or distribution.is_mutable or not is_linear:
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
            if isinstance(other, AmbiguousOutcome) and not self._has_weights:
                other = other.at_atoms()
            result._extend(other._layout, other._arguments)
            if self._labels is None:
                result._labels, result._places = other._labels, None
        else:
            result._shift(other, _OWNER)
        return result

    def __mul__(self, factor: Any) -> Self:
        factor = _checked_factor(factor)
        result, (blocks, constant) = copy.copy(self), (self._layout.blocks, self._layout.constant)
        pairs = zip(self._arguments, self._layout.factors, strict=True)
        result._arguments = tuple(factor * a if is_factor else a for a, is_factor in pairs)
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
    _has_weights = True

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

    def at_atoms(self) -> Outcome:
        """The same outcome with a row for each atom, which says all if mass stays on the atoms."""
        atoms = self._distribution.table.values
        layout = self._layout.mixed(np.column_stack([atoms, np.ones(len(atoms))]))
        parts = self._arguments, self._distribution, self._parameters, self._labels
        return assembled(layout, *parts)

    def __add__(self, other: Any) -> Any:
        keeps_weights = isinstance(other, AmbiguousOutcome) or is_scalar(tables.plain(other))
        if self._distribution.on_atoms and not keeps_weights:
            return self.at_atoms() + other
        return super().__add__(other)

    __radd__ = __add__

    def _is_below(self, level: float, sign: float = 1.0) -> Bools:
        return self.at_atoms()._is_below(level, sign)

    def _has_free_weights(self) -> bool:
        start = 0
        for block, count in zip(self._layout.blocks, self._layout.counts, strict=True):
            if block is None and any(map(is_free, self._arguments[start : start + count - 1])):
                return True
            start += count
        return False

    def _shift(self, offset: Any, owner: str) -> None:
        offset = tables.plain(offset)
        if not is_scalar(offset):
            raise UnsupportedError(
                f"{owner}: under a ball the scenarios move, so the offset must be the same in all. "
                "Add what is random to the ball's data, as a column with a weight of 1, or use "
                "support='atoms'."
            )
        last = np.zeros(len(self._layout.constant))
        last[-1] = 1.0
        self._add_along(last, offset, owner)


def assembled(
    layout: Layout,
    arguments: tuple[Any, ...],
    distribution: Chances | BallLayout,
    parameters: tuple[Any, ...],
    labels: Any,
    kind: type[Outcome] = Outcome,
) -> Outcome:
    """An outcome from parts that are already checked."""
    outcome = object.__new__(kind)
    outcome._layout, outcome._arguments, outcome._labels = layout, arguments, labels
    outcome._distribution, outcome._parameters = distribution, parameters
    return outcome


def _checked_factor(factor: Any) -> Any:
    if not is_scalar(tables.plain(factor)):
        raise InputError(
            f"{_OWNER}: a product or quotient with a {type(factor).__name__} is not an affine "
            "outcome. Use one number or Param; for a ratio, give Outcome.from_expressions a "
            "quotient for each scenario."
        )
    return tables.expressions([factor], _OWNER, "the factors")[0]

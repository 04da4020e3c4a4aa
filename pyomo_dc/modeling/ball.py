"""The Kantorovich ball, and the worst distributions in it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint
from scipy import sparse

from pyomo_dc import measures
from pyomo_dc.errors import InputError, UnsupportedError
from pyomo_dc.modeling import tables
from pyomo_dc.modeling.block import REQUIRED, DCBlock, DCBlockData, known_value
from pyomo_dc.modeling.layouts import BallLayout, Layout, checked_radius
from pyomo_dc.modeling.nodes import RiskNode
from pyomo_dc.modeling.outcome import AmbiguousOutcome, Outcome, assembled
from pyomo_dc.modeling.scenarios import chances, for_rows, present
from pyomo_dc.modeling.tables import Table
from pyomo_dc.problem.terms import WorstCase

#: The most scenarios with ``support="atoms"``, whose table of distances then takes 512 MB.
MOST_ATOMS = 8000


@dataclass(frozen=True)
class WorstDistribution:
    """A distribution in a ball. Its rows are labelled by the scenario that they came from.

    Attributes
    ----------
    atoms : DataFrame with the data's columns
    probabilities : Series
    values : Series
        The outcome at each atom; of several outcomes, the least.
    """

    atoms: Any
    probabilities: Any
    values: Any


class KantorovichBallData(DCBlockData):
    """One ball."""

    KEYWORDS = {
        "data": REQUIRED,
        "radius": REQUIRED,
        "norm": 1,
        "support": None,
        "probabilities": None,
    }
    COLLECTIONS = ("probabilities",)

    def build(self, data: Any, radius: Any, norm: Any, support: Any, probabilities: Any) -> None:
        owner, table = self.name, Table.of(data, self.name)
        if sparse.issparse(table.values):
            table = replace(table, values=table.values.toarray())
        count, on_atoms = len(table.values), isinstance(support, str) and support == "atoms"
        if on_atoms and count > MOST_ATOMS:
            raise UnsupportedError(
                f"{owner}: support='atoms' keeps the distances of all pairs of scenarios and takes "
                f"at most {MOST_ATOMS:,}, not {count:,}. Use fewer, or another support."
            )
        self.check_early(radius, checked_radius)
        box = self._box(None if on_atoms else support, table)
        known = [known_value(edge) for edge in box]
        has_box = not all(tables.is_number(edge) and math.isinf(edge) for edge in box)
        probabilities = for_rows(probabilities, data, owner)
        nominal, weights = chances(probabilities, table.rows, count, owner)
        self.check_early(norm, measures.checked_norm)
        self._layout = BallLayout(table, nominal, on_atoms, has_box)
        self._parameters = (*weights, radius, norm, *box)
        if None not in known:
            lower, upper = np.array(known).reshape(2, -1)
            self._layout.check_support(lower, upper, owner)

    def _box(self, support: Any, table: Table) -> list[Any]:
        """The lower edges, then the upper ones."""
        if isinstance(support, np.ndarray):
            support = support.tolist()
        if support is not None and not (isinstance(support, tuple | list) and len(support) == 2):
            raise InputError(
                f"{self.name}: support must be None, (lower, upper) or 'atoms', not {support!r}."
            )
        width = table.values.shape[1]
        box: list[Any] = []
        for edges, absent in zip(support or (None, None), (-math.inf, math.inf), strict=True):
            if edges is None or tables.is_scalar(edges):
                edges = [edges] * width
            edges = tables.matched(edges, table.columns, width, self.name, "the support's edges")
            for edge in edges:
                is_absent = edge is None or (tables.is_number(edge) and edge == absent)
                box += [absent] if is_absent else tables.expressions([edge], self.name, "the edges")
        return box

    def outcome(self, variables: Any, offset: Any = 0) -> Outcome:
        """``xi @ variables + offset``, where ``xi`` has any distribution in the ball.

        Its mean, and every risk block on it, mean their worst case. With ``support="atoms"`` the
        offset may be one for each scenario.
        """
        self._check_constructed()
        parts = self._layout, self._parameters, variables
        if self._layout.on_atoms and not tables.is_scalar(tables.plain(offset)):
            return AmbiguousOutcome(*parts, 0, self.name) + offset
        return AmbiguousOutcome(*parts, offset, self.name)

    def outcome_from_expressions(self, expressions: Any) -> Outcome:
        """An outcome with one expression for each row of the data, for ``support="atoms"``.

        The expressions are as for `Outcome.from_expressions`, so they may hold recourse variables
        and the worst cases of other balls. They are matched to the rows by label where both have
        labels.
        """
        self._check_constructed()
        if not self._layout.on_atoms:
            raise UnsupportedError(
                f"{self.name}: expressions say nothing of the places between the scenarios, to "
                "which this ball moves mass. Use support='atoms'."
            )
        owner, table, what = self.name, self._layout.table, "the expressions"
        count, labels = len(table.values), table.rows
        keys, entries = tables.labelled(expressions, owner, what, count)
        given = entries if keys is None else expressions
        entries = tables.matched(given, labels, count, owner, what, by_number=True)
        if labels is None and keys is not None:
            labels = tables.matched(dict(zip(keys, keys, strict=True)), None, count, owner, what)
        layout, arguments = (
            Layout((None,), np.zeros(count)),
            tables.expressions(entries, owner, what),
        )
        return assembled(layout, arguments, self._layout, self._parameters, labels)

    def _check_constructed(self) -> None:
        if self.parent_block() is None:
            self.construct()
        if not self.parent_component().is_constructed():
            raise InputError(
                f"{self.name}: the ball is not constructed yet. In an AbstractModel, make the "
                "outcome in a rule, such as outcome=lambda m: m.ball.outcome(m.w)."
            )

    def worst_case(self, of: Any) -> WorstDistribution:
        """A distribution in the ball that reaches a worst case, at the variables' present values.

        It has at most n + 3 atoms. Where an unbounded support lets a shortfall only be
        approached, it comes within a millionth of the value.

        Parameters
        ----------
        of : ``Y.mean()`` or a risk block, for an outcome ``Y`` of this ball
        """
        import pandas as pd

        node = self._node(of)
        ((_, term),) = node.detail.read(present(node.args, self.name))
        assert isinstance(term, WorstCase)
        atoms, probabilities, origins = term.distribution(np.zeros(0))
        reader = present(node.args, self.name)
        members = [layout.values(reader) for layout in node.detail.layouts]
        if node.detail.by_atom:
            atoms, values = self._layout.table.values[origins], members[0][origins]
        else:
            values = np.min([atoms @ rows[:-1] + rows[-1] for rows in members], axis=0)
        table = self._layout.table
        index = origins if table.rows is None else table.rows[origins]
        return WorstDistribution(
            pd.DataFrame(atoms, index=index, columns=table.columns, copy=True),
            pd.Series(probabilities, index=index, name="probability"),
            pd.Series(values, index=index, name="outcome"),
        )

    def _node(self, of: Any) -> RiskNode:
        """The one worst case in ``of``; of a VaR limited on both sides, the tighter side."""
        part = of
        if isinstance(of, DCBlock) and of.is_indexed():
            raise InputError(f"{self.name}: {of.name} is indexed. Pass one member, {of.name}[...].")
        if isinstance(of, DCBlockData):
            limits = list(of.component_data_objects(Constraint))
            if len(limits) > 1:
                limits.sort(key=lambda limit: limit.slack())
            part = limits[0] if limits else of.component("expr")
        found, stack = {}, [getattr(part, "body", part)]
        while stack:
            part = stack.pop()
            if isinstance(part, RiskNode) and part.detail.distribution is self._layout:
                found[id(part)] = part
            elif tables.is_scalar(part) and not tables.is_number(part):
                stack.extend(part.args if part.is_expression_type() else ())
        if len(found) != 1:
            raise InputError(
                f"{self.name}: worst_case takes Y.mean() or one risk block for an outcome Y of "
                f"this ball, but {getattr(of, 'name', 'the argument')} holds {len(found)} of them."
            )
        return next(iter(found.values()))


class KantorovichBall(DCBlock, data=KantorovichBallData):
    """All distributions within a Kantorovich (Wasserstein-1) distance of the data.

    Parameters
    ----------
    data : DataFrame or array of shape (n_scenarios, n_assets)
    radius : number or Param, not negative
    norm : 1, 2 or ``math.inf``
        How the distance between two scenarios is measured.
    support : None, ``(lower, upper)`` or ``"atoms"``
        Where mass may go: anywhere; within a box, whose edges are numbers, one for each asset, or
        None; or only to the scenarios of the data.
    probabilities : array, Series, dict or indexed Param, optional
        If omitted, those that ``read_returns`` gave the table, else equal.
    """

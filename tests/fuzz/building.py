"""A random model as a user would write it in Pyomo, in units from 1e-6 to 1e9."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc
from tests.fuzz import terms

_UNITS = (1e-6, 1e-4, 1e-2, 1.0, 100.0, 1e4, 1e6, 1e9)


class Built:
    """``model``, with ``model.x = scales * x`` and an objective of ``unit * goal``.

    ``limits`` holds, for each limit that a block states, its outcomes in the user's units as
    ``(data, offset)``, its ends, and its row. With ``is_mild`` the parts that ``dc.reformulate``
    leaves alone keep units which a plain solver can take.
    """

    def __init__(self, case, seed, is_mild=False):
        self._rng = np.random.default_rng([seed, 1])
        self._is_scaled, count = self._rng.random(4) < 0.5, len(case.lower)
        scales = [self._unit(0) for _ in range(count)]
        scales = np.array(scales if self._rng.random() < 0.3 else scales[:1] * count)
        self.scales = np.where(case.integer, 1.0, np.clip(scales, 1, 100) if is_mild else scales)
        self.limits, self._least = [], np.clip(0.0, case.lower, case.upper) * self.scales
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(count))
        for j, x in m.x.items():
            x.domain = pyo.Integers if case.integer[j] else pyo.Reals
            x.bounds = _finite(case.lower[j] * self.scales[j], case.upper[j] * self.scales[j])
        for row in case.rows:
            if row.is_block:
                self._limit(row)
                continue
            unit = 1.0 if is_mild else self._unit(2)
            lower, upper = _finite(row.lower * unit, row.upper * unit)
            body = self._sum(row, unit)
            self._add(
                pyo.Constraint(expr=body == lower if lower == upper else (lower, body, upper))
            )
        self.unit = (1.0 if is_mild else self._unit(3)) * self._either(1, -1)
        sense = pyo.minimize if self.unit > 0 else pyo.maximize
        m.goal = pyo.Objective(expr=self._sum(case.goal, self.unit), sense=sense)

    def _unit(self, kind):
        """For variables, data, rows or the objective."""
        return float(self._rng.choice(_UNITS)) if self._is_scaled[kind] else 1.0

    def _either(self, *options):
        return options[self._rng.integers(len(options))]

    def _add(self, component):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dc.errors.ConventionWarning)
            self.model.add_component(f"c{len(self.model.component_map())}", component)
        return component

    def _arrays(self, rows, unit):
        return rows[..., :-1] * unit / self.scales, rows[..., -1] * unit

    def _affine(self, row, unit):
        data, offset = self._arrays(row, unit)
        return sum(float(a) * self.model.x[j] for j, a in enumerate(data)) + float(offset)

    def _outcome(self, rows, p, unit):
        p = None if p.min() == p.max() else p
        if self._rng.random() < 0.2:
            return dc.Outcome.from_expressions([self._affine(row, unit) for row in rows], p)
        data, offset = self._arrays(rows, unit)
        return dc.Outcome(data, self.model.x, offset, p)

    def _limit(self, row):
        term, unit = row.terms[0][1], self._unit(1)
        if isinstance(term, terms.Chance):
            members = [(rows, self._either(unit, self._unit(1))) for rows in term.rows]
            outcomes = [self._outcome(rows, term.p, own) for rows, own in members]
            self._add(dc.ChanceConstraint(outcomes=outcomes, probability=term.alpha))
        else:
            members, (lower, upper) = (
                [(term.rows, unit)],
                _finite(row.lower * unit, row.upper * unit),
            )
            outcome = self._outcome(term.rows, term.p, unit)
            self._add(dc.VaRConstraint(outcome=outcome, alpha=term.alpha, lower=lower, upper=upper))
        arrays = [self._arrays(*member) for member in members]
        self.limits.append((arrays, row.lower * unit, row.upper * unit, row))

    def _sum(self, row, unit):
        parts = (self._term(term, unit * factor) for factor, term in row.terms)
        return self._affine(row.linear, unit) + sum(parts)

    def _term(self, term, factor):
        """``factor * term``, whose data have a unit of their own."""
        unit = self._unit(1)
        return factor / unit * getattr(self, "_" + type(term).__name__.lower())(term, unit)

    def _quantile(self, term, unit):
        outcome = self._outcome(term.rows, term.p, unit)
        return self._add(dc.VaRExpression(outcome=outcome, alpha=term.alpha)).expr

    def _tail(self, term, unit):
        return self._avar(self._outcome(term.rows, term.p, unit), term.alpha, self._either(0, 1))

    def _avar(self, outcome, alpha, is_upper):
        if is_upper:
            block = dc.AVaRExpression(outcome=-outcome, alpha=1 - alpha, side="upper")
            return -self._add(block).expr
        return self._add(dc.AVaRExpression(outcome=outcome, alpha=alpha)).expr

    def _shortfall(self, term, unit):
        threshold = self._either(0.0, 0.5 * unit)
        outcome = self._outcome(term.rows, term.p, unit) + threshold
        return self._add(dc.ShortfallExpression(outcome=outcome, threshold=threshold)).expr

    def _ranked(self, term, unit):
        entries, rank = [self._affine(r, unit) for r in term.rows], round(term.alpha * len(term.p))
        if rank == len(entries) == 2 and (term.rows[0] == -term.rows[1]).all():
            return abs(entries[0])
        if rank in (1, len(entries)):
            return (dc.minimum if rank == 1 else dc.maximum)(*entries)
        return dc.kth_smallest(entries, rank)

    def _extreme(self, term, unit):
        parts = [self._term(part, unit) for part in term.parts]
        return (dc.maximum if term.sign > 0 else dc.minimum)(parts)

    def _quadratic(self, term, unit):
        x, matrix = self.model.x, term.matrix * unit / np.outer(self.scales, self.scales)
        return sum(float(a) * x[i] * x[j] for (i, j), a in np.ndenumerate(matrix) if a)

    def _robust(self, term, unit):
        size, support = unit / self.scales[0], term.support
        if isinstance(support, tuple):
            support = tuple(_finite(*(edge * size)) for edge in support)
        ball = dc.KantorovichBall(
            data=term.atoms * size,
            radius=term.radius * size,
            norm=term.norm,
            support=support,
            probabilities=None if term.p.min() == term.p.max() else term.p,
        )
        weights = [self._affine(row, self.scales[0]) for row in term.weights]
        outcome = self._add(ball).outcome(weights, self._affine(term.offset, unit))
        if term.measure == "mean":
            return -(-outcome).mean(side="upper") if term.is_upper else outcome.mean()
        if term.measure == "avar":
            return self._avar(outcome, term.alpha, term.is_upper)
        if term.measure == "shortfall":
            return self._add(dc.ShortfallExpression(outcome=outcome, threshold=0)).expr
        if term.is_upper:
            block = dc.VaRExpression(outcome=-outcome, alpha=1 - term.alpha, side="upper")
            return -self._add(block).expr
        return self._add(dc.VaRExpression(outcome=outcome, alpha=term.alpha, side="lower")).expr

    def point(self):
        """The variables' values in the case's units, and then 1."""
        return np.append(self.values() / self.scales, 1.0)

    def values(self):
        """A variable that stands nowhere gets no value; it takes one within its bounds."""
        given = (x.value for x in self.model.x.values())
        return np.array([a if x is None else x for x, a in zip(given, self._least, strict=True)])


def _finite(*ends):
    return tuple(float(end) if math.isfinite(end) else None for end in ends)

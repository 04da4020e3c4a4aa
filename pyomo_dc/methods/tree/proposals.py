"""How a node that the subsolver solved is split: the steps of `kernels/cone.pxi`, on arrays."""

import math

import numpy as np
from scipy import linalg

from pyomo_dc.kernels.search import Engine, State
from pyomo_dc.problem import Floats, Ints
from pyomo_dc.problem.tolerances import FEASIBILITY, NOISE, SUBSOLVER
from pyomo_dc.programs.dense_form import HARD, DenseForm

_WIDEST_CONE = 250  # columns; beyond, the inverse costs more than the nodes that it saves
_SURE = 0.9995  # a share counts as below 1 only under this
_FARTHEST = 10 / NOISE  # where a corner without a price lies
_VIOLATED = -FEASIBILITY / 2


class Proposals:
    """Fills in an engine's proposals. ``integers`` are among the engine's columns."""

    def __init__(self, engine: Engine, form: DenseForm | None, integers: Ints) -> None:
        self._engine, self._form, self._integers = engine, form, integers
        self._weights, self._limits = np.asarray(engine.weights), np.asarray(engine.limits)
        self._state, self._spare = np.asarray(engine.state), np.asarray(engine.spare)

    def propose(self, x: Floats, margins: Floats, fallbacks: Floats, cutoff: float) -> bool:
        """Split the node whose optimum is ``x``; False if that is feasible."""
        u = x if self._form is None else np.append(x[self._form.columns], 0.0)
        violated = np.flatnonzero((margins < _VIOLATED) & (self._state == State.OPEN))
        loads = np.bincount(self._limits[violated], self._weights[violated], len(self._spare))
        if (loads > self._spare).any():
            limit = int((loads - self._spare).argmax())
            own = violated[self._limits[violated] == limit]
            self._split_limit(own, self._shares(u, own, cutoff), margins, self._spare[limit])
            return True
        depths = np.maximum(margins, fallbacks)[violated]
        if depths.min(initial=0.0) < _VIOLATED:
            self.branch_on(int(violated[depths.argmin()]))
            return True
        return self._split_integer(u)

    def branch_on(self, scenario: int) -> None:
        """Keep a scenario, then give it up."""
        self._set([(scenario, State.KEPT)])

    def _set(self, moves: list, forced: Ints | None = None, is_exhaustive: bool = False) -> None:
        engine, forced = self._engine, np.zeros(0, dtype=np.intp) if forced is None else forced
        np.asarray(engine.forced)[: len(forced)] = forced
        np.asarray(engine.branches)[: len(moves)] = np.reshape(moves, (-1, 2))
        engine.forced_count, engine.branch_count = len(forced), len(moves)
        engine.is_exhaustive = is_exhaustive

    def _split_integer(self, u: Floats) -> bool:
        lower, upper = np.reshape(self._engine.bounds, (2, -1))[:, self._integers]
        values = np.clip(u[self._integers], lower, upper)
        misses = values - np.round(values)
        if np.abs(misses).max(initial=0.0) <= SUBSOLVER / 1000:
            return False
        place = int(np.abs(misses).argmax())
        bound = self._integers[place] + self._engine.columns * (misses[place] > 0)
        self._set([(-1 - bound, np.round(values[place]))])
        return True

    def _split_limit(self, own: Ints, shares: Floats | None, margins: Floats, spare: float) -> None:
        forced = own[:0]
        if shares is None:
            order = np.argsort(margins[own] * self._weights[own])
        else:
            can_hold = shares.max(axis=1) >= _SURE
            forced, own, shares = own[~can_hold], own[can_hold], shares[can_hold]
            order = np.argsort(shares.sum(axis=1) / self._weights[own])
            shares, spare = shares[order], spare - self._weights[forced].sum()
        own, moves = own[order], []
        weights = self._weights[own]
        for start in range(len(self._engine.branches)):
            is_exhaustive = spare < -1e-13 * weights.sum()
            if shares is not None and not is_exhaustive:
                sums = np.cumsum(weights[start:, None] * shares[start:], axis=0).max(axis=1)
                is_exhaustive = (sums < _SURE * (np.cumsum(weights[start:]) - spare)).any()
            if is_exhaustive or start == len(own) or (spare == 0 and (start or len(forced))):
                break
            moves.append((own[start], State.KEPT))
            spare -= weights[start]
        self._set(moves, forced, bool(is_exhaustive))

    def _shares(self, u: Floats, scenarios: Ints, cutoff: float) -> Floats | None:
        """The share of each scenario's deficit mended at each corner; None without a cone."""
        form = self._form
        if form is None or cutoff == math.inf or len(u) > _WIDEST_CONE:
            return None
        if form.squares.problem.convex or (cone := self._cone(form, u)) is None:
            return None
        vertex, edges, reach = cone
        gap = cutoff - form.constant - form.cost @ vertex
        margins = form.rows @ vertex + form.offsets
        rows = np.flatnonzero(np.isin(form.owners, scenarios))
        rows = rows[np.lexsort((margins[rows], form.owners[rows]))]
        rows = rows[np.unique(form.owners[rows], return_index=True)[1]]
        if gap <= 0:
            return None
        slopes = form.rows[rows] @ edges + NOISE * np.abs(form.rows[rows]) @ np.abs(edges)
        corners = np.maximum(slopes, 0.0) * np.minimum(gap * reach, _FARTHEST)
        deficits = -margins[rows, None] - SUBSOLVER
        return np.where(deficits > 0, corners / np.maximum(deficits, 1e-30), _FARTHEST)

    def _cone(self, form: DenseForm, u: Floats) -> tuple[Floats, Floats, Floats] | None:
        """A vertex of binding rows, its edges, and how far a unit of cost goes along each."""
        from scipy.optimize import nnls

        state = np.append(self._state, State.OPEN)
        holds = (form.owners == HARD) | (state[np.maximum(form.owners, HARD)] == State.KEPT)
        holds |= state[np.maximum(-2 - form.owners, HARD)] == State.GIVEN_UP
        unit, (lower, upper) = np.eye(len(u)), np.reshape(self._engine.bounds, (2, -1))
        rows = np.vstack([form.rows[holds], unit, -unit])
        offsets = np.concatenate([form.offsets[holds], -lower, upper])
        is_fixed = np.concatenate([form.is_equation[holds], lower == upper, lower == upper])
        binding = np.flatnonzero(rows @ u + offsets < FEASIBILITY)
        if len(binding) < len(u):
            return None
        try:
            prices = nnls(rows[binding].T, form.cost)[0]
            priority = np.where(is_fixed[binding], 1e6, np.where(prices > 1e-12, 1e3, 1.0))
            order = linalg.qr(rows[binding].T * priority, mode="r", pivoting=True)[1]
            basis = binding[order[: len(u)]]
            edges = np.linalg.inv(rows[basis])
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        prices = np.where(is_fixed[basis], np.inf, form.cost @ edges)
        noise = 1e-13 * np.abs(form.cost[:-1]) @ np.abs(edges[:-1])
        if (prices < -noise).any() or not np.abs(edges).max() < 1e5:
            return None
        return -edges @ offsets[basis], edges, 1 / np.maximum(prices - noise, 1e-30)

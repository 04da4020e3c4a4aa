"""Quotients, duals, SOS, defining equations and conflicts, beside models by hand in HiGHS.

30 simulated assets and 300 scenarios, a gap of 1e-4, from the ``solve`` call. HiGHS is called
through Pyomo and stopped after 30 s. A short solve counts with the best of three.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc
from benchmarks import cases

ALPHA, POINTS, FEES = 0.05, [0, 0.05, 0.2, 1], [0, 2e-5, 4e-5, 6e-5]
#: Solves a model, and tells whether that gave a proof.
Solve = Callable[[Any], bool]


def simulated(scenarios: int, assets: int) -> np.ndarray:
    """Weekly returns with one common factor."""
    random = np.random.default_rng(0)
    market = random.normal(0, 0.015, (scenarios, 1)) * random.uniform(0.5, 1.5, assets)
    own = random.normal(0, random.uniform(0.015, 0.04, assets), (scenarios, assets))
    return market + own + random.uniform(0.001, 0.004, assets)


class Models:
    """Each case builds our model or the one by hand, solves it, and returns the figure compared."""

    def __init__(self, data: np.ndarray, by_hand: bool, solve: Solve) -> None:
        self.data, self.by_hand, self.solve = data, by_hand, solve
        self.m = m = cases.portfolio(data)
        self.scenarios = range(len(data))
        self.gains = [pyo.quicksum(r * m.w[a] for a, r in enumerate(row)) for row in data.tolist()]
        self.gain = dc.Outcome(data, m.w)
        m.goal = pyo.Objective(expr=self.gain.mean(), sense=pyo.maximize)
        self.even = data.mean(axis=1)

    def _avar(self, gains: Any = None) -> Any:
        m = self.m
        if not self.by_hand:
            m.tail = dc.AVaRExpression(outcome=self.gain if gains is None else gains, alpha=ALPHA)
            return m.tail.expr
        gains = self.gains if gains is None else gains
        m.eta, m.below = pyo.Var(), pyo.Var(self.scenarios, bounds=(0, None))
        m.tail = pyo.Constraint(self.scenarios, rule=lambda m, s: m.below[s] >= m.eta - gains[s])
        return m.eta - sum(m.below.values()) / (ALPHA * len(self.data))

    def _big_m(self, level: Any, reach: float) -> None:
        m, worst = self.m, -self.data.min(axis=1)
        m.z = pyo.Var(self.scenarios, within=pyo.Binary)
        m.rows = pyo.Constraint(
            self.scenarios,
            rule=lambda m, s: self.gains[s] >= level - float(reach * max(worst[s], 0)) * m.z[s],
        )
        m.few = pyo.Constraint(expr=sum(m.z.values()) <= math.ceil(ALPHA * len(self.data)) - 1)

    def _free_budget(self, most: float | None = None) -> None:
        self.m.budget.set_value((0, sum(self.m.w.values()), most))
        self.m.w.setub(most)

    def _value(self) -> float:
        return self.m.goal() if self.solve(self.m) else math.nan

    def mean_over_avar(self) -> float:
        """By hand, the AVaR is scaled to -1 and the budget left free."""
        if self.by_hand:
            self._free_budget()
            self.m.unit = pyo.Constraint(expr=self._avar() >= -1)
        else:
            self.m.goal.expr /= -self._avar()
        return self._value()

    def mean_over_var(self) -> float:
        """By hand likewise, with a guess that the VaR is below -0.01."""
        m = self.m
        if self.by_hand:
            self._free_budget(100)
            self._big_m(-1, 100)
        else:
            m.var = dc.VaRExpression(outcome=self.gain, alpha=ALPHA)
            m.goal.expr /= -m.var.expr
        return self._value()

    def mean_over_volatility(self) -> float:
        """By hand, the least variance at a mean of 0.01."""
        m, covariance = self.m, np.cov(self.data.T, ddof=0).tolist()
        if not self.by_hand:
            m.goal.expr /= pyo.sqrt(self.gain.variance())
            return self._value()
        self._free_budget()
        m.unit = pyo.Constraint(expr=m.goal.expr == 0.01)
        m.goal.expr = sum(covariance[i][j] * m.w[i] * m.w[j] for i in m.w for j in m.w)
        m.goal.sense = pyo.minimize
        return 0.01 / math.sqrt(self._value())

    def price_of_an_avar_limit(self) -> float:
        """The dual of the limit."""
        m = self.m
        m.limit = pyo.Constraint(expr=self._avar() >= dc.measures.avar(self.even, ALPHA))
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m.dual[m.limit] if self.solve(m) else math.nan

    def price_of_a_var_limit(self) -> float:
        """By hand, the binaries are then fixed, and the LP is solved."""
        m, level = self.m, 1.3 * dc.measures.var(self.even, ALPHA)
        if self.by_hand:
            m.level = pyo.Var()
            m.limit = pyo.Constraint(expr=m.level >= level)
            self._big_m(m.level, 1)
            if not self.solve(m):
                return math.nan
            for z in m.z.values():
                z.fix(round(z.value))
                z.domain = pyo.Reals
        else:
            m.risk = dc.VaRConstraint(outcome=self.gain, alpha=ALPHA, lower=level)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return (
            m.dual[m.limit if self.by_hand else m.risk.lower_limit] if self.solve(m) else math.nan
        )

    def piecewise_fees(self) -> float:
        """Concave fees under an AVaR limit: SOS2, or by hand the incremental form."""
        m, form = self.m, "INC" if self.by_hand else "SOS2"
        m.fee = pyo.Var(m.w.index_set())
        shape = {"pw_pts": POINTS, "f_rule": FEES, "pw_constr_type": "EQ", "pw_repn": form}
        m.fees = pyo.Piecewise(m.w.index_set(), m.fee, m.w, **shape)
        m.limit = pyo.Constraint(expr=self._avar() >= dc.measures.avar(self.even, ALPHA))
        m.goal.expr -= sum(m.fee.values())
        return self._value()

    def defined_tax(self) -> float:
        """An equation for each scenario's gain after tax; by hand, two inequalities."""
        m = self.m
        m.net, m.tax = pyo.Var(self.scenarios), pyo.ConstraintList()
        for net, gain in zip(m.net.values(), self.gains, strict=True):
            if self.by_hand:
                m.tax.add(net <= gain)
                m.tax.add(net <= 0.8 * gain + 0.002)
            else:
                m.tax.add(net == gain - 0.2 * dc.maximum(gain - 0.01, 0))
        m.limit = pyo.Constraint(expr=self._avar(m.net) >= dc.measures.avar(self.even, ALPHA))
        m.goal.expr = sum(m.net.values()) / len(self.data)
        return self._value()

    def reachable_level(self) -> float:
        """A mean that the AVaR limit rules out. By hand, a second solve finds the level."""
        m = self.m
        m.target = pyo.Constraint(expr=m.goal.expr >= 0.95 * self.data.mean(axis=0).max())
        tail = self._avar()
        m.limit = pyo.Constraint(expr=tail >= dc.measures.avar(self.even, ALPHA))
        self.solve(m)
        if not self.by_hand:
            return float(m.message.rstrip(".").split()[-1])
        m.limit.deactivate()
        m.goal.expr = tail
        return self._value()


def timed(case: Callable[[Models], float], data: np.ndarray, name: str) -> tuple[float, float]:
    """The case's figure, and the seconds spent in the solver."""
    runs: list[float] = []

    def solve(model: Any) -> bool:
        options = {"mip_rel_gap": 1e-4, "threads": 1} if name == "highs" else {"rel_gap": 1e-4}
        started = time.perf_counter()
        results = pyo.SolverFactory(name).solve(
            model, load_solutions=False, timelimit=30, options=options
        )
        runs[-1] += time.perf_counter() - started
        model.message = str(results.solver.message)
        if is_solved := pyo.check_optimal_termination(results):
            model.solutions.load_from(results)
        return is_solved

    while len(runs) < 3 and sum(runs) < 1:
        runs.append(0.0)
        figure = case(Models(data, name == "highs", solve))
    return figure, min(runs)


def main(scenarios: int = 300, assets: int = 30) -> None:
    """Print the table."""
    data, lines = simulated(scenarios, assets), []
    for name, case in vars(Models).items():
        if not name.startswith("_"):
            line: dict[str, Any] = {"case": name.replace("_", " ")}
            for solver in ("highs", "dc_bnb", "hybrid_dca"):
                line[solver], line[f"{solver} s"] = timed(case, data, solver)
            lines.append(line)
    cases.show(f"Beside models by hand, {assets} x {scenarios}", lines)


if __name__ == "__main__":
    cases.warm_up()
    main(*map(int, sys.argv[1:]))

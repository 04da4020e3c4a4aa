"""Small programs on arrays, and Pyomo solvers that misbehave."""

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, sparse

from pyomo_dc.problem import Problem
from pyomo_dc.subsolvers import Clock, factory

Ended = pyo.TerminationCondition


def program(cost, rows, row_bounds, bounds=(0, 1), integer=False, constant=0.0):
    matrix = sparse.csr_array(np.atleast_2d(np.asarray(rows, dtype=float)))
    height, width = matrix.shape
    ends = [np.zeros(height) + end for end in row_bounds] + [np.zeros(width) + b for b in bounds]
    return Problem(np.array(cost, dtype=float), constant, matrix, *ends, np.full(width, integer))


def knapsack(integer=True, items=14, seed=0):
    random = np.random.default_rng(seed)
    rows = random.uniform(0.1, 1, (3, items))
    cost = -rows.sum(axis=0) - random.uniform(0, 0.3, items)
    return program(cost, rows, (-np.inf, rows.sum(axis=1) / 2), integer=integer, constant=0.5)


def reference(problem):
    """The optimum by SciPy."""
    return (
        problem.constant
        + optimize.milp(
            problem.cost,
            constraints=optimize.LinearConstraint(
                problem.matrix, problem.row_lower, problem.row_upper
            ),
            bounds=optimize.Bounds(problem.lower, problem.upper),
            integrality=problem.integer,
            options={"mip_rel_gap": 0},
        ).fun
    )


def loaded(choice, problem, clock=None):
    solver = factory(choice)(problem, clock or Clock())
    solver.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
    return solver


class Faulty:
    """Pyomo's HiGHS, but ``fault(solve, model)`` answers the calls whose number is in ``calls``."""

    name = "faulty"

    def __init__(self, fault, calls=range(1, 10**9)):
        self.fault, self.calls, self.count = fault, calls, 0

    def available(self, exception_flag=False):
        return True

    def solve(self, model, **keywords):
        def solve(model, **options):
            options = {"mip_rel_gap": 0.0} | options
            return pyo.SolverFactory("highs").solve(model, options=options, **keywords)

        self.count += 1
        return self.fault(solve, model) if self.count in self.calls else solve(model)


def raises(solve, model):
    raise KeyError("no licence")


def exits(solve, model):
    raise SystemExit(3)


def returns_nothing(solve, model):
    return None


def says(ended):
    def fault(solve, model):
        results = solve(model)
        results.solver.termination_condition = ended
        results.solution.clear()
        return results

    fault.__name__ = f"says_{ended}"
    return fault


def shifts_the_point(solve, model):
    results = solve(model)
    for solution in results.solution:
        for entry in solution.variable.values():
            entry["Value"] += 0.3
    return results


def is_local(solve, model):
    """Calls a poor point optimal, and reports no bound."""
    model.cost.expr = 1e-3 * sum(model.x.values()) - 1e-6 * model.cost.expr
    for variable in model.x.values():
        variable.bounds = np.clip([variable.lb or 0, variable.ub or 0], -50, 50).tolist()
    results = solve(model)
    results.problem.lower_bound = -np.inf
    return results


def ignores_integers(solve, model):
    for variable in model.x.values():
        variable.domain = pyo.Reals
    return solve(model)


def stops_at_a_wide_gap(solve, model):
    return solve(model, mip_rel_gap=0.5)


FAULTS = [
    raises,
    exits,
    returns_nothing,
    *map(says, [Ended.optimal, Ended.infeasible, Ended.unbounded, Ended.other, Ended.maxTimeLimit]),
    shifts_the_point,
    is_local,
    ignores_integers,
    stops_at_a_wide_gap,
]

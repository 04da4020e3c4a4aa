"""Try an installed copy: ``python check_install.py compiled``, or ``plain`` without a compiler."""

import sys
import warnings

import pyomo.environ as pyo

import pyomo_dc as dc
from pyomo_dc import kernels


def best_mean(solver, method):
    returns = dc.datasets.currency_returns().iloc[:100, :4]
    m = pyo.ConcreteModel()
    m.w = pyo.Var(list(returns.columns), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    gain = dc.Outcome(returns, m.w)
    level = dc.measures.var(returns.mean(axis=1), 0.05)
    m.risk = dc.VaRConstraint(outcome=gain, alpha=0.05, lower=level)
    m.goal = pyo.Objective(expr=gain.mean(), sense=pyo.maximize)
    options = {"heuristics": False} if solver == "dc_bnb" and method != "auto" else {}
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m, method=method, **options))
    return m.goal()


def main(kind):
    ways = [("dc_bnb", method) for method in ("auto", "tree", "spatial", "milp")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        means = [best_mean(*way) for way in [("hybrid_dca", "auto"), *ways]]
    remarks = sum("compiled kernels" in str(warning.message) for warning in caught)
    assert kernels.is_compiled() == (kind == "compiled"), "the wrong kind of installation"
    assert remarks == (kind == "plain"), f"the missing kernels were mentioned {remarks} times"
    assert max(means) - min(means) <= 1e-5 * abs(means[0]), means
    print(f"{dc.__file__} is {kind}, and its methods agree on {means[0]:.8f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])

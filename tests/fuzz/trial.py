"""A model whose optimum is known exactly, and the judgement of one solve of it."""

import math
import warnings
from dataclasses import dataclass, field
from fractions import Fraction

import pyomo.environ as pyo

from pyomo_dc.errors import MissingBoundsError, UnsupportedError
from tests.fuzz.solving import Way, expect

#: Shares of a row's or the objective's own terms. The last is the solvers' default absolute gap.
MISS, GAP, BOUND, ABSOLUTE = 2e-6, 2.1e-6, 2e-7, 1.1e-9
_SECONDS = {"conical": 1.0}
_SUBSOLVERS = {"auto": 45, "highs": 22, "glpk": 27, "ipopt": 5, "appsi_highs": 1}
_METHODS = {
    ("dc_bnb", "auto"): 40,
    ("dc_bnb", "tree"): 14,
    ("dc_bnb", "milp"): 14,
    ("dc_bnb", "spatial"): 6,
    ("dc_bnb", "conical"): 2,
    ("hybrid_dca", "auto"): 15,
    ("hybrid_dca", "hybrid"): 4,
    ("hybrid_dca", "simplified"): 4,
    ("hybrid_dca", "truncation"): 1,
}


@dataclass
class Trial:
    """``model`` minimises; ``best`` is its infimum, which is infinite if it has no point or no end.

    ``check`` takes the variables' exact values, raises `Fault` unless they are feasible, and
    returns the objective's terms. ``size`` is the sum of those terms at the optimum, if known.
    """

    model: pyo.ConcreteModel
    best: float
    check: object
    size: float = 0.0
    #: Whether dc_bnb may ask for bounds.
    may_lack_bounds: bool = field(default=False, kw_only=True)


def way_by_lot(rng):
    """A solver, method and subsolver; the slow ones rarely."""
    from pyomo_dc.methods.choice import METHODS

    solver, method = rng.choices(list(_METHODS), _METHODS.values())[0]
    method = "auto" if solver == "dc_bnb" and method not in METHODS else method
    return Way(solver, method, rng.choices(list(_SUBSOLVERS), _SUBSOLVERS.values())[0])


def judged(trial, way, seconds=5.0):
    """Solve, raise `Fault` if anything is false, and say in a word how it went."""
    options = {"method": way.method, "subsolver": way.subsolver}
    limit = _SECONDS.get(way.method, seconds)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            results = pyo.SolverFactory(way.solver).solve(trial.model, timelimit=limit, **options)
    except (MissingBoundsError, UnsupportedError) as error:
        is_excused = isinstance(error, MissingBoundsError) and trial.may_lack_bounds
        expect(is_excused or way.method != "auto", f"refused: {error}")
        return "refused"
    status, best = results.solver.termination_condition.name, float(trial.best)
    bound, reached = results.problem.lower_bound, results.problem.upper_bound
    if status == "unbounded":
        expect(best == -math.inf, f"false unbounded: the optimum is {best}")
        return "proven"
    if status == "infeasible":
        expect(best == math.inf, f"false infeasible: {best} is reached")
        return "proven"
    size = max(trial.size, abs(best) if math.isfinite(best) else 0.0)
    if math.isfinite(reached):
        terms = trial.check([_exact(x) for x in trial.model.x.values()])
        value, size = float(sum(terms)), max(size, float(sum(map(abs, terms))))
        expect(abs(reached - value) <= BOUND * size, f"misreported: {reached}, not {value}")
    expect(bound <= best + BOUND * size + ABSOLUTE, f"false bound: {bound}, but {best} is reached")
    if status == "optimal":
        expect(math.isfinite(reached), "no point: optimal")
        expect(reached <= best + GAP * size + ABSOLUTE, f"false optimal: {reached}, not {best}")
        return "proven"
    if way.solver == "hybrid_dca" and status in ("locallyOptimal", "noSolution", "maxIterations"):
        is_found = reached <= best + 1e-4 * size + ABSOLUTE
        return "local, the optimum" if is_found else "local, not the optimum"
    return f"open: {status}"


def expect_row(terms, lower, upper, fixed=0, floor=0):
    """``lower <= sum(terms) + fixed <= upper``, to a share of the terms or of ``floor``."""
    level, room = sum(terms) + fixed, MISS * max(sum(map(abs, terms)), floor)
    expect(lower is None or level - lower >= -room, f"broken row: {float(level)} < {lower}")
    expect(upper is None or upper - level >= -room, f"broken row: {float(level)} > {upper}")


def _exact(variable):
    """A variable that stands nowhere gets no value; it takes one within its bounds."""
    value = variable.value
    if value is None:
        value = next((end for end in variable.bounds if end is not None), 0)
    lower, upper = variable.bounds
    expect(lower is None or value >= lower, f"outside the bounds: {value} < {lower}")
    expect(upper is None or value <= upper, f"outside the bounds: {value} > {upper}")
    expect(variable.is_continuous() or value == round(value), f"fractional: {value}")
    return Fraction(value)

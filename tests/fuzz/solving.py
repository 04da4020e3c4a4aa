"""The ways to solve a random model, and what each must get right."""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_dc.errors import MissingBoundsError, UnsupportedError
from tests.fuzz import reference, terms
from tests.fuzz.building import Built

TIME_LIMITS = {"dc_bnb": 20.0, "hybrid_dca": 3.0, "conical": 0.3}
#: In the case's units, where the numbers are near 1.
FEASIBILITY, OPTIMALITY = 2e-6, 1e-5

_SUBSOLVERS = ("highs", "glpk") * 4 + ("auto", "ipopt", "appsi_highs")
_OTHERS = (
    ("dc_bnb", "milp"),
    ("hybrid_dca", "hybrid"),
    ("dc_bnb", "spatial"),
    ("hybrid_dca", "simplified"),
    ("dc_bnb", "conical"),
    ("hybrid_dca", "truncation"),
    ("dc.reformulate", "auto"),
    ("dc_bnb", "auto"),
    ("hybrid_dca", "auto"),
)


class Way(NamedTuple):
    solver: str
    method: str = "auto"
    subsolver: str = "auto"
    ambiguity: str = "dual"


class Fault(AssertionError):
    """A wrong answer."""


def expect(condition, message):
    if not condition:
        raise Fault(message)


def ways(case, seed):
    """dc_bnb as it comes, for every other model hybrid_dca too, and two more ways by lot."""
    rng, found = np.random.default_rng([seed, 2]), [Way("dc_bnb"), Way("hybrid_dca")]
    balls = [term for term in case.terms() if isinstance(term, terms.Robust)]
    is_linear = not case.is_quadratic and all(ball.norm != 2 for ball in balls)
    del found[rng.integers(1, 3) :]
    for solver, method in rng.choice(_OTHERS, 2, replace=False).tolist():
        ambiguity = "exchange" if balls and rng.random() < 0.5 else "dual"
        if solver != "dc.reformulate":
            found.append(Way(solver, method, str(rng.choice(_SUBSOLVERS)), ambiguity))
        elif is_linear:
            found.append(Way(solver, subsolver="highs"))
    return list(dict.fromkeys(found))


def checked(case, seed, way, best):
    """Solve, raise `Fault` if anything is wrong, and say in a word how it went."""
    built = Built(case, seed, is_mild=way.solver == "dc.reformulate")
    try:
        status, bound, has_point = (
            _reformulated(built) if way.solver == "dc.reformulate" else _solved(built, way)
        )
    except MissingBoundsError as error:
        # No plain solver could use a big-M from a bound that stands for infinity.
        known = reference.opened(case) if way.solver == "dc.reformulate" else case
        expect(way.solver != "hybrid_dca" and not reference.is_bounded(known), f"refused: {error}")
        return "refused"
    except UnsupportedError as error:
        expect(_may_refuse(case, way, str(error)), f"refused: {error}")
        return "refused"
    value = _checked_point(case, built, way) if has_point else math.inf
    slack = OPTIMALITY * max(abs(best), 1) if math.isfinite(best) else 0.0
    expect(bound <= best + slack, f"false bound: {status} at {bound}, but {best} is reached")
    expect(status != "infeasible" or best == math.inf, f"false infeasible: {best} is reached")
    expect(status != "unbounded" or best == -math.inf, f"false unbounded: the optimum is {best}")
    expect(has_point or status not in ("optimal", "locallyOptimal"), f"no point: {status}")
    expect(status != "optimal" or value <= best + slack, f"false optimal: {value}, not {best}")
    expect(case.is_quadratic or value >= best - slack, f"too good: {value}, not {best}")
    if status in ("optimal", "infeasible", "unbounded"):
        return "proven"
    if way.solver != "hybrid_dca":
        expect(way.method == "conical" and status == "maxTimeLimit", f"unproven: {status}")
    if status == "maxTimeLimit":
        return "stopped"
    return "local, the optimum" if value <= best + 10 * slack else "local, not the optimum"


def _solved(built, way):
    """The status, the bound in the case's units, and whether a point was loaded."""
    options = dict(zip(way._fields[1:], way[1:], strict=True))
    limit = TIME_LIMITS.get(way.method, TIME_LIMITS[way.solver])
    results = pyo.SolverFactory(way.solver).solve(built.model, timelimit=limit, options=options)
    ends = results.problem.lower_bound, results.problem.upper_bound
    bound, reached = sorted(end / built.unit for end in ends)
    built.reached = reached
    return results.solver.termination_condition.name, bound, math.isfinite(reached)


def _reformulated(built):
    pyo.TransformationFactory("dc.reformulate").apply_to(built.model)
    built.model.anchor = pyo.Var(bounds=(0, 0))  # HiGHS takes no model without a column
    built.model.anchored = pyo.Constraint(expr=built.model.anchor == 0)
    options = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-7, "mip_feasibility_tolerance": 1e-8}
    solver, built.reached = pyo.SolverFactory("highs"), None
    results = solver.solve(built.model, load_solutions=False, options=options)
    status = results.solver.termination_condition.name
    if status != "optimal":
        goal = next(built.model.component_data_objects(pyo.Objective, active=True))
        goal.expr = built.model.anchor  # HiGHS does not always tell infeasible from unbounded
        again = pyo.SolverFactory("highs").solve(built.model, load_solutions=False, options=options)
        status = again.solver.termination_condition.name
        return "unbounded" if status == "optimal" else status, -math.inf, False
    built.model.solutions.load_from(results)
    return status, -math.inf, True


def _may_refuse(case, way, message):
    if "exchange" in message:
        has_var = any(getattr(term, "measure", "") == "var" for term in case.terms())
        return way.ambiguity == "exchange" and (has_var or not reference.is_bounded(case))
    risks = [row for row in case.rows if row.terms]
    is_textbook = (
        len(case.terms()) == len(risks) == 1
        and risks[0].is_block
        and isinstance(risks[0].terms[0][1], terms.Quantile)
        and len(risks[0].sides()) == 1
        and not case.integer.any()
        and np.abs([case.lower, case.upper]).max() < reference.LOOSE
    )
    if way.method == "truncation":
        is_textbook = len(case.terms()) == 1 and [type(t) for _, t in case.goal.terms] == [
            terms.Quantile
        ]
    is_special = way.method in ("conical", "spatial", "truncation") and not is_textbook
    return way.method in message and (is_special or (way.method == "milp" and case.is_quadratic))


def _checked_point(case, built, way):
    """The goal at the loaded point, which must be feasible."""
    x = built.point()
    slack = FEASIBILITY * np.abs(x).max()
    inside = (x[:-1] >= case.lower - slack) & (x[:-1] <= case.upper + slack)
    expect(inside.all(), f"outside the bounds: {x}")
    expect(np.abs(x - x.round())[:-1][case.integer].max(initial=0) < 1e-6, f"fractional: {x}")
    for place, row in enumerate(case.rows):
        level = row.value(x)
        expect(row.lower - slack <= level <= row.upper + slack, f"broken row: {place} at {x}")
    value = float(case.goal.value(x))
    if built.reached is not None:
        expect(abs(built.reached - value) <= slack, f"misreported: {built.reached}, not {value}")
        for limit in built.limits:
            is_kept = _is_kept(built.values(), *limit)
            expect(is_kept or not reference.has_room(case, x), f"too many breaches: at {x}")
    return value


def _is_kept(values, arrays, lower, upper, row):
    """Count the breaches as a user would."""
    term = row.terms[0][1]
    outcomes = np.array([data @ values + offset for data, offset in arrays])
    below, above = term.p @ (outcomes < lower).any(axis=0), term.p @ (outcomes > upper).any(axis=0)
    if isinstance(term, terms.Chance):
        return below <= 1 - term.alpha + terms.TIE
    return below < term.alpha - terms.TIE and above <= 1 - term.alpha + terms.TIE

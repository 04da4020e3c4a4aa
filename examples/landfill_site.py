"""A D.C. problem from outside finance: the site that is farthest from the nearest village.

The villages are drawn from a seed in a square of 20 km. A squared distance is convex, so
maximising the least of them has a local optimum in every gap between villages. hybrid_dca finds
one of these, and dc_bnb proves which is the best.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dc as dc

SIDE, MARGIN = 20.0, 2.0  # km; the site keeps the margin from the district's border


def draw_villages(count: int, seed: int = 0) -> np.ndarray:
    """East and north coordinates, a row for each village."""
    return np.random.default_rng(seed).uniform(0, SIDE, (count, 2))


def build_model(villages: np.ndarray) -> pyo.ConcreteModel:
    """The model, whose objective is the squared distance to the nearest village."""
    m = pyo.ConcreteModel("landfill site")
    m.east = pyo.Var(bounds=(MARGIN, SIDE - MARGIN))
    m.north = pyo.Var(bounds=(MARGIN, SIDE - MARGIN))
    # |x - v|^2 = |x|^2 + (|v|^2 - 2 v.x): one convex part, plus a minimum of affine ones.
    m.clearance = dc.DCExpression(
        convex=m.east**2 + m.north**2,
        concave=dc.minimum([a**2 + b**2 - 2 * (a * m.east + b * m.north) for a, b in villages]),
    )
    m.goal = pyo.Objective(expr=m.clearance.expr, sense=pyo.maximize)
    return m


def main(count: int = 25) -> dict[str, tuple[float, float]]:
    """Print and return the site that each solver finds."""
    sites = {}
    for solver in ("hybrid_dca", "dc_bnb"):
        m = build_model(draw_villages(count))
        results = pyo.SolverFactory(solver).solve(m)
        sites[solver] = m.east.value, m.north.value
        print(
            f"{solver}: {m.east.value:.3f} km east, {m.north.value:.3f} km north, "
            f"{m.goal() ** 0.5:.3f} km from the nearest village "
            f"({results.solver.termination_condition})"
        )
    return sites


if __name__ == "__main__":
    main()

"""The convex part alone: the answer to a convex problem, and a bound and a start for any other."""

import numpy as np

from pyomo_dc.methods.run import Run, Unbounded
from pyomo_dc.problem import Floats
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.subsolvers import MipControl, Status, Stopped


def solve_convex(run: Run) -> None:
    """Solve a problem that is convex but for its integers."""
    problem = run.problem
    subsolver = run.settings.subsolver if problem.integer.any() else run.local_subsolver
    program = ConvexProgram(problem, subsolver, run.clock)
    program.is_strict = True

    def progress(nodes: int, bound: float) -> None:
        run.nodes = nodes
        run.prove(bound)

    gaps = 0.9 * run.settings.rel_gap, 0.9 * run.gap
    solution = program.solve(MipControl(*gaps, progress=progress))
    if solution.status is Status.UNBOUNDED:
        raise Unbounded
    run.nodes = max(run.nodes, solution.nodes)
    if solution.x is not None:
        x = solution.x
        if problem.integer.any() and solution.status is Status.OPTIMAL:
            run.offer(x)
            with program.continuous(fixed_at=x):
                fixed = program.solve().x
            x = x if fixed is None else fixed
        run.offer(x)
    run.prove(solution.bound)
    if solution.status is Status.LIMIT:
        raise Stopped


def solve_relaxation(run: Run) -> Floats:
    """Drop all that is not convex, integers too. Return the optimum, or some point if none."""
    program = ConvexProgram(run.problem, run.local_subsolver, run.clock)
    with program.continuous():
        solution = program.solve(MipControl(rel_gap=run.settings.rel_gap))
        run.prove(solution.bound)
        if solution.status is Status.UNBOUNDED:
            program.set_cost(np.zeros(run.problem.width))
            solution = program.solve()
    if solution.x is None:
        return np.clip(0.0, run.problem.lower, run.problem.upper)
    run.offer(solution.x)
    return solution.x

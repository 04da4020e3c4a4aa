"""A search without binaries or big-Ms: each node keeps some scenarios and has given up others."""

from dataclasses import replace

from pyomo_dc import kernels
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.tree.explorer import Explorer
from pyomo_dc.methods.tree.ladder import Ladder
from pyomo_dc.methods.tree.walks import Walks
from pyomo_dc.problem import ChanceLimit, Problem, TailLimit
from pyomo_dc.programs.dense_form import fits
from pyomo_dc.programs.dense_squares import squares_in_objective

__all__ = [
    "NEEDS_BOUNDS",
    "effort",
    "is_on_kernel",
    "refusal",
    "search_locally",
    "solve",
    "solve_convex",
    "suits",
    "try_on_subsolver",
]

NEEDS_BOUNDS = False
_FEW_SCENARIOS = 20  # among which any search is quick
_LOCAL_TREE = 2.5e8  # the work that a full local search gives to the tree
_LOCAL_WALKS = 2e9  # and at most to its walks


def refusal(problem: Problem) -> str | None:
    """Why the method cannot take ``problem``, or None if it can."""
    if problem.hypographs:
        return f"{problem.hypographs[0].name} has a smooth part that is not convex"
    return None


def suits(problem: Problem) -> bool:
    """Whether the problem is small and dense, so that big-Ms would add little."""
    return fits(problem) and not any(map(_needs_ms, problem.chances))


def _needs_ms(limit: ChanceLimit) -> bool:
    """Whether each scenario holds up a column of its own, which only an M restrains while open."""
    has_choice = limit.fallback is None or limit.budget >= limit.weights.sum()
    is_many = limit.guide is not None and len(limit.weights) > _FEW_SCENARIOS
    return has_choice and is_many and limit.margins.is_sparse


def is_on_kernel(run: Run) -> bool:
    """Whether a run goes to the kernel, and needs no other points than its walks find there."""
    has_fallback = any(limit.fallback is not None for limit in run.problem.chances)
    return not has_fallback and _may_use_kernel(run)


def effort(problem: Problem) -> float:
    """The share of a local search that goes before a search on the subsolver."""
    return 0.15


def solve(run: Run) -> None:
    """Prove the incumbent optimal, find a better one, or prove that there is no point."""
    explorer = Explorer(run)
    has_walks = explorer.program and run.settings.tuning.get("heuristics", True)
    _spare_polish(explorer)
    Ladder(explorer, Walks(explorer) if has_walks else None).climb()


def search_locally(run: Run, effort: float, may_prove: bool) -> bool:
    """Walk on the kernel, with a share for the tree if ``may_prove``. False if more is needed."""
    if (explorer := _on_kernel(run)) is None:
        return False
    walks = Walks(explorer)
    Ladder(explorer, walks).climb(effort * _LOCAL_TREE * may_prove)
    walks.until_agreed(effort**2 * _LOCAL_WALKS * (1 if walks.is_plain else 0.1))
    is_enough = run.is_closed or (walks.is_plain and run.point is not None)
    if is_enough:
        _spare_polish(explorer)
    return is_enough


def try_on_subsolver(run: Run, effort: float) -> None:
    """The tree's share of a local search that could not run on the kernel."""
    if not run.is_closed and suits(run.problem) and not _may_use_kernel(run):
        Ladder(Explorer(run), None).climb(effort * _LOCAL_TREE)


def solve_convex(run: Run) -> None:
    """Solve a convex problem where the kernel beats the subsolver, and leave any other open.

    That is a quadratic objective, which needs no cuts there, and tail limits, whose cuts are dense.
    """
    problem = run.problem
    if not problem.convex:
        return
    squares = squares_in_objective(problem)
    has_only_tails = all(type(limit) is TailLimit for limit in squares.rest.convex)
    is_ours = len(squares.inputs) if problem.integer.any() else has_only_tails
    if is_ours and (explorer := _on_kernel(run)) is not None:
        Ladder(explorer, None).climb()
        if run.is_closed:
            _spare_polish(explorer)


def _spare_polish(explorer: Explorer) -> None:
    """Where the kernel holds every square as it is, Ipopt has nothing to add to its points."""
    if explorer.program is not None and not explorer.program.form.squares.rest.epigraphs:
        explorer.run.settings = replace(explorer.run.settings, nonlinear=None)


def _may_use_kernel(run: Run) -> bool:
    return run.settings.kernels and suits(run.problem) and kernels.is_compiled()


def _on_kernel(run: Run) -> Explorer | None:
    explorer = Explorer(run) if _may_use_kernel(run) else None
    return None if explorer is None or explorer.program is None else explorer

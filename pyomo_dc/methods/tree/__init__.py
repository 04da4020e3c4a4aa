"""A search without binaries or big-Ms: each node keeps some scenarios and has given up others."""

from pyomo_dc import kernels
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.tree.explorer import Explorer
from pyomo_dc.methods.tree.ladder import Ladder
from pyomo_dc.methods.tree.walks import Walks
from pyomo_dc.problem import Problem
from pyomo_dc.programs.dense_form import fits

__all__ = ["NEEDS_BOUNDS", "effort", "is_on_kernel", "refusal", "search_locally", "solve", "suits"]

NEEDS_BOUNDS = False
_LOCAL_TREE = 2.5e8  # the work that a full local search gives to the tree
_LOCAL_WALKS = 3e9  # and at most to its walks


def refusal(problem: Problem) -> str | None:
    """Why the method cannot take ``problem``, or None if it can."""
    if problem.hypographs:
        return f"{problem.hypographs[0].name} has a smooth part that is not convex"
    return None


def suits(problem: Problem) -> bool:
    """Whether the problem is one for the dense kernel."""
    return fits(problem) and kernels.is_compiled()


def is_on_kernel(run: Run) -> bool:
    """Whether a run goes to the kernel, where the method looks for points by its own walks."""
    return run.settings.kernels and suits(run.problem)


def effort(problem: Problem) -> float:
    """The share of a local search that goes before a search on the subsolver."""
    return 0.15


def solve(run: Run) -> None:
    """Prove the incumbent optimal, find a better one, or prove that there is no point."""
    explorer = Explorer(run)
    has_walks = explorer.program and run.settings.tuning.get("heuristics", True)
    Ladder(explorer, Walks(explorer) if has_walks else None).climb()


def search_locally(run: Run, effort: float, may_prove: bool) -> bool:
    """Walk on the kernel, with a share for the tree if ``may_prove``. False if it cannot."""
    explorer = Explorer(run) if is_on_kernel(run) else None
    if explorer is None or explorer.program is None:
        return False
    walks = Walks(explorer)
    Ladder(explorer, walks).climb(effort * _LOCAL_TREE * may_prove)
    walks.until_agreed(effort**2 * _LOCAL_WALKS)
    return True

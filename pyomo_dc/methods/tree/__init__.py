"""A search without binaries or big-Ms: each node keeps some scenarios and has given up others."""

from pyomo_dc import kernels
from pyomo_dc.methods.run import Run
from pyomo_dc.methods.tree.explorer import Explorer
from pyomo_dc.methods.tree.ladder import Ladder
from pyomo_dc.methods.tree.walks import Walks
from pyomo_dc.problem import Problem
from pyomo_dc.programs.dense_form import fits

__all__ = ["NEEDS_BOUNDS", "effort", "refusal", "search_locally", "solve", "suits"]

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


def effort(problem: Problem) -> float:
    """The share of a local search that goes first. On the kernel, walks continue in between."""
    return 0.02 if suits(problem) else 0.15


def solve(run: Run) -> None:
    """Prove the incumbent optimal, find a better one, or prove that there is no point."""
    explorer = Explorer(run)
    has_walks = explorer.program and run.settings.tuning.get("heuristics", True)
    Ladder(explorer, Walks(explorer) if has_walks else None).climb()


def search_locally(run: Run, effort: float) -> bool:
    """Walk on the kernel, with a counted share for the tree. False if the kernel cannot."""
    if not run.settings.kernels or not suits(run.problem):
        return False
    explorer = Explorer(run)
    if explorer.program is None:
        return False
    walks = Walks(explorer)
    Ladder(explorer, walks).climb(effort * _LOCAL_TREE)
    if effort > 0.1:
        walks.until_agreed(effort * _LOCAL_WALKS)
    return True

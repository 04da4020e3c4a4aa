"""Conical branch and bound on the canonical D.C. form: chapter 2 of the thesis."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo_dc.methods.run import Run
    from pyomo_dc.problem import Problem

__all__ = ["NEEDS_BOUNDS", "effort", "refusal", "solve", "suits"]

NEEDS_BOUNDS = True


def suits(problem: Problem) -> bool:
    """Never: the method is there to be named."""
    return False


def effort(problem: Problem) -> float:
    """The share of a local search that comes first, unless ``heuristics`` is off."""
    return 0.15


def refusal(problem: Problem) -> str | None:
    """Why the method cannot take ``problem``, or None if it can."""
    from pyomo_dc.methods.conical import form

    return form.refusal(problem)


def solve(run: Run) -> None:
    """Close the gap of ``run``, with the options in ``run.settings.tuning["conical"]``."""
    from pyomo_dc.methods.conical import search

    search.solve(run)

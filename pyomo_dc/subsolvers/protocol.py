"""What the algorithms ask of a subsolver: one linear program, changed a little between solves."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pyomo_dc.problem import Bools, Floats, Ints, Rows, tolerances

TOLERANCE = tolerances.SUBSOLVER


class Status(enum.Enum):
    """How a solve ended. From a subsolver it is a claim; `programs` checks it."""

    #: There is a point, and nothing more to try. What is proven of it is the solution's ``bound``.
    OPTIMAL = enum.auto()
    #: No point exists, or none below the cutoff.
    INFEASIBLE = enum.auto()
    #: From a subsolver: unbounded or infeasible. From a `ConvexProgram`: proven unbounded.
    UNBOUNDED = enum.auto()
    #: A limit on time or nodes, or an interrupt. The point, if any, and the bound are valid.
    LIMIT = enum.auto()
    UNCLEAR = enum.auto()


class Solution(NamedTuple):
    """The answer to one solve.

    Attributes
    ----------
    duals
        An entry a row, positive at a binding lower bound.
    evidence
        With INFEASIBLE, multipliers of the rows that may show it: a Farkas ray, or duals whose
        bound reaches the cutoff. From a nonlinear subsolver's optimum, the multipliers of the rows
        and then of the epigraphs.
    """

    status: Status
    x: Floats | None = None
    value: float = math.inf
    bound: float = -math.inf
    duals: Floats | None = None
    nodes: int = 0
    iterations: int = 0
    evidence: Floats | None = None


@dataclass(frozen=True)
class MipControl:
    """Settings of a solve with integers; ignored without.

    Attributes
    ----------
    cutoff
        Only points below this value matter. The returned bound never exceeds it.
    progress
        Called now and then with the nodes so far and a valid bound, by subsolvers that can.
    lp_cutoff
        The one setting for a solve without integers: it may answer INFEASIBLE as soon as it has
        proven that no point is below this value.
    tolerance
        By how much a point may miss a row or a whole number, for subsolvers that can be told.
    """

    rel_gap: float = 1e-9
    abs_gap: float = 1e-10
    cutoff: float = math.inf
    start: Floats | None = None
    node_limit: int | None = None
    heuristics: bool = True
    progress: Callable[[int, float], None] | None = None
    lp_cutoff: float = math.inf
    tolerance: float = tolerances.FEASIBILITY


class Abilities(NamedTuple):
    """What a subsolver declares about itself."""

    #: A solve after a small change costs little.
    warm_start: bool = True
    #: It takes a problem's epigraphs as they are, without cuts.
    nonlinear: bool = False
    #: Its search over integers has cuts and heuristics, and keeps a bound when it is stopped.
    branch_and_cut: bool = True


class Subsolver(Protocol):
    """Minimises ``cost @ x + constant``. Made from a problem's columns and a clock; no rows."""

    abilities: Abilities

    def add_rows(self, rows: Rows, lower: Floats, upper: Floats) -> None:
        """Append rows. No row names a column twice."""

    def delete_rows(self, rows: Ints) -> None:
        """Remove rows, given in increasing order; the others move up."""

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of distinct rows."""

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of distinct columns."""

    def set_cost(self, cost: Floats, constant: float) -> None:
        """Replace the objective."""

    def set_integer(self, integer: Bools) -> None:
        """Say which columns are integer."""

    def solve(self, control: MipControl) -> Solution:
        """Solve, from the last basis where possible, within the clock's remaining time."""

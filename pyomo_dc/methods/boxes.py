"""Branch and bound on boxes, for smooth concave parts.

On a box, a convex function lies below the interpolation of its values at the corners. With that in
the function's place a hypograph is relaxed to linear rows, and halving the box closes the gap.
A few integers and given-up scenarios are branched on in the same tree. With many, each node is a
mixed-integer program for the subsolver.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pyomo_dc.errors import UnsupportedError
from pyomo_dc.methods import local
from pyomo_dc.methods.run import Run
from pyomo_dc.problem import Floats, Hypograph, Ints, Problem, Rows
from pyomo_dc.problem.tolerances import FEASIBILITY, INTEGRALITY
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.big_m import with_binaries
from pyomo_dc.reformulations.tightening import Effort, tightened_big_ms
from pyomo_dc.subsolvers import MipControl, Solution, Status

NEEDS_BOUNDS = True
MOST_INPUTS = 10  # of one declared function; its box has 2**MOST_INPUTS corners
_MOST_NUMBERS = 50_000_000  # in all open boxes together
_STEEPEST = 1e8
_THINNEST = 1e-10
_FEW_INTEGERS = 40
_WORTH_A_SPLIT = 0.2  # the share of a node's gap that its curves must cause to be split first
_UNPRICED = 1e-3  # the weight of an overestimate that costs nothing, beside the dearest
_FACETS = 8  # a node's rounds of cuts on functions of several inputs


@dataclass(order=True)
class _Box:
    bound: float
    number: int
    ends: Floats = field(compare=False)  # the lower and the upper bounds of the branching columns


def refusal(problem: Problem) -> str | None:
    """It takes every problem."""
    return None


def suits(problem: Problem) -> bool:
    """No other method takes a hypograph."""
    return bool(problem.hypographs)


def effort(problem: Problem) -> float:
    """The share of a full local search that precedes it."""
    return 0.4


def solve(run: Run) -> None:
    """Best-first search; a box that can be neither split nor pruned keeps the bound open."""
    relaxation = _Relaxation(run)
    numbers, stuck = itertools.count(), math.inf
    boxes = [_Box(run.bound, next(numbers), relaxation.root)]
    while boxes and len(boxes) * relaxation.root.size < _MOST_NUMBERS:
        run.prove(min(boxes[0].bound, stuck, run.cutoff))
        if boxes[0].bound >= run.cutoff:
            return
        box = heapq.heappop(boxes)
        solution = relaxation.solve(box.ends)
        run.nodes += 1
        bound = max(box.bound, solution.bound)
        if solution.x is not None and bound < run.cutoff:
            _look_for_points(run, solution.x[: run.problem.width], relaxation.is_tight(solution.x))
        if solution.status is Status.INFEASIBLE or bound >= run.cutoff:
            continue
        halves = relaxation.halves(box.ends, solution.x, run.cutoff - bound)
        stuck = stuck if halves else min(stuck, bound)
        for ends in halves:
            heapq.heappush(boxes, _Box(bound, next(numbers), ends))
    run.prove(min([box.bound for box in boxes[:1]] + [stuck, run.cutoff]))


def _look_for_points(run: Run, x: Floats, is_tight: bool) -> None:
    """A local descent costs many nodes, so it is tried ever more rarely."""
    is_due = is_tight or math.isqrt(run.nodes // 4) ** 2 * 4 + 1 == run.nodes
    if not run.offer(x) and is_due and run.settings.tuning.get("heuristics", True):
        local.improve(run, x)


class _Relaxation:
    def __init__(self, run: Run) -> None:
        self._run, problem = run, run.problem
        self._graphs = problem.hypographs
        for graph in self._graphs:
            if graph.inputs.shape[1] > MOST_INPUTS:
                raise UnsupportedError(
                    f"{graph.name}: dc_bnb bounds a declared concave part in at most {MOST_INPUTS} "
                    f"variables, not {graph.inputs.shape[1]}. Write it as a sum of smaller "
                    "DCExpressions, or use hybrid_dca."
                )
        self._columns = np.unique(np.concatenate([g.inputs.ravel() for g in self._graphs]))
        mixed = with_binaries(problem, tightened_big_ms(problem, effort=Effort(clock=run.clock)))[0]
        is_few = mixed.integer.sum() <= _FEW_INTEGERS
        self._whole = np.flatnonzero(mixed.integer & is_few)
        self._columns = np.union1d(self._columns, self._whole)
        relaxed = replace(mixed, integer=mixed.integer & (not is_few))
        self._program = ConvexProgram(relaxed, run.settings.subsolver, run.clock)
        self._rows: list[tuple[Ints, Ints]] = []  # handles, and the outputs that they hold down
        self.root = np.array([mixed.lower[self._columns], mixed.upper[self._columns]])

    def solve(self, ends: Floats) -> Solution:
        program, run = self._program, self._run
        program.delete_rows(
            np.concatenate([np.zeros(0, dtype=np.intp), *(h for h, _ in self._rows)])
        )
        program.set_column_bounds(self._columns, *ends)
        self._rows, x = [], np.zeros(len(program.cost))
        x[self._columns] = np.nan_to_num(ends, posinf=0.0, neginf=0.0).mean(axis=0)
        control = MipControl(0.0, run.gap / 100, run.cutoff, lp_cutoff=run.cutoff)
        solution = Solution(Status.UNCLEAR)
        for turn in range(_FACETS):
            added = [self._overestimate(graph, x, is_first=not turn) for graph in self._graphs]
            if turn and not any(added):
                break
            solution = program.solve(control)
            if solution.x is None or solution.bound >= run.cutoff:
                break
            x = solution.x
        return solution

    def _overestimate(self, graph: Hypograph, x: Floats, is_first: bool) -> bool:
        lower, upper = self._program.lower[graph.inputs], self._program.upper[graph.inputs]
        if graph.inputs.shape[1] > 1:
            slopes, intercepts = _facet(graph, lower[0], upper[0], x[graph.inputs[0]], self._run)
        elif is_first:
            slopes, intercepts = _secants(graph, lower, upper)
        else:
            return False
        with np.errstate(invalid="ignore"):
            is_new = x[graph.outputs] > (slopes * x[graph.inputs]).sum(axis=1) + intercepts + 1e-8
            kept = (np.abs(slopes).max(axis=1) + np.abs(intercepts) < _STEEPEST) & (
                is_new | is_first
            )
        columns = np.column_stack([graph.inputs, graph.outputs])[kept]
        rows = Rows.dense(columns, np.column_stack([slopes, -np.ones(len(slopes))])[kept])
        self._rows.append((self._program.add_rows(rows, -intercepts[kept]), graph.outputs[kept]))
        return bool(kept.any())

    def is_tight(self, x: Floats) -> bool:
        is_whole = np.abs(x[self._whole] - np.round(x[self._whole])).max(initial=0.0) < INTEGRALITY
        return is_whole and all(graph.violation(x) < FEASIBILITY for graph in self._graphs)

    def halves(self, ends: Floats, x: Floats | None, gap: float) -> list[Floats]:
        """Split where the relaxation gains most: a function's box, or a fractional integer."""
        if x is None:
            return self._by_curve(ends, None, np.zeros(len(self._program.cost)))
        prices = np.zeros(len(x))
        for handles, outputs in self._rows:
            prices[outputs] += np.abs(self._program.duals(handles))
        gain = sum(
            prices[g.outputs] @ np.nan_to_num(g.excess(x), posinf=1e30) for g in self._graphs
        )
        parts = [] if gain > _WORTH_A_SPLIT * gap else self._by_integer(ends, x, INTEGRALITY)
        return parts or self._by_curve(ends, x, prices) or self._by_integer(ends, x, 0.0)

    def _by_integer(self, ends: Floats, x: Floats, least: float) -> list[Floats]:
        places = np.searchsorted(self._columns, self._whole)
        values = np.clip(x[self._whole], *ends[:, places])
        fractions = np.abs(values - np.round(values))
        if fractions.max(initial=0.0) <= least:
            return []
        chosen = int(fractions.argmax())
        return _parted(ends, places[chosen], math.floor(values[chosen]), math.ceil(values[chosen]))

    def _by_curve(self, ends: Floats, x: Floats | None, prices: Floats) -> list[Floats]:
        """Split the widest input of the function whose overestimate is worth most."""
        widths = np.where(np.isin(self._columns, self._whole), 0.0, ends[1] - ends[0])
        merits = widths * 1e-12
        weights = prices / (prices.max() or 1.0) + _UNPRICED
        for graph in self._graphs if x is not None else ():
            assert x is not None
            places = np.searchsorted(self._columns, graph.inputs)
            spans = widths[places] = (ends[1] - ends[0])[places]
            shares = spans / np.maximum(spans.max(axis=1, keepdims=True), 1e-300)
            worth = np.nan_to_num(graph.excess(x)) * weights[graph.outputs]
            np.maximum.at(merits, places, worth[:, None] * shares)
        merits[widths <= _THINNEST * np.maximum(np.abs(ends).max(axis=0), 1)] = 0.0
        place = int(merits.argmax())
        if merits[place] <= 0 or (x is not None and merits[place] < 1e-13 * _UNPRICED):
            return []
        middle = ends[:, place].mean()
        cut = middle if x is None else 0.7 * x[self._columns[place]] + 0.3 * middle
        if self._columns[place] in self._whole:
            cut = min(math.floor(cut), ends[1, place] - 1)
            return _parted(ends, place, cut, cut + 1)
        return _parted(ends, place, cut, cut)


def _parted(ends: Floats, place: int, below: float, above: float) -> list[Floats]:
    left, right = ends.copy(), ends.copy()
    left[1, place], right[0, place] = below, above
    return [left, right]


def _secants(graph: Hypograph, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    left, right = graph.value(lower), graph.value(upper)
    widths = (upper - lower)[:, 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = np.where(widths > 1e-12, (right - left) / widths, 0.0)
        return slopes[:, None], np.maximum(
            left - slopes * lower[:, 0], right - slopes * upper[:, 0]
        )


def _facet(
    graph: Hypograph, lower: Floats, upper: Floats, z: Floats, run: Run
) -> tuple[Floats, Floats]:
    """The plane above all corners that is lowest at ``z``. It is lifted to be sure of that."""
    count = len(z)
    units = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
    corners = lower + units * (upper - lower)
    many = replace(graph, output_sizes=np.repeat(graph.output_sizes, len(corners)))
    heights = many.value(corners)
    if not np.isfinite(heights).all():
        return np.full((1, count), np.inf), np.zeros(1)
    widths = np.where(upper > lower, upper - lower, 1.0)
    free = np.full(count + 1, np.inf)
    rows = sparse.csr_array(np.column_stack([units, np.ones(len(units))]))
    cost = np.append(np.clip((z - lower) / widths, 0, 1), 1.0)
    plane = Problem(cost, 0.0, rows, heights, np.full(len(units), np.inf), -free, free, free < 0)
    found = ConvexProgram(plane, run.settings.subsolver, run.clock).solve().x
    slopes = np.zeros(count) if found is None else found[:-1] / widths
    return slopes[None, :], (heights - corners @ slopes).max(keepdims=True)

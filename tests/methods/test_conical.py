"""The conical method against the enumeration of all sets of given-up scenarios."""

import itertools
import math
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_dc.errors import MissingBoundsError, OptionError, UnsupportedError
from pyomo_dc.methods import conical
from pyomo_dc.methods.conical import search
from pyomo_dc.methods.conical.cones import Space
from pyomo_dc.methods.conical.form import canonical_form
from pyomo_dc.methods.conical.rules import ConicalOptions, Rules
from pyomo_dc.methods.conical.shifts import shift_weights
from pyomo_dc.methods.run import Run, Settings, Unbounded
from pyomo_dc.problem import Affine, ChanceLimit, Epigraph, Hypograph, Problem, TailLimit
from pyomo_dc.problem.functions import Square
from pyomo_dc.programs.convex import ConvexProgram
from pyomo_dc.reformulations.builder import Builder
from pyomo_dc.subsolvers import Clock, Solution, Status, Stopped, factory

KINDS = (
    "plain",
    "ties",
    "duplicates",
    "short",
    "side rows",
    "no budget row",
    "var objective",
    "whole weights",
    "any weights",
    "joint",
    "two limits",
    "avar",
    "one asset",
    "nothing given up",
)
MIXES = {
    "default": {},
    "bisection": {"omega_rule": False},
    "printed apex": {"apex_lift": 0.0},
    "rule 1": {"ray_tolerance": 0.45, "centrality": 1.0, "bisect_every": 0},
    "rule 2": {"centrality": 0.3, "bisect_every": 0},
    "rule 3": {"centrality": 1.0, "bisect_every": 2},
    "rule 4a": {"centrality": 1.0, "bisect_every": 0, "stall_iterations": 2, "stall_gap": 0.01},
    "rule 4b": {"centrality": 1.0, "bisect_every": 0, "crowd_size": 2, "stall_gap": 0.01},
    "rule 5": {"centrality": 1.0, "bisect_every": 0, "successor_streak": 1},
}


def portfolio(means, *limits, lower=0.0, upper=1.0):
    count, one = len(means), np.ones(1)
    bounds = np.full(count, lower), np.full(count, upper)
    budget = sparse.csr_array(np.ones((1, count)))
    return Problem(-means, 0.0, budget, one, one, *bounds, np.zeros(count, bool), chances=limits)


def random_limit(rng, kind, assets, count, given_up):
    """A limit whose level is near the best that some random portfolios reach."""
    returns = rng.normal(size=(count * (2 if kind == "joint" else 1), assets))
    weights, budget = np.ones(count), float(given_up)
    if kind == "ties":
        returns = np.round(returns * 1.5)
    elif kind == "duplicates":
        returns[:2], returns[:, 0] = returns[2:4], returns[:, -1]
    elif kind == "whole weights":
        weights, budget = rng.integers(1, 5, count).astype(float), budget + 1
    elif kind == "any weights":
        weights = rng.uniform(0.4, 2.0, count)
    limit = ChanceLimit("risk", Affine.on(range(assets), returns), weights, budget)
    samples = rng.dirichlet(np.ones(assets), 30)
    level = max(limit.critical(limit.scenario_margins(x)) for x in samples) + rng.normal(-0.05, 0.1)
    return replace(
        limit, margins=limit.margins - (round(2 * level) / 2 if kind == "ties" else level)
    )


def random_problem(kind, seed, most_assets=3, count=8):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    assets = 1 if kind == "one asset" else int(rng.integers(3, most_assets + 1))
    given_up = 0 if kind == "nothing given up" else int(rng.integers(1, 3))
    limit = random_limit(rng, kind, assets, count, given_up)
    means = rng.integers(0, 3, assets) * 1.0 if kind == "ties" else rng.normal(1, 1, assets)
    problem = portfolio(means, limit, lower=-0.5 if kind == "short" else 0.0)
    builder, everything = Builder(problem), range(assets)
    if kind == "side rows":
        row = rng.normal(size=(1, assets))
        builder.add_rows(Affine.on(everything, row - row.mean()), -0.2, 0.3)
        builder.upper[:] = 0.7
    elif kind == "no budget row":
        return replace(problem, row_lower=np.array([0.5]), row_upper=np.array([1.2]))
    elif kind == "var objective":
        level = builder.add_columns(1)
        limit = replace(limit, margins=limit.margins - Affine.select(level))
        return builder.build(chances=(limit,), cost=np.append(-0.1 * means * (seed % 2), -1.0))
    elif kind == "two limits":
        other = random_limit(rng, kind, assets, 4, 1)
        builder.chances.append(replace(other, margins=other.margins + 0.3))
    elif kind == "avar":
        outcome = Affine.on(everything, rng.normal(size=(4, assets)))
        builder.convex.append(TailLimit("avar", outcome, None, 0.5, Affine.constant(-0.6)))
    return builder.build()


def largest_sets(limit):
    scenarios, weights = range(len(limit.weights)), limit.weights
    for size in range(int(limit.budget / weights.min()) + 1):
        for chosen in itertools.combinations(scenarios, size):
            left = limit.budget - weights[list(chosen)].sum()
            if 0 <= left < np.delete(weights, chosen).min(initial=math.inf):
                yield ~np.tile(np.isin(scenarios, chosen), limit.members)


def enumerated(problem):
    """The optimum by a linear program for each choice of scenarios; infinite if there is none."""
    width, matrix = problem.width, problem.matrix.toarray()
    rows, room = [matrix, -matrix], [problem.row_upper, -problem.row_lower]
    for limit in problem.convex:  # the mean of any two of the four outcomes
        for pair in itertools.combinations(limit.outcome.csr(width).toarray(), 2):
            rows.append(-np.mean(pair, axis=0)[None, :])
            room.append(-limit.level.offset)
    best = math.inf
    for choice in itertools.product(*map(largest_sets, problem.chances)):
        kept = [c.margins.take(held) for c, held in zip(problem.chances, choice, strict=True)]
        result = linprog(
            problem.cost,
            np.vstack(rows + [-margins.csr(width).toarray() for margins in kept]),
            np.concatenate(room + [margins.offset for margins in kept]),
            bounds=np.column_stack([problem.lower, problem.upper]),
        )
        assert result.status in (0, 2)
        best = min(best, result.fun if result.status == 0 else math.inf)
    return best


def new_run(problem, subsolver="highs", rel_gap=1e-6, **options):
    subsolver = factory(subsolver) if isinstance(subsolver, str) else subsolver
    tuning = {"conical": ConicalOptions(**options)}
    return Run(problem, Settings(subsolver, rel_gap=rel_gap, tuning=tuning))


def solved(problem, *arguments, **options):
    run = new_run(problem, *arguments, **options)
    conical.solve(run)
    return run


def assert_proven(run, optimum):
    assert run.is_closed
    assert run.bound <= optimum + 1e-9
    assert run.value == pytest.approx(optimum, rel=2e-6, abs=1e-7)
    assert run.point is None or run.problem.is_feasible(run.point)


@pytest.fixture(scope="module")
def hard():
    """A problem that takes many cones, and its optimum."""
    problem = random_problem("plain", 18, most_assets=4, count=12)
    return problem, enumerated(problem)


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_enumeration(kind):
    for seed in range(3):
        problem = random_problem(kind, seed)
        options = list(MIXES.values())[(seed + 3 * KINDS.index(kind)) % len(MIXES)]
        assert conical.refusal(problem) is None
        assert_proven(solved(problem, ("highs", "glpk")[seed % 2], **options), enumerated(problem))


@pytest.mark.parametrize("kind", KINDS)
def test_does_not_rest_on_finding_the_optimum_early(kind, monkeypatch):
    """Without the heuristics, a cone that is wrongly deleted loses the optimum."""
    monkeypatch.setattr(search.Search, "try_given_up", lambda self, x: None)
    for seed in (4, 5):
        problem = random_problem(kind, seed)
        run = solved(problem, ("highs", "glpk")[seed % 2], refine=False, apex_lift=seed - 4)
        assert_proven(run, enumerated(problem))


@pytest.mark.parametrize("mix", MIXES)
def test_each_mix_of_rules_uses_both_splits_and_proves_the_optimum(mix, hard, monkeypatch):
    calls = []
    for name in ("split", "bisection"):
        method = getattr(Space, name)
        monkeypatch.setattr(Space, name, lambda *a, n=name, m=method: calls.append(n) or m(*a))
    assert_proven(solved(hard[0], "glpk", **MIXES[mix]), hard[1])
    assert calls.count("bisection") > 0
    assert (calls.count("split") > calls.count("bisection")) == (mix != "bisection")


def test_rules_1_and_2_judge_the_ray():
    assert not Rules(ConicalOptions(centrality=1.0)).admit_ray([1.0, 0.0, 0.0])
    assert Rules(ConicalOptions(centrality=0.26)).admit_ray([0.5, 0.5, 0.0])
    assert not Rules(ConicalOptions(centrality=0.24)).admit_ray([0.5, 0.5, 0.0])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "11111"),
        ({"bisect_every": 3}, "01101"),
        ({"stall_iterations": 2}, "11011"),
        ({"crowd_size": 2}, "11110"),
        ({"successor_streak": 2}, "11001"),
    ],
)
def test_rules_3_to_5_judge_the_search(options, expected):
    rules, verdicts = Rules(ConicalOptions(**{"bisect_every": 0, **options})), ""
    for generation, bound in enumerate([1.0, 1.0, 1.0, 2.0, 3.0]):
        rules.observe(bound, is_successor=generation in (1, 2, 3))
        verdicts += str(int(rules.admit_cone(generation, lambda level, count: level > 3)))
    assert verdicts == expected


def test_infeasibility_is_proven_by_cones():
    problem = random_problem("var objective", 0, most_assets=4, count=10)
    best_level = -enumerated(problem)
    for excess, is_feasible in ((1e-4, False), (-1e-4, True)):
        lower = np.append(problem.lower[:-1], best_level + excess)
        run = solved(replace(problem, lower=lower, cost=np.zeros(problem.width)))
        assert (run.point is not None) == is_feasible
        assert run.bound == (0 if is_feasible else math.inf)
        assert is_feasible or run.nodes > 10


def test_a_wide_gap_stops_early_with_a_valid_bound(hard):
    problem, optimum = hard
    run = solved(problem, rel_gap=0.2)
    assert run.is_closed
    assert run.bound <= optimum <= run.value + 1e-9
    assert run.nodes < solved(problem).nodes


class Countdown(Clock):
    """Time passes by looking at it."""

    def remaining(self):
        self.limit -= 1e-3
        return max(self.limit, 0.0)


@pytest.mark.parametrize("limit", [0.005, 0.05, 0.2, 0.6])
def test_the_bound_holds_at_any_time_limit(limit, hard):
    run = replace(new_run(hard[0]), clock=Countdown(limit))
    with pytest.raises(Stopped):
        conical.solve(run)
    assert run.bound <= hard[1] <= run.value + 1e-9


def test_time_is_kept_for_the_local_search(hard, monkeypatch):
    left = []
    monkeypatch.setattr(search, "shift_weights", lambda run, form: left.append(run.clock.limit))
    monkeypatch.setattr(search, "_RESERVE", (0.3, 1.0))
    with pytest.raises(Stopped):
        conical.solve(replace(new_run(hard[0]), clock=Countdown(0.6)))
    assert 0 < left[0] <= 0.18


@pytest.mark.parametrize("period", [5, 1])
def test_an_unclear_status_deletes_no_cone(period, hard, monkeypatch):
    solves, solve = itertools.count(), ConvexProgram.solve

    def flaky(*given):
        number = next(solves)
        return Solution(Status.UNCLEAR) if number > 20 and number % period == 0 else solve(*given)

    monkeypatch.setattr(ConvexProgram, "solve", flaky)
    run = solved(hard[0], refine=False)
    assert run.bound <= hard[1] + 1e-9
    assert period > 1 or not run.is_closed


def test_only_proven_bounds_delete_cones(hard, monkeypatch):
    """Values that are too high, as from a subsolver that stops short, change nothing."""
    solve = ConvexProgram.solve

    def boastful(*given):
        solution = solve(*given)
        return solution._replace(value=solution.value + 1)

    monkeypatch.setattr(ConvexProgram, "solve", boastful)
    monkeypatch.setattr(search.Search, "try_given_up", lambda self, x: None)
    assert_proven(solved(hard[0], "glpk", refine=False), hard[1])


def test_gives_up_before_the_cones_fill_the_memory(hard, monkeypatch):
    monkeypatch.setattr(search, "_MEMORY", 4000)
    run = solved(hard[0])
    assert run.exhausted
    assert run.bound < hard[1] - run.gap


def two_assets(**changes):
    """The second weight may be at most 0.7 or at most 0.4; one of the two may be given up."""
    margins = Affine.on([0, 1], np.array([[0.0, -1.0], [0.7, -0.3], [1.0, 1.0]]), [0.4, 0.0, 0.0])
    problem = portfolio(np.array([0.0, 1.0]), ChanceLimit("risk", margins, np.ones(3), 1.0))
    return replace(problem, **changes)


def test_shifts_reach_the_limit_under_a_scaled_budget_row():
    problem = two_assets(matrix=sparse.csr_array([[2.0, 1.0]]))
    run = new_run(problem)
    assert run.offer(np.array([0.5, 0.0]))
    shift_weights(run, canonical_form(problem))
    assert run.point[1] == pytest.approx(0.35 / 0.65, abs=1e-4)


def test_shifts_carry_the_level_of_a_var_objective_along():
    builder = Builder(two_assets())
    builder.add_columns(1)
    returns = np.array([[1.0, 0.0, -1.0], [0.0, 2.0, -1.0], [-5.0, -6.0, -1.0]])
    limit = ChanceLimit("risk", Affine.on(range(3), returns), np.ones(3), 1.0)
    problem = builder.build(chances=(limit,), cost=np.array([0.0, 0.0, -1.0]))
    run = new_run(problem)
    assert run.offer(np.array([1.0, 0.0, 0.0]))
    shift_weights(run, canonical_form(problem))
    assert run.value == pytest.approx(-2 / 3, abs=1e-4)


def square(kind):
    return kind("a square", Square(), np.array([[1]]), np.array([2]), np.ones((1, 1)), np.ones(1))


def test_a_smooth_convex_limit():
    builder = Builder(two_assets())
    builder.add_columns(1)
    problem = builder.build(convex=(square(Epigraph),), cost=np.array([0.0, -1.8, 1.0]))
    assert_proven(solved(problem), 0.7**2 - 1.8 * 0.7)


def test_a_limit_may_be_all_that_bounds_a_variable():
    margins = Affine.on([0], np.array([[-1.0], [-2.0], [-4.0]]), 1.0)
    problem = portfolio(np.ones(1), ChanceLimit("risk", margins, np.ones(3), 1.0), upper=math.inf)
    assert_proven(solved(replace(problem, row_lower=np.zeros(1), row_upper=problem.upper)), -0.5)


def test_unbounded_only_if_feasible():
    builder = Builder(two_assets())
    builder.add_columns(1)
    problem = builder.build(cost=np.array([0.0, 0.0, 1.0]))
    with pytest.raises(Unbounded):
        solved(problem)
    assert solved(replace(problem, lower=np.array([0.0, 0.8, -math.inf]))).bound == math.inf


def test_unbounded_outcomes_are_an_error():
    problem = random_problem("plain", 0)
    with pytest.raises(MissingBoundsError, match="Put bounds"):
        solved(replace(problem, lower=problem.lower - math.inf, upper=problem.upper + math.inf))


def test_refusals_give_the_reason():
    rng, limit = np.random.default_rng(0), two_assets().chances[0]
    reasons = {
        "integer": two_assets(integer=np.array([True, False])),
        "a square": two_assets(hypographs=(square(Hypograph),)),
        "gives up": two_assets(chances=(replace(limit, fallback=limit.margins),)),
        "69 directions": portfolio(np.ones(70), random_limit(rng, "plain", 70, 90, 2)),
        "too large": portfolio(np.ones(400), random_limit(rng, "plain", 400, 9, 2)),
    }
    for reason, problem in reasons.items():
        assert reason in conical.refusal(problem)
        with pytest.raises(UnsupportedError, match=reason):
            solved(problem)


@pytest.mark.parametrize("option", fields(ConicalOptions), ids=lambda option: option.name)
def test_options_are_described_and_checked(option):
    assert option.metadata["doc"]
    for value in (-1, "1", None, math.nan, math.inf, 1.5 if option.type is int else -0.5):
        with pytest.raises(OptionError, match=option.name):
            ConicalOptions(**{option.name: value})


def test_the_options_import_without_the_search():
    name = ConicalOptions.__module__
    code = f"import sys, {name}; sys.exit({search.__name__!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

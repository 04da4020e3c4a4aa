"""Each printed step of chapter 2 does its own work."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_dc.methods import choice, conical, local
from pyomo_dc.methods.conical import programs, search
from pyomo_dc.methods.conical.cones import REACH, Space
from pyomo_dc.methods.conical.form import canonical_form
from tests import models
from tests.methods.test_conical import assert_proven, enumerated, new_run, random_problem


def alone(kind, seed, **options):
    run = new_run(random_problem(kind, seed, most_assets=4, count=12), "glpk", **options)
    run.settings.tuning["heuristics"] = False
    return run


def started(kind="plain", seed=4, **options):
    """A search after getW and getPartition."""
    run = alone(kind, seed, **options)
    steps = search.Search(run, canonical_form(run.problem), run.settings.tuning["conical"])
    return run, steps, *steps._start()


def spy(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or method(*given))
    return calls


def test_get_w_is_the_best_point_of_omega_and_lies_in_delta():
    run, _, space, _ = started()
    assert run.bound == pytest.approx(run.problem.cost.min())
    assert space.form.g(space.apex) == pytest.approx(-space.depth) and space.depth > 0


def test_the_first_cones_fill_the_space_and_their_rays_end_on_delta():
    _, _, space, cones = started()
    for direction in np.random.default_rng(0).normal(size=(50, len(space.apex))):
        holding = [np.linalg.solve(cone.rays.T, direction).min() > 0 for cone in cones]
        assert sum(holding) == 1
    rays = np.vstack([cone.rays for cone in cones])
    ends = np.array([space.form.g(space.apex + ray) for ray in rays])
    is_short = space.lengths(rays) < 0.999 * REACH
    assert is_short.any() and np.abs(ends[is_short]).max() < 1e-9 and ends.max() < 1e-9


def test_the_end_of_a_ray_is_the_first_incumbent():
    run = started("var objective", 0)[0]
    assert run.bound < enumerated(run.problem) <= run.value < math.inf


def test_max_shift_deletes_a_cone_before_it_is_bounded(monkeypatch):
    _, steps, space, cones = started()
    bounded = spy(monkeypatch, programs.Omega, "lower_bound")
    for cone in cones:
        steps._bound(space, cone)
    assert len(bounded) == len(steps._open) == 2 < len(cones)


def test_each_round_of_algorithm_2_lowers_the_shift(monkeypatch):
    _, steps, space, cones = started("short", 30, apex_lift=0.0)
    shifts = []
    for rounds in (0, 1, programs._MOST_SHIFTS):
        monkeypatch.setattr(programs, "_MOST_SHIFTS", rounds)
        steps._omega.enter(space, cones[0])
        shifts.append(-steps._omega.max_shift(space, cones[0]).value)
    assert shifts[0] > shifts[1] + 1e-3 > shifts[2] + 2e-3 > 1


def test_algorithm_2_deletes_a_cone_that_the_first_shift_keeps(monkeypatch):
    _, steps, space, cones = started("plain", 55, apex_lift=0.0)
    steps._bound(space, cones[3])
    assert not steps._open
    monkeypatch.setattr(programs, "_MOST_SHIFTS", 0)
    steps._bound(space, cones[3])
    assert steps._open


def test_lower_bound_rises_and_the_lowest_cone_is_split_first(monkeypatch):
    run, splits = alone("plain", 4), spy(monkeypatch, Space, "split")
    conical.solve(run)
    bounds = [cone.bound for _, cone, _ in splits]
    assert bounds == sorted(bounds) and bounds[-1] > run.problem.cost.min() + 0.01
    assert_proven(run, enumerated(run.problem))


def test_a_feasible_solution_of_lower_bound_is_the_incumbent_and_ends_its_cone(monkeypatch):
    run, bound, outcomes = alone("plain", 4, refine=False), search.Search._bound, []

    def watched(steps, space, cone):
        value, waiting = run.value, len(steps._open)
        bound(steps, space, cone)
        outcomes.append((run.value < value, len(steps._open) > waiting))

    monkeypatch.setattr(search.Search, "_bound", watched)
    conical.solve(run)
    assert (True, False) in outcomes and (True, True) not in outcomes


def test_update_drops_the_cones_that_cannot_beat_the_incumbent():
    run, steps, space, cones = started()
    for cone in cones:
        steps._bound(space, cone)
    steps._update()
    assert steps._open
    run.value = steps._open[0][0]
    steps._update()
    assert not steps._open


def test_omega_is_the_point_of_delta_furthest_beyond_the_rays():
    """(2.12), against one linear program with every piece of ``g``."""
    run, _, space, cones = started()
    (tail,) = space.form.tails
    count = int(tail.budget)
    sets = np.unique(np.sort(np.indices([12] * count).reshape(count, -1).T), axis=0)
    sets = sets[(np.diff(sets) > 0).all(axis=1)]
    slopes = -np.column_stack([tail.spread[sets].sum(axis=1), np.ones(len(sets))])
    room = tail.offset[sets].sum(axis=1) - slopes @ space.apex
    delta = programs.Delta(space, run.settings.subsolver, run.clock)
    for rays in (cone.rays for cone in cones):
        rows = np.vstack([slopes @ rays.T, space.lengths(rays)])
        furthest = -linprog(-np.ones(len(rays)), rows, np.append(room, REACH)).fun
        assert delta.omega(rays).sum() == pytest.approx(furthest)


def test_bisection_halves_the_widest_angle():
    space = Space(None, np.zeros(3), 1.0, np.ones(3), None)
    rays = np.array([[1.0, 1.0, 0.1], [2.0, 0.0, 0.0], [0.0, 5.0, 0.0]])
    assert space.bisection(rays) @ rays == pytest.approx([1, 1, 0])


def test_the_omega_rule_is_the_normal_split(monkeypatch):
    splits, bisections = spy(monkeypatch, Space, "split"), spy(monkeypatch, Space, "bisection")
    conical.solve(alone("plain", 18))
    assert 0 < len(bisections) < len(splits) / 2


def test_algorithm_3_improves_a_point_within_a_wide_gap():
    gains = []
    for seed in range(1, 5):
        rough, refined = (
            alone("var objective", seed, rel_gap=9, refine=on) for on in (False, True)
        )
        conical.solve(rough), conical.solve(refined)
        gains.append(rough.value - refined.value)
    assert min(gains) >= 0 and max(gains) > 1e-3


@pytest.mark.parametrize("method", choice.METHODS)
def test_without_heuristics_no_point_comes_from_a_local_search(method, monkeypatch):
    data = models.returns(40, 3, 1)
    level = models.quantile(np.asarray(data).mean(axis=1), 0.1)
    searches = spy(monkeypatch, local, "solve")
    copies = spy(monkeypatch, search.Restriction, "give_up")
    m = models.var_model(data, 0.1, level)
    results = models.solve(m, "dc_bnb", method=method, heuristics=False)
    assert models.status(results) == "optimal"
    assert models.objective(m) == pytest.approx(models.var_optimum(data, 0.1, level), rel=1e-5)
    assert not searches
    assert method != "conical" or len(copies) <= 3  # the last polish of the point

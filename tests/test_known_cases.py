"""Real data with known answers. They may not be redistributed, so these skip without them."""

import pytest

from benchmarks import cases

pytestmark = pytest.mark.skipif(
    not (cases.SHARED / "cases").is_dir(), reason="the folder of known cases is absent"
)


def test_the_thesis_frontier():
    for case in cases.var_cases("thesis5")[::4]:
        model = cases.var_model(cases.returns_of(case), case.alpha, case.level)
        result = cases.timed_solve("dc_bnb", model)
        assert result["status"] == case.status
        assert result["value"] == pytest.approx(case.mean, rel=2e-5, nan_ok=True)


def test_the_local_solver_on_thirty_assets():
    for case in cases.var_cases("medium"):
        model = cases.var_model(cases.returns_of(case), case.alpha, case.level)
        assert cases.timed_solve("hybrid_dca", model)["value"] == pytest.approx(case.mean, rel=1e-4)


def test_the_robust_cases():
    for case in cases.robust_cases():
        model = cases.robust_model(cases.table("ff10_weekly_2006"), case)
        result = cases.timed_solve("hybrid_dca", model)
        assert result["status"] == case.status
        assert result["value"] == pytest.approx(case.worst_mean, abs=1e-7, nan_ok=True)

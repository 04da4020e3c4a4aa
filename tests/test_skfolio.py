import importlib
import pickle
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest

import pyomo_dc as dc

pytest.importorskip("skfolio")

from skfolio import RiskMeasure
from skfolio.exceptions import OptimizationError
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import ShrunkMu
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.portfolio import FailedPortfolio
from skfolio.prior import EmpiricalPrior, EntropyPooling, TimeSeriesFactorModel
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from pyomo_dc.errors import InputError
from pyomo_dc.skfolio import MeanVaR, RobustMeanRisk

X = dc.datasets.currency_returns()[["USD", "CHF", "PLN", "SEK"]].iloc[:100]


def test_mean_var_equals_a_grid_search():
    pair, share = X[["USD", "PLN"]], np.linspace(0, 1, 20_001)
    gains = np.sort(np.column_stack([share, 1 - share]) @ pair.to_numpy().T)
    fitted = MeanVaR(alpha=0.07, limit=-0.011, solver="dc_bnb").fit(pair)
    best = gains.mean(axis=1)[gains[:, 6] >= -0.011].max()
    assert best < pair.mean().max()
    assert fitted.status_ == "optimal"
    assert fitted.predict(pair).mean == pytest.approx(best, abs=1e-6)
    assert (fitted.objective_, fitted.bound_) == pytest.approx((best, best), abs=1e-6)


HELD = {"USD": 0.5, "SEK": 0.3}
GROUPS = {"USD": ["safe"], "CHF": ["safe"], "PLN": ["small"], "SEK": ["small"]}
SHARED = {
    "costs": {"transaction_costs": 3e-4, "previous_weights": HELD},
    "costs by asset": {"transaction_costs": {"USD": 1e-3}, "previous_weights": HELD},
    "costs of a leaver": {"transaction_costs": 2e-4, "previous_weights": HELD | {"RUB": 0.2}},
    "groups": {"groups": GROUPS, "linear_constraints": ["safe <= 2 * small", "CHF == 0.2"]},
    "names": {"linear_constraints": ["USD + CHF <= 0.7"], "min_weights": -0.2},
    "budget": {"budget": 0.8},
    "least mean": {"min_return": 9e-4},
    "shrunk means": {"prior_estimator": EmpiricalPrior(mu_estimator=ShrunkMu())},
    "sample weights": {"prior_estimator": EntropyPooling(mean_views=["PLN == 0.001"])},
}


@pytest.mark.parametrize("aim", ["MAXIMIZE_RETURN", "MINIMIZE_RISK", "MAXIMIZE_RATIO"])
@pytest.mark.parametrize("shared", SHARED.values(), ids=SHARED)
def test_shared_parameters_mean_what_they_do_in_skfolio(aim, shared):
    shared = shared | {"objective_function": ObjectiveFunction[aim]}
    theirs = MeanRisk(risk_measure=RiskMeasure.CVAR, max_cvar=0.014, cvar_beta=0.9, **shared).fit(X)
    ours = RobustMeanRisk(radius=0, alpha=0.1, limit=-0.014, **shared).fit(X)
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=1e-3)
    mean, risk = theirs.problem_values_["expected_return"], theirs.problem_values_["risk"]
    expected = {"MAXIMIZE_RETURN": mean, "MINIMIZE_RISK": -risk, "MAXIMIZE_RATIO": mean / risk}
    assert ours.objective_ == pytest.approx(expected[aim], rel=1e-4)


def test_a_factor_model_gets_its_factors_and_their_constraints():
    factors = dc.datasets.currency_returns()[["SGD", "NOK"]].iloc[:100]
    shared = {"prior_estimator": TimeSeriesFactorModel(), "linear_constraints": ["SGD <= 0.3"]}
    theirs = MeanRisk(ObjectiveFunction.MAXIMIZE_RETURN, **shared).fit(X, factors=factors)
    ours = RobustMeanRisk(radius=0, limit=-1, **shared).fit(X, factors=factors)
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=1e-4)


def test_without_a_budget_only_the_limit_holds_the_weights_back():
    theirs = MeanRisk(ObjectiveFunction.MAXIMIZE_RETURN, max_cvar=0.01, budget=None).fit(X)
    ours = RobustMeanRisk(radius=0, limit=-0.01, budget=None).fit(X)
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=1e-4)


@pytest.mark.parametrize("aim", ["MAXIMIZE_RETURN", "MINIMIZE_RISK", "MAXIMIZE_RATIO"])
def test_two_assets_with_costs_equal_a_search_of_all_pairs(aim):
    share, previous = np.linspace(0, 1, 4001), np.array([0.5, 0, 0, 0.5])
    grid = np.vstack(
        [np.outer(share, a) + np.outer(1 - share, b) for a, b in combinations(np.eye(4), 2)]
    )
    gains = grid @ X.to_numpy().T - 2e-4 * np.abs(grid - previous).sum(axis=1, keepdims=True)
    means, var = gains.mean(axis=1), np.partition(gains, 4)[:, 4]
    values = {"MAXIMIZE_RETURN": means, "MINIMIZE_RISK": var, "MAXIMIZE_RATIO": means / -var}[aim]
    fitted = MeanVaR(
        objective_function=ObjectiveFunction[aim],
        limit=-0.011,
        cardinality=2,
        transaction_costs=2e-4,
        previous_weights=previous,
        solver="dc_bnb",
    ).fit(X)
    assert fitted.status_ == "optimal" and np.count_nonzero(fitted.weights_) <= 2
    assert fitted.objective_ == pytest.approx(values[var >= -0.011].max(), rel=1e-3)


def test_the_default_limit_can_be_met_under_any_constraints():
    fitted = MeanVaR(linear_constraints=["SEK >= 0.9"]).fit(X)
    assert fitted.weights_[3] >= 0.9 - 1e-9
    assert dc.measures.var(X @ fitted.weights_, 0.05) >= fitted.limit_
    assert MeanVaR(objective_function=ObjectiveFunction.MINIMIZE_RISK).fit(X).limit_ is None


def test_walk_forward_pays_for_trades_from_the_last_fold():
    estimator = MeanVaR(transaction_costs=0.05, limit=-1, previous_weights=[0, 0, 0, 1])
    held = cross_val_predict(estimator, X, cv=WalkForward(train_size=60, test_size=20))
    assert held.returns == pytest.approx(X["SEK"][60:].to_numpy())


@pytest.mark.parametrize("change", [{"limit": 0.5}, {"alpha": 5}])
def test_a_failed_refit_keeps_nothing_of_the_earlier_fit(change):
    fitted = MeanVaR(prior_estimator=EmpiricalPrior()).fit(X)
    earlier = {name: value for name, value in vars(fitted).items() if name.endswith("_")}
    with pytest.raises((OptimizationError, InputError)):
        fitted.set_params(prior_estimator=None, **change).fit(X)
    for name in ("weights_", "limit_", "status_", "objective_", "bound_", "prior_estimator_"):
        assert getattr(fitted, name, None) is not earlier[name]
    with pytest.raises(NotFittedError):
        fitted.predict(X)


@pytest.mark.parametrize("kind", [MeanVaR, RobustMeanRisk])
def test_a_pickle_without_the_newer_parameters_still_works(kind):
    old = kind().fit(X)
    for name in ("objective_function", "budget", "transaction_costs", "prior_estimator", "groups"):
        delattr(old, name)
    loaded = pickle.loads(pickle.dumps(old))
    assert repr(loaded) == f"{kind.__name__}()"
    assert loaded.predict(X).returns == pytest.approx((X @ old.weights_).to_numpy())
    assert clone(loaded).fit(X).weights_ == pytest.approx(loaded.fit(X).weights_)


def test_the_ball_costs_the_radius_times_the_largest_weight():
    fitted = RobustMeanRisk(radius=0.0002, alpha=0.1, limit=-0.012).fit(X)
    gains, loss = np.sort(X @ fitted.weights_), 0.0002 * fitted.weights_.max()
    assert fitted.objective_ == pytest.approx(gains.mean() - loss)
    assert gains[:10].mean() - loss / 0.1 == pytest.approx(-0.012)


def test_a_wide_ball_puts_all_mass_on_the_worst_point_of_its_support():
    box = RobustMeanRisk(radius=1, support=(X.min(), X.max()), limit=-1).fit(X)
    assert box.objective_ == pytest.approx(X.min().max())
    atoms = RobustMeanRisk(radius=1, support="atoms", limit=-1).fit(X)
    assert atoms.objective_ == pytest.approx((X @ atoms.weights_).min())
    assert atoms.objective_ > box.objective_


@pytest.mark.parametrize(
    "estimator",
    [MeanVaR(), *(RobustMeanRisk(risk_measure=name) for name in ("var", "avar", "shortfall"))],
    ids=repr,
)
def test_defaults_work_on_arrays_and_survive_cloning_and_pickling(estimator):
    fitted = clone(estimator).fit(X)
    assert fitted.get_params() == estimator.get_params()
    assert fitted.weights_.sum() == pytest.approx(1) and fitted.weights_.min() >= 0
    assert clone(fitted).fit(X.to_numpy()).weights_ == pytest.approx(fitted.weights_)
    assert pickle.loads(pickle.dumps(fitted)).score(X) == fitted.score(X)


def test_the_default_limit_is_the_risk_of_the_most_even_weights_allowed():
    fitted = MeanVaR(max_weights={"USD": 0.1}, min_weights=[0, 0, 0, 0.4]).fit(X)
    even = np.sort(X @ [0.1, 0.25, 0.25, 0.4])[4]
    assert 1.01 * even <= fitted.limit_ <= even
    assert fitted.weights_[0] <= 0.1 + 1e-9 and fitted.weights_[3] >= 0.4 - 1e-9


def test_walk_forward_fits_on_the_past_only():
    held = cross_val_predict(MeanVaR(), X, cv=WalkForward(train_size=60, test_size=20))
    expected = [X[t : t + 20] @ MeanVaR().fit(X[t - 60 : t]).weights_ for t in (60, 80)]
    assert held.returns == pytest.approx(np.concatenate(expected))


def test_grid_search_scores_each_radius():
    folds = WalkForward(train_size=60, test_size=40)
    search = GridSearchCV(RobustMeanRisk(), {"radius": [0, 1.0]}, cv=folds).fit(X)
    nominal, widest = search.cv_results_["mean_test_score"]
    assert nominal == pytest.approx(RobustMeanRisk(radius=0).fit(X[:60]).score(X[60:]))
    assert widest == pytest.approx(EqualWeighted().fit(X[:60]).score(X[60:]))


def test_an_impossible_limit_follows_skfolios_conventions():
    with pytest.raises(OptimizationError, match="at least 0.5.*Loosen"):
        MeanVaR(limit=0.5).fit(X)
    assert list(MeanVaR(limit=0.5, fallback=EqualWeighted()).fit(X).weights_) == [0.25] * 4
    previous = MeanVaR(limit=0.5, fallback="previous_weights", previous_weights={"CHF": 1})
    assert list(previous.fit(X).weights_) == [0, 1, 0, 0]
    with pytest.warns(UserWarning, match="no portfolio"):
        failed = RobustMeanRisk(limit=0.5, raise_on_failure=False).fit(X)
    assert isinstance(failed.predict(X), FailedPortfolio)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"alpha": 5}, "alpha"),
        ({"limit": np.nan}, "finite"),
        ({"max_weights": 0.2}, "1/4"),
        ({"min_weights": None}, "min_weights"),
        ({"min_weights": {"CHF": 0.6}, "max_weights": 0.5}, "CHF"),
        ({"cardinality": 0}, "cardinality"),
        ({"cardinality": 1.5}, "cardinality"),
        ({"budget": 5}, "5/4"),
        ({"budget": np.nan}, "budget"),
        ({"transaction_costs": -0.01}, "transaction_costs"),
        ({"objective_function": ObjectiveFunction.MAXIMIZE_UTILITY}, "MAXIMIZE_RATIO"),
        ({"prior_estimator": "empirical"}, "prior_estimator"),
        ({"linear_constraints": ["USD - USD >= 1"]}, "cancel"),
        ({"solver": "highs"}, "dc_bnb"),
        ({"time_limit": -1}, "time_limit"),
        ({"radius": -1}, "radius"),
        ({"norm": 3}, "norm"),
        ({"norm": 3, "radius": 0}, "norm"),
        ({"risk_measure": "cvar"}, "'avar'"),
        ({"risk_measure": "shortfall", "limit": -0.01}, "positive"),
    ],
)
def test_a_bad_parameter_is_named(parameters, cause):
    with pytest.raises(InputError, match=cause):
        RobustMeanRisk(**parameters).fit(X)


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="NaN"):
        MeanVaR().fit(X.mask(X > 0.02))


def test_without_skfolio_the_import_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "pyomo_dc.skfolio")
    monkeypatch.setitem(sys.modules, "skfolio.exceptions", None)
    with pytest.raises(ImportError, match=r"pyomo_dc\[skfolio\]"):
        importlib.import_module("pyomo_dc.skfolio")


def test_the_package_does_not_import_skfolio():
    code = "import sys, pyomo_dc.cli; sys.exit('skfolio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

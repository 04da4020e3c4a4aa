"""Choosing the radius of a Kantorovich ball by walk-forward cross-validation.

A radius of 0 trusts the training years fully, and a large one ends at equal weights. The score is
the mean Sharpe ratio over the test years. Scores that differ by less than their standard error are
weak evidence. The final years are kept out of the search. Needs skfolio.
"""

import pandas as pd
from skfolio.model_selection import WalkForward
from sklearn.model_selection import GridSearchCV

import pyomo_dc as dc
from pyomo_dc.skfolio import RobustMeanRisk

RADII = (0.0, 0.0003, 0.001, 0.003, 0.01, 0.03)


def main(start: int = 2008, radii: tuple[float, ...] = RADII) -> GridSearchCV:
    """Print the score of each radius and the chosen portfolio, and return the fitted search."""
    past, future = dc.datasets.currency_returns(start, 2022), dc.datasets.currency_returns(2023)
    folds = WalkForward(train_size=156, test_size=52)
    search = GridSearchCV(RobustMeanRisk(), {"radius": radii}, cv=folds, error_score="raise")
    search.fit(past)

    scores = pd.DataFrame(search.cv_results_)
    print("radius   Sharpe ratio, a week   standard error")
    for radius, row in zip(radii, scores.itertuples(), strict=True):
        error = row.std_test_score / (search.n_splits_ - 1) ** 0.5
        print(f"{radius:<8g} {row.mean_test_score:20.4f} {error:16.4f}")
    weights = pd.Series(search.best_estimator_.weights_, past.columns)
    print(f"\nChosen: {search.best_params_['radius']:g}")
    print(weights[weights > 5e-5].to_string(float_format="{:.1%}".format))
    print(f"Sharpe ratio over the final {len(future)} weeks: {search.score(future):.4f}")
    return search


if __name__ == "__main__":
    main()

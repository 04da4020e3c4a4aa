"""How often a VaR limit is breached out of sample, beside its alpha.

Each portfolio is fitted on four years of weekly returns and held for the next half year. In the
training years fewer than alpha of the weeks breach the limit; for later weeks nothing is promised.
Needs skfolio.
"""

import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict

import pyomo_dc as dc
from pyomo_dc.skfolio import MeanVaR

LIMITS = {0.025: -0.012, 0.05: -0.009, 0.1: -0.006}  # by alpha


def main(start: int = 2012, limits: dict[float, float] = LIMITS) -> pd.DataFrame:
    """Print and return the record out of sample, a row for each alpha."""
    returns = dc.datasets.currency_returns(start, 2024)
    folds = WalkForward(train_size=208, test_size=26)
    rows = []
    for alpha, limit in limits.items():
        held = cross_val_predict(MeanVaR(alpha=alpha, limit=limit), returns, cv=folds).returns
        breaches = held < limit
        rows.append([limit, alpha, breaches.mean(), len(held), 52 * held.mean()])
    table = pd.DataFrame(rows, columns=["limit", "alpha", "breached", "weeks", "mean, a year"])
    print("The share of the weeks out of sample with a return under the limit:\n")
    print(table.to_string(index=False, float_format="{:.2%}".format))
    return table


if __name__ == "__main__":
    main()

"""hybrid_dca beside dc_bnb on windows cut at random from the files of returns.

The arguments are the number of windows and the first seed.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import cases

FILES = [
    *(f"bruni_{name}_weekly" for name in ("DowJones", "FF49Industries", "FTSE100", "NASDAQ100")),
    *(f"olps_{name}_daily" for name in ("msci", "nyse_n", "nyse_o", "sp500", "tse")),
    *(f"orlib_indtrack{number}_weekly" for number in (1, 2, 5)),
    "djia30_daily_2001_2008",
]
SECONDS = 5


def measure(seed: int) -> dict[str, Any]:
    """One window: 4 to 100 assets, 80 to 1,500 periods, a level near that of equal weights."""
    random = np.random.default_rng(seed)
    table = cases.table(FILES[seed % len(FILES)])
    count, width = np.minimum(
        np.exp(random.uniform(*np.log([[80, 4], [1500, 100]]))), table.shape
    ).astype(int)
    first = random.integers(len(table) - count + 1)
    returns = table.iloc[first : first + count, random.permutation(table.shape[1])[:width]]
    alpha = random.choice([0.01, 0.025, 0.05, 0.1])
    data = returns, alpha, cases.level_between(returns, alpha, random.uniform(0.6, 1.2))
    local = cases.timed_solve("hybrid_dca", cases.var_model(*data))
    proof = cases.timed_solve("dc_bnb", cases.var_model(*data), time_limit=SECONDS, seed=1)
    row = {"seed": seed, "scenarios": count, "assets": width, "alpha": alpha}
    row |= {"dca": local["status"], "dca s": local["seconds"], "bnb": proof["status"]}
    is_lost = np.isnan(local["value"]) and not np.isnan(proof["value"])
    short = np.inf if is_lost else (proof["value"] - local["value"]) / abs(proof["value"])
    return row | {"bnb s": proof["seconds"], "short": short}


def main(count: int = 300, first: int = 0) -> None:
    """Print the windows on which hybrid_dca falls short, and the summary."""
    cases.warm_up()
    rows = pd.DataFrame([measure(seed) for seed in range(first, first + count)])
    cases.show("Short by more than 1e-6", rows[rows.short > 1e-6])
    proven, quick = ["optimal", "infeasible"], rows["bnb s"] < 0.1
    summary = {
        "windows": count,
        "bnb proven": rows.bnb.isin(proven).sum(),
        "bnb under 0.1 s": quick.sum(),
        "of those, dca proven": rows.dca[quick].isin(proven).sum(),
        "dca proven": rows.dca.isin(proven).sum(),
        "most short": rows.short.max(),
        "dca median s": rows["dca s"].median(),
        "dca longest s": rows["dca s"].max(),
    }
    cases.show("Random windows", [summary])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

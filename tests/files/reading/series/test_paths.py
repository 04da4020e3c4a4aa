"""A scenario generator's paths never yield a return across two paths."""

import numpy as np
import pandas as pd
import pytest

from pyomo_dc.errors import InputError

GAINS = np.random.default_rng(0).normal(0.03, 0.05, (6, 4, 2)).round(4)
LEVELS = 100 * np.concatenate([np.ones((6, 1, 2)), 1 + GAINS], axis=1).cumprod(axis=1)
GRID = pd.MultiIndex.from_product([range(1, 7), range(5)], names=["Trial", "Timestep"])
NAMES = ["Stocks", "Bonds"]
TABLE = pd.DataFrame(LEVELS.reshape(-1, 2), GRID, NAMES).reset_index()
UNNAMED = TABLE.rename(columns={"Trial": "i", "Timestep": "j"})
RETURNS = TABLE.assign(**{name: TABLE.groupby("Trial")[name].pct_change() for name in NAMES})
SAME = {
    "named": TABLE,
    "unnamed": UNNAMED,
    "step by step": UNNAMED.sort_values(["j", "i"])[["j", "i", *NAMES]],
    "shuffled": TABLE.sample(frac=1, random_state=0),
    "with row numbers": TABLE.reset_index(),
    "paths only": TABLE.drop(columns="Timestep"),
    "unnamed paths only": UNNAMED.drop(columns="j"),
    "steps only": UNNAMED.drop(columns="i"),
    "seeds for paths": UNNAMED.assign(i=UNNAMED["i"] ** 2 + 7919),
    "seeds only": UNNAMED.assign(i=UNNAMED["i"] + 1000).drop(columns="j"),
    "names for paths": UNNAMED.assign(i=np.repeat(list("abcdef"), 5)),
    "no counters": TABLE[NAMES],
    "paths in words": UNNAMED.assign(i="sim_" + UNNAMED["i"].astype(str)),
    "time in years": UNNAMED.assign(j=UNNAMED["j"] / 4),
    "step and time": TABLE.assign(Time=TABLE["Timestep"] / 12),
    "years": TABLE.assign(Timestep=2025 + TABLE["Timestep"]).rename(columns={"Timestep": "Year"}),
    "years and quarters": TABLE.assign(
        Year=TABLE["Timestep"] // 4 + 1, Quarter=TABLE["Timestep"] % 4 + 1
    ).drop(columns="Timestep"),
    "dates": UNNAMED.assign(j=[f"2025-0{step + 1}-15" for step in UNNAMED["j"]]),
    "from one": TABLE.assign(Stocks=TABLE["Stocks"] / 100, Bonds=TABLE["Bonds"] / 100),
    "long": TABLE.melt(["Trial", "Timestep"], var_name="Variable", value_name="Value"),
    "returns": RETURNS.dropna(),
    "returns from zero": RETURNS.fillna(0),
    "with a flag": TABLE.assign(Default=(TABLE["Stocks"] < 100) * 1),
}


@pytest.mark.parametrize("table", SAME.values(), ids=SAME)
def test_returns_are_taken_within_each_path(read, table):
    returns = read(table.to_csv(index=False))
    assert list(returns.columns) == NAMES and "6 paths" in returns.attrs["reading"]
    np.testing.assert_allclose(returns, GAINS.reshape(-1, 2), atol=1e-12)


@pytest.mark.parametrize("order", [["i", "j"], ["j", "i"]])
def test_paths_without_their_start_are_told_from_steps(read, order):
    table = UNNAMED.query("j > 0").sort_values(order)[order + NAMES]
    np.testing.assert_allclose(read(table.to_csv(index=False)), GAINS[:, 1:].reshape(-1, 2))


def test_a_gap_costs_the_returns_on_both_sides(read):
    table = TABLE.assign(Bonds=TABLE["Bonds"].drop(7))
    np.testing.assert_allclose(
        read(table.to_csv(index=False)), np.delete(GAINS.reshape(-1, 2), [5, 6], 0), atol=1e-12
    )


def test_a_path_shares_its_probability_among_its_steps(read):
    content = TABLE.assign(x=TABLE["Trial"] / 21).to_csv(index=False)
    with pytest.raises(InputError, match="set probabilities to 'x'"):
        read(content)
    chances = read(content, probabilities="x").attrs["probabilities"]
    np.testing.assert_allclose(chances, np.repeat(np.arange(1, 7) / 84, 4))


WIDE = TABLE.pivot(index="Timestep", columns="Trial", values="Stocks")
REFUSED = {
    "a column a path": (WIDE.add_prefix("path_").reset_index(), "are paths, not assets"),
    "a column a step": (WIDE.T.reset_index(), "are steps, not assets"),
    "final levels": (TABLE.query("Timestep == 4")[["Trial", *NAMES]], "rows are scenarios"),
    "a tree": (TABLE[NAMES].assign(parent=np.arange(30) // 2), "rows are scenarios"),
    "securities or paths": (SAME["dates"].query("j > '2025-02'"), "rows are by 'i'"),
    "uneven steps": (TABLE.query("Timestep != 3"), "steps are from 1 to 2 long"),
}


@pytest.mark.parametrize(("table", "message"), REFUSED.values(), ids=REFUSED)
def test_other_layouts_of_paths_are_refused(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table.to_csv(index=False))


def test_batches_that_number_their_paths_alike_are_refused(read):
    table = TABLE.assign(Trial=TABLE["Trial"] % 3, Batch=(TABLE["Trial"] - 1) // 3)
    with pytest.raises(InputError, match="'Timestep' starts anew within one 'Trial'"):
        read(table.to_csv(index=False))


def test_paths_of_different_lengths_are_told_by_their_start(read):
    table = TABLE.drop([4, 13, 14])[NAMES]
    expected = np.delete(GAINS.reshape(-1, 2), [3, 10, 11], 0)
    np.testing.assert_allclose(read(table.to_csv(index=False)), expected, atol=1e-12)

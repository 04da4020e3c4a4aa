"""Simulated histories, from which the tests write their files."""

import numpy as np
import pandas as pd


def returns_on(dates, names=("Stocks", "Bonds"), size=0.03, seed=0):
    values = np.random.default_rng(seed).normal(size / 6, size, (len(dates), len(names)))
    return pd.DataFrame(values.round(4), pd.Index(dates, name="Date"), list(names))


def prices_of(returns):
    return (100 * (1 + returns).cumprod()).round(6)


MONTHS = pd.date_range("2020-01-31", periods=40, freq="ME")
NET = returns_on(MONTHS)
PRICES = prices_of(NET)

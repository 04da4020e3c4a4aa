"""Telling prices, net returns, percent and gross returns apart."""

import re

import numpy as np
import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading import words
from pyomo_dc.files.reading.advice import Doubt
from pyomo_dc.files.reading.series.paths import start_together
from pyomo_dc.files.reading.tables.dates import show, typical_days

DESCRIPTIONS = {
    "prices": "prices",
    "returns": "net returns",
    "percent": "returns in percent",
    "gross": "gross returns",
}
_SAYS_PERCENT = re.compile(r"\bper ?cent|\bprozent|\bin %|[(\[]%[)\]]|(^| )%( |$)", re.IGNORECASE)
_SAYS_LOG = re.compile(r"\blog(arithmic)?[-_ ]?ret", re.IGNORECASE)


def find_kind(frame: pd.DataFrame, preamble: str) -> str:
    """What the numbers are, from their signs, their size and the text above them."""
    if _SAYS_LOG.search(preamble):
        raise Doubt(
            "the header speaks of log returns, which are not converted",
            "convert them by exp(r) - 1",
            kind=["returns", "percent"],
        )
    signed = has_signs(frame)
    says_percent = bool(_SAYS_PERCENT.search(preamble))
    if not signed.any():
        return _kind_of_positive(frame.where(frame > 0), says_percent)
    size = frame.abs().where(frame != 0).median()
    return _kind_of_signed(frame, float(size[signed].median()), says_percent)


def has_signs(frame: pd.DataFrame) -> pd.Series:
    """Which columns are negative more often than a slip would make them."""
    return (frame < 0).sum() / frame.count() >= 0.02


def _either(first: str, second: str) -> Doubt:
    return Doubt(
        f"the numbers may be {DESCRIPTIONS[first]} or {DESCRIPTIONS[second]}",
        "give the returns with % signs",
        kind=[first, second],
    )


def _kind_of_positive(frame: pd.DataFrame, says_percent: bool) -> str:
    middle = frame.median().dropna()
    if says_percent and middle.max() < 20:
        raise _either("prices", "percent")
    if middle.empty or middle.max() < 0.25:
        raise _either("prices", "returns")
    # Prices move by a small part of themselves; returns that happen to be positive do not.
    if middle.max() < 20 and np.log(frame).diff().abs().median().median() > 0.5:
        raise _either("prices", "percent")
    if not middle.between(0.75, 1.35).all():
        return "prices"
    if frame.index.nlevels > 1 and start_together(frame):
        # Prices fan out from their start; gross returns are as far apart at every step.
        spread = frame.groupby(level="step").std().mean(axis=1)
        if len(spread) < 3 or spread.iloc[-1] > 1.2 * spread.iloc[1]:
            return "prices"
        raise _either("prices", "gross")
    # Von Neumann's ratio is near 2 for independent draws, and near 0 for a random walk.
    ratio = ((frame.diff() ** 2).mean() / frame.var()).median()
    crossing = ((frame.min() < 1) & (frame.max() > 1)).mean()
    if len(frame) >= 20 and ratio > 1.3 and crossing > 0.5:
        return "gross"
    if len(frame) >= 20 and (ratio < 0.6 or crossing == 0):
        return "prices"
    raise _either("prices", "gross")


def _kind_of_signed(frame: pd.DataFrame, size: float, says_percent: bool) -> str:
    """Net returns or percent, by ``size``, the median absolute value."""
    days = typical_days(frame.index)
    # More than even volatile assets typically move: 5 % a day, 16 % a month, 36 % a year.
    wild = 0.1 if days is None else 0.05 * max(days, 1) ** (1 / 3)
    impossible = frame.min().min() < -1
    if size <= wild and not impossible and not says_percent:
        return "returns"
    far_too_wild = days is not None and size > 3 * wild
    if size > wild / 2 and (impossible or says_percent or far_too_wild):
        return "percent"
    if impossible:
        raise _refuse(frame, frame < -1, "is far below the rest", ["percent"])
    raise _either("returns", "percent")


def _refuse(frame: pd.DataFrame, wrong: pd.DataFrame, complaint: str, kinds: list[str]) -> Doubt:
    row, column = np.argwhere(wrong.to_numpy())[0]
    return Doubt(
        f"the value {frame.iat[row, column]:g} of {frame.columns[column]} "
        f"at {show(frame.index[row])} {complaint}",
        "correct it",
        kind=kinds,
        without=[set(frame.columns[wrong.any()])],
    )


def checked_prices(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Positive prices. A price of zero is how some sources write a gap."""
    if (frame < 0).any(axis=None):
        kinds = ["returns", "percent"] if (frame < 0).mean().min() > 0.02 else []
        raise _refuse(frame, frame < 0, "is not a price", kinds)
    if frame.index.name == "label":
        raise InputError(
            f"{words.quote(frame.index[0])} is not a date, so the order of the prices is unknown: "
            "write dates like 2024-01-31, or remove the column if the oldest row is first."
        )
    if frame.index.names == [None]:
        notes.append("no dates, so the first row is taken as the oldest")
    if zeros := int((frame == 0).sum().sum()):
        notes.append(f"{words.count(zeros, 'price')} of 0 taken as missing")
    return frame.where(frame > 0)


def net_returns(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Returns of the given kind as net returns."""
    net = frame / 100 if kind == "percent" else frame - 1 if kind == "gross" else frame
    if (net < -1).any(axis=None):
        complaint = f"is a loss of more than everything, in {DESCRIPTIONS[kind]}"
        raise _refuse(frame, net < -1, complaint, ["returns", "percent"])
    if kind != "percent" and net.min().min() > 0 and net.median().median() > 2:
        raise Doubt(
            f"the numbers are too large for {DESCRIPTIONS[kind]}", "correct them", kind=["prices"]
        )
    return net

"""Pictures of frontiers, outcomes and searches.

Each function draws on ``ax``, or on a new figure, and returns the Axes. They need matplotlib.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_dc import measures
from pyomo_dc.errors import DCError, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

__all__ = ["bounds", "composition", "distribution", "frontier", "worst_case"]

_SUMMARY_COLUMNS = ["objective", "bound", "status", "seconds"]
_PROOFS = ("not proven", "proven optimal")
_MOST_BANDS = 30
_NEGLIGIBLE = 1e-6  # of the largest weight


def frontier(
    table: pd.DataFrame,
    ax: Axes | None = None,
    label: str | None = None,
    percent: bool | None = None,
) -> Axes:
    """The objective against the swept parameter, from a table of ``dc.frontier``.

    A point is filled if it is proven optimal, and hollow if not. A finite bound that differs from
    the objective is shaded, and levels without a point are crosses on the axis. An axis shows
    percent if its numbers lie between -1 and 1, unless ``percent`` says otherwise. Call it again
    with ``ax`` and a ``label`` to compare frontiers.
    """
    table = _levels(table)
    ax = _axes(ax)
    levels, objective = table.index.to_numpy(), table["objective"].to_numpy(float)
    bound = table["bound"].to_numpy(float)
    color = ax.plot(levels, objective, label=_plain(label))[0].get_color()
    proven = (table["status"] == "optimal").to_numpy()
    _mark(ax, levels[proven], objective[proven], color, True)
    unproven = ~proven & np.isfinite(objective)
    _mark(ax, levels[unproven], objective[unproven], color, False)
    prefix = f"{_plain(label)}: " if label else ""
    bounded = np.isfinite(bound) & np.isfinite(objective)
    if not np.allclose(bound[bounded], objective[bounded], rtol=1e-4, atol=1e-9):
        band = {"color": color, "alpha": 0.2, "linewidth": 0, "label": f"{prefix}gap to the bound"}
        ax.fill_between(levels, objective, np.where(bounded, bound, np.nan), **band)
    for status, rows in table[np.isnan(objective)].groupby("status"):
        ax.plot(
            rows.index,
            np.full(len(rows), 0.02),
            "x" if status == "infeasible" else "|",
            color=color,
            transform=ax.get_xaxis_transform(),
            label=f"{prefix}{status}",
        )
    _scale(ax.xaxis, percent)
    _scale(ax.yaxis, percent)
    entries = sorted(
        ax.get_legend_handles_labels()[0], key=lambda line: line.get_label() in _PROOFS
    )
    return _finish(ax, table.index.name or "parameter", "objective", handles=entries)


def composition(
    table: pd.DataFrame,
    ax: Axes | None = None,
    variable: str | None = None,
    percent: bool | None = None,
) -> Axes:
    """The weights along a frontier, stacked; short positions are stacked below zero.

    ``variable`` names the indexed variable to show, by default the table's first. Assets never
    held are left out, and past thirty the smallest are drawn as one. ``percent`` is as in
    `frontier`; weights that sum to 1 show it too.
    """
    name, weights = _weights(_levels(table), variable)
    ax = _axes(ax)
    levels = weights.index.to_numpy()
    long, short = weights.clip(lower=0), weights.clip(upper=0)
    if weights.shape[1] > _MOST_BANDS:
        long, short = _merge_tail(long), _merge_tail(short)
    # A level with no solved neighbour would make an area of no width.
    solved = np.r_[False, weights.notna().all(axis=1), False]
    lone = solved[1:-1] & ~solved[:-2] & ~solved[2:]
    width = np.diff(levels).min() / 2 if len(levels) > 1 else abs(levels[0]) / 10 or 1
    for side in (long, short):
        tops = side.cumsum(axis=1).to_numpy()
        for at, asset in enumerate(side.columns):
            top, bottom = tops[:, at], tops[:, at] - side.iloc[:, at].to_numpy()
            label = _plain(asset) if side is long else None
            ax.fill_between(levels, bottom, top, label=label, **_band_style(at))
            ax.bar(levels[lone], (top - bottom)[lone], width, bottom[lone], **_band_style(at))
    if (short < 0).any(axis=None):
        ax.axhline(0, color="black", linewidth=0.8)
    ax.margins(x=0, y=0)
    are_shares = np.allclose(weights.dropna().sum(axis=1), 1, atol=1e-3)
    _scale(ax.xaxis, percent)
    _scale(ax.yaxis, True if percent is None and are_shares else percent)
    beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False, "reverse": True}
    columns = 1 + (long.shape[1] > _MOST_BANDS // 2)
    return _finish(ax, table.index.name or "parameter", name, ncols=columns, **beside)


def distribution(
    outcome: Any,
    alpha: float,
    probabilities: ArrayLike | None = None,
    side: str = "lower",
    ax: Axes | None = None,
) -> Axes:
    """A histogram of an ``Outcome``, or of plain values, with VaR and AVaR at ``alpha`` marked.

    ``side`` is the tail that AVaR averages: ``"lower"`` for gains, ``"upper"`` for losses.
    """
    if callable(getattr(outcome, "values", None)) and hasattr(outcome, "probabilities"):
        probabilities = outcome.probabilities if probabilities is None else probabilities
        outcome = outcome.values()
    var = measures.var(outcome, alpha, probabilities)
    avar = measures.avar(outcome, alpha, probabilities, side=side)
    values = np.asarray(outcome, dtype=float)
    mass = np.full(len(values), 1 / len(values)) if probabilities is None else probabilities
    ax = _axes(ax)
    ax.hist(values, _bins(values), weights=np.asarray(mass), color="C0", alpha=0.6)
    ax.axvline(var, color="C1", label=f"VaR at {alpha:g}: {var:.4g}")
    ax.axvline(avar, color="C3", linestyle="--", label=f"AVaR at {alpha:g}: {avar:.4g}")
    return _finish(ax, "outcome", "probability")


def bounds(results: Any, ax: Axes | None = None) -> Axes:
    """The lower and upper bound on the optimum over time, from the results of ``dc_bnb``."""
    holders = (results, getattr(results, "extra_info", None))
    history = next(filter(None, (getattr(holder, "history", None) for holder in holders)), None)
    if not isinstance(history, list | tuple):
        raise InputError("These results hold no history of bounds: pass those of a dc_bnb solve.")
    steps = pd.DataFrame(history).astype(float).replace([np.inf, -np.inf], np.nan)
    ax = _axes(ax)
    seconds, lower, upper = steps["seconds"], steps["lower_bound"], steps["upper_bound"]
    ax.step(seconds, upper, ".-", where="post", label="upper bound")
    ax.step(seconds, lower, ".-", where="post", label="lower bound")
    ax.fill_between(seconds, lower, upper, step="post", color="grey", alpha=0.15, linewidth=0)
    ax.set_xlim(left=0)
    return _finish(ax, "seconds", "objective")


def worst_case(outcome: Any, distribution: Any, ax: Axes | None = None) -> Axes:
    """An outcome's histogram under the data, beside that under ``ball.worst_case(...)``."""
    values = [np.asarray(outcome.values(), float), np.asarray(distribution.values, float)]
    masses = [np.asarray(outcome.probabilities), np.asarray(distribution.probabilities)]
    means = [x @ mass for x, mass in zip(values, masses, strict=True)]
    labels = [f"nominal (mean {means[0]:.4g})", f"worst case (mean {means[1]:.4g})"]
    ax = _axes(ax)
    ax.hist(values, _bins(np.concatenate(values)), weights=masses, color=["C0", "C3"], label=labels)
    return _finish(ax, "outcome", "probability")


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise DCError(
            "Plots need matplotlib, from the extra 'plots': pip install 'pyomo_dc[plots]'."
        ) from error
    return plt


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(figsize=(8, 4.5), layout="constrained")[1] if ax is None else ax


def _finish(ax: Axes, xlabel: object, ylabel: str, **legend: Any) -> Axes:
    ax.set(xlabel=_plain(xlabel), ylabel=_plain(ylabel))
    ax.locator_params(axis="x", nbins=7)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", **legend)
    return ax


def _mark(ax: Axes, x: np.ndarray, y: np.ndarray, color: Any, is_proven: bool) -> None:
    """Points, with one grey entry in the legend for all frontiers on the axes."""
    if not len(x):
        return
    hollow: dict[str, Any] = {} if is_proven else {"markerfacecolor": "white"}
    ax.plot(x, y, "o", markersize=5, color=color, **hollow)
    if (meaning := _PROOFS[is_proven]) not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], "o", markersize=5, color="dimgrey", label=meaning, **hollow)


def _scale(axis: Any, percent: bool | None) -> None:
    from matplotlib.ticker import PercentFormatter, ScalarFormatter

    if percent is None:
        percent = bool(np.abs(axis.get_data_interval()).max() < 1)
    axis.set_major_formatter(PercentFormatter(1) if percent else ScalarFormatter())


def _plain(name: object) -> str | None:
    """A name that matplotlib shows as it is: ``$`` opens a formula, and ``_`` hides a label."""
    return None if name is None else re.sub("^_", " _", str(name).replace("$", r"\$"))


def _bins(values: np.ndarray) -> list[float]:
    count = int(np.clip(2 * np.sqrt(len(values)), 10, 50))
    low, high = values.min(), values.max()
    margin = 0 if high - low > 1e-9 * abs(high) else abs(high) / 100 or 0.01
    return np.linspace(low - margin, high + margin, count + 1).tolist()


def _levels(table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not set(_SUMMARY_COLUMNS) <= set(table.columns):
        raise InputError(
            f"Pass the table that dc.frontier returns, with {', '.join(_SUMMARY_COLUMNS)}."
        )
    return table.sort_index()


def _weights(table: pd.DataFrame, variable: str | None) -> tuple[str, pd.DataFrame]:
    """The variable's name, and its members that are ever held, largest first."""
    families: dict[str, dict[str, str]] = {}
    for column in table.columns.drop(_SUMMARY_COLUMNS):
        member = re.fullmatch(r"((?:[^\[]|\[\w+\]\.)+)\[(.*)\]", str(column))
        family, index = member.groups() if member else ("", str(column))
        families.setdefault(family, {})[column] = index.strip("'\"")
    name = next(filter(None, families), "") if variable is None else variable
    if name not in families:
        known = ", ".join(filter(None, families)) or "none"
        raise InputError(f"The table has no indexed variable {name!r}; it has: {known}.")
    weights = table[list(families[name])].rename(columns=families[name]).astype(float)
    if weights.isna().all(axis=None):
        raise InputError("No level of the frontier has a point to draw: sweep looser limits.")
    held = weights.loc[:, weights.abs().max() > _NEGLIGIBLE * weights.abs().max().max()]
    return name or "value", held.iloc[:, np.argsort(-held.abs().mean().to_numpy(), kind="stable")]


def _merge_tail(weights: pd.DataFrame) -> pd.DataFrame:
    head, tail = weights.iloc[:, : _MOST_BANDS - 1], weights.iloc[:, _MOST_BANDS - 1 :]
    return head.assign(**{f"{tail.shape[1]} others": tail.sum(axis=1, skipna=False)})


def _band_style(position: int) -> dict[str, Any]:
    """Ten strong colours, then ten pale ones, then the strong ones hatched."""
    from matplotlib import colormaps

    group, hue = divmod(position, 10)
    color = colormaps["tab20"](2 * hue + group % 2)
    hatch = "////" if group == 2 else None
    return {"facecolor": color, "hatch": hatch, "edgecolor": "white", "linewidth": 0.3}

"""A fit at a glance: the stock's history with its intervals, and the fit to each index."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxassess.report.style import BLUE, GREEN, GREY, ORANGE, styled

_HISTORY = {"ssb": "Spawning biomass", "fbar": "Mean fishing mortality", "recruitment": "Recruitment"}
_MOST_PANELS = 30
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}")


def fit_figure(
    title: str,
    estimates: pd.DataFrame,
    fitted: pd.DataFrame,
    bootstrap: pd.DataFrame | None = None,
    truth: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    names = [name for name in _HISTORY if (estimates["name"] == name).any()]
    indices = (
        list(fitted.groupby(["fleet", "age"], sort=False)) if {"fleet", "age", "year"} <= set(fitted) else []
    )
    if len(indices) > _MOST_PANELS:
        indices = list(fitted.groupby(["fleet"], sort=False))
    columns = 3 if len(indices) in (3, 6, 9) else 5 if len(indices) > 4 else max(len(indices), 1)
    rows = math.ceil(len(indices) / columns)
    with styled():
        heights = [3.4, 0.4 + 1.9 * rows][: 1 + bool(rows)]
        figure = Figure(figsize=(12, sum(heights)), layout="constrained")
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        parts[0].suptitle(title, x=0.005, ha="left", fontsize=12, fontweight="bold")
        for axes, name in zip(
            parts[0].subplots(1, max(len(names), 1), squeeze=False)[0], names, strict=False
        ):
            spread = None if bootstrap is None else bootstrap[bootstrap["name"] == name]
            _history(axes, estimates[estimates["name"] == name], spread, (truth or {}).get(name))
            axes.set_title(_HISTORY[name])
        if names:
            parts[0].legend(
                *parts[0].axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4
            )
        if rows:
            _indices(parts[1], indices, rows, columns)
    return figure


def _history(axes: Axes, series: pd.DataFrame, spread: pd.DataFrame | None, truth: np.ndarray | None) -> None:
    years = series["year"].to_numpy(float)
    axes.plot(years, series["estimate"], color=BLUE, label="estimate")
    if series["lower"].notna().any():
        axes.fill_between(
            years, series["lower"], series["upper"], color=BLUE, alpha=0.2, lw=0, label="95% interval"
        )
    if spread is not None:
        axes.plot(years, spread["lower"], color=ORANGE, lw=0.8, ls="--", label="middle 95% of the bootstrap")
        axes.plot(years, spread["upper"], color=ORANGE, lw=0.8, ls="--")
    if truth is not None:
        axes.plot(years, truth, color=GREEN, ls="", marker="o", ms=3, label="truth")
    highest = series["estimate"].max()
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * highest) if 0 < highest < np.inf else None)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(_PLAIN)


def _indices(part: SubFigure, indices: list[tuple[tuple, pd.DataFrame]], rows: int, columns: int) -> None:
    by_fleet = len(indices[0][0]) == 1
    note = "; ages run from dark to light" if by_fleet else ""
    part.suptitle(
        f"Indices, on a log scale: observed (points) and fitted (lines){note}",
        x=0.005,
        ha="left",
        fontweight="bold",
    )
    for place, (labels, panel) in enumerate(indices, start=1):
        axes = part.add_subplot(rows, columns, place)
        ages = panel.groupby("age")
        for shade, (_, series) in zip(np.linspace(0, 0.9, len(ages)), ages, strict=True):
            colour = colormaps["viridis"](shade)
            series = series.set_index(series["year"].to_numpy(int))
            series = series.reindex(range(series.index.min(), series.index.max() + 1))  # lines break at gaps
            axes.plot(series.index, series["observed"], "o", ms=2.5, color=colour if by_fleet else GREY)
            axes.plot(series.index, series["predicted"], lw=1.2, color=colour if by_fleet else BLUE)
        name = textwrap.shorten(labels[0], 26, placeholder="…") if " " in labels[0][:25] else labels[0][:26]
        axes.set_title(name if by_fleet else f"{name}, age {labels[1]}", fontsize=9)
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=6))
        axes.yaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))

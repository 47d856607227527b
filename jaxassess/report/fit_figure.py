"""A fit at a glance: the stock's history with its intervals, and the fit to each index."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullFormatter

from jaxassess.assess.tables import headline_names, indices_of, times
from jaxassess.report import panels
from jaxassess.report.style import BLUE, GREEN, GREY, ORANGE, styled

_MOST_PANELS = 30
Panel = tuple[tuple, pd.DataFrame]


def fit_figure(
    title: str,
    estimates: pd.DataFrame,
    fitted: pd.DataFrame,
    bootstrap: pd.DataFrame | None = None,
    truth: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    names, series = headline_names(set(estimates["name"])), indices_of(fitted)
    indices = (
        list(series.groupby([by for by in ("fleet", "age") if by in series], sort=False))
        if len(series)
        else []
    )
    if len(indices) > _MOST_PANELS:
        indices = list(series.groupby(["fleet"], sort=False))
    tags = fitted[fitted["fleet"] == "tags"] if "fleet" in fitted and "age" not in fitted else fitted[:0]
    rows, columns = panels.grid_shape(len(indices))
    heights = {
        "history": 3.4 * bool(names),
        "indices": bool(rows) * (0.4 + rows * (1.9 if rows > 1 else 2.4)),
    }
    heights = {part: height for part, height in heights.items() if height} or {"tags": 3.4}
    with styled():
        figure = panels.sheet(sum(heights.values()), title)
        subfigures = figure.subfigures(len(heights), squeeze=False, height_ratios=list(heights.values()))
        parts = dict(zip(heights, subfigures[:, 0], strict=True))
        if names:
            for axes, name in zip(
                parts["history"].subplots(1, len(names), squeeze=False)[0], names, strict=True
            ):
                spread = None if bootstrap is None else bootstrap[bootstrap["name"] == name]
                _history(axes, estimates[estimates["name"] == name], spread, (truth or {}).get(name))
                axes.set_title(panels.TITLES[name])
            handles = parts["history"].axes[0].get_legend_handles_labels()
            parts["history"].legend(*handles, loc="outside lower center", ncols=4)
        if rows:
            _indices(parts["indices"], indices, rows, columns)
        if "tags" in parts and len(tags):
            axes = parts["tags"].subplots()
            axes.plot(tags["predicted"], tags["observed"], "o", ms=3, color=GREY)
            axes.axline((0, 0), slope=1, color=BLUE)
            axes.set(xlabel="fitted increment", ylabel="observed increment")
    return figure


def _history(axes: Axes, series: pd.DataFrame, spread: pd.DataFrame | None, truth: np.ndarray | None) -> None:
    years = times(series)
    panels.with_interval(axes, years, series)
    if spread is not None and len(spread):
        axes.plot(years, spread["lower"], color=ORANGE, lw=0.8, ls="--", label="middle 95% of the bootstrap")
        axes.plot(years, spread["upper"], color=ORANGE, lw=0.8, ls="--")
    if truth is not None:
        axes.plot(years, truth, color=GREEN, ls="", marker="o", ms=3, label="truth")
    panels.from_zero(axes, series["estimate"])
    panels.years_along(axes)


def _indices(part: SubFigure, indices: list[Panel], rows: int, columns: int) -> None:
    shaded = len(indices[0][0]) == 1 and "age" in indices[0][1]
    note = "; ages run from dark to light" if shaded else ""
    panels.heading(part, f"Indices, on a log scale: observed (points) and fitted (lines){note}")
    for place, (labels, panel) in enumerate(indices, start=1):
        axes = part.add_subplot(rows, columns, place)
        lines = [series for _, series in panel.groupby("age")] if shaded else [panel]
        for shade, series in zip(np.linspace(0, 0.9, len(lines)), lines, strict=True):
            colour, at = colormaps["viridis"](shade), times(series)
            gaps = np.flatnonzero(np.diff(at) > 1.5) + 1 if "age" in series else []  # lines break there
            axes.plot(at, series["observed"], "o", ms=2.5, color=colour if shaded else GREY)
            line = (np.insert(values, gaps, np.nan) for values in (at, series["predicted"].to_numpy()))
            axes.plot(*line, lw=1.2, color=colour if shaded else BLUE)
        axes.set_title(", age ".join([panels.short(labels[0]), *map(str, labels[1:])]), fontsize=9)
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        subs = (1, 1.5, 2, 3, 4, 5, 7) if high < 5 * low else (1, 2, 5) if high < 100 * low else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=subs, numticks=6))
        axes.yaxis.set(major_formatter=panels.PLAIN, minor_formatter=NullFormatter())
        panels.years_along(axes, 4)

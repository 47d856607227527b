"""A fit at a glance: the stock's history with its intervals, and the fit to each index."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxassess.diagnostics.tables import headline_names, indices_of, times
from jaxassess.report import panels
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREEN, GREY, ORANGE, SHADES, styled, units_of

_MOST_PANELS, _MOST_COLUMNS = 30, 5
_HEADING: dict[str, Any] = {"x": 0.005, "ha": "left", "fontsize": 11, "fontweight": "bold"}
Panel = tuple[tuple, pd.DataFrame]


@styled()
def fit_figure(
    title: str,
    estimates: pd.DataFrame,
    fitted: pd.DataFrame,
    bootstrap: pd.DataFrame | None,
    truth: Mapping[str, np.ndarray],
) -> Figure:
    names, indices = headline_names(set(estimates["name"])), _index_panels(fitted)
    tags = fitted[fitted["fleet"] == "tags"] if "fleet" in fitted and "age" not in fitted else fitted[:0]
    columns = 3 if len(indices) in (3, 6, 9) else min(max(len(indices), 1), _MOST_COLUMNS)
    rows = math.ceil(len(indices) / columns)
    heights = {"history": 3.4} if names else {}
    heights |= {"indices": 0.4 + rows * (1.9 if rows > 1 else 2.4)} if rows else {}
    heights = heights or {"tags": 3.4}
    figure = Figure(figsize=(11, sum(heights.values())), layout="constrained")
    figure.suptitle(title, **_HEADING)
    subfigures = figure.subfigures(len(heights), squeeze=False, height_ratios=list(heights.values()))
    parts = dict(zip(heights, subfigures[:, 0], strict=True))
    if names:
        along = parts["history"].subplots(1, len(names), squeeze=False)[0]
        for axes, name in zip(along, names, strict=True):
            spread = None if bootstrap is None else bootstrap[bootstrap["name"] == name]
            _history(axes, estimates[estimates["name"] == name], spread, truth.get(name))
            axes.set(title=panels.title_of(name), xlabel="year", ylabel=units_of(name))
        marks = panels.key_entries(along[::-1])
        parts["history"].legend(marks.values(), marks, loc="outside lower center", ncols=5)
    if rows:
        parts["indices"].suptitle(_index_caption(indices), **_HEADING)
        for place, index in enumerate(indices, start=1):
            _index(parts["indices"].add_subplot(rows, columns, place), *index)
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
    panels.year_ticks(axes)


def history_names(estimates: pd.DataFrame, status: pd.DataFrame | None) -> list[str]:
    """The stock's size, F and recruitment. F is the one that the reference points are on the scale of."""
    available = set(estimates["name"])
    names = headline_names(available)
    if status is None or (judged := status["name"].iloc[-1]) not in available:
        return names
    return [names[0], judged, *(name for name in names if name == "recruitment")]


@styled()
def history_figure(estimates: pd.DataFrame, status: pd.DataFrame | None) -> Sheet | None:
    """`status` has the `value` of each `reference` point, and the `name` of the series that it judges."""
    names = history_names(estimates, status)
    if not names:
        return None
    figure = Sheet(len(names), "The stock's history, with 95% intervals.")
    for axes, name in zip(figure.axes, names, strict=True):
        series = estimates[estimates["name"] == name]
        panels.with_interval(axes, times(series), series, label="")
        marked = {} if status is None else status[status["name"] == name].set_index("reference")["value"]
        panels.levels(axes, marked)
        shown = pd.Series([*series["estimate"], *dict(marked).values()], dtype=float)
        panels.finish_series(axes, name, shown, ticks=6)
    return figure


@styled()
def indices_figure(fitted: pd.DataFrame) -> Sheet | None:
    if not (indices := _index_panels(fitted)):
        return None
    figure = Sheet(len(indices), _index_caption(indices) + ".", "small" if len(indices) > 6 else "medium")
    for axes, index in zip(figure.axes, indices, strict=True):
        _index(axes, *index)
    return figure


def _index_panels(fitted: pd.DataFrame) -> list[Panel]:
    if (series := indices_of(fitted)).empty:
        return []
    indices = list(series.groupby([by for by in ("fleet", "age") if by in series], sort=False))
    return indices if len(indices) <= _MOST_PANELS else list(series.groupby(["fleet"], sort=False))


def _shaded(labels: tuple, panel: pd.DataFrame) -> bool:
    return len(labels) == 1 and "age" in panel


def _index_caption(indices: list[Panel]) -> str:
    note = "; ages run from dark to light" if _shaded(*indices[0]) else ""
    return f"Indices, on a log scale: observed (points) and fitted (lines){note}"


def _index(axes: Axes, labels: tuple, panel: pd.DataFrame) -> None:
    shaded = _shaded(labels, panel)
    lines = [series for _, series in panel.groupby("age")] if shaded else [panel]
    for shade, series in zip(np.linspace(0, 0.9, len(lines)), lines, strict=True):
        colour, at = SHADES(shade), times(series)
        gaps = np.flatnonzero((np.diff(at) > 1.5) & ("age" in series)) + 1  # lines break there
        axes.plot(at, series["observed"], "o", ms=2.5, color=colour if shaded else GREY)
        line = (np.insert(values, gaps, np.nan) for values in (at, series["predicted"].to_numpy()))
        axes.plot(*line, lw=1.2, color=colour if shaded else BLUE)
    name = panels.short(labels[0], 16 if len(labels) > 1 else 24)
    title = ", age ".join([name, *map(str, labels[1:])])
    axes.set_yscale("log")
    panels.log_ticks(axes.yaxis)
    panels.finish_years(axes, title, "index (own units)", ticks=3, size=9)

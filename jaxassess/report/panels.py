"""Pieces that many figures share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from jaxassess.report.style import BLUE, GREY, ORANGE, units_of

LEVELS = {"blim": ("Blim", "-."), "btrigger": ("Btrigger", "--"), "ftarget": ("target F", "--")}
RINGED = "interval too wide to draw"
_ROOM, _VAST = 2.0, 10.0
_QUIET_KEY: dict[str, Any] = {"edgecolor": "none", "framealpha": 0.7, "labelspacing": 0.25, "borderpad": 0.2}
TITLES = {
    "ssb": "Spawning biomass",
    "biomass": "Biomass",
    "abundance": "Abundance",
    "fbar": "Mean fishing mortality",
    "f": "Fishing mortality, fully selected",
    "exploitation_rate": "Exploitation rate",
    "recruitment": "Recruitment",
}


def _plain(value: float, _: object) -> str:
    if 1e6 <= abs(value) < 1e12:
        return f"{value / 1e6:,.4g}M" if abs(value) < 1e9 else f"{value / 1e9:.4g}G"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"


PLAIN = FuncFormatter(_plain)


def title_of(name: str) -> str:
    return TITLES.get(name, name.replace("_", " ").capitalize())


def sheet(height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(11, height), layout="constrained")
    if title:
        heading(figure, title)
    return figure


def heading(figure: Figure | SubFigure, title: str) -> None:
    figure.suptitle(title, x=0.005, ha="left", fontsize=11, fontweight="bold")


def grid_shape(panels: int, widest: int = 5) -> tuple[int, int]:
    columns = 3 if panels in (3, 6, 9) else min(max(panels, 1), widest)
    return math.ceil(panels / columns), columns


def short(name: str, most: int = 26) -> str:
    """Both ends are kept, since surveys' names often differ only at the end."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def years_along(axes: Axes, most: int = 6) -> None:
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=high - low > 2, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set_xlabel("year")


def in_units(axes: Axes, name: str) -> None:
    axes.set_ylabel(units_of(name))


def bubble_scale(axes: Axes, areas: Mapping[str, float]) -> None:
    """Beside the title, where it hides no data."""
    marks = [
        Line2D([], [], ls="", marker="o", ms=math.sqrt(area), mew=0, color=GREY) for area in areas.values()
    ]
    spacing: dict[str, Any] = {
        "handletextpad": 0.1,
        "columnspacing": 0.6,
        "borderpad": 0,
        "borderaxespad": 0.4,
    }
    axes.legend(
        marks, areas, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(areas), fontsize=7.5, **spacing
    )


def with_interval(
    axes: Axes,
    x: Float[np.ndarray, " point"],
    series: pd.DataFrame,
    colour: str = BLUE,
    label: str = "estimate",
) -> None:
    """The interval of a value near zero can span powers of ten. A ring marks it, lest it hide the rest."""
    estimate, lower, upper = (series[column].to_numpy(float) for column in ("estimate", "lower", "upper"))
    axes.plot(x, estimate, color=colour, label=label)
    vast = (upper > _ROOM * series["estimate"].max()) & (upper > _VAST * estimate) & (lower >= 0)
    if vast.any():
        axes.vlines(
            x[~vast], lower[~vast], upper[~vast], color=colour, alpha=0.3, lw=2.5, label="95% interval"
        )
        axes.plot(x[vast], estimate[vast], "o", ms=4, mfc="white", color=colour, clip_on=False, label=RINGED)
    elif not np.isnan(lower).all():
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0, label="95% interval")


def key(axes: Axes, without: str = "") -> None:
    """Names are given outright, as matplotlib would drop one that starts with an underscore."""
    drawn: list[Any] = [*axes.lines, *axes.collections, *axes.containers]
    marks = [
        mark
        for mark in drawn
        if mark.get_label() not in ("", without)
        and not str(mark.get_label()).startswith(("_child", "_nolegend", "_container"))
    ]
    if marks:
        names = [short(str(mark.get_label()), 30) for mark in marks]
        legend = axes.legend(
            marks, ["-"] * len(marks), fontsize=7.5, ncols=1 + (len(marks) > 7), frameon=True, **_QUIET_KEY
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)


def levels(axes: Axes, points: Mapping[str, float]) -> None:
    """Those of `LEVELS` that are among the points."""
    for name, (label, style) in LEVELS.items():
        if np.isfinite(value := points.get(name, np.nan)):
            axes.axhline(value, color=ORANGE if name == "blim" else GREY, lw=1.1, ls=style, label=label)


def titled(axes: Axes, title: str, size: float = 10) -> None:
    """At a set height, which spares matplotlib measuring every tick to place it."""
    axes.set_title(title, fontsize=size, y=1.0, pad=4)


def log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if isinstance(axis, XAxis):  # labels are wider than they are tall
        subs: tuple[float, ...] = (1, 3) if high < 100 * low else (1,)
    else:
        subs = (1, 1.5, 2, 3, 4, 5, 7) if high < 5 * low else (1, 2, 5) if high < 100 * low else (1,)
    axis.set(
        major_locator=LogLocator(subs=subs, numticks=6) if high > 3 * low else MaxNLocator(4),
        minor_locator=NullLocator(),
        major_formatter=PLAIN,
    )


def from_zero(axes: Axes, values: pd.Series) -> None:
    """With room for the values, even where an interval is vast."""
    highest = values.max()
    axes.set_ylim(min(0, 1.1 * values.min()) if values.notna().any() else 0, None)
    if 0 < highest < np.inf:
        axes.set_ylim(None, min(axes.get_ylim()[1], _ROOM * highest))
    axes.yaxis.set_major_formatter(PLAIN)

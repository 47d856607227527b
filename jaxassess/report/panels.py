"""Pieces that many figures share."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from jaxassess.report.style import BLUE, GREY, ORANGE, SHADES, units_of

LEVELS = {"blim": ("Blim", "-."), "btrigger": ("Btrigger", "--"), "ftarget": ("target F", "--")}
RINGED = "interval too wide to draw"
_ROOM, _VAST = 2.0, 10.0
_QUIET_KEY: dict[str, Any] = {"edgecolor": "none", "framealpha": 0.7, "labelspacing": 0.25, "borderpad": 0.2}
_TIGHT: dict[str, Any] = {"handletextpad": 0.1, "columnspacing": 0.6, "borderpad": 0, "borderaxespad": 0.4}
_UNKEYED = re.compile("$|95% interval$|_child|_nolegend|_container")  # the captions tell of intervals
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


def short(label: object, most: int) -> str:
    """Both ends are kept, since surveys' names often differ only at the end."""
    name = str(label)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def year_ticks(axes: Axes, most: int = 6) -> None:
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=high - low > 2, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)


def age_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(8, integer=True))


def plain_x(axes: Axes, most: int) -> None:
    """Few ticks, since such numbers are wide."""
    axes.xaxis.set_major_formatter(PLAIN)
    axes.locator_params(axis="x", nbins=most)


def bubble_scale(axes: Axes, areas: Mapping[str, float]) -> None:
    """Beside the title, where it hides no data."""
    marks = [
        Line2D([], [], ls="", marker="o", ms=math.sqrt(area), mew=0, color=GREY) for area in areas.values()
    ]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(areas)}
    axes.legend(marks, areas, fontsize=7.5, **place, **_TIGHT)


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


def earlier_run(axes: Axes, x: ArrayLike, y: ArrayLike, shade: float, **look: Any) -> None:
    """A peel or an earlier assessment, which ends in a point."""
    axes.plot(x, y, "-o", markevery=[-1], color=SHADES(shade), lw=1.1, ms=4, **look)


def _key(axes: Axes) -> None:
    """Names are given outright, as matplotlib would drop one that starts with an underscore."""
    drawn: list[Any] = [*axes.lines, *axes.collections, *axes.containers]
    marks = [mark for mark in drawn if not _UNKEYED.match(str(mark.get_label() or ""))]
    if marks:
        legend = axes.legend(
            marks, ["-"] * len(marks), fontsize=7.5, ncols=1 + (len(marks) > 7), frameon=True, **_QUIET_KEY
        )
        for text, mark in zip(legend.get_texts(), marks, strict=True):
            text.set_text(short(mark.get_label(), 30))


def key_entries(panels: Iterable[Axes]) -> dict[str, Any]:
    """The marks by name, for one key to several panels."""
    found = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels)
    return {label: mark for pairs in found for mark, label in pairs}


def levels(axes: Axes, points: Mapping[str, float]) -> None:
    """Those of `LEVELS` that are among the points."""
    for name, (label, style) in LEVELS.items():
        if np.isfinite(value := points.get(name, np.nan)):
            axes.axhline(value, color=ORANGE if name == "blim" else GREY, lw=1.1, ls=style, label=label)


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


def finish(axes: Axes, title: str, x: str = "", y: str = "", *, size: float = 10, key: bool = True) -> None:
    """The title, the label of each axis, and a key to the marks that have a name."""
    axes.set_title(title, fontsize=size, y=1.0, pad=4)  # a set height spares measuring every tick
    axes.set(xlabel=x, ylabel=y)
    if key:
        _key(axes)


def finish_years(axes: Axes, title: str, y: str = "", *, ticks: int = 5, **more: Any) -> None:
    """Of a panel that runs by year."""
    year_ticks(axes, ticks)
    finish(axes, title, "year", y, **more)


def finish_series(axes: Axes, name: str, values: pd.Series, title: str = "", **more: Any) -> None:
    """Of a series of the stock, from zero and in its own units."""
    from_zero(axes, values)
    finish_years(axes, title or title_of(name), units_of(name), **more)

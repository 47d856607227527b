"""Pieces that many figures share."""

import math
import textwrap

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxassess.report.style import BLUE

PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}")
TITLES = {
    "ssb": "Spawning biomass",
    "biomass": "Biomass",
    "abundance": "Abundance",
    "fbar": "Mean fishing mortality",
    "recruitment": "Recruitment",
}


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
    return textwrap.shorten(name, most, placeholder="…") if " " in name[: most - 1] else name[:most]


def years_along(axes: Axes, most: int = 6) -> None:
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(MaxNLocator(most, integer=high - low > 2, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)


def with_interval(
    axes: Axes,
    x: Float[np.ndarray, " point"],
    series: pd.DataFrame,
    colour: str = BLUE,
    label: str = "estimate",
) -> None:
    axes.plot(x, series["estimate"], color=colour, label=label)
    if series["lower"].notna().any():
        axes.fill_between(
            x, series["lower"], series["upper"], color=colour, alpha=0.2, lw=0, label="95% interval"
        )


def from_zero(axes: Axes, values: pd.Series) -> None:
    """With room for the values, even where an interval is vast."""
    highest = values.max()
    axes.set_ylim(min(0, 1.1 * values.min()) if values.notna().any() else 0, None)
    if 0 < highest < np.inf:
        axes.set_ylim(None, min(axes.get_ylim()[1], 3 * highest))
    axes.yaxis.set_major_formatter(PLAIN)

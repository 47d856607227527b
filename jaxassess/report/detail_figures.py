"""A fit in detail: lengths by period, residuals, selectivity and growth. Each is None where it is empty."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxassess.assess.tables import TIME_LABELS, times
from jaxassess.report import panels
from jaxassess.report.style import BLUE, GREY, ORANGE, styled

_MOST_PERIODS = 60
_BY_LENGTH = {
    "selectivity": "Selectivity of the fishery",
    "survey_selectivity": "Selectivity of the survey",
    "catchability": "Catchability",
    "final_numbers": "Numbers at the last survey",
    "growth_increment": "Mean growth in a year",
    "recruit_share": "Lengths of the recruits",
}


def _period_name(row: pd.Series) -> str:
    if pd.notna(row.get("date")):
        return f"{row['date']:.2f}"
    parts = [f"{step[0].upper()}{row[step]}" for step in ("quarter", "month") if pd.notna(row.get(step))]
    return " ".join([str(row["year"]), *parts])


def lengths_figure(fitted: pd.DataFrame) -> Figure | None:
    if "length" not in fitted or fitted["length"].isna().all():
        return None
    fleets = {
        fleet: [period for _, period in rows.groupby([by for by in TIME_LABELS if by in rows])]
        for fleet, rows in fitted.dropna(subset="length").groupby("fleet", sort=False)
    }
    shapes = [panels.grid_shape(min(len(periods), _MOST_PERIODS)) for periods in fleets.values()]
    heights = [0.7 + rows * (1.35 if rows > 1 else 2.2) for rows, _ in shapes]
    with styled():
        figure = panels.sheet(sum(heights))
        parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        for part, shape, (fleet, periods) in zip(parts, shapes, fleets.items(), strict=True):
            cut = f", the last {_MOST_PERIODS} periods" if len(periods) > _MOST_PERIODS else ""
            name = str(fleet).replace("_", " ").capitalize()
            panels.heading(part, f"{name} by length: observed (grey) and fitted (line){cut}")
            grid = part.subplots(*shape, squeeze=False, sharey=True).ravel()
            for axes, period in zip(grid, periods[-_MOST_PERIODS:], strict=False):
                axes.fill_between(period["length"], period["observed"], step="mid", color="#c4c4c4", lw=0)
                axes.plot(period["length"], period["predicted"], color=BLUE, lw=1.2)
                axes.set_title(_period_name(period.iloc[0]), fontsize=9, pad=2)
                axes.yaxis.set(major_formatter=panels.PLAIN, major_locator=MaxNLocator(3))
                axes.xaxis.set_major_locator(MaxNLocator(5))
            for axes in grid[len(periods) :]:
                axes.remove()
    return figure


def residuals_figure(fitted: pd.DataFrame) -> Figure | None:
    if fitted.empty or "fleet" not in fitted:
        return None
    fleets = list(fitted.groupby("fleet", sort=False))
    rows, columns = panels.grid_shape(len(fleets), 2)
    with styled():
        figure = panels.sheet(
            0.4 + 3 * rows, "Standardised residuals: filled where the data are above the fit"
        )
        for place, (fleet, cells) in enumerate(fleets, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _residuals(axes, cells.dropna(axis=1, how="all").assign(residual=cells["residual"]))
            axes.set_title(f"{panels.short(str(fleet), 40)} (largest {cells['residual'].abs().max():.1f})")
    return figure


def _residuals(axes: Axes, cells: pd.DataFrame) -> None:
    timed = any(label in cells for label in TIME_LABELS)
    x, z = times(cells) if timed else cells["predicted"].to_numpy(), cells["residual"].to_numpy()
    across = next((by for by in ("age", "length") if by in cells and cells[by].nunique() > 1), None)
    y = cells[across].to_numpy(float) if across else z
    size = np.abs(z) * min(45.0, 700 / max(len(set(x)), len(set(y)))) if across else np.full(len(z), 14.0)
    axes.scatter(x[z > 0], y[z > 0], size[z > 0], color=BLUE, alpha=0.75, lw=0)
    axes.scatter(x[z <= 0], y[z <= 0], size[z <= 0], facecolors="none", edgecolors=ORANGE, lw=0.7)
    axes.set(ylabel=across or "residual", xlabel="" if timed else "fitted")
    if across:
        axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    else:
        axes.axhline(0, color=GREY, lw=0.8)
    if timed:
        panels.years_along(axes)


def biology_figure(estimates: pd.DataFrame, tags: pd.DataFrame | None) -> Figure | None:
    """`tags` has each one's `length` at release and its `increment` a year."""
    by_length = estimates.dropna(subset="length") if "length" in estimates else estimates[:0]
    names = [name for name in _BY_LENGTH if (by_length["name"] == name).any()]
    if not names:
        return None
    with styled():
        figure = panels.sheet(3.0)
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            series = by_length[by_length["name"] == name]
            length = series["length"].to_numpy(float)
            panels.with_interval(axes, length, series)
            shown = series["estimate"]
            if name == "growth_increment":
                sd = by_length.loc[by_length["name"] == "growth_increment_sd", "estimate"].to_numpy()
                for side in (-1, 1):
                    label = "± 1 sd of animals" * (side > 0)
                    axes.plot(length, shown + side * sd, color=ORANGE, lw=0.8, ls="--", label=label)
                if tags is not None:
                    axes.plot(
                        tags["length"], tags["increment"], ".", ms=2, color=GREY, label="tags", zorder=1
                    )
                axes.legend(fontsize=8)
            panels.from_zero(axes, shown)
            axes.set(title=_BY_LENGTH[name], xlabel="length")
    return figure

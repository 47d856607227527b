"""A fit in detail: lengths by period, residuals, selectivity and growth. Each is None where it is empty."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from jaxassess.data.length_tables import Tags
from jaxassess.diagnostics.tables import TIME_LABELS, times
from jaxassess.report import panels
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, COLOURS, GREY, ORANGE, nth_colour, styled, units_of

_MOST_PERIODS = 60
_BY_LENGTH = {
    "selectivity": "Selectivity of the fishery",
    "survey_selectivity": "Selectivity of the survey",
    "catchability": "Catchability",
    "final_numbers": "Numbers at the last survey",
    "growth_increment": "Mean growth in a year",
    "recruit_share": "Lengths of the recruits",
}
_UNITS = {"growth_increment": "length", "catchability": "index per animal"}


def _period_name(row: pd.Series) -> str:
    if pd.notna(row.get("date")):
        return f"{row['date']:.2f}"
    parts = [f"{step[0].upper()}{row[step]}" for step in ("quarter", "month") if pd.notna(row.get(step))]
    return " ".join([str(row["year"]), *parts])


@styled()
def lengths_figure(fitted: pd.DataFrame) -> Sheet | None:
    if "length" not in fitted or fitted["length"].isna().all():
        return None
    time = [label for label in TIME_LABELS if label in fitted]
    fleets = {
        str(fleet): [period for _, period in rows.groupby(time, dropna=False)]
        for fleet, rows in fitted.dropna(subset="length").groupby("fleet", sort=False)
    }
    cut = f", in the last {_MOST_PERIODS} periods" * (max(map(len, fleets.values())) > _MOST_PERIODS)
    fleets = {fleet: periods[-_MOST_PERIODS:] for fleet, periods in fleets.items()}
    count = sum(map(len, fleets.values()))
    caption = f"Lengths: observed (grey) and fitted (line){cut}."
    figure = Sheet(count, caption, "small" if count > 3 else "medium")
    grid = iter(figure.axes)
    for fleet, periods in fleets.items():
        highest = max(period[["observed", "predicted"]].max(axis=None) for period in periods)
        for period, axes in zip(periods, grid, strict=False):
            axes.fill_between(period["length"], period["observed"], step="mid", color="#c4c4c4", lw=0)
            axes.plot(period["length"], period["predicted"], color=BLUE, lw=1.2)
            axes.set_ylim(0, 1.05 * highest if 0 < highest < np.inf else None)
            axes.yaxis.set(major_formatter=panels.PLAIN, major_locator=MaxNLocator(3))
            axes.xaxis.set_major_locator(MaxNLocator(4))
            title = f"{fleet.replace('_lengths', '').replace('_', ' ')} {_period_name(period.iloc[0])}"
            panels.finish(axes, title, "length", "share" if highest <= 1 else "numbers", size=9)
    return figure


@styled()
def residuals_figure(fitted: pd.DataFrame) -> Sheet | None:
    if fitted.empty or "fleet" not in fitted:
        return None
    totals = fitted["kind"].notna() & (fitted["kind"] != "proportion") if "kind" in fitted else False
    fitted = fitted.assign(fleet=np.where(totals, fitted["fleet"].astype(str) + ", total", fitted["fleet"]))
    fleets = list(fitted.groupby("fleet", sort=False))
    caption = "Standardised residuals: filled where the data are above the fit, and open where below."
    figure = Sheet(len(fleets) + 1, caption, "large")
    for axes, (fleet, cells) in zip(figure.axes, fleets, strict=False):
        title = f"{panels.short(fleet, 22)} (largest {cells['residual'].abs().max():.1f})"
        _residuals(axes, title, cells.dropna(axis=1, how="all").assign(residual=cells["residual"]))
    _quantiles(figure.axes[-1], fleets)
    return figure


def _quantiles(axes: Axes, fleets: list[tuple[Any, pd.DataFrame]]) -> None:
    for i, (fleet, cells) in enumerate(fleets):
        ordered = np.sort(cells["residual"].dropna().to_numpy(float))
        normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        axes.plot(normal, ordered, "os^v"[i // len(COLOURS) % 4], ms=2, color=nth_colour(i), label=str(fleet))
    axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
    panels.finish(axes, "Normal quantile plot", "normal quantile", "residual (sd)")


def _residuals(axes: Axes, title: str, cells: pd.DataFrame) -> None:
    timed = any(label in cells for label in TIME_LABELS)
    x, z = times(cells) if timed else cells["predicted"].to_numpy(), cells["residual"].to_numpy()
    across = next((by for by in ("age", "length") if by in cells and cells[by].nunique() > 1), None)
    y = cells[across].to_numpy(float) if across else z
    area = min(45.0, 700 / max(len(set(x)), len(set(y))))
    size = np.abs(z) * area if across else np.full(len(z), 14.0)
    axes.scatter(x[z > 0], y[z > 0], size[z > 0], color=BLUE, alpha=0.75, lw=0)
    axes.scatter(x[z <= 0], y[z <= 0], size[z <= 0], facecolors="none", edgecolors=ORANGE, lw=0.7)
    if across:
        panels.bubble_scale(axes, {f"{sd} sd": sd * area for sd in (1, 3)})
        panels.age_ticks(axes.yaxis)
    else:
        axes.axhline(0, color=GREY, lw=0.8)
    if timed:
        panels.year_ticks(axes)
    units = {"age": "age (years)", "length": "length", None: "residual (sd)"}[across]
    panels.finish(axes, title, "year" if timed else "fitted", units)


@styled()
def biology_figure(estimates: pd.DataFrame, tags: Tags | None) -> Sheet | None:
    by_length = estimates.dropna(subset="length") if "length" in estimates else estimates[:0]
    titles = _BY_LENGTH | {
        name: f"Selectivity of {name.removesuffix('_selectivity').replace('_', ' ')}"
        for name in by_length["name"].unique()
        if name.startswith("survey_") and name.endswith("_selectivity") and name not in _BY_LENGTH
    }
    names = [name for name in titles if (by_length["name"] == name).any()]
    if not names:
        return None
    figure = Sheet(len(names), "Estimates by length, with 95% intervals.")
    for axes, name in zip(figure.axes, names, strict=True):
        series = by_length[by_length["name"] == name]
        if "from" in series and series["from"].notna().any():  # of several blocks, the last
            series = series[series["from"].eq(series["from"].max()).fillna(False)]
        length, shown = series["length"].to_numpy(float), series["estimate"]
        panels.with_interval(axes, length, series, label="")
        if name == "growth_increment":
            sd = by_length.loc[by_length["name"] == "growth_increment_sd", "estimate"].to_numpy()
            for side in (-1, 1):
                label = "± 1 sd of animals" * (side > 0)
                axes.plot(length, shown + side * sd, color=ORANGE, lw=0.8, ls="--", label=label)
            if tags is not None:
                yearly = tags.increment / tags.years
                axes.plot(tags.length, yearly, ".", ms=2, color=GREY, label="tags", zorder=1)
        panels.from_zero(axes, shown)
        units = units_of("numbers") if name == "final_numbers" else _UNITS.get(name, "share")
        panels.finish(axes, titles[name], "length", units)
    return figure

"""The sheet's four panels, and this run over the earlier ones."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxassess.report import panels
from jaxassess.report.advice_sheet.content import AdviceSheet
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREEN, GREY, ORANGE, SKY, styled

_MARKS = {
    "blim": ("Blim", ORANGE, "-."),
    "bpa": ("Bpa", GREY, ":"),
    "btrigger": ("MSY Btrigger", GREEN, "--"),
    "flim": ("Flim", ORANGE, "-."),
    "fpa": ("Fpa", GREY, ":"),
    "ftarget": ("", GREEN, "--"),
}
_COMPARED_YEARS = 15


def _series_names(sheet: AdviceSheet) -> list[str]:
    return [*sheet.names, *["recruitment"] * (sheet.forecast["series"]["name"] == "recruitment").any().item()]


def _finish(axes: Axes, sheet: AdviceSheet, name: str, values: pd.Series, marked: bool = True) -> None:
    kind = {sheet.names[0]: "b", sheet.names[1]: "f"}.get(name) if marked else None
    levels = {point: value for point, value in sheet.levels.items() if point in _MARKS and point[0] == kind}
    for point, value in levels.items():
        label, colour, style = _MARKS[point]
        axes.axhline(value, color=colour, ls=style, lw=1.1, label=label or sheet.target_name)
    panels.from_zero(axes, pd.Series([*values, *levels.values()], dtype=float))
    panels.years_along(axes)
    panels.in_units(axes, name)
    panels.titled(axes, sheet.label(name) if name != "catch" else "Catches")
    panels.key(axes, without="95% interval")


@styled()
def history_figure(sheet: AdviceSheet) -> Sheet:
    (size, f, *recruits), catches = _series_names(sheet), sheet.catches
    names = [*["catch"] * bool(len(catches)), *recruits, f, size]
    caption = (
        f"Reported catches, and estimates with 95% intervals. Values for {sheet.intermediate_year} are "
        "forecast."
    )
    figure = Sheet(len(names), caption, "large")
    for axes, name in zip(figure.axes, names, strict=True):
        if name == "catch":
            parted = "landings" in catches and catches["discards"].max() > 0
            axes.bar(
                catches.index,
                catches["catch"],
                color=ORANGE if parted else BLUE,
                label="discards" * bool(parted),
            )
            if parted:
                axes.bar(
                    catches.index, catches["landings"].fillna(catches["catch"]), color=BLUE, label="landings"
                )
            _finish(axes, sheet, name, catches["catch"])
            continue
        rows = sheet.history(name)
        if name == "recruitment":
            axes.bar(
                rows.index, rows["estimate"], color=np.where(rows.index < sheet.intermediate_year, BLUE, SKY)
            )
            axes.vlines(rows.index, rows["lower"], rows["upper"], color="black", lw=0.6)
        else:
            panels.with_interval(axes, rows.index.to_numpy(float), rows, label="")
        _finish(axes, sheet, name, rows["estimate"])
    return figure


@styled()
def quality_figure(sheet: AdviceSheet) -> Sheet | None:
    """Where no earlier run is given, the retrospective's peels stand in."""
    if (runs := _table(sheet, "earlier_runs")) is not None:
        runs, caption = (
            runs[runs["run"] != runs["run"].iloc[0]],
            "This assessment, over those of earlier years.",
        )
    elif (runs := _table(sheet, "retrospective")) is not None:
        runs = runs[runs["peel"] > 0].assign(run=lambda rows: "peel " + rows["peel"].astype(str))
        caption = (
            "This assessment, over the same model fitted without the last years. No earlier run was given."
        )
    else:
        return None
    names, labels = _series_names(sheet), list(runs["run"].unique())
    figure, first = Sheet(len(names), caption), sheet.intermediate_year - _COMPARED_YEARS
    for axes, name in zip(figure.axes, names, strict=True):
        rows, others = sheet.history(name).loc[first:], runs[(runs["name"] == name) & (runs["year"] >= first)]
        panels.with_interval(axes, rows.index.to_numpy(float), rows, "black", "this run" * (name == names[0]))
        for run, line in others.groupby("run", sort=False):
            look: dict[str, Any] = {
                "color": colormaps["viridis"](0.3 + 0.55 * labels.index(run) / len(labels)),
                "lw": 1.1,
                "ms": 4,
            }
            axes.plot(
                line["year"],
                line["estimate"],
                "-o",
                markevery=[-1],
                label=str(run) * (name == names[0]),
                **look,
            )
        _finish(axes, sheet, name, pd.concat([rows["estimate"], others["estimate"]]), marked=False)
    return figure


def _table(sheet: AdviceSheet, section: str) -> pd.DataFrame | None:
    series = sheet.sections[section].tables.get("series") if section in sheet.sections else None
    return series if series is not None and "year" in series else None

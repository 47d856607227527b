"""The sheet's four panels, and this run over the earlier ones."""

import numpy as np
import pandas as pd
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
    return [*sheet.names, *["recruitment"] * ("recruitment" in sheet.kinds)]


def _finish(axes: Axes, sheet: AdviceSheet, name: str, values: pd.Series, marked: bool = True) -> None:
    kind = {sheet.names[0]: "b", sheet.names[1]: "f"}.get(name) if marked else None
    levels = {point: value for point, value in sheet.levels.items() if point in _MARKS and point[0] == kind}
    for point, value in levels.items():
        label, colour, style = _MARKS[point]
        axes.axhline(value, color=colour, ls=style, lw=1.1, label=label or sheet.target_name)
    shown = pd.Series([*values, *levels.values()], dtype=float)
    panels.finish_series(axes, name, shown, sheet.label(name) if name != "catch" else "Catches", ticks=6)


def _catches(axes: Axes, catches: pd.DataFrame) -> None:
    if "landings" in catches and catches["discards"].max() > 0:
        axes.bar(catches.index, catches["catch"], color=ORANGE, label="discards")
        axes.bar(catches.index, catches["landings"].fillna(catches["catch"]), color=BLUE, label="landings")
    else:
        axes.bar(catches.index, catches["catch"], color=BLUE)


@styled()
def history_figure(sheet: AdviceSheet) -> Sheet:
    (size, f, *recruits), catches, year = _series_names(sheet), sheet.catches, sheet.intermediate_year
    names = [*["catch"] * bool(len(catches)), *recruits, f, size]
    caption = f"Reported catches, and estimates with 95% intervals. Values for {year} are forecast."
    figure = Sheet(len(names), caption, "large")
    for axes, name in zip(figure.axes, names, strict=True):
        if name == "catch":
            _catches(axes, catches)
            _finish(axes, sheet, name, catches["catch"])
            continue
        rows = sheet.history(name)
        if name == "recruitment":
            axes.bar(rows.index, rows["estimate"], color=np.where(rows.index < year, BLUE, SKY))
            axes.vlines(rows.index, rows["lower"], rows["upper"], color="black", lw=0.6)
        else:
            panels.with_interval(axes, rows.index.to_numpy(float), rows, label="")
        _finish(axes, sheet, name, rows["estimate"])
    return figure


@styled()
def quality_figure(sheet: AdviceSheet) -> Sheet | None:
    """Where no earlier run is given, the retrospective's peels stand in."""
    if (runs := _table(sheet, "earlier_runs")) is not None:
        runs, over = runs[runs["run"] != runs["run"].iloc[0]], "those of earlier years"
    elif (runs := _table(sheet, "retrospective")) is not None:
        runs = runs[runs["peel"] > 0].assign(run=lambda rows: "peel " + rows["peel"].astype(str))
        over = "the same model fitted without the last years. No earlier run was given"
    else:
        return None
    names, labels = _series_names(sheet), list(runs["run"].unique())
    figure = Sheet(len(names), f"This assessment, over {over}.")
    first = sheet.intermediate_year - _COMPARED_YEARS
    for axes, name in zip(figure.axes, names, strict=True):
        rows, others = sheet.history(name).loc[first:], runs[(runs["name"] == name) & (runs["year"] >= first)]
        panels.with_interval(axes, rows.index.to_numpy(float), rows, "black", "this run" * (name == names[0]))
        for run, line in others.groupby("run", sort=False):
            shade, label = 0.3 + 0.55 * labels.index(run) / len(labels), str(run) * (name == names[0])
            panels.earlier_run(axes, line["year"], line["estimate"], shade, label=label)
        _finish(axes, sheet, name, pd.concat([rows["estimate"], others["estimate"]]), marked=False)
    return figure


def _table(sheet: AdviceSheet, section: str) -> pd.DataFrame | None:
    series = sheet.sections[section].tables.get("series") if section in sheet.sections else None
    return series if series is not None and "year" in series else None

"""Figures of the diagnostics, from their sections' tables. Each is None where it has nothing to show."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import SERIES_COLUMNS, headline_names, times
from jaxassess.report import panels
from jaxassess.report.detail_figures import residuals_figure
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREY, ORANGE, nth_colour, units_of

_DASHES = ("--", "-.", ":", "-")
_PROFILE_LIMIT, _SURFACE_LIMIT = 1.92, 3.0  # half the 95% points of chi-squared on 1 and 2 degrees


def _look(i: int) -> dict[str, Any]:
    """Lines differ in more than colour, for paper."""
    return {"color": nth_colour(i), "ls": _DASHES[i % len(_DASHES)], "lw": 1.3}


def _by(rows: pd.DataFrame, columns: str | list[str]) -> list[tuple[Any, pd.DataFrame]]:
    return list(rows.groupby(columns, sort=False)) if len(rows) else []


def _series(rows: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """Those that run by time, and by nothing else."""
    time = [label for label in ("year", "date") if label in rows]
    rows = rows[rows[time].notna().any(axis=1)]
    rows = rows[rows[[label for label in ("age", "length", "fleet") if label in rows]].isna().all(axis=1)]
    return [(name, rows[rows["name"] == name]) for name in headline_names(set(rows["name"]))]


def _once_unsure(rows: pd.DataFrame, unsure: pd.Series) -> pd.DataFrame:
    """Catches alone fix a cohort model's early years, where there is nothing to see but rounding."""
    at, unsure = times(rows), unsure.fillna(False).to_numpy(bool)
    return rows[at >= at[unsure].min()] if unsure.any() else rows


def retrospective_figure(section: Section) -> Sheet | None:
    if not (series := _series(section["series"])):
        return None
    caption = (
        "The full fit with its 95% interval, and each peel, ending in a point; then each peel relative to it."
    )
    figure = Sheet(2 * len(series), caption)
    rho, peels = section["rho"].set_index("name")["rho"], section["series"]["peel"].max()
    for axes, relative, (name, rows) in zip(figure.axes, figure.axes[len(series) :], series, strict=False):
        rows = rows[times(rows) >= times(rows).max() - peels - 15]
        full = rows[rows["peel"] == 0]
        for peel, run in _by(rows, "peel"):
            at = times(run)
            base = np.interp(at, times(full), full["estimate"].where(full["estimate"] > 0))
            change = 100 * (run[list(SERIES_COLUMNS)].div(base, axis=0) - 1)
            if peel == 0:
                panels.with_interval(axes, at, run, "black")
                relative.fill_between(at, change["lower"], change["upper"], color="black", alpha=0.2, lw=0)
            else:
                panels.earlier_run(axes, at, run["estimate"], 0.85 * peel / peels, zorder=1.9)
                panels.earlier_run(relative, at, change["estimate"], 0.85 * peel / peels, zorder=1.9)
        title, own_rho = panels.title_of(name), round(rho.get(name, np.nan), 2) + 0
        panels.finish_series(axes, name, rows["estimate"], f"{title}: ρ = {own_rho:.2f}", key=False)
        relative.axhline(0, color="black", lw=1)
        low, high = relative.get_ylim()
        relative.set_ylim(np.clip(low, -100, -1), np.clip(high, 1, 300))
        panels.finish_years(relative, f"{title}, relative", "difference from the full fit (%)")
    return figure


def runs_figure(section: Section) -> Sheet | None:
    if not (series := _series(section["series"])):
        return None
    runs = list(section["series"]["run"].unique())
    figure = Sheet(len(series), "Each run, against the 95% interval of the first.")
    for axes, (name, rows) in zip(figure.axes, series, strict=True):
        for run, line in _by(rows, "run"):
            if run == runs[0]:
                panels.with_interval(axes, times(line), line, GREY, str(run))
            else:
                axes.plot(times(line), line["estimate"], label=str(run), **_look(runs.index(run) - 1))
        panels.finish_series(axes, name, rows["estimate"], key=axes is figure.axes[0])
    return figure


def hindcast_figure(section: Section) -> Sheet | None:
    points = section["points"]
    if not (fleets := _by(points[(points["observed"] > 0) & (points["predicted"] > 0)], "fleet")):
        return None
    caption = "Indices that each peel did not see, against its forecast and the last value seen."
    figure = Sheet(len(fleets), caption)
    mase = section["skill"].set_index("fleet")["mase"]
    for axes, (fleet, rows) in zip(figure.axes, fleets, strict=True):
        ends = rows["observed"].min() / 1.2, rows["observed"].max() * 1.2
        axes.loglog(ends, ends, color=GREY, lw=0.8)
        axes.plot(rows["observed"], rows["naive"], "x", ms=4, color=ORANGE, label="last value")
        axes.plot(rows["observed"], rows["predicted"], "o", ms=4, color=BLUE, label="forecast")
        panels.log_ticks(axes.xaxis)
        panels.log_ticks(axes.yaxis)
        title = f"{panels.short(fleet, 22)}: MASE {mase.get(fleet, np.nan):.2f}"
        panels.finish(axes, title, "observed index", "predicted index", key=axes is figure.axes[0])
    return figure


def residuals_and_steps(section: Section) -> Sheet | None:
    """Each process of a state-space model is drawn as one more fleet."""
    cells = [section["residuals"]]
    if (steps := section.tables.get("process")) is not None:
        cells.append(steps.assign(fleet="process " + steps["name"]))
    if (ahead := section.tables.get("one_step_ahead")) is not None:
        cells.append(ahead.assign(fleet=ahead["fleet"] + ", one step ahead"))
    return residuals_figure(pd.concat(cells, ignore_index=True))


def jitter_figure(section: Section) -> Sheet:
    runs = section["runs"]
    good = runs["status"] == "converged"
    shown = {"change": "Objective, less the fit's"}
    shown |= {name: f"Last {panels.title_of(name).lower()}" for name in runs if name in panels.TITLES}
    shown = dict(list(shown.items())[:3])
    figure = Sheet(len(shown), "Where each jittered start ended.")
    for axes, (column, title) in zip(figure.axes, shown.items(), strict=True):
        axes.plot(runs["run"][good], runs[column][good], "o", ms=2.5, color=BLUE)
        if not good.all():
            at, frame = runs["run"][~good], axes.get_xaxis_transform()
            axes.plot(at, [0.97] * len(at), "x", ms=4, color=ORANGE, transform=frame, label="failed")
        if is_objective := column == "change":
            axes.set_ylim(min(axes.get_ylim()[0], -0.1), max(axes.get_ylim()[1], 1))
            axes.yaxis.set_major_formatter(panels.PLAIN)
        elif 0 < (highest := runs[column][good].max()) < np.inf:
            axes.set_ylim(0, 1.2 * highest)
            axes.yaxis.set_major_formatter(panels.PLAIN)
        units = "objective" if is_objective else units_of(column)
        panels.finish(axes, title, "start", units, key=is_objective)
    return figure


def profiles_figure(section: Section) -> Sheet | None:
    profiles = _by(section.tables.get("points", pd.DataFrame()), "parameter")
    pairs = _by(section.tables.get("surfaces", pd.DataFrame()), ["first", "second"])
    if not profiles and not pairs:
        return None
    caption = "The rise in the objective. The 95% interval lies under the dotted line."
    figure = Sheet(len(profiles) + len(pairs), caption)
    components = section.tables.get("components", pd.DataFrame(columns=["parameter", "value"]))
    for axes, (parameter, rows) in zip(figure.axes, profiles, strict=False):
        parts = components[components["parameter"] == parameter]
        _profile(axes, rows.sort_values("value"), parts.sort_values("value", kind="stable"))
        panels.finish(axes, panels.short(parameter, 36), "value of the parameter", "rise in the objective")
    for axes, ((first, second), rows) in zip(figure.axes[len(profiles) :], pairs, strict=True):
        _surface(axes, rows)
        panels.finish(axes, "Both at once", first, second)
    return figure


def _profile(axes: Axes, rows: pd.DataFrame, parts: pd.DataFrame) -> None:
    components = _by(parts, "component")
    axes.plot(rows["value"], rows["change"], color="black", lw=1.8, label="total" * (len(components) > 1))
    for i, (name, part) in enumerate(components if len(components) > 1 else []):
        axes.plot(part["value"], part["change"], label=str(name), **_look(i))
    if len(failed := rows["value"][rows["status"] != "converged"]):
        axes.plot(failed, 0 * failed, "x", color=ORANGE, clip_on=False, label="failed")
    axes.axhline(_PROFILE_LIMIT, color=GREY, ls=":", lw=1)
    axes.set_ylim(0, np.clip(np.nan_to_num(1.1 * rows["change"].max()), 3, 20))
    panels.plain_x(axes, 4)


def _surface(axes: Axes, rows: pd.DataFrame) -> None:
    grid = rows.pivot(index="second_value", columns="first_value", values="change")
    if min(grid.shape) > 1 and grid.notna().any(axis=None):
        steps = [0, 1, _SURFACE_LIMIT, 10, 30, 100]
        shades = colormaps["Blues_r"](np.linspace(0.25, 1, len(steps)))
        axes.contourf(grid.columns, grid.index, grid.clip(lower=1e-9), steps, colors=shades, extend="max")
        dashes = [":" if step == _SURFACE_LIMIT else "-" for step in steps[1:]]
        lines = axes.contour(
            grid.columns, grid.index, grid, steps[1:], colors="k", linestyles=dashes, linewidths=0.7
        )
        axes.clabel(lines, fontsize=7, fmt="%g")
    failed = rows[rows["status"] != "converged"]
    label = "failed" * (len(failed) > 0)
    axes.plot(failed["first_value"], failed["second_value"], "x", ms=4, color=ORANGE, label=label)


def bootstrap_figure(section: Section) -> Sheet | None:
    if not (series := _series(section["summary"])):
        return None
    figure = Sheet(len(series), "The estimates, within the middle 95% of the replicates.")
    for axes, (name, rows) in zip(figure.axes, series, strict=True):
        rows = _once_unsure(rows, rows["sd"] > 1e-5 * rows["estimate"])
        panels.with_interval(axes, times(rows), rows)
        axes.plot(times(rows), rows["corrected"], color=ORANGE, ls="--", lw=1, label="corrected for bias")
        panels.finish_series(axes, name, rows["estimate"], key=axes is figure.axes[0])
    return figure


def self_test_figure(section: Section) -> Sheet | None:
    if not (series := _series(section["summary"])):
        return None
    measures = {"median_bias_pct": "Median bias (%)", "rmse_pct": "Root mean square error (%)"}
    measures["coverage_pct"] = "Coverage of 95% intervals (%)"
    figure = Sheet(len(measures), "How well refits recover the fit that their data were simulated from.")
    for axes, (measure, title) in zip(figure.axes, measures.items(), strict=True):
        for i, (name, rows) in enumerate(series):
            rows = _once_unsure(rows, rows["rmse_pct"] > 1e-3)
            axes.plot(times(rows), rows[measure], label=panels.title_of(name), **_look(i))
        axes.axhline(95 * (measure == "coverage_pct"), color=GREY, lw=0.8)
        low, high = axes.get_ylim()
        # Errors relative to a truth near zero are boundless.
        axes.set_ylim(max(low, -100), min(high, 150))
        panels.finish_years(axes, title, "percent", key=axes is figure.axes[0])
    return figure


def influence_figure(section: Section) -> Sheet | None:
    if not (outputs := _by(section["top"], "name")):
        return None
    caption = "The data that drive the result: its change in % when one value rises by 1%."
    figure = Sheet(len(outputs), caption, "large", left=2.4)
    for axes, (name, rows) in zip(figure.axes, outputs, strict=True):
        places = -np.arange(len(rows))
        axes.barh(places, rows["elasticity"], color=np.where(rows["elasticity"] > 0, BLUE, ORANGE))
        axes.set_yticks(places, [panels.short(point, 36) for point in rows["point"]], fontsize=8)
        axes.axvline(0, color=GREY, lw=0.8)
        axes.grid(False, axis="y")
        axes.locator_params(axis="x", nbins=4)
        panels.finish(axes, f"Last {panels.title_of(name).lower()}", "change (%)")
    return figure

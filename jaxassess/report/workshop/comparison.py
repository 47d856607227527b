"""The report of runs side by side."""

import numpy as np
import pandas as pd

from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import headline_names, times
from jaxassess.report import panels
from jaxassess.report.page import Chapter, TextTable, listing, page, picture, table, versions
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import nth_colour, styled

_TWO_DECIMALS = ("objective", "aic", "bic", "delta_aic", "change", "predicted", "ssb_change_pct")
_WORDS = {"aic": "AIC", "bic": "BIC", "ssb": "SSB", "fbar": "mean F", "pct": "(%)", "n": "number of"}
_DASHES = ("-", "--", ":", "-.")
_LARGEST_RESIDUAL = 3.0


def precise(rows: pd.DataFrame, caption: str = "", note: str = "", folded: bool = False) -> TextTable | None:
    """AICs differ in digits that three significant figures would hide."""
    if not len(rows):
        return None
    numbers = rows.select_dtypes(float).filter(_TWO_DECIMALS)
    texts = {name: own.map("{:.2f}".format, na_action="ignore") for name, own in numbers.items()}
    drawn = table(rows.assign(**texts), caption, note, most=1000, folded=folded)
    return drawn._replace(
        columns=[" ".join(_WORDS.get(w, w) for w in n.split("_")) if n != "n" else n for n in drawn.columns],
        numeric=[flag or name in texts for name, flag in zip(drawn.columns, drawn.numeric, strict=True)],
    )


@styled()
def series_figure(section: Section) -> Sheet | None:
    series = section["series"]
    if not (names := headline_names(set(series["name"]))):
        return None
    figure, runs = Sheet(len(names), "Each run, with its 95% interval."), list(series["run"].unique())
    for axes, name in zip(figure.axes, names, strict=True):
        rows = series[series["name"] == name]
        for run, line in rows.groupby("run", sort=False):
            at = runs.index(run)
            colour, dashes = nth_colour(at), _DASHES[at % len(_DASHES)]
            axes.plot(times(line), line["estimate"], color=colour, ls=dashes, lw=1.3, label=str(run))
            axes.fill_between(times(line), line["lower"], line["upper"], color=colour, alpha=0.1, lw=0)
        panels.from_zero(axes, rows["estimate"])
        panels.finish_years(axes, panels.title_of(name), key=axes is figure.axes[0])
    return figure


@styled()
def _residuals_figure(residuals: pd.DataFrame) -> Sheet | None:
    if not (runs := list(residuals.groupby("run", sort=False))):
        return None
    caption = "Residuals by year, with each fleet's youngest at the top. Red is above the prediction."
    figure = Sheet(len(runs), caption, "large", left=1.5)
    for axes, (run, rows) in zip(figure.axes, runs, strict=True):
        labels = [label for label in ("age", "length") if label in rows]
        cells = rows[["fleet", *labels]].drop_duplicates().sort_values(["fleet", *labels])
        at = rows.merge(cells.assign(row=range(len(cells))))
        grid = at.pivot_table("residual", "row", "year").reindex(index=range(len(cells)))
        grid = grid.reindex(columns=range(rows["year"].min(), rows["year"].max() + 1))
        limit = _LARGEST_RESIDUAL * rows["residual"].std()
        extent = grid.columns[0] - 0.5, grid.columns[-1] + 0.5, len(cells), 0
        axes.imshow(grid, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        counts = cells["fleet"].value_counts(sort=False)
        ends = np.cumsum(counts.to_numpy())
        axes.set_yticks(ends - counts.to_numpy() / 2, [panels.short(n, 18) for n in counts.index], size=7)
        axes.hlines(ends[:-1], *extent[:2], color="black", lw=0.5)
        axes.grid(False)
        panels.finish_years(axes, panels.short(run, 44), ticks=6)
    return figure


def comparison_report(section: Section) -> str:
    note = "AICs can be compared only within one group. Rho is Mohn's."
    fits = precise(section["fits"], "The fits", note)
    note = "The difference is a share of the first run's value, and inside is within that run's interval."
    common = precise(section["common"], "Against the first run, in the last year that all have", note, True)
    note = "These residuals are at the estimates. A correlation near 0 is what independent errors give."
    patterns = precise(section["patterns"], "By fleet", note, folded=True)
    revisions = precise(section["revisions"], "Each revised value", folded=True)
    chapters = [
        Chapter("Findings", [listing(section["findings"]["finding"]), fits]),
        Chapter("The stock", [picture("series", series_figure(section)), common]),
        Chapter("Residuals", [picture("residuals", _residuals_figure(section["residuals"])), patterns]),
        Chapter("Settings that differ", [table(section["settings"])] if len(section["settings"]) else []),
        Chapter("Data that differ from the first run's", [precise(section["data"]), revisions]),
        Chapter("Versions", [versions()]),
    ]
    return page("Runs side by side", ", ".join(section["fits"]["run"]), chapters)

"""A study's exhibits, drawn beside the published values, and its report."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxassess.diagnostics.tables import spoken
from jaxassess.montecarlo.study import Exhibit
from jaxassess.report.page import Card, Cards, Chapter, facts, listing, page, picture, table, versions
from jaxassess.report.panels import key_entries
from jaxassess.report.style import GREY, nth_colour, styled

_ERRORS = ", ± 2 Monte Carlo errors"
_MEASURES = {
    "rmse_pct": "RMSE",
    "coverage_pct": "coverage of the 95% interval",
    "error_90_pct": "90th percentile of the error",
    "bias_within_10_p": "p-value of a bias within 10%",
}
_MARKERS = "os^vPX<>*"


@styled()
def study_figure(exhibit: Exhibit, rows: pd.DataFrame) -> Figure:
    """From the exhibit's own rows of the summary."""
    down, across = ([None] if by is None else rows[by].unique() for by in (exhibit.rows, exhibit.columns))
    size = max(9.2, 4.6 * len(across)), 1 + len(down) * (2.7 if len(down) < 4 else 1.7)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(down), len(across), squeeze=False, sharey="row")
    for (i, j), axes in np.ndenumerate(grid):
        place = {by: value for by, value in ((exhibit.rows, down[i]), (exhibit.columns, across[j])) if by}
        _panel(axes, exhibit, rows[(rows[list(place)] == pd.Series(place, dtype=object)).all(axis=1)])
        axes.set_title(", ".join(f"{by} {value}" for by, value in place.items()))
        axes.set_xlabel(exhibit.x.replace("_", " ") if i == len(down) - 1 else "")
        axes.set_ylabel(textwrap.fill(_measured(exhibit), 24) if j == 0 else "")
    figure.suptitle(exhibit.titled(rows), x=0.005, ha="left", fontsize=12, fontweight="bold")
    entries = key_entries(grid.flat)
    entries = {label: mark for label, mark in entries.items() if label + _ERRORS not in entries}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=2 if len(entries) < 5 else 3)
    return figure


def _measured(exhibit: Exhibit) -> str:
    measure = _MEASURES.get(exhibit.measure) or exhibit.measure.removesuffix("_pct").replace("_", " ")
    return f"{spoken(exhibit.quantity)}: {measure}" + " (%)" * exhibit.measure.endswith("_pct")


def _panel(axes: Axes, exhibit: Exhibit, rows: pd.DataFrame) -> None:
    named = not pd.api.types.is_numeric_dtype(rows[exhibit.x])
    names, lines = list(rows[exhibit.x].unique()), rows.groupby(list(exhibit.lines), sort=False)
    if exhibit.reference is not None:
        axes.axhline(exhibit.reference, color=GREY, lw=0.8, ls="--")
    for k, (values, line) in enumerate(lines):
        x = line[exhibit.x].map(names.index).to_numpy(float) if named else line[exhibit.x].to_numpy(float)
        x = x + named * (k - (len(lines) - 1) / 2) * 0.7 / len(lines)
        errors, colour = 2 * line["mcse"].fillna(0), nth_colour(k)
        name = ", ".join(
            v if isinstance(v, str) else f"{by} {v:g}" for by, v in zip(exhibit.lines, values, strict=True)
        )
        look = {"marker": _MARKERS[k % len(_MARKERS)], "ms": 4.5 if named or len(x) < 8 else 2.5, "lw": 1.2}
        label = name + _ERRORS * bool(errors.any())
        axes.errorbar(x, line["value"], errors, ls="" if named else "-", color=colour, label=label, **look)  # type: ignore[arg-type]
        if line["published"].notna().any():
            label = f"{name}, the paper"
            axes.plot(x + 0.12 * named, line["published"], "D", ms=4.5, mfc="none", color=colour, label=label)
    if named:
        slant = 35 * (sum(map(len, names)) > 45)
        axes.set_xticks(range(len(names)), names, rotation=slant, ha="right" if slant else "center")
    elif pd.api.types.is_integer_dtype(rows[exhibit.x]):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def study_report(
    title: str,
    findings: list[str],
    figures: Mapping[str, Figure],
    summary: pd.DataFrame,
    record: Mapping[str, Any],
) -> str:
    counts = record.get("status_counts", {})
    cards = [Card("Fits", f"{sum(counts.values()):,}")] + [
        Card(status.replace("_", " ").capitalize(), f"{n:,}", f"{n / sum(counts.values()):.1%} of the fits")
        for status, n in counts.items()
        if n
    ]
    note = "summary.csv holds every row. mcse is the Monte Carlo standard error."
    beside = summary.dropna(subset="published") if "published" in summary else summary[:0]
    tables = [table(beside, "Beside the published values", note, folded=len(beside) > 40)] * bool(len(beside))
    tables += [table(summary, "Every measure", note, folded=len(summary) > 40)]
    chapters = [
        Chapter("Findings", [Cards(cards) if counts else None, listing(findings) if findings else None]),
        Chapter("Figures", [picture(name, figure) for name, figure in figures.items()]),
        Chapter("Tables", tables),
        Chapter("Settings and versions", [facts(record, "Settings"), versions()]),
    ]
    return page(title, "Simulation study", chapters)

"""One exhibit of a study, drawn beside the published values."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxassess.diagnostics.tables import spoken
from jaxassess.montecarlo.study import Exhibit
from jaxassess.report.style import COLOURS, GREY, styled

_ERRORS = ", ± 2 Monte Carlo errors"
_MEASURES = {
    "rmse_pct": "RMSE",
    "coverage_pct": "coverage of the 95% interval",
    "error_90_pct": "90th percentile of the error",
    "bias_within_10_p": "p-value of a bias within 10%",
}
_MARKERS = "os^vPX<>*"


def study_figure(exhibit: Exhibit, rows: pd.DataFrame) -> Figure:
    """From the exhibit's own rows of the summary."""
    down, across = ([None] if by is None else rows[by].unique() for by in (exhibit.rows, exhibit.columns))
    with styled():
        figure = Figure(
            figsize=(max(9.2, 4.6 * len(across)), 1 + len(down) * (2.7 if len(down) < 4 else 1.7)),
            layout="constrained",
        )
        grid = figure.subplots(len(down), len(across), squeeze=False, sharey="row")
        for (i, j), axes in np.ndenumerate(grid):
            place = {by: value for by, value in ((exhibit.rows, down[i]), (exhibit.columns, across[j])) if by}
            _panel(axes, exhibit, rows[(rows[list(place)] == pd.Series(place, dtype=object)).all(axis=1)])
            axes.set_title(", ".join(f"{by} {value}" for by, value in place.items()))
            axes.set_xlabel(exhibit.x.replace("_", " ") if i == len(down) - 1 else "")
            axes.set_ylabel(textwrap.fill(_measured(exhibit), 24) if j == 0 else "")
        figure.suptitle(exhibit.titled(rows), x=0.005, ha="left", fontsize=12, fontweight="bold")
        entries = {
            label: mark
            for axes in grid.flat
            for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        entries = {label: mark for label, mark in entries.items() if label + _ERRORS not in entries}
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=2 if len(entries) < 5 else 3
        )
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
        errors, colour = 2 * line["mcse"].fillna(0), COLOURS[k % len(COLOURS)]
        name = ", ".join(
            v if isinstance(v, str) else f"{by} {v:g}" for by, v in zip(exhibit.lines, values, strict=True)
        )
        look = {"marker": _MARKERS[k % len(_MARKERS)], "ms": 4.5 if named or len(x) < 8 else 2.5, "lw": 1.2}
        label = name + _ERRORS * bool(errors.any())
        axes.errorbar(x, line["value"], errors, ls="" if named else "-", color=colour, label=label, **look)  # type: ignore[arg-type]
        if line["published"].notna().any():
            axes.plot(
                x + 0.12 * named,
                line["published"],
                "D",
                ms=4.5,
                mfc="none",
                color=colour,
                label=f"{name}, the paper",
            )
    if named:
        slant = 35 * (sum(map(len, names)) > 45)
        axes.set_xticks(range(len(names)), names, rotation=slant, ha="right" if slant else "center")
    elif pd.api.types.is_integer_dtype(rows[exhibit.x]):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

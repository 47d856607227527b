"""One exhibit of a study, drawn beside the published values."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxassess.montecarlo.study import Exhibit
from jaxassess.report.style import COLOURS, GREY, styled


def study_figure(exhibit: Exhibit, rows: pd.DataFrame) -> Figure:
    """From the exhibit's own rows of the summary."""
    down, across = ([None] if by is None else rows[by].unique() for by in (exhibit.rows, exhibit.columns))
    with styled():
        figure = Figure(
            figsize=(max(7, 4.6 * len(across)), 1 + len(down) * (2.7 if len(down) < 4 else 1.7)),
            layout="constrained",
        )
        grid = figure.subplots(len(down), len(across), squeeze=False, sharey="row")
        for (i, j), axes in np.ndenumerate(grid):
            place = {by: value for by, value in ((exhibit.rows, down[i]), (exhibit.columns, across[j])) if by}
            _panel(axes, exhibit, rows[(rows[list(place)] == pd.Series(place, dtype=object)).all(axis=1)])
            axes.set_title(", ".join(f"{by} {value}" for by, value in place.items()))
            axes.set_xlabel(exhibit.x if i == len(down) - 1 else "")
        figure.suptitle(exhibit.title, x=0.005, ha="left", fontsize=12, fontweight="bold")
        entries = {
            label: mark
            for axes in grid.flat
            for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=2)
    return figure


def _panel(axes: Axes, exhibit: Exhibit, rows: pd.DataFrame) -> None:
    named = not pd.api.types.is_numeric_dtype(rows[exhibit.x])
    names, estimators = list(rows[exhibit.x].unique()), rows.groupby("estimator", sort=False)
    if exhibit.reference is not None:
        axes.axhline(exhibit.reference, color=GREY, lw=0.8, ls="--")
    for k, (estimator, line) in enumerate(estimators):
        colour, shift = COLOURS[k % len(COLOURS)], (k - (len(estimators) - 1) / 2) * 0.7 / len(estimators)
        x = (
            line[exhibit.x].map(names.index).to_numpy(float) + shift
            if named
            else line[exhibit.x].to_numpy(float)
        )
        errors = 2 * line["mcse"].fillna(0)
        label = f"{estimator} estimator" + (", ± 2 Monte Carlo errors" if errors.any() else "")
        style = "" if named else ("-", ":", "--", "-.")[k % 4]
        axes.errorbar(
            x,
            line["value"],
            errors,
            marker="o",
            ms=4 if named else 2.5,
            ls=style,
            lw=1.2,
            color=colour,
            label=label,
        )
        if line["published"].notna().any():
            axes.plot(
                x + 0.12 * named,
                line["published"],
                "D",
                ms=4.5,
                mfc="none",
                color=colour,
                label=f"{estimator}, the paper",
            )
    if named:
        axes.set_xticks(range(len(names)), names)
    elif pd.api.types.is_integer_dtype(rows[exhibit.x]):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

"""A fit to proportions at age: the proportions, their mean ages, and selectivity."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from jaxassess.report import panels
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREY, SHADES, styled


def _ages_figure(proportions: pd.DataFrame) -> Sheet:
    each = list(proportions.groupby(["fleet", "age"], sort=True))
    figure = Sheet(len(each), "Proportions at age: observed (points) and fitted (line).", "small")
    for axes, ((fleet, age), rows) in zip(figure.axes, each, strict=True):
        rows = rows.set_index("year").reindex(range(rows["year"].min(), rows["year"].max() + 1))
        axes.plot(rows.index, rows["observed"], "o", ms=2.5, color=GREY)
        axes.plot(rows.index, rows["predicted"], color=BLUE, lw=1.2)
        axes.set_ylim(0, None)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        panels.finish_years(axes, f"{panels.short(fleet, 16)}, age {age}", "share", ticks=3, size=9)
    return figure


def mean_ages(proportions: pd.DataFrame) -> pd.DataFrame:
    """Of each sample, with the standard error that its size implies (Francis 2011)."""
    age, samples = proportions["age"].astype(float), [proportions["fleet"], proportions["year"]]
    means = proportions[["observed", "predicted"]].mul(age, axis=0).groupby(samples).sum()
    variance = (proportions["predicted"] * age**2).groupby(samples).sum() - means["predicted"] ** 2
    return means.assign(se=np.sqrt(variance.clip(lower=0) / proportions["size"].groupby(samples).first()))


def _mean_age_figure(proportions: pd.DataFrame) -> Sheet:
    each = list(mean_ages(proportions).reset_index().groupby("fleet"))
    caption = "Mean age: observed, with the 95% intervals that the sample sizes imply, and fitted (line)."
    figure = Sheet(len(each), caption, "large")
    for axes, (fleet, rows) in zip(figure.axes, each, strict=True):
        years = rows["year"].to_numpy(float)
        axes.errorbar(years, rows["observed"], 1.96 * rows["se"], fmt="o", ms=2.5, lw=0.7, color=GREY)
        axes.plot(years, rows["predicted"], color=BLUE, lw=1.2)
        panels.finish_years(axes, panels.short(fleet, 40), "mean age (years)", ticks=6)
    return figure


def _selectivity_figure(selectivity: pd.DataFrame) -> Sheet:
    each = list(selectivity.groupby("fleet", sort=False))
    figure = Sheet(len(each), "Selectivity at age, with a line for each block of years.")
    for axes, (fleet, rows) in zip(figure.axes, each, strict=True):
        blocks = list(rows.groupby(rows["from"].fillna(0))) if "from" in rows else [(0, rows)]
        for shade, (first, block) in zip(np.linspace(0, 0.85, len(blocks)), blocks, strict=True):
            style = {"color": SHADES(shade), "label": f"from {first}" if first else ""}
            axes.plot(block["age"].to_numpy(float), block["estimate"], "o-", ms=2.5, lw=1.2, **style)
        panels.from_zero(axes, rows["estimate"])
        panels.age_ticks(axes.xaxis)
        panels.finish(axes, panels.short(fleet, 30), "age (years)", "share selected")
    return figure


@styled()
def composition_figures(proportions: pd.DataFrame, estimates: pd.DataFrame) -> dict[str, Sheet]:
    found = {}
    if "age" in proportions:
        found = {"ages": _ages_figure(proportions), "mean_age": _mean_age_figure(proportions)}
    if len(selectivity := estimates[estimates["name"] == "selectivity_at_age"]):
        found["selectivity"] = _selectivity_figure(selectivity)
    return found

"""A search's report: the path, the runners-up and the configuration that it ended at."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxassess.diagnostics.tables import headline_names, spoken
from jaxassess.report import panels
from jaxassess.report.page import Block, Card, Cards, Chapter, Code, facts, listing, page, picture, versions
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREY, styled
from jaxassess.report.workshop.comparison import precise


@styled()
def _path_figure(path: pd.DataFrame, tried: pd.DataFrame, measure: str, last: pd.Series) -> Sheet:
    figure = Sheet(3, "Each step, and every candidate. The band is the best fit's 95% interval.")
    (criterion, by_step, cloud), size = figure.axes, last["name"]
    titles = measure.upper(), f"Last {spoken(size)}"
    for axes, column, title in zip((criterion, by_step), (measure, size), titles, strict=True):
        axes.plot(path[column], "o-", ms=3, color=BLUE)
        panels.year_ticks(axes)
        panels.finish(axes, title, "step")
    cloud.plot(tried[measure], tried[size], "o", ms=3, color=GREY, alpha=0.5)
    cloud.plot(path[measure].iloc[-1], last["estimate"], "*", ms=10, color=BLUE)
    panels.finish(cloud, titles[1], titles[0])
    for axes in (by_step, cloud):
        if pd.notna(last["se"]):
            axes.axhspan(last["lower"], last["upper"], color=BLUE, alpha=0.12, lw=0)
        panels.from_zero(axes, tried[size])
    return figure


def search_report(search: Mapping[str, Any], estimates: pd.DataFrame, run: str) -> str:
    best, path, measure = search["best"], search["path"], search["options"]["criterion"]
    last = estimates[estimates["name"] == headline_names(set(estimates["name"]))[0]].iloc[-1]
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in search["outcomes"].items())
    cards = [
        Card(measure.upper(), f"{path[measure].iloc[-1]:.2f}", f"from {path[measure].iloc[0]:.2f}"),
        Card("Parameters", str(best["n_parameters"]), f"from {path['n_parameters'].iloc[0]}"),
        Card("Grade", best["grade"]),
        Card("Candidates", str(search["candidates"]), outcomes),
    ]
    opening: list[Block] = [Cards(cards), listing(search["findings"])]
    for heading, lines in (("The grade's reasons", best["grade_reasons"]), ("Warnings", best["warnings"])):
        opening.append(listing(lines, heading) if lines else None)
    note = "Change is from the parent, and predicted is what its score or Wald test foretold."
    steps = [
        picture("path", _path_figure(path, search["tried"], measure, last)),
        precise(path.drop(columns=["grade", "objective"]), "Each step", note),
        precise(search["tried"], "Every candidate", note, folded=True),
    ]
    advice = "The first row is the best. Each catch is advised from that fit's own estimates, with no draws."
    cost = "How often 95% intervals held the truth. mcse is the Monte Carlo standard error."
    chapters = [
        Chapter("Findings", opening),
        Chapter("The path", steps),
        Chapter("The runners-up", [precise(search["runners_up"], "The best and its nearest rivals", advice)]),
        Chapter("What choosing costs", [precise(search["coverage"], "Coverage", cost)]),
        Chapter("The best configuration", [Code(run)]),
        Chapter("Settings and versions", [facts(search["options"], "The search"), versions()]),
    ]
    return page("Search for a configuration", f"Model {best['model']}, by {measure.upper()}", chapters)

"""A closed loop's figures and its report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from jaxassess.advice.loop.performance import RULE, best, long_term
from jaxassess.advice.loop.strategy import WITHOUT_ASSESSMENT
from jaxassess.advice.points.basis import TOLERATED_RISK
from jaxassess.report import panels
from jaxassess.report.page import Card, Cards, Chapter, facts, listing, page, picture, shown, table, versions
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, COLOURS, GREY, ORANGE, nth_colour, styled

_TITLES = {
    "ssb": "True stock",
    "f": "True F",
    "catch": "Catch",
    "recruitment": "Recruitment",
    "forecast_error": "Error of the forecast stock",
    "risk": "Risk of being below Blim",
    "yield": "Median catch",
    "risk3": "Risk 3",
    "variability": "Median change of catch",
}
_SHARES = ("forecast_error", "risk", "risk1", "risk2", "risk3", "variability")
_MOST_LABELLED = 7  # cells along a side of the grid


@styled()
def strategy_figures(
    summary: pd.DataFrame, series: pd.DataFrame, paths: pd.DataFrame, blim: float
) -> dict[str, Figure]:
    cell, rules = best(summary)[0], long_term(summary)
    own = (rows[(rows[RULE] == list(cell)).all(axis=1)] for rows in (series, paths))
    figures: dict[str, Figure] = {"paths": _paths(cell, blim, *own)}
    if len(rules) > 1:
        figures |= {"trade_off": _trade_off(rules, cell), "grid": _grid(rules, cell)}
    return figures


def _paths(cell: tuple[float, float], blim: float, series: pd.DataFrame, paths: pd.DataFrame) -> Sheet:
    named = dict(list(series.groupby("name", sort=False)))
    rule = f"Ftarget {cell[0]:.3g} and Btrigger {shown(cell[1])}"
    figure = Sheet(len(named), f"{rule}: the median, the middle 90% and single replicates.")
    levels = {"ssb": {"blim": blim, "btrigger": cell[1]}, "f": {"ftarget": cell[0]}}
    for axes, (name, rows) in zip(figure.axes, named.items(), strict=True):
        axes.fill_between(rows["year"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, lw=0)
        axes.plot(rows["year"], rows["value"], color=BLUE, lw=2)
        if name in paths:
            for (_, path), colour in zip(paths.groupby("replicate"), COLOURS[1:], strict=False):
                axes.plot(path["year"], path[name], color=colour, lw=0.7)
            panels.from_zero(axes, pd.concat([rows["upper"], paths[name]]))
        else:
            axes.axhline(TOLERATED_RISK * (name == "risk"), color=GREY, lw=0.6)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        panels.levels(axes, levels.get(name, {}))
        panels.finish_years(axes, _TITLES[name])
    return figure


def _trade_off(rules: pd.DataFrame, cell: tuple[float, float]) -> Sheet:
    figure = Sheet(3, "What the long-term catch costs. A line joins the Ftargets of one Btrigger.")
    lines = list(rules.groupby("btrigger"))
    for axes, name in zip(figure.axes, ("risk3", "ssb", "variability"), strict=True):
        for i, (btrigger, rows) in enumerate(lines):
            label = shown(btrigger) if len(lines) <= len(COLOURS) and name == "ssb" else None
            axes.plot(rows["yield"], rows[name], "o-", ms=3, lw=1, color=nth_colour(i), label=label)
        axes.plot(rules["yield"][cell], rules[name][cell], "o", ms=9, mfc="none", color="black")
        panels.plain_x(axes, 4)
        axes.yaxis.set_major_formatter(PercentFormatter(1) if name in _SHARES else panels.PLAIN)
        panels.finish(axes, _TITLES[name], "median catch")
    figure.axes[0].axhline(TOLERATED_RISK, color=GREY, lw=0.6)
    return figure


def _grid(rules: pd.DataFrame, cell: tuple[float, float]) -> Sheet:
    figure = Sheet(4, "The grid, in the long term. A star marks a Risk 3 above 5%.", "large", left=0.9)
    risky = rules["risk3"].unstack("ftarget").to_numpy() > TOLERATED_RISK
    for axes, name in zip(figure.axes, ("yield", "risk3", "ssb", "variability"), strict=True):
        grid = rules[name].unstack("ftarget")
        _cells(axes, grid, risky, name in _SHARES)
        corner = grid.columns.get_loc(cell[0]) - 0.5, grid.index.get_loc(cell[1]) - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, ec=ORANGE, lw=2.5, clip_on=False, zorder=3))
        panels.finish(axes, _TITLES[name], "Ftarget", "Btrigger")
    return figure


def _cells(axes: Axes, grid: pd.DataFrame, risky: np.ndarray, share: bool) -> None:
    image = axes.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
    for (row, column), value in np.ndenumerate(grid.to_numpy()):
        text = (f"{value:.1%}" if share else shown(value)) * (max(grid.shape) <= _MOST_LABELLED)
        colour = "white" if value < np.interp(0.6, [0, 1], image.get_clim()) else "black"
        axes.text(
            column, row, text + "*" * bool(risky[row, column]), ha="center", va="center", size=8, c=colour
        )
    for axis, labels in ((axes.xaxis, grid.columns), (axes.yaxis, grid.index)):
        step = -(-len(labels) // _MOST_LABELLED)
        axis.set_ticks(range(0, len(labels), step), [shown(float(label)) for label in labels[::step]])
    axes.grid(False)


def strategy_report(record: Mapping[str, Any], figures: Mapping[str, Figure]) -> str:
    summary, counts = record["summary"], record["status_counts"]
    (cell, safe), rules = best(summary), long_term(summary)
    rule, source = record["settings"]["rule"], record["settings"].get("input")
    choice = "The rule" if len(rules) == 1 else "Best rule" if safe else "Safest rule"
    cards = [
        Card(choice, rule, "with no assessment")
        if rule in WITHOUT_ASSESSMENT
        else Card(choice, f"F {cell[0]:.3g}", f"Btrigger {shown(cell[1])}"),
        Card("Median catch", shown(rules["yield"][cell]), "in the long term"),
        Card("Risk 3", f"{rules['risk3'][cell]:.1%}", f"of being below Blim, {shown(record['blim'])}"),
        Card("Refits", f"{record['fits']:,}", f"{record['fits'] - counts.get('converged', 0):,} failed"),
    ]
    note = "Risks and variability are shares. summary.csv has each value's Monte Carlo error."
    tables = [
        table(long_term(rows).reset_index(), f"The {period} term", note, folded=period != "long")
        for period, rows in list(summary.groupby("period", sort=False))[::-1]
    ]
    settings = {key: value for key, value in record.items() if not isinstance(value, pd.DataFrame | list)}
    chapters = [
        Chapter("Findings", [Cards(cards), listing(record["findings"])]),
        Chapter("Figures", [picture(name, figure) for name, figure in figures.items()]),
        Chapter("Tables", [*tables, listing(record["assumptions"], "Assumptions")]),
        Chapter("Settings and versions", [facts(settings, "Settings"), versions()]),
    ]
    return page(f"The {rule} rule", "Closed-loop evaluation" + f" of {source}" * bool(source), chapters)

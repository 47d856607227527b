"""Figures of reference points and projections, from their sections' tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxassess.diagnostics.section import Section
from jaxassess.report import panels
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREEN, GREY, ORANGE, PINK, units_of

_CURVES = {
    "yield_per_recruit": ("Yield per recruit", ("f0.1", "fmax")),
    "spr": ("Spawners per recruit, of unfished", ()),
    "yield": ("Sustained yield", ("fmsy", "fcrash")),
    "ssb": ("Sustained stock", ("fmsy", "fcrash")),
}
_POINT_LOOKS = ((ORANGE, "--"), (GREEN, "-."), (PINK, "-"))
_SHOWN_HISTORY = 20


def _band(axes: Axes, x: pd.Series, rows: pd.DataFrame, colour: str = BLUE) -> None:
    axes.plot(x, rows["estimate"], color=colour)
    axes.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, lw=0)


def reference_figure(section: Section) -> Sheet:
    points = section["points"].set_index("name")["estimate"]
    fishing = section["status"].set_index("reference").loc["ftarget"]
    curves = dict(list(section["curves"].groupby("name", sort=False)))
    recruited = "stock_recruit" in section.tables
    caption = "The stock at a constant F, with the middle 95% of the draws."
    if scanned := "scan" in section.tables:  # it takes the place of the deterministic equilibrium
        curves = {name: rows for name, rows in curves.items() if name not in ("yield", "ssb")}
        caption += " The long run shows the median and the middle 90% of its years."
    figure = Sheet(len(curves) + 3 * scanned + recruited, caption)
    if scanned:
        _scan(figure.axes[len(curves) :], section["scan"], points, units_of(fishing["name"]))
    by_spr = [name for name in points.index if name[0] == "f" and name[1] in "123456789"]
    widest = 2 * np.nanmax([*points.reindex(["f0.1", "ftarget", "fmsy", *by_spr]), fishing["estimate"]])
    for axes, (name, rows) in zip(figure.axes, curves.items(), strict=False):
        title, marked = _CURVES[name]
        rows = rows[~(rows["f"].shift() > widest)]
        _band(axes, rows["f"], rows)
        for point, (colour, style) in zip(marked or by_spr, _POINT_LOOKS, strict=False):
            if points.get(point, float("nan")) <= rows["f"].max():
                label = point.capitalize() + "%" * (not marked)
                axes.axvline(points[point], color=colour, ls=style, lw=1, label=label)
        axes.axvline(fishing["estimate"], color=GREY, ls=":", label=f"F in {fishing['year']}")
        units = {"yield_per_recruit": "weight per recruit", "spr": "share"}.get(name) or units_of(name)
        axes.set_xlim(0, rows["f"].max())
        panels.from_zero(axes, rows["estimate"])
        panels.finish(axes, title, units_of(fishing["name"]), units)
    if recruited:
        _stock_recruit(figure.axes[-1], section, points["blim"])
    return figure


def _scan(three: Sequence[Axes], scan: pd.DataFrame, points: pd.Series, label: str) -> None:
    constant, ruled, (yields, stock, risk, *_) = scan[~scan["rule"]], scan[scan["rule"]], three
    for axes, name in ((yields, "yield"), (stock, "ssb")):
        rows = constant.rename(columns={name: "estimate", f"{name}_lower": "lower", f"{name}_upper": "upper"})
        _band(axes, rows["f"], rows)
        axes.set_ylim(0, 1.6 * rows["estimate"].max() if name == "yield" else 1.1 * rows["estimate"].max())
        axes.yaxis.set_major_formatter(panels.PLAIN)
    yields.axvspan(points["fmsy_lower"], points["fmsy_upper"], color=ORANGE, alpha=0.15, lw=0)
    stock.axhline(points["blim"], color=ORANGE, ls="-.", lw=1, label="Blim")
    risk.plot(constant["f"], constant["below_blim"], color=BLUE, label="constant F")
    risk.plot(ruled["f"], ruled["below_blim"], color=GREEN, ls="--", label="with the rule")
    risk.axhline(0.05, color=GREY, lw=0.6)
    risk.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for axes, title, units, point in (
        (yields, "Yield in the long run", units_of("yield"), "fmsy"),
        (stock, "Stock in the long run", units_of("ssb"), "flim"),
        (risk, "Risk of being below Blim", "share of years", "fp05"),
    ):
        if points[point] <= scan["f"].max():
            axes.axvline(points[point], color=PINK, ls="--", lw=1, label=point.capitalize())
        axes.set_xlim(0, scan["f"].max())
        panels.finish(axes, title, label, units)


def _stock_recruit(axes: Axes, section: Section, blim: float) -> None:
    pairs, curve = section["stock_recruit"], section["recruitment_curve"]
    _band(axes, curve["ssb"], curve)
    axes.plot(pairs["ssb"][:-10], pairs["recruits"][:-10], "o", ms=3, mfc="none", color=GREY)
    axes.plot(pairs["ssb"][-10:], pairs["recruits"][-10:], "o", ms=3.5, color="black", label="the last years")
    axes.axvline(blim, color=ORANGE, ls="-.", lw=1, label="Blim")
    axes.set_xlim(0, None)
    panels.plain_x(axes, 3)
    panels.from_zero(axes, pairs["recruits"])
    panels.finish(axes, "Recruits", f"spawning {units_of('ssb')}", units_of("recruitment"))


def projection_figure(section: Section) -> Sheet:
    series, risk = section["series"], section["risk"]
    series = series[series["year"] >= risk["year"][0] - _SHOWN_HISTORY]
    names = [name for name in series["name"].unique() if name not in ("landings", "discards")]
    size, fishing = names[:2]
    plan = section["options"]["option"][0]
    random = bool(risk["below_blim"].notna().any())
    spread = ": median and middle 95%" * random
    figure = Sheet(len(names) + random, f"The fit, and then the projection under {plan}{spread}.")
    marks = {size: risk.loc[0, ["blim", "btrigger"]], fishing: risk.loc[0, ["ftarget"]]}
    for axes, name in zip(figure.axes, names, strict=False):
        rows = series[series["name"] == name]
        past, future = rows[~rows["projected"]], rows[rows["year"] >= risk["year"][0] - 1]
        _band(axes, past["year"], past)
        _band(axes, future["year"], future, GREEN)
        if len(past):
            axes.axvline(risk["year"][0] - 1, color=GREY, lw=0.6)
        if name == "catch" and (landed := series[series["name"] == "landings"]).size:
            axes.plot(landed["year"], landed["estimate"], color=GREY, ls="--", label="landings")
        marked = marks.get(name, pd.Series(dtype=float))
        panels.levels(axes, marked)
        panels.finish_series(axes, name, pd.concat([rows["estimate"], rows["upper"], marked]))
    if random:
        _risks(figure.axes[-1], risk)
    return figure


def _risks(axes: Axes, risk: pd.DataFrame) -> None:
    axes.plot(risk["year"], risk["below_blim"], "o-", ms=3, color=ORANGE, label="Blim", clip_on=False)
    axes.plot(risk["year"], risk["below_btrigger"], "s--", ms=3, color=GREY, label="Btrigger", clip_on=False)
    axes.set_ylim(0, np.clip(1.1 * risk["below_btrigger"].max(), 0.1, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels.finish_years(axes, "Risk of being below", "share of paths")

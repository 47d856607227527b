"""Data by age, the surveys' consistency along cohorts, and the fishery. Each is None where it is empty."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxassess.data.age import AgeData
from jaxassess.errors import spans
from jaxassess.report import panels
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import BLUE, GREY, ORANGE, SHADES, nth_colour, styled

Grid = Float[np.ndarray, "year age"]
_BIOLOGY = {
    "catch_weight": ("Weight in the catch", "weight of one fish"),
    "stock_weight": ("Weight in the stock", "weight of one fish"),
    "maturity": ("Maturity", "share mature"),
    "natural_mortality": ("Natural mortality", "per year"),
}
_FEWEST_PAIRS = 4
_PERIODS, _RECENT = 4, 3


def _by_age(axes: Axes, x: np.ndarray, values: Grid, ages: Sequence[int]) -> None:
    """A line for each age. A key would name the first, the middle and the last."""
    named = {0, len(ages) // 2, len(ages) - 1}
    for i, (own, line) in enumerate(zip(np.broadcast_to(x, values.shape).T, values.T, strict=True)):
        colour = SHADES(0.9 * i / max(len(ages) - 1, 1))
        axes.plot(own, line, color=colour, lw=1, label=f"age {ages[i]}" * (i in named))


@styled()
def data_figure(data: AgeData) -> Sheet:
    tables = {name: np.asarray(table) for name in _BIOLOGY if (table := getattr(data, name)) is not None}
    caption = f"The input data. Lines run from dark at age {data.ages[0]} to light at age {data.ages[-1]}."
    figure = Sheet(2 + len(tables), caption)
    (total, shares, *others), catch, years = figure.axes, np.asarray(data.catch), np.array(data.years)
    total.bar(years, catch.sum(1), color=BLUE)
    panels.finish_series(total, "numbers", pd.Series(catch.sum(1)), "Catch in numbers")
    part = np.nan_to_num(catch / np.maximum(np.nansum(catch, 1, keepdims=True), 1e-300))
    area = min(300.0, 6000 / max(catch.shape))
    at_year, at_age = np.meshgrid(years, data.ages, indexing="ij")
    shares.scatter(at_year, at_age, area * part, color=BLUE, alpha=0.6, lw=0)
    panels.bubble_scale(shares, {"10%": 0.1 * area, "50%": 0.5 * area})
    panels.age_ticks(shares.yaxis)
    panels.finish_years(shares, "Share by age", "age (years)")
    for axes, (name, table) in zip(others, tables.items(), strict=True):
        _by_age(axes, years[:, None], table, data.ages)
        panels.from_zero(axes, pd.Series(table.ravel()))
        panels.finish_years(axes, *_BIOLOGY[name], key=False)
    return figure


def cohort_correlations(logs: Grid) -> Float[np.ndarray, " age-1"]:
    """Of a cohort's log index at each age with its log index a year later."""
    pairs = (
        pd.Series(now).corr(pd.Series(later), min_periods=_FEWEST_PAIRS)
        for now, later in zip(logs[:-1, :-1].T, logs[1:, 1:].T, strict=True)
    )
    return np.array(list(pairs))


@styled()
def consistency_figure(data: AgeData) -> Sheet | None:
    surveys = [
        one for one in data.surveys if not one.pooled and len(one.ages or ()) > 1 and len(one.years) > 1
    ]
    if not surveys:
        return None
    caption = "Each survey's consistency: a cohort that is strong at one age should be strong at the next."
    figure = Sheet(2 * len(surveys), caption, "large")
    for survey, lines, bars in zip(surveys, figure.axes[::2], figure.axes[1::2], strict=True):
        ages, index, name = np.array(survey.ages), np.asarray(survey.index), panels.short(survey.name, 24)
        logs = pd.DataFrame(np.log(np.where(index > 0, index, np.nan)))
        year_class = np.array(survey.years)[:, None] - ages[None]
        _by_age(lines, year_class, (logs - logs.mean()).to_numpy(), ages.tolist())
        panels.year_ticks(lines)
        panels.finish(lines, f"{name}: by year class", "year class", "log index, less its mean at age")
        with np.errstate(all="ignore"):
            correlations = cohort_correlations(logs.to_numpy())
        bars.bar(ages[:-1], correlations, color=np.where(correlations < 0, ORANGE, BLUE))
        bars.axhline(0, color=GREY, lw=0.8)
        bars.set_ylim(min(0, *bars.get_ylim()), 1)
        bars.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        panels.finish(bars, f"{name}: each age with the next", "age (years)", "correlation of log indices")
    return figure


def at_age(estimates: pd.DataFrame, name: str) -> pd.DataFrame:
    """By year and age. It is empty unless those are its only labels."""
    rows = estimates[estimates["name"] == name].reindex(columns=["year", "age", "estimate"]).dropna()
    if rows.duplicated(["year", "age"]).any():
        return pd.DataFrame()
    return rows.astype({"year": int, "age": int}).pivot(index="year", columns="age", values="estimate")


@styled()
def fishery_figure(estimates: pd.DataFrame, catches: pd.DataFrame | None) -> Sheet | None:
    """`catches` has the reported `catch` by `year`, and perhaps the `fitted`."""
    fishing = at_age(estimates, "fishing_mortality")
    fishing = fishing[fishing.max(axis=1) > 0]
    q = estimates[estimates["name"] == "catchability"].reindex(columns=["fleet", "age", "estimate"]).dropna()
    if not (count := bool(len(fishing)) + bool(len(q)) + (catches is not None)):
        return None
    figure = Sheet(count, "The fishery and the surveys, as the model sees them.")
    grid = iter(figure.axes)
    if catches is not None:
        _catches(next(grid), catches)
    if len(fishing):
        axes, years = next(grid), fishing.index.to_numpy()
        periods = [one for one in (*np.array_split(years[:-_RECENT], _PERIODS), years[-_RECENT:]) if len(one)]
        for shade, period in zip(np.linspace(0, 0.9, len(periods))[::-1], periods, strict=True):
            mean = fishing.loc[period].mean()
            look = {"color": SHADES(shade), "lw": 1.1 if shade else 2}
            axes.plot(mean.index, mean / mean.max(), label=spans(range(period[0], period[-1] + 1)), **look)
        _over_ages(axes, "Selectivity of the fishery", "F, as a share of the highest")
    if len(q):
        axes, latest = next(grid), q.drop_duplicates(["fleet", "age"], keep="last")
        for i, (fleet, rows) in enumerate(latest.groupby("fleet", sort=False)):
            look = {"color": nth_colour(i), "ms": 3, "label": str(fleet)}
            axes.plot(rows["age"].to_numpy(float), rows["estimate"] / rows["estimate"].max(), "o-", **look)
        _over_ages(axes, "Catchability of the surveys", "as a share of the highest")
    return figure


def _catches(axes: Axes, catches: pd.DataFrame) -> None:
    reported, fitted = catches["catch"], "fitted" in catches
    reported = reported.mask(catches["from_model"]) if fitted else reported
    axes.plot(catches["year"], reported, "o", ms=3, color=GREY, label="reported")
    axes.plot(catches["year"], catches["fitted" if fitted else "catch"], color=BLUE, label="fitted" * fitted)
    title = "Catch, observed and fitted" if fitted else "Catch, taken as exact"
    panels.finish_series(axes, "catch", catches.filter(["catch", "fitted"]).max(axis=1), title)


def _over_ages(axes: Axes, title: str, units: str) -> None:
    axes.set_ylim(0, 1.05)
    panels.age_ticks(axes.xaxis)
    panels.finish(axes, title, "age (years)", units)

"""The tables of dated data, each from a user's rows: surveys and catches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.parsing.classes import CLASS_KEYS
from jaxassess.parsing.length_layouts import dates_down, without_sample_size
from jaxassess.parsing.length_tables import by_class
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Column, Rows, is_part
from jaxassess.parsing.times import STEPS, YEAR, times_of

_BY_CLASS = ("date", "length", "value", *CLASS_KEYS, "pool")
SURVEY_KEYS = (*_BY_CLASS, "variance", "se", "cv", "tow", "cruise")
CATCH_KEYS = (*_BY_CLASS, "cv", "start", "end")
_SPREADS = {"variance": "var|variance", "se": r"se|std[ ._]?err(or)?|standard[ ._]error", "cv": "cv"}
_DATE, _START = r"(\w+[ _])?date|day|time", "start([ _]date)?|from"
ByDate = Float[np.ndarray, "date length"]


class Dated(NamedTuple):
    dates: Column  # rising, in decimal years
    values: ByDate
    variance: ByDate  # NaN where none is given
    edges: Float[np.ndarray, " edge"]
    plus: bool
    correlation: Float[np.ndarray, "date length length"] | None = None  # between the classes of a tow
    durations: Column | None = None  # in years, of catches that have a start and an end


def _dates(rows: Rows, key: str = "date", pattern: str = _DATE) -> tuple[str, Column]:
    if (column := rows.find(key, pattern)) is None:
        raise rows.no_column(key, key)
    dates = rows.dates(column)
    rows.refuse(np.isnan(dates), column, "is no date. Fill it in, or delete the row.")
    return column, dates


def _means(
    rows: Rows, dates: Column, used: list[str], spreads: Mapping[str, str], rate: bool = False
) -> Dated:
    """One value for each date and class, with at most one measure of its spread."""
    named = {kind: pattern for kind, pattern in spreads.items() if kind in rows.keys} or spreads
    found = {kind: given for kind, pattern in named.items() if (given := rows.get(kind, pattern))}
    if len(found) > 1:
        kind, (name, _) = next(iter(found.items()))
        raise rows.error(f'{" and ".join(found)} are all given. Choose one, as in: {kind} = "{name}"')
    used = [*used, *(name for name, _ in found.values())]
    distinct, groups = np.unique(dates, return_inverse=True)
    cells = by_class(rows, groups, used, rate)
    if over := [column for column in rows.listed("pool") if rate and not is_part(column)]:
        strata = pd.DataFrame([groups, *map(rows.texts, over)]).T.drop_duplicates()
        cells = cells._replace(values=cells.values / np.bincount(strata[0].astype(int))[:, None])
        assume(f"{rows.source}: the survey is averaged over {', '.join(over)}.")
    variance = np.full(cells.values.shape, np.nan)
    for kind, (name, spread) in found.items():
        rows.refuse(spread < 0, name, "is negative. Correct it, or write NA if it is not known.")
        if isinstance(rows.keys.get(kind), int | float):
            table = np.full(variance.shape, spread[0])
        elif rows.listed("pool"):
            raise rows.error(f"rows that are pooled cannot each have a {kind}. Give one number for all.")
        elif len(distinct) == len(dates):  # a wide table
            if kind != "cv":
                raise rows.error(f"one {kind} cannot serve all classes. Give a cv, or a row for each class.")
            table = spread[cells.first_rows, None] * np.ones_like(variance)
        else:
            own = replace(rows, keys={**rows.keys, "value": name})
            table = by_class(own, groups, used, sparse=True).values
        variance = {"variance": table, "se": table**2, "cv": (table * cells.values) ** 2}[kind]
    return Dated(distinct, cells.values, variance, cells.edges, cells.plus)


def _tows(rows: Rows, dates: Column, date: str, tow: str) -> Dated:
    """The mean of each survey's tows, and that mean's variance."""
    for kind in (kind for kind in _SPREADS if kind in rows.keys):
        raise rows.error(f"the variance is worked out from the tows. Leave out {kind}.")
    cruise = rows.find("cruise", "cruise|survey|trip")
    for column in filter(None, (tow, cruise)):
        rows.refuse(np.array(rows.texts(column)) == "", column, "is missing. Fill it in.")
    surveys = pd.factorize(np.array(rows.texts(cruise)) if cruise else dates)[0]
    tows = pd.MultiIndex.from_arrays([surveys, dates, rows.texts(tow)]).factorize()[0]
    cells = by_class(rows, tows, [date, tow, *filter(None, [cruise])], sparse=True)
    grouped = pd.DataFrame(cells.values).groupby(surveys[cells.first_rows])
    middles = pd.Series(dates[cells.first_rows]).groupby(surveys[cells.first_rows]).mean().round(9).to_numpy()
    order, gaps = np.argsort(middles), np.diff(np.sort(middles))
    if (gaps == 0).any():
        raise rows.error(f"two values of {cruise} have the same date. Choose one survey with where.")
    if cruise is None and (gaps < 2.5 / 365).any():
        raise rows.error(
            "there are tows on neighbouring days, and each day would count as a survey of the whole stock. "
            'Name the column that groups the tows into surveys, as in: cruise = "my column"'
        )
    tables = (grouped.mean().to_numpy(), (grouped.var() / grouped.count()).to_numpy())
    if (blank := np.isnan(cells.values)).any() and not (cells.values == 0).any():
        raise rows.error(
            f"{blank.sum()} cells of the tows are blank and none is 0, so the blanks look like zeros. Write "
            "0 where a tow had no fish of a class."
        )
    correlation = np.array([one.corr().fillna(0.0) for _, one in grouped])[order]
    return Dated(middles[order], tables[0][order], tables[1][order], cells.edges, cells.plus, correlation)


def surveys_of(rows: Rows) -> Dated:
    rows = without_sample_size(dates_down(rows), samples=False)
    date, dates = _dates(rows)
    if (tow := rows.find("tow", r"(tow|haul|station)([ _]?(id|no|number))?")) is not None:
        return _tows(rows, dates, date, tow)
    return _means(rows, dates, [date], _SPREADS, rate=True)


def _spans(rows: Rows) -> tuple[Column, Column, list[str]]:
    """When each catch starts and ends, and the columns that say so."""
    if "date" not in rows.keys and rows.find("start", _START):
        (first, start), (last, end) = _dates(rows, "start", _START), _dates(rows, "end", "end([ _]date)?|to")
        rows.refuse(end < start, last, "is before the start. Correct it.")
        return start, end, [first, last]
    if not rows.find("date", _DATE) and rows.find("year", YEAR):
        step, first_step, steps, columns = times_of(rows)
        return first_step / STEPS[step], (first_step + steps) / STEPS[step], columns
    date, dates = _dates(rows)
    return dates, dates, [date]


def catches_of(rows: Rows, surveys: Column) -> Dated:
    """A catch that is taken from a start to an end is dated in the middle, once it is split at `surveys`."""
    rows = without_sample_size(dates_down(rows), samples=False)
    start, end, used = _spans(rows)
    found = _means(rows, (start + end) / 2, used, {"cv": "cv"})
    if (durations := pd.Series(end - start).groupby((start + end) / 2).max().to_numpy()).any():
        return _split(found._replace(durations=durations), surveys, rows.source)
    if (found.dates % 1 == 0).all():
        caution(
            f"{rows.source}: every catch is dated 1 January. Give a whole year's catch its start and end, as "
            f"{found.dates[0]:g}-01-01 and {found.dates[0]:g}-12-31."
        )
    return found


def _split(catches: Dated, surveys: Column, source: str) -> Dated:
    """In proportion to the time on either side of each survey. The parts keep their CV."""
    parts, cuts = [], []
    for row, (date, years) in enumerate(zip(catches.dates, np.asarray(catches.durations), strict=True)):
        inside = surveys[np.abs(surveys - date) < years / 2 - 1e-9]
        bounds = np.array([date - years / 2, *inside, date + years / 2])
        middles = (bounds[:-1] + bounds[1:]) / 2 if len(inside) else [date]
        for middle, own in zip(middles, np.diff(bounds), strict=True):
            parts.append((middle, row, own, own / years if len(inside) else 1.0))
        cuts += inside.tolist()
    dates, rows, durations, shares = map(np.array, zip(*sorted(parts), strict=True))
    if cuts:
        caution(
            f"{source}: the catches that span the surveys of {listed_dates(np.unique(cuts))} are split at "
            "those dates, as if fishing was even through time. If it was not, give the catch in shorter "
            "periods."
        )
    return catches._replace(
        dates=dates,
        values=catches.values[rows] * shares[:, None],
        variance=catches.variance[rows] * shares[:, None] ** 2,
        durations=durations,
    )


def listed_dates(dates: Column) -> str:
    return ", ".join(f"{date:.3f}" for date in dates[:4]) + ", ..." * (len(dates) > 4)

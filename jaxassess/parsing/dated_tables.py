"""The tables of dated data, each from a user's rows: surveys and catches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.parsing.classes import CLASS_KEYS
from jaxassess.parsing.length_tables import by_class
from jaxassess.parsing.rows import Column, Rows

_BY_CLASS = ("date", "length", "value", *CLASS_KEYS, "pool")
SURVEY_KEYS = (*_BY_CLASS, "variance", "se", "cv", "tow", "cruise")
CATCH_KEYS = (*_BY_CLASS, "cv", "start", "end")
_SPREADS = {"variance": "var|variance", "se": r"se|std[ ._]?err(or)?|standard[ ._]error", "cv": "cv"}
ByDate = Float[np.ndarray, "date length"]


class Dated(NamedTuple):
    dates: Column  # rising, in decimal years
    values: ByDate
    variance: ByDate  # NaN where none is given
    edges: Float[np.ndarray, " edge"]
    notes: list[str]
    correlation: Float[np.ndarray, "date length length"] | None = None  # between the classes of a tow


def _dates(rows: Rows, key: str = "date", pattern: str = r"(\w+[ _])?date|day|time") -> tuple[str, Column]:
    if (column := rows.find(key, pattern)) is None:
        raise rows.error(f'no column holds the {key}. Name it, as in: {key} = "my column"')
    dates = rows.dates(column)
    rows.refuse(np.isnan(dates), column, "is no date. Fill it in, or delete the row.")
    return column, dates


def _means(rows: Rows, dates: Column, used: list[str], spreads: Mapping[str, str]) -> Dated:
    """One value for each date and class, with at most one measure of its spread."""
    named = {kind: pattern for kind, pattern in spreads.items() if kind in rows.keys} or spreads
    found = {kind: given for kind, pattern in named.items() if (given := rows.get(kind, pattern))}
    if len(found) > 1:
        kind, (name, _) = next(iter(found.items()))
        raise rows.error(f'{" and ".join(found)} are all given. Choose one, as in: {kind} = "{name}"')
    used = [*used, *(name for name, _ in found.values())]
    distinct, groups = np.unique(dates, return_inverse=True)
    cells = by_class(rows, groups, used)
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
            table = by_class(own, groups, used).values
        variance = {"variance": table, "se": table**2, "cv": (table * cells.values) ** 2}[kind]
    return Dated(distinct, cells.values, variance, cells.edges, cells.notes)


def _tows(rows: Rows, dates: Column, date: str, tow: str) -> Dated:
    """The mean of each survey's tows, and that mean's variance."""
    for kind in (kind for kind in _SPREADS if kind in rows.keys):
        raise rows.error(f"the variance is worked out from the tows. Leave out {kind}.")
    cruise = rows.find("cruise", "cruise|survey|trip")
    for column in filter(None, (tow, cruise)):
        rows.refuse(np.array(rows.texts(column)) == "", column, "is missing. Fill it in.")
    surveys = pd.factorize(np.array(rows.texts(cruise)) if cruise else dates)[0]
    tows = pd.MultiIndex.from_arrays([surveys, dates, rows.texts(tow)]).factorize()[0]
    cells = by_class(rows, tows, [date, tow, *filter(None, [cruise])])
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
    notes = [note for note in cells.notes if "does not list" not in note]  # as is usual for tows
    correlation = np.array([one.corr().fillna(0.0) for _, one in grouped])[order]
    return Dated(middles[order], tables[0][order], tables[1][order], cells.edges, notes, correlation)


def surveys_of(rows: Rows) -> Dated:
    date, dates = _dates(rows)
    if (tow := rows.find("tow", r"(tow|haul|station)([ _]?(id|no|number))?")) is not None:
        return _tows(rows, dates, date, tow)
    return _means(rows, dates, [date], _SPREADS)


def catches_of(rows: Rows) -> Dated:
    """A catch that is taken from a start to an end is dated in the middle."""
    if "date" not in rows.keys and rows.find("start", "start([ _]date)?|from"):
        (first, start), (last, end) = (
            _dates(rows, "start", "start([ _]date)?|from"),
            _dates(rows, "end", "end([ _]date)?|to"),
        )
        rows.refuse(end < start, last, "is before the start. Correct it.")
        return _means(rows, (start + end) / 2, [first, last], {"cv": "cv"})
    date, dates = _dates(rows)
    found = _means(rows, dates, [date], {"cv": "cv"})
    if (dates % 1 == 0).all():
        found.notes.append(
            f"{rows.source}: every catch is dated 1 January. Date a whole year's catch in its middle, "
            f"as {dates[0]:g}.5."
        )
    return found


def has_plus_class(rows: Rows) -> bool:
    labels = [*rows.frame.columns, *pd.unique(rows.frame.select_dtypes(exclude="number").to_numpy().ravel())]
    return any(str(label).endswith("+") and str(label)[:-1].strip()[-1:].isalnum() for label in labels)

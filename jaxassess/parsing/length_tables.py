"""The tables of length data, each from a user's rows: numbers by class, series, tags and length at age."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxassess.errors import placed
from jaxassess.parsing.classes import CLASS_KEYS, classes_of, is_class
from jaxassess.parsing.rows import Column, Rows
from jaxassess.parsing.table import is_calendar
from jaxassess.parsing.times import PERIOD_KEYS, Times, times_of

BY_CLASS_KEYS = (*PERIOD_KEYS, "length", "value", *CLASS_KEYS, "pool")
SERIES_KEYS = (*PERIOD_KEYS, "value", "pool")
TAG_KEYS = ("length", "increment", "recapture_length", "years", "days", "released", "recaptured")
BIOLOGY_KEYS = ("length", "value", *CLASS_KEYS)
AGED_KEYS = ("age", "length", "sd")
_LENGTH = r"\D*(len|size|class)\D*|cl|l"
_NEGATIVE = "is negative. Correct it, or write NA if it is not known."


class Cells(NamedTuple):
    """Numbers by class, with a row for each distinct value of the table's other labels."""

    values: Float[np.ndarray, "group length"]
    first_rows: Int[np.ndarray, " group"]
    edges: Float[np.ndarray, " edge"]
    notes: list[str]


def lengthways(rows: Rows) -> Rows:
    """A table with a column for each year, as one with a column for each class."""
    columns = rows.others()
    if len(columns) < 2 or rows.find("year", "years?|yr") or not is_calendar(columns[-1:]):
        return rows
    years = [column for column in columns if is_calendar([column])]
    length = rows.find(
        "length", ".*", [column for column in rows.frame if column in ("", *columns) and column not in years]
    )
    if length is None:
        raise rows.error("no column holds the lengths. Add one, before the years.")
    for year in years:
        rows.refuse(rows.numbers(year) < 0, year, _NEGATIVE)
    labels = [_label(cell) for cell in rows.frame[length]]
    with placed(rows.source):
        classes_of(labels, rows.keys, length, ordered=True)
    long = rows.frame.assign(**{length: labels}).melt(length, years, "year", "value", ignore_index=False)
    long["year"] = long["year"].str.extract(r"(\d{4})", expand=False)
    keys = {key: value for key, value in rows.keys.items() if key != "where"}
    return replace(rows, frame=long, keys=keys | {"length": length, "value": "value"})


def _label(cell: Any) -> str:
    """One spelling for 20 and 20.0."""
    return re.sub(r"^(\d+)\.0*$", r"\1", str(cell).strip())


def by_class(rows: Rows, groups: Int[np.ndarray, " row"], used: list[str]) -> Cells:
    """From a long table or a wide one. `groups` tells rows apart by the columns `used`."""
    length = rows.find("length", _LENGTH, rows.others(*used))
    if length is None:
        columns = rows.others(*used)
        if not any(map(is_class, columns)):
            raise rows.error('no column holds the lengths. Name it, as in: length = "my column"')
        labels, heading = columns, re.sub(r"\d.*", "", columns[0])
        which, keys = np.arange(len(columns))[None], groups
    else:
        columns = [rows.value_column([*used, length])]
        text = [_label(cell) for cell in rows.frame[length]]
        rows.refuse(
            ~np.array([is_class(cell) for cell in text]),
            length,
            "is not a length, or a range such as 20-22. Correct it.",
        )
        codes, distinct = pd.factorize(np.array(text))
        labels, heading = list(distinct), length
        which, keys, used = codes[:, None], groups * len(labels) + codes, [*used, length]
    with placed(rows.source):
        edges, positions, notes = classes_of(labels, rows.keys, heading, ordered=length is None)
    rows.refuse_repeats({"labels": keys}, [*used, *columns])
    _, first_rows, group = np.unique(groups, return_index=True, return_inverse=True)
    values, given = np.zeros((2, len(first_rows), len(edges) - 1))
    numbers = np.column_stack([_amounts(rows, column) for column in columns])
    np.add.at(values, (group[:, None], positions[which]), numbers)
    np.add.at(given, (group[:, None], positions[which]), 1)
    values[(np.isnan(values) | (given == 0)).all(1)] = np.nan
    if absent := int(((given == 0) & (values == 0)).sum()):
        notes.append(f"{absent} classes that a sample does not list are taken as empty.")
    return Cells(values, first_rows, edges, [f"{rows.source}: {note}" for note in notes])


def _amounts(rows: Rows, column: str) -> Column:
    values = rows.numbers(column)
    rows.refuse(values < 0, column, _NEGATIVE)
    return values


def by_period_and_class(rows: Rows) -> tuple[Times, Cells]:
    rows = lengthways(rows)
    times = times_of(rows)
    cells = by_class(rows, times.first, times.columns)
    return times._replace(first=times.first[cells.first_rows], steps=times.steps[cells.first_rows]), cells


def by_period(rows: Rows, name: str) -> tuple[Times, Column, Column | None]:
    """A series, and any CVs."""
    times, cv = times_of(rows), rows.get("cv") if name not in ("landings", "size_limit") else None
    used = [*times.columns, *(cv[:1] if cv else ())]
    column = rows.value_column(used, name)
    values = _amounts(rows, column)
    rows.refuse_repeats({"period": times.first}, [*used, column])
    if cv:
        rows.refuse(~(cv[1] > 0) & (values > 0), cv[0], "is not a CV. Give a positive one for each value.")
    first, at, group = np.unique(times.first, return_index=True, return_inverse=True)
    return times._replace(first=first, steps=times.steps[at]), np.bincount(group, values), cv and cv[1][at]


def by_length(rows: Rows, name: str, sampled: Float[np.ndarray, " edge"]) -> tuple[np.ndarray, list[str]]:
    """Rows of length and value, with a class standing for its middle. `sampled` are the data's classes."""
    length = rows.find("length", _LENGTH, [c for c in rows.others() if c.lower() != name])
    if length is None:
        raise rows.error('no column holds the lengths. Name it, as in: length = "my column"')
    others = rows.others(length)
    own = [c for c in others if re.search("matur" if name == "maturity" else "weight|^wt?$", c, re.I)]
    column = own[0] if len(own) == 1 and "value" not in rows.keys else rows.value_column([length], name)
    values, labels = _amounts(rows, column), [_label(cell) for cell in rows.texts(length)]
    rows.refuse(np.isnan(values), column, "is missing. Fill it in, or delete the row.")
    rows.refuse_repeats({"length": labels}, [length, column])
    in_classes = set(CLASS_KEYS) & set(rows.keys) or re.search("lower", length, re.I)
    if in_classes or None in map(rows.style.number, labels):
        with placed(rows.source):
            edges, positions, notes = classes_of(labels, rows.keys, length, ordered=False)
        lengths = ((edges[:-1] + edges[1:]) / 2)[positions]
    else:
        rows.refuse(np.isnan(lengths := _amounts(rows, length)), length, "is missing. Fill it in.")
        doubt = (
            f"the lengths of {name} are the classes' lower edges, and each value is taken to hold at that "
            'very length. If it holds for the class that starts there, add labels = "lower".'
        )
        notes = [doubt] * bool(len(sampled) and np.array_equal(np.sort(lengths), sampled[:-1]))
    return np.column_stack([lengths, values])[np.argsort(lengths)], [f"{rows.source}: {n}" for n in notes]


def tags_of(rows: Rows) -> tuple[dict[str, Any], list[str]]:
    """The columns of `Tags`, and notes."""
    name, length = rows.need("length", "length|l1|release_length")
    rows.refuse(length <= 0, name, "is not a length. Correct it.")
    given, later = rows.get("increment", "increment|dl"), None
    if given is None or "recapture_length" in rows.keys:
        later = rows.get("recapture_length", "recapture_length|l2")
    if given is None and later is None:
        raise rows.error(
            'no column holds the growth. Name it, with increment = "..." or recapture_length = "..."'
        )
    increment = later[1] - length if later else (given or rows.need("increment"))[1]
    released = rows.need_dates("released", "released|t1")
    if "days" in rows.keys or (rows.get("days") and not rows.get("years", "years|dt")):
        name, days = rows.need("days")
        years = days / 365.25
    elif (
        released
        and not rows.get("years", "years|dt")
        and (end := rows.need_dates("recaptured", "recaptured|t2"))
    ):
        name, years = end[0], end[1] - released[1]
    else:
        name, years = rows.need("years", "years|dt")
    rows.refuse(years < 0, name, "gives a negative time at liberty. Correct it.")
    blank = rows.frame.index[np.isnan(increment)]
    notes = [
        f"{rows.source}: {len(blank)} tags have no growth, and are left out (the first is number {n})."
        for n in blank[:1]
    ]
    columns = {"length": length, "increment": increment, "years": years, "released": released and released[1]}
    return columns, notes


def length_at_age_of(rows: Rows) -> list[Any]:
    """The columns of age, mean length and its standard error."""
    columns = [rows.need("age"), rows.need("length", _LENGTH), rows.need("sd", "sd|se")]
    for (name, values), zero_allowed in zip(columns, (True, False, False), strict=True):
        rows.refuse((values < 0) | ((values == 0) & (not zero_allowed)), name, "is not positive. Correct it.")
    return [values for _, values in columns]

"""The tables of length data, each from a user's rows: numbers by class, biology, tags and length at age."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxassess.parsing.class_names import is_class
from jaxassess.parsing.classes import CLASS_KEYS, classes_of
from jaxassess.parsing.length_layouts import dates_down, label, without_sample_size, years_down
from jaxassess.parsing.measured_fish import in_classes, is_by_fish
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.series import warn_of_absent_parts
from jaxassess.parsing.times import PERIOD_KEYS, Times, by_calendar, times_of

BY_CLASS_KEYS = (*PERIOD_KEYS, "length", "value", *CLASS_KEYS, "pool")
# By key, the names of a column of tags that need no key.
TAG_COLUMNS = {
    "length": "length|l1|release_length",
    "increment": "increment|dl",
    "recapture_length": "recapture_length|l2",
    "years": "years|dt",
    "months": "months",
    "days": "days",
    "released": "released|t1",
    "recaptured": "recaptured|t2",
}
BIOLOGY_KEYS = ("length", "value", *CLASS_KEYS)
AGED_KEYS = ("age", "length", "sd")
_LENGTH = r"\D*(len|size|class)\D*|cl|l"
_IN_A_YEAR = {"days": 365.25, "months": 12, "years": 1}


class Cells(NamedTuple):
    """Numbers by class, with a row for each distinct value of the table's other labels."""

    values: Float[np.ndarray, "group length"]
    first_rows: Int[np.ndarray, " group"]
    edges: Float[np.ndarray, " edge"]
    plus: bool


def _class_columns(rows: Rows, used: list[str]) -> list[str]:
    """Of a wide table. A column of words that never varies, or of row numbers, says nothing."""
    columns = rows.others(*used)
    if not any(map(is_class, columns)):
        raise rows.no_column("length", "lengths")
    for column in [c for c in columns if not is_class(c) and not re.match(r"\d", c)]:
        values = list(dict.fromkeys(map(label, rows.texts(column))))
        numbered = re.fullmatch(r"x|\.\.\.1|unnamed: 0", column, re.I) and len(values) == len(rows.frame)
        if not numbered and (len(values) > 1 or re.search(r"\d", column)):
            raise rows.error(
                f"'{column[:40]}' is not a length class. Write a length, or a range such as 20-22. If it is "
                f'another label, choose rows with where = {{ {column} = "{values[0]}" }}, or pass it over '
                f'with pool = ["{column}"].'
            )
        assume(f"{rows.source}: the column '{column}' is no length class, and is passed over.")
        columns.remove(column)
    return columns


def by_class(
    rows: Rows, groups: Int[np.ndarray, " row"], used: list[str], rate: bool = False, sparse: bool = False
) -> Cells:
    """From a long table, a wide one or one by fish. `groups` tells rows apart by the columns `used`.

    A `sparse` table may leave out its empty classes with no warning.
    """
    length = rows.find("length", _LENGTH, rows.others(*used))
    by_fish = length is not None and is_by_fish(rows, length, groups, used)
    if length is None:
        columns = _class_columns(rows, used)
        labels, heading = columns, re.sub(r"\d.*", "", columns[0])
        which, keys = np.arange(len(columns))[None], groups
    else:
        if by_fish:
            rows = in_classes(rows, length)
        columns = [rows.value_column([*used, length])]
        text = [label(cell) for cell in rows.frame[length]]
        rows.refuse(
            ~np.array([is_class(cell) for cell in text]),
            length,
            "is not a length, or a range such as 20-22. Correct it.",
        )
        codes, distinct = pd.factorize(np.array(text))
        labels, heading = list(distinct), length
        which, keys, used = codes[:, None], groups * len(labels) + codes, [*used, length]
    edges, positions, plus = classes_of(rows, labels, heading, ordered=length is None)
    if plus:
        assume(f"{rows.source}: the last class, from {edges[-2]:g}, holds all longer animals.")
    if not by_fish:
        rows.refuse_repeats({"labels": keys}, [*used, *columns], rate)
    _, first_rows, group = np.unique(groups, return_index=True, return_inverse=True)
    values, given = np.zeros((2, len(first_rows), len(edges) - 1))
    numbers = np.column_stack([rows.amounts(column) for column in columns])
    np.add.at(values, (group[:, None], positions[which]), numbers)
    np.add.at(given, (group[:, None], positions[which]), 1)
    values[(np.isnan(values) | (given == 0)).all(1)] = np.nan
    if (absent := int(((given == 0) & (values == 0)).sum())) and not (by_fish or sparse):
        caution(f"{rows.source}: {absent} classes that a sample does not list are taken as empty.")
    return Cells(values, first_rows, edges, plus)


def by_period_and_class(rows: Rows, samples: bool) -> tuple[Times, Cells]:
    rows = without_sample_size(years_down(by_calendar(dates_down(rows))), samples)
    times = times_of(rows)
    cells = by_class(rows, times.first, times.columns)
    if not samples:
        warn_of_absent_parts(rows, times)
    return times._replace(first=times.first[cells.first_rows], steps=times.steps[cells.first_rows]), cells


def by_length(rows: Rows, name: str, sampled: Float[np.ndarray, " edge"]) -> Float[np.ndarray, "row 2"]:
    """Rows of length and value, with a class standing for its middle. `sampled` are the data's classes."""
    length = rows.find("length", _LENGTH, [c for c in rows.others() if c.lower() != name])
    if length is None:
        raise rows.no_column("length", "lengths")
    others = rows.others(length)
    own = [c for c in others if re.search("matur" if name == "maturity" else "weight|^wt?$", c, re.I)]
    column = own[0] if len(own) == 1 and "value" not in rows.keys else rows.value_column([length], name)
    values, labels = rows.amounts(column), [label(cell) for cell in rows.texts(length)]
    rows.refuse(np.isnan(values), column, "is missing. Fill it in, or delete the row.")
    rows.refuse_repeats({"length": labels}, [length, column])
    classed = set(CLASS_KEYS) & set(rows.keys) or re.search("lower", length, re.I)
    if classed or None in map(rows.style.number, labels):
        edges, positions, _ = classes_of(rows, labels, length, ordered=False)
        lengths = ((edges[:-1] + edges[1:]) / 2)[positions]
    else:
        rows.refuse(np.isnan(lengths := rows.amounts(length)), length, "is missing. Fill it in.")
        if len(sampled) and np.array_equal(np.sort(lengths), sampled[:-1]):
            caution(
                f"{rows.source}: the lengths of {name} are the classes' lower edges, and each value is taken "
                "to hold at that very length. If it holds for the class that starts there, add labels = "
                '"lower".'
            )
    return np.column_stack([lengths, values])[np.argsort(lengths)]


def tags_of(rows: Rows) -> dict[str, Any]:
    """The columns of `Tags`."""
    name, length = rows.need("length", TAG_COLUMNS["length"])
    rows.refuse(length <= 0, name, "is not a length. Correct it.")
    grown = rows.get("increment", TAG_COLUMNS["increment"])
    if grown and "recapture_length" not in rows.keys:
        increment = grown[1]
    elif later := rows.get("recapture_length", TAG_COLUMNS["recapture_length"]):
        increment = later[1] - length
    else:
        raise rows.error(
            'no column holds the growth. Name it, with increment = "..." or recapture_length = "..."'
        )
    released = rows.need_dates("released", TAG_COLUMNS["released"])
    units = [unit for unit in _IN_A_YEAR if unit in rows.keys]
    units += [unit for unit in reversed(_IN_A_YEAR) if rows.find(unit, TAG_COLUMNS[unit])]
    units.sort(key=lambda unit: unit == "months" and unit not in rows.keys)  # the least exact, if several
    if not units and released and (end := rows.need_dates("recaptured", TAG_COLUMNS["recaptured"])):
        name, years = end[0], end[1] - released[1]
    else:
        name, years = rows.need(unit := next(iter(units), "years"), TAG_COLUMNS[unit])
        years = years / _IN_A_YEAR[unit]
    rows.refuse(years < 0, name, "gives a negative time at liberty. Correct it.")
    for n in (blank := rows.frame.index[np.isnan(increment)])[:1]:
        caution(
            f"{rows.source}: {len(blank)} tags have no growth, and are left out (the first is number {n})."
        )
    return {"length": length, "increment": increment, "years": years, "released": released and released[1]}


def length_at_age_of(rows: Rows) -> list[Any]:
    """The columns of age, mean length and its standard error."""
    columns = [rows.need("age"), rows.need("length", _LENGTH), rows.need("sd", "sd|se")]
    for (name, values), zero_allowed in zip(columns, (True, False, False), strict=True):
        rows.refuse((values < 0) | ((values == 0) & (not zero_allowed)), name, "is not positive. Correct it.")
    return [values for _, values in columns]

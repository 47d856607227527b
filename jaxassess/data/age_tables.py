"""A table by year and age from a user's rows: long, or wide with the years down or across."""

import re

import numpy as np
import pandas as pd

from jaxassess.data.numerals import is_number
from jaxassess.data.remarks import assume, caution
from jaxassess.data.rows import Rows
from jaxassess.data.table import MOST_AGES, MOST_YEARS, Table, as_label, is_calendar, is_plus
from jaxassess.errors import spans

TABLE_KEYS = ("year", "age", "value", "pool")
YEAR, AGE = "years?|yr", "ages?|age_?(class|group)"
_ALL_AGES = ("all", "-1")  # as FLR and SAM label an index without ages


def by_year_and_age(rows: Rows, name: str) -> Table:
    """`name` may pick the column of values in a long table."""
    year, age = rows.find("year", YEAR), rows.find("age", AGE)
    if year and age:
        return _long(rows, year, age, name)
    first = rows.frame.columns[0]
    side = year or age or first
    others = rows.others(side)
    if side == first and not (year or age) and is_number(first):
        raise rows.error("there is no header. Add a first row: year, then each age.")
    labels = [column for column in others if as_label(column) is not None]
    if "value" in rows.keys or not labels:
        column = _value_column(rows, [side], name)
        by_age = bool(age) or not (year or is_calendar(rows.texts(side)))
        return _long(rows, None if by_age else side, side if by_age else None, column)
    for column in (column for column in others if column not in labels):
        _pass_over(rows, column)
    values = np.column_stack([rows.numbers(column) for column in labels])
    across = is_calendar(labels) or (bool(age) and not is_calendar(rows.texts(side)))
    _refuse_repeats(rows, pd.DataFrame({"age" if across else "year": _labels(rows, side)}), [side, *labels])
    if across:
        return Table.labelled(values.T, labels, rows.texts(side), rows.source)
    return Table.labelled(values, rows.texts(side), labels, rows.source, list(rows.frame.index))


def _pass_over(rows: Rows, column: str) -> None:
    """A column of a wide table that has no year or age for its name."""
    if not (any(map(is_number, rows.texts(column))) or re.search(r"\d", column)):
        return assume(f"{rows.source}: the column '{column}' holds no numbers, and is not read.")
    if re.search(r"\d|\+|plus|gp|older", column, re.I):
        raise rows.error(f"the label '{column[:40]}' is not a whole number. Write an age as in 7, or 7+.")
    return caution(f"{rows.source}: the column '{column}' is neither an age nor a year, and is not read.")


def _labels(rows: Rows, column: str) -> np.ndarray:
    texts = rows.texts(column)
    read = {text: as_label(text) for text in set(texts)}
    rows.refuse(
        np.array([read[text] is None for text in texts]),
        column or rows.frame.columns[0],
        "is not a whole number. Label the row with its year or its age.",
    )
    return np.array([read[text] for text in texts])


def _value_column(rows: Rows, used: list[str], name: str) -> str:
    others = rows.others(*used)
    numeric = [column for column in others if any(map(is_number, rows.texts(column)))]
    named = [column for column in others if column.lower() in (name.lower(), "data", "value")]
    if (column := rows.find("value", ".*", named or numeric or others)) is None:
        raise rows.error('no column holds the values. Add one, or name it, as in: value = "my column"')
    return column


def _refuse_repeats(rows: Rows, labels: pd.DataFrame, used: list[str]) -> None:
    """Rows with the same labels are allowed only where they differ in a column of `pool`."""
    keys = labels.assign(**{f" {column}": rows.texts(column) for column in rows.listed("pool")})
    for row in np.flatnonzero(keys.duplicated())[:1]:
        twin = np.flatnonzero((keys == keys.iloc[row]).all(axis=1))[0]
        pair, remedy = rows.frame.iloc[[twin, row]], "Keep one."
        for column in [c for c in pair if c and c not in used and pair[c].nunique() > 1][:1]:
            remedy = (
                f"They differ in {column}. In a TOML run, choose rows with where = "
                f'{{ {column} = "{pair[column].iloc[0]}" }}, or add them up with pool = ["{column}"].'
            )
        label = ", ".join(f"{axis} {labels[axis].iloc[row]}" for axis in labels)
        raise rows.error(f"{label} appears twice, here and in line {rows.frame.index[twin]}. {remedy}", row)


def _long(rows: Rows, year: str | None, age: str | None, name: str) -> Table:
    """A cell that no row gives is missing."""
    used = [column for column in (year, age) if column is not None]
    column = _value_column(rows, used, name)
    if year and age and {text.lower() for text in rows.texts(age)} <= set(_ALL_AGES):
        age = None
    labels = pd.DataFrame(
        {axis: _labels(rows, own) for axis, own in (("year", year), ("age", age)) if own is not None}
    )
    _refuse_repeats(rows, labels, [*used, column])
    (years, down), (ages, along) = (
        np.unique(labels.get(axis, np.zeros(len(labels), int)), return_inverse=True)
        for axis in ("year", "age")
    )
    if len(years) > MOST_YEARS or len(ages) > MOST_AGES:
        raise rows.error(
            f"it is past the limit of {MOST_YEARS} years and {MOST_AGES} ages. Check the labels."
        )
    numbers = rows.numbers(column)
    values, given = np.zeros((2, len(years), len(ages)))
    np.add.at(given, (down, along), 1)
    # A code for a missing value must not be added to a number.
    np.add.at(values, (down, along), np.where((numbers < 0) & (given[down, along] > 1), np.nan, numbers))
    if (absent := given == 0).any():
        caution(
            f"{rows.source}: {absent.sum()} cells have no row, in {spans(years[absent.any(1)])}, and are "
            "missing. Add rows of 0 where that is meant."
        )
    plus = {as_label(text) for text in rows.texts(age) if is_plus(text)} if age is not None else set()
    marked = [f"{label}{'+' * (label in plus)}" for label in ages.tolist()]
    return Table.labelled(
        np.where(absent, np.nan, values),
        None if year is None else years,
        None if age is None else marked,
        rows.source,
    )

"""A table by year and age from a user's rows: long, or wide with the years down or across."""

import re

import numpy as np

from jaxassess.errors import spans
from jaxassess.parsing.numerals import is_number
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import MOST_AGES, MOST_YEARS, Table, as_label, is_calendar, is_plus
from jaxassess.parsing.times import YEAR

TABLE_KEYS = ("year", "age", "value", "pool")
AGE = "ages?|age_?(class|group)"
_ALL_AGES = ("all", "-1")  # as FLR and SAM label an index without ages


def by_year_and_age(rows: Rows, name: str) -> Table:
    """`name` may pick the column of values in a long table."""
    year, age = rows.find("year", YEAR), rows.find("age", AGE)
    if year and age:
        return _long(rows, year, age, name)
    first = rows.frame.columns[0]
    side = year or age or first
    if not (year or age) and is_calendar([first]) and is_number(first):
        raise rows.error("there is no header. Add a first row: year, then each age.")
    # One row with no year holds for all years.
    timeless = len(rows.frame) == 1 and not (year or age or is_calendar(rows.texts(side)))
    side = "" if timeless and as_label(first) is not None else side
    others = rows.others(side)
    labels = [column for column in others if as_label(column) is not None]
    if "value" in rows.keys or not labels:
        column = rows.value_column([side], name)
        by_age = bool(age) or not (year or is_calendar(rows.texts(side)))
        return _long(rows, None if by_age else side, side if by_age else None, column)
    for column in (column for column in others if column not in labels):
        _pass_over(rows, column)
    values = np.column_stack([rows.numbers(column) for column in labels])
    if timeless and not is_calendar(labels):
        return Table.labelled(values, None, labels, rows.source, list(rows.frame.index))
    if side == first and not (year or age) and is_number(first):
        raise rows.error("no column holds the years. Add one, named year.")
    across = is_calendar(labels) or (bool(age) and not is_calendar(rows.texts(side)))
    if across and timeless and as_label(rows.texts(side)[0]) is None:  # a series, named in its first cell
        return Table.labelled(values.T, labels, None, rows.source)
    own = _labels(rows, side)
    rows.refuse_repeats({"age" if across else "year": own}, [side, *labels])
    _, firsts, group = np.unique(own, return_index=True, return_inverse=True)
    summed, names = np.zeros((len(firsts), len(labels))), np.array(rows.texts(side))[firsts]
    np.add.at(summed, group, _addable(values, np.bincount(group)[group, None]))
    if across:
        return Table.labelled(summed.T, labels, names, rows.source)
    return Table.labelled(summed, names, labels, rows.source, list(rows.frame.index[firsts]))


def _addable(values: np.ndarray, sharing: np.ndarray) -> np.ndarray:
    """A code for a missing value must not be added to a number."""
    return np.where((values < 0) & (sharing > 1), np.nan, values)


def _pass_over(rows: Rows, column: str) -> None:
    """A column of a wide table that has no year or age for its name."""
    if not (rows.has_numbers(column) or re.search(r"\d", column)):
        return assume(f"{rows.source}: the column '{column}' holds no numbers, and is not read.")
    if re.search(r"\d|\+|plus|gp|older", column, re.I):
        raise rows.error(f"the label '{column[:40]}' is not a whole number. Write an age as in 7, or 7+.")
    return caution(f"{rows.source}: the column '{column}' is neither an age nor a year, and is not read.")


def _labels(rows: Rows, column: str) -> np.ndarray:
    texts = rows.texts(column)
    read = {text: as_label(text) for text in set(texts)}
    rows.refuse(
        np.array([read[text] is None for text in texts]),
        column,
        "is not a whole number. Label the row with its year or its age.",
    )
    return np.array([read[text] for text in texts])


def _long(rows: Rows, year: str | None, age: str | None, name: str) -> Table:
    """A cell that no row gives is missing."""
    used = [column for column in (year, age) if column is not None]
    column = rows.value_column(used, name)
    if year and age and {text.lower() for text in rows.texts(age)} <= set(_ALL_AGES):
        age = None
    labels = {axis: _labels(rows, own) for axis, own in (("year", year), ("age", age)) if own is not None}
    rows.refuse_repeats(labels, [*used, column])
    (years, down), (ages, along) = (
        np.unique(labels.get(axis, np.zeros(len(rows.frame), int)), return_inverse=True)
        for axis in ("year", "age")
    )
    if len(years) > MOST_YEARS or len(ages) > MOST_AGES:
        raise rows.error(
            f"it is past the limit of {MOST_YEARS} years and {MOST_AGES} ages. Check the labels."
        )
    numbers = rows.numbers(column)
    values, given = np.zeros((2, len(years), len(ages)))
    np.add.at(given, (down, along), 1)
    np.add.at(values, (down, along), _addable(numbers, given[down, along]))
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

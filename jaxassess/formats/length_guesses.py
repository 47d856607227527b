"""The keys that a table of length data needs and does not tell, as `init` guesses them."""

import math
import re
from typing import Any

import numpy as np

from jaxassess.formats.length_sets import DATE, TIME, columns_like
from jaxassess.parsing.classes import is_class
from jaxassess.parsing.numerals import as_number
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import is_calendar

Guesses = dict[str, tuple[Any, str]]  # by key, the value and what it stands for
_LENGTH = r"\D*(len|size|class|mid)\D*|cl|l"
_COUNT = r"(?!.*(sample|weight))(\D*(count|number|freq|catch)\D*|n|no|value)"
_STRATA = "season|fleet|gear|area|sex|shell|type|port|country"


def class_keys(rows: Rows, yearly: bool) -> Guesses:
    """For a table by class."""
    guesses: Guesses = {}
    lengths = [column for column in columns_like(rows, _LENGTH) if not re.search("sample", column, re.I)]
    classes = [column for column in rows.frame if is_class(column)]
    heading, labels, long = classes[0] if classes else "", classes, False
    if is_calendar(classes) and classes:  # years across
        heading = (lengths or list(rows.frame))[0]
        labels = rows.texts(heading)
    elif lengths and len(classes) < 2:
        heading, long = min(lengths, key=lambda name: not re.search("lower|mid", name, re.I)), True
        labels = rows.texts(heading)
        if len(columns_like(rows, _LENGTH)) > 1 or not re.search("len|size|class|^c?l$", heading, re.I):
            guesses["length"] = heading, "the column of the lengths"
        others = [
            c for c in rows.others(heading, *columns_like(rows, f"{TIME}|{DATE}")) if rows.has_numbers(c)
        ]
        counts = [column for column in others if re.fullmatch(_COUNT, column, re.I)]
        if len(others) > 1 and counts and not columns_like(rows, "value|var|variance|se|cv|tow|haul|station"):
            guesses["value"] = counts[0], "the column of the numbers"
    bare = [re.sub(r"^[a-z_ ]+|[ _]?[mc]m|\+$", "", label.lower()) for label in set(labels)]
    points = sorted(number for label in bare if (number := as_number(label)) is not None and number >= 0)
    if len(points) == len(bare) > 1:
        steps = np.round(np.diff(points) * 1000).astype(int)
        width = math.gcd(*steps.tolist()) / 1000
        if width and not re.search("lower|mid|cent", heading, re.I):
            halfway = np.isclose((points[0] / width) % 1, 0.5) and points[0] % 1 != 0
            guesses["labels"] = (
                "midpoints" if halfway else "lower",
                'they may be lower edges or midpoints: "lower" or "midpoints"',
            )
        if len(set(steps)) > 1 and round(width * 1000) in steps:
            guesses["width"] = width, "the width of every class; those not listed are empty"
    return guesses | pooling(rows, yearly, [heading] * long)


def pooling(rows: Rows, yearly: bool, labels: list[str]) -> Guesses:
    """The columns to add up over, so that a period and its other `labels` have one row."""
    if not columns_like(rows, TIME):
        return {}
    within = columns_like(rows, "quarter|month") * yearly
    keys = [column for column in columns_like(rows, TIME) if column not in within] + labels
    strata = [
        column
        for column in rows.others(*keys, *within)
        if len(set(rows.texts(column))) > 1
        and (column in columns_like(rows, _STRATA) or not rows.has_numbers(column))
    ]
    pool = within + strata * bool(rows.frame.duplicated(keys + within).any())
    return {"pool": (pool, "rows that differ in these are added up; choose some with where")} if pool else {}

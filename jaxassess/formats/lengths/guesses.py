"""The keys that a table of length data needs and does not tell, as `init` guesses them.

In a folder or a workbook, the tables are told by their names and columns:

- by class: ranges as labels, `length` or `size` in its name or a column's, or labels that do not step by 1.
- `survey_samples`; `catch`; `catch_samples`: such a table with `survey` in its name; with `catch`, or in a
  folder without landings; any other.
- a series: `landings`, `catch`, `effort`, `cpue`, `survey`, `index`, `recruit` or `limit` in its column's
  name, or else its file's.
- `tags`: a column `increment`, `dl`, `l2` or `recapture_length`. `init --model tag-growth` drafts the keys
  for any other names.
"""

import math
import re
from typing import Any

import numpy as np

from jaxassess.formats.lengths.sets import DATE, TIME, columns_like
from jaxassess.parsing.class_names import is_class, respelt
from jaxassess.parsing.dates import written
from jaxassess.parsing.length_layouts import SAMPLE_SIZE, date_columns
from jaxassess.parsing.length_tables import TAG_COLUMNS
from jaxassess.parsing.measured_fish import OF_ONE_FISH
from jaxassess.parsing.numerals import as_number
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import is_calendar

Guesses = dict[str, tuple[Any, str]]  # by key, the value and what it stands for
_LENGTH = r"\D*(len|size|class|mid)\D*|cl|l"
_COUNT = r"(?!.*(sample|weight))(\D*(count|number|freq|catch)\D*|n|no|value)"
_STRATA = "season|fleet|gear|area|sex|shell|type|port|country"
_TAG_NUMBER = r"^(tag|fish|id|x)?[ _.]?(id|no|nr|number)?$|sex|year$"
_TAG_WORDS = {
    "years": "lib|time|day|month|years|elaps|interval|^d_?t",
    "recapture_length": "rec|final|end|second|2",
    "increment": "inc|grow|delta",
    "length": "rel|initial|start|first|mark|tag|1|len|size",
}
_SAME_JOB = {
    "increment": ("recapture_length",),
    "recapture_length": ("increment",),
    "years": ("months", "days", "recaptured"),
}
_TAG_MEANINGS = {
    "length": "the column of the length at release",
    "recapture_length": "the column of the length at recapture; for growth, write increment",
    "increment": "the column of the growth",
    "years": "the column of the time at liberty; in its unit, write days, months or years",
    "released": "the column of the date of release",
    "recaptured": "the column of the date of recapture",
}


def class_keys(rows: Rows, yearly: bool) -> Guesses:
    """For a table by class."""
    guesses: Guesses = {}
    lengths = [column for column in columns_like(rows, _LENGTH) if not re.search("sample", column, re.I)]
    classes = respelt([column for column in rows.frame if is_class(column)])
    if columns_like(rows, SAMPLE_SIZE) and columns_like(rows, "part(ition)?"):  # Stock Synthesis's layout
        return {}
    heading, labels, long = classes[0] if classes else "", classes, False
    if (is_calendar(classes) and classes) or date_columns(rows):  # times across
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
        if all(map(OF_ONE_FISH.fullmatch, others)) and (width := _width_for_fish(rows, heading, others)):
            within = (columns_like(rows, "quarter|month") if columns_like(rows, TIME) else ["month"]) * yearly
            guesses["width"] = width, "each row is one fish, and they are counted in classes so wide"
            return guesses | ({"pool": (within, "the fish of a year are added up")} if within else {})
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


def _width_for_fish(rows: Rows, length: str, others: list[str]) -> float | None:
    """A round one that gives about 25 classes, if the table has a row for each fish."""
    lengths = np.array([number for number in map(rows.style.number, rows.texts(length)) if (number or 0) > 0])
    repeats = rows.frame.duplicated([*columns_like(rows, f"{TIME}|{DATE}"), length]).any()
    if len(set(lengths)) < 2 or (others and not repeats):
        return None
    round_widths = np.outer(10.0 ** np.arange(-2, 4), [1, 2, 5]).ravel()
    return float(round_widths[np.abs(np.log(round_widths * 25 / np.ptp(lengths))).argmin()].round(9))


def tag_keys(rows: Rows) -> Guesses:
    """For the columns whose names do not tell: by a word in the name, or else in the order of the table."""
    found = {key: own[0] for key, pattern in TAG_COLUMNS.items() if (own := columns_like(rows, pattern))}
    spare = [c for c in rows.frame if c not in found.values() and not re.search(_TAG_NUMBER, c, re.I)]
    dates = [column for column in spare if any(written(text) for text in rows.texts(column)[:9])]
    spare = [column for column in spare if column not in dates and rows.has_numbers(column)]
    guessed = dict(zip(("released", "recaptured"), dates, strict=True)) if len(dates) == 2 else {}

    def lacks(key: str) -> bool:
        return not {key, *_SAME_JOB.get(key, ())} & {*found, *guessed}

    for key, words in _TAG_WORDS.items():
        if lacks(key) and (fits := [column for column in spare if re.search(words, column, re.I)]):
            spare.remove(guessed.setdefault(key, fits[0]))
    for key in filter(lacks, ("length", "recapture_length", "years")):
        guessed[key] = spare.pop(0) if spare else "my column"
    return {
        _unit_of_time(rows, guessed[key]) if key == "years" else key: (guessed[key], meaning)
        for key, meaning in _TAG_MEANINGS.items()
        if key in guessed and key not in found
    }


def _unit_of_time(rows: Rows, column: str) -> str:
    long = column in rows.frame and np.nanmedian(rows.numbers(column)) > 60
    return "months" if "month" in column.lower() else "days" if long or "day" in column.lower() else "years"


def pooling(rows: Rows, yearly: bool, labels: list[str]) -> Guesses:
    """The columns to add up over, so that a period and its other `labels` have one row."""
    if not columns_like(rows, TIME):
        dated = yearly and (date_columns(rows) or columns_like(rows, DATE))
        return {"pool": (["month"], "the dates of a year are pooled")} if dated else {}
    within = columns_like(rows, "quarter|month") * yearly
    keys = [column for column in columns_like(rows, TIME) if column not in within] + labels
    strata = [
        column
        for column in rows.others(*keys, *within)
        if len(set(rows.texts(column))) > 1
        and (column in columns_like(rows, _STRATA) or not rows.has_numbers(column))
    ]
    pool = within + strata * bool(rows.frame.duplicated(keys + within).any())
    return {"pool": (pool, "rows that differ in these are pooled; choose some with where")} if pool else {}

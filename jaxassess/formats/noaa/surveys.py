"""The columns under SURVEY INDEX in an input file of NOAA's VPA/ADAPT program, as surveys."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.survey import Survey
from jaxassess.formats.noaa.blocks import KeywordBlock
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import MOST_AGES

_TIMINGS = {"1-JAN": 0.0, "MEAN": "mean"}
_UNITS = {"NUMBER": "numbers", "WEIGHT": "biomass"}


class Column(NamedTuple):
    position: int
    name: str
    ages: range
    timing: str
    units: str
    fitted: bool


def _columns(blocks: dict[str, KeywordBlock], count: int, n_fitted: int, ages: range) -> list[Column]:
    block = blocks["SURVEY INDEX"]
    if len(block.lines) < 4:
        raise block.error("needs four rows first: names, ages, timings and types. Add them.")
    rows = []
    for line in block.lines[:4]:
        text = line.text.partition(" #")[0].strip(" \t,;")
        marks = (r"\s*[,;]\s*", r"\s+", r"\s{2,}|\t")  # the last, for names with spaces
        words = next((own for mark in marks if len(own := re.split(mark, text)) == count), [])
        if len(words) != count:
            raise line.error(
                f"this row of SURVEY INDEX needs {count} entries, as PARAM says, but has "
                f"{len(text.split())}. Correct one or the other."
            )
        rows.append(words)
    for row, known in ((2, _TIMINGS), (3, _UNITS)):
        for word in (word for word in rows[row] if word.upper() not in known):
            raise block.past(row).unknown_code(f"has '{word}'", known)
    checked = blocks["CHECKED INDEX"]
    fitted = checked.inside(sorted(checked.whole_numbers(n_fitted)), range(1, count + 1))
    if len(set(fitted)) < n_fitted:
        raise checked.error(f"names a column twice: {fitted}. Keep one of each.")
    flags = blocks["CHECKED RETRO"].whole_numbers(count) if "CHECKED RETRO" in blocks else []
    for flag in set(flags) - {0, 1}:
        raise blocks["CHECKED RETRO"].unknown_code(f"has {flag}", (0, 1))
    if flags:
        assume(f"{block.head.path}: CHECKED RETRO is not used. Peels here follow one rule for all surveys.")

    columns, of_ages = [], block.past(1)
    for position, (name, age, timing, units) in enumerate(zip(*rows, strict=True)):
        used = position + 1 in fitted
        first, last = of_ages.inside(of_ages.span(age.rstrip("+")), ages if used else range(MOST_AGES))
        span = range(first, last + 1)
        columns.append(Column(position, name, span, timing.upper(), _UNITS[units.upper()], used))
    return columns


def _continues(before: Column, column: Column) -> bool:
    alike = before._replace(position=column.position, ages=column.ages) == column
    return alike and len(before.ages) == len(column.ages) == 1 and column.ages.start == before.ages.stop


def read_surveys(
    blocks: dict[str, KeywordBlock], count: int, n_fitted: int, years: range, ages: range
) -> tuple[list[Survey], list[str]]:
    """A survey for each run of columns with one name and successive ages, and the names to fit."""
    columns, years = _columns(blocks, count, n_fitted, ages), range(years.start, years.stop + 1)
    index = blocks["SURVEY INDEX"].past(4).table(len(years), len(columns))[0]
    weights = None
    if "SURVEY FACTORS" in blocks:  # they multiply the residuals, not their squares
        # The files that ADAPT writes for its peels keep the rows of the years peeled off.
        weights = blocks["SURVEY FACTORS"].table(len(years), len(columns), spare=True)[0] ** 2
    if (index == 0).any():
        assume(f"{blocks['SURVEY INDEX'].head.place}: as in ADAPT, an index of 0 is a missing value.")
    runs = [[columns[0]]]
    for column in columns[1:]:
        if _continues(runs[-1][-1], column):
            runs[-1].append(column)
        else:
            runs.append([column])

    names: dict[int, str] = {}
    for first, *_ in sorted(runs, key=lambda run: not run[0].fitted):
        taken = first.name in names.values()
        names[first.position] = f"{first.name} (column {first.position + 1})" if taken else first.name
    surveys = []
    for run in runs:
        first, pooled = run[0], len(run[0].ages) > 1
        own = first.position if pooled else slice(first.position, run[-1].position + 1)
        labels: dict[str, Any] = {"years": years, "ages": range(first.ages.start, run[-1].ages.stop)}
        labels["units"] = first.units
        if first.fitted and first.units == "biomass":
            caution(
                f"{blocks['SURVEY INDEX'].lines[3].place}: '{names[first.position]}' is in weight, and is "
                "compared with numbers times the weights under BIOMASS."
            )
        values = np.where(index[:, own] > 0, index[:, own], np.nan)
        factors = None if weights is None else weights[:, own]
        surveys.append(
            Survey(names[first.position], values, timing=_TIMINGS[first.timing], weights=factors, **labels)
        )
    return surveys, [names[run[0].position] for run in runs if run[0].fitted]

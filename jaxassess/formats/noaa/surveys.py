"""The columns under SURVEY INDEX in an input file of NOAA's VPA/ADAPT program, as surveys."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.survey import Survey
from jaxassess.formats.noaa.blocks import Block, inside, read_span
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


def _columns(blocks: dict[str, Block], count: int, n_fitted: int, ages: range) -> list[Column]:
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
    for line, words, known in ((block.lines[2], rows[2], _TIMINGS), (block.lines[3], rows[3], _UNITS)):
        for word in words:
            if word.upper() not in known:
                raise line.error(
                    f"SURVEY INDEX has '{word}', whose meaning is not known. Only "
                    f"{' or '.join(known)} can be rerun."
                )
    fitted = inside(
        blocks["CHECKED INDEX"], sorted(blocks["CHECKED INDEX"].whole_numbers(n_fitted)), range(1, count + 1)
    )
    if len(set(fitted)) < n_fitted:
        raise blocks["CHECKED INDEX"].error(f"names a column twice: {fitted}. Keep one of each.")
    flags = blocks["CHECKED RETRO"].whole_numbers(count) if "CHECKED RETRO" in blocks else []
    for flag in set(flags) - {0, 1}:
        raise blocks["CHECKED RETRO"].error(
            f"has {flag}, whose meaning is not known. Only 0 or 1 can be rerun."
        )
    if flags:
        assume(f"{block.head.path}: CHECKED RETRO is not used. Peels here follow one rule for all surveys.")

    columns, of_ages = [], Block(block.keyword, block.head, block.lines[1:])
    for position, (name, age, timing, units) in enumerate(zip(*rows, strict=True)):
        first, last = read_span(age.rstrip("+"), of_ages)
        inside(of_ages, [first, last], ages if position + 1 in fitted else range(MOST_AGES))
        columns.append(
            Column(
                position,
                name,
                range(first, last + 1),
                timing.upper(),
                _UNITS[units.upper()],
                position + 1 in fitted,
            )
        )
    return columns


def _continues(before: Column, column: Column) -> bool:
    alike = before._replace(position=column.position, ages=column.ages) == column
    return alike and len(before.ages) == len(column.ages) == 1 and column.ages.start == before.ages.stop


def read_surveys(
    blocks: dict[str, Block], count: int, n_fitted: int, years: range, ages: range
) -> tuple[list[Survey], list[str]]:
    """A survey for each run of columns with one name and successive ages, and the names to fit."""
    columns, years = _columns(blocks, count, n_fitted, ages), range(years.start, years.stop + 1)
    index = blocks["SURVEY INDEX"].table(len(years), len(columns), skip=4)[0]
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

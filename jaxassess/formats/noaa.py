"""An input file of NOAA's VPA/ADAPT program, as data and the settings of SPA that rerun it.

The option codes are known only from that program's outputs, so any other value is refused.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, spans
from jaxassess.formats.noaa_blocks import KEYWORDS, Block, read_blocks, read_span
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import MOST_AGES, MOST_FLEETS, MOST_YEARS, Table

_OPTIONAL = {"MODEL ID", "SURVEY FACTORS", "CHECKED RETRO", "RPARM", "XPARM", "YEAR_RANGE"}
_TABLES = {
    "catch": "CATCH AT AGE",
    "catch_weight": "WEIGHT AT AGE",
    "stock_weight": "BIOMASS",
    "spawning_weight": "SSB",
    "natural_mortality": "M MATRIX",
    "maturity": "MATURITY",
}
_OPTION_VALUES = {1: (1,), 2: (0, 1), 3: (0,), 4: (0, 1), 5: (0, 1), 6: (0, 1), 7: (0, 1), 8: (1,), 9: (0, 1)}
_TIMINGS = {"1-JAN": 0.0, "MEAN": "mean"}


class Column(NamedTuple):
    position: int
    name: str
    ages: range
    timing: str
    fitted: bool


def read_noaa(path: Path) -> tuple[AgeData, dict[str, Any]]:
    blocks = read_blocks(path)
    if absent := [keyword for keyword in KEYWORDS if keyword not in blocks and keyword not in _OPTIONAL]:
        raise InputError(f"{path}: the keyword {', '.join(absent)} is missing. Add it, with its values.")
    n_years, n_ages, n_columns, n_fitted, n_estimated, first_year, first_age, zero, _ = blocks[
        "PARAM"
    ].whole_numbers(9)
    if zero != 0:
        raise blocks["PARAM"].error(
            f"has {zero} in position 8, whose meaning is not known. Only 0 can be rerun."
        )
    if not (
        2 <= n_years <= MOST_YEARS
        and 3 <= n_ages <= MOST_AGES
        and n_columns <= MOST_FLEETS
        and min(n_columns, n_fitted, n_estimated) > 0 <= first_age
    ):
        raise blocks["PARAM"].error(
            "has counts that no stock can have. It lists years, ages, columns, columns used and ages "
            f"estimated; the limits are {MOST_YEARS} years, {MOST_AGES} ages and {MOST_FLEETS} columns."
        )
    years, ages = range(first_year, first_year + n_years), range(first_age, first_age + n_ages)

    tables: dict[str, Any] = {}
    for name, keyword in _TABLES.items():
        span = range(years.start, years.stop + (keyword == "BIOMASS"))
        values, lines = blocks[keyword].table(len(span), n_ages)
        tables[name] = Table(values, span, ages, f"{path}, {keyword}", lines)
    for name, share in zip(
        ("m_before_spawning", "f_before_spawning"), blocks["MFSPAWN"].numbers(2), strict=True
    ):
        tables[name] = Table(
            np.array([[share]]), None, None, f"{path}, MFSPAWN", [blocks["MFSPAWN"].lines[0].number]
        )
    surveys, fitted = _surveys(blocks, _columns(blocks, n_columns, n_fitted, ages), years)
    settings = _settings(blocks, years, ages, n_estimated) | {"fleets": fitted}
    return AgeData(surveys=surveys, origin=Origin("noaa-adapt", {"surveys": str(path)}), **tables), settings


def _options(blocks: dict[str, Block]) -> dict[int, int]:
    block = blocks["OPTIONS"]
    codes = dict(enumerate(block.whole_numbers(10), start=1))
    for position, code in codes.items():
        known = _OPTION_VALUES.get(position)
        if code < 0 or (known and code not in known):
            allowed = " or ".join(map(str, known or ["a count of years"]))
            raise block.error(
                f"has {code} in position {position}, whose meaning is not known. Only {allowed} can be rerun."
            )
    if codes[6] == codes[9]:
        caution(
            f"{block.head.path}: OPTIONS 6 and 9 are both {codes[6]}. In every published run they differ, so "
            "their meanings could be the other way round. Compare the oldest age's F with the "
            "original output."
        )
    if "XPARM" in blocks and (found := blocks["XPARM"].numbers(2)) != [80, 1]:
        raise blocks["XPARM"].error(
            f"is {found[0]:g} {found[1]:g}, whose meaning is not known. Only 80 1 can be rerun."
        )
    if "RPARM" in blocks:  # that program's stopping rule; ours finds the same optimum more exactly
        blocks["RPARM"].numbers(5)
    return codes


def _inside(block: Block, span: list[int], whole: range) -> list[int]:
    if not (span[0] in whole and span[-1] in whole):
        raise block.error(
            f"has {spans(span) if len(span) > 2 else '-'.join(map(str, span))}. Keep it within "
            f"{spans(whole)}."
        )
    return span


def _settings(blocks: dict[str, Block], years: range, ages: range, n_estimated: int) -> dict[str, Any]:
    codes, path = _options(blocks), blocks["PARAM"].head.path
    estimated = blocks["AGE ESTIMATE"].whole_numbers(n_estimated)
    if len(set(_inside(blocks["AGE ESTIMATE"], sorted(estimated), ages[:-1]))) < n_estimated:
        raise blocks["AGE ESTIMATE"].error("names an age twice. Keep one of each.")
    starts = dict(zip(estimated, blocks["STOCK ESTIMATE"].numbers(n_estimated), strict=True))
    lower, upper = blocks["STOCK MIN-MAX"].numbers(2)
    if not all(lower <= start <= upper and start > 0 for start in starts.values()):
        raise blocks["STOCK ESTIMATE"].error(
            f"has a start outside STOCK MIN-MAX, {lower:g} to {upper:g}. Move it inside."
        )
    if (ages[0] in estimated) == bool(codes[7]):
        how = (
            "estimated, as AGE ESTIMATE lists it"
            if codes[7]
            else "a geometric mean, as AGE ESTIMATE lacks it"
        )
        caution(f"{path}: OPTIONS 7 is {codes[7]}, but age {ages[0]} in {years.stop} is {how}.")
    settings = {
        "catch_equation": "baranov",
        "covariance": "gauss-newton",
        "weighted_catchability": False,
        "plus_group": True,
        "plus_method": "forward" if codes[2] else "backward",
        "plus_ratio": ratios[0] if len(set(ratios := blocks["F-PLUS"].numbers(len(years)))) == 1 else ratios,
        "oldest": "heinke" if codes[6] else "average",
        "oldest_ages": _inside(blocks["AGES-F"], blocks["AGES-F"].span(), ages[:-1]),
        "last_oldest": "rule" if codes[9] else "partial_recruitment",
        "fbar_ages": _inside(blocks["AGES-SUMMARY"], blocks["AGES-SUMMARY"].span(), ages),
        "partial_recruitment": blocks["PARTIAL RECRUIT"].numbers(len(ages) - 1),
        "estimated_ages": sorted(estimated),
        "parameters": {
            "survivors": {"start": [starts[age] for age in sorted(starts)], "lower": lower, "upper": upper}
        },
    }
    if ages[0] not in estimated and "YEAR_RANGE" in blocks:
        settings["recruitment_years"] = _inside(blocks["YEAR_RANGE"], blocks["YEAR_RANGE"].span(), years)
    elif ages[0] not in estimated:
        caution(
            f"{path} has no YEAR_RANGE, so age {ages[0]} in {years.stop} is the geometric mean of all years."
        )
    return settings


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
                f"this row of SURVEY INDEX needs {count} entries, as PARAM says. Correct one or the other."
            )
        rows.append(words)
    for line, words, known in ((block.lines[2], rows[2], _TIMINGS), (block.lines[3], rows[3], ["NUMBER"])):
        for word in words:
            if word.upper() not in known:
                raise line.error(
                    f"SURVEY INDEX has '{word}', whose meaning is not known. Only "
                    f"{' or '.join(known)} can be rerun."
                )
    fitted = _inside(
        blocks["CHECKED INDEX"], sorted(blocks["CHECKED INDEX"].whole_numbers(n_fitted)), range(1, count + 1)
    )
    if len(set(fitted)) < n_fitted:
        raise blocks["CHECKED INDEX"].error("names a column twice. Keep one of each.")
    if "CHECKED RETRO" in blocks and set(blocks["CHECKED RETRO"].whole_numbers(count)) - {0, 1}:
        raise blocks["CHECKED RETRO"].error(
            "has a value whose meaning is not known. Only 0 or 1 can be rerun."
        )

    columns, of_ages = [], Block(block.keyword, block.head, block.lines[1:])
    for position, (name, age, timing, _) in enumerate(zip(*rows, strict=True)):
        first, last = read_span(age.rstrip("+"), of_ages)
        _inside(of_ages, [first, last], ages if position + 1 in fitted else range(MOST_AGES))
        columns.append(Column(position, name, range(first, last + 1), timing.upper(), position + 1 in fitted))
    return columns


def _continues(before: Column, column: Column) -> bool:
    alike = (before.name, before.timing, before.fitted) == (column.name, column.timing, column.fitted)
    return alike and len(before.ages) == len(column.ages) == 1 and column.ages.start == before.ages.stop


def _surveys(blocks: dict[str, Block], columns: list[Column], years: range) -> tuple[list[Survey], list[str]]:
    """A survey for each run of columns with one name and successive ages, and the names to fit."""
    years = range(years.start, years.stop + 1)
    index = blocks["SURVEY INDEX"].table(len(years), len(columns), skip=4)[0]
    weights = None
    if "SURVEY FACTORS" in blocks:  # they multiply the residuals, not their squares
        weights = blocks["SURVEY FACTORS"].table(len(years), len(columns))[0] ** 2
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
        values = np.where(index[:, own] > 0, index[:, own], np.nan)
        factors = None if weights is None else weights[:, own]
        surveys.append(
            Survey(names[first.position], values, timing=_TIMINGS[first.timing], weights=factors, **labels)
        )
    return surveys, [names[run[0].position] for run in runs if run[0].fitted]
